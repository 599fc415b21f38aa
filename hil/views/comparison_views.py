"""A ranking of detectors, as a table and as a plot."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import special

from hil.errors import InputError
from hil.jobs.comparison import Comparison
from hil.storage.outputs import drafting
from hil.studies.pd_curve import PD, PdCurve
from hil.views import tables
from hil.views.figure_files import FORMATS
from hil.views.terminal import literal

_WIDEST_DB = 15.0  # a wider interval reaches past the levels that were tried, and means nothing
_TITLES = {"steady": "Steady target (Swerling 0)", "fluctuating": "Fluctuating (Swerling II)"}


def _is_vague(curve: PdCurve) -> bool:
    return bool(curve.interval and np.ptp(curve.interval) > _WIDEST_DB)


def _need(curve: PdCurve) -> str:
    if curve.sinr_db is None or curve.interval is None:
        return "not reached" if curve.points else "inconclusive"
    if _is_vague(curve):
        return f"{curve.sinr_db:.1f} (uncertain)"
    return "{:.1f} ({:.1f} to {:.1f})".format(curve.sinr_db, *curve.interval)


def _rate(found: Comparison) -> str:
    count = max(each.false_alarms for each in found.detectors)
    return f"{count} false alarms in {found.cpis} CPIs"


def print_ranking(found: Comparison, plot: Path) -> None:
    print(f"SINR of one pulse for Pd {PD:g}, in dB, with 95% intervals. Lower is better.\n")
    rows = [
        (x.rank, x.detector, _need(x.steady), _need(x.fluctuating), f"{x.ms_per_cpi:.1f}")
        for x in found.detectors
    ]
    tables.print_table(("rank", "detector", "steady", "fluctuating", "ms a CPI"), rows)
    occupied = f"{found.occupied:.0%} of the cells, for holding the recording's own targets"
    tables.print_facts(
        {
            "thresholds": f"each gives {_rate(found)}",
            "by chance": f"up to {max(x.chance_pd for x in found.detectors):.1%} of the targets "
            "lay on a false alarm, and did not count",
            "targets": f"{found.trials} of each kind, {found.targets}",
            "left out": occupied if found.occupied else None,
            "plot": plot,
        }
    )


def check_format(path: Path) -> None:
    if path.suffix[1:].lower() not in FORMATS:
        raise InputError(f"the plot's name must end in .png, .svg or .pdf, which {path} does not")


def _draw(bars: Axes, curves: Axes, curve: PdCurve, row: int) -> None:
    colour = f"C{row}"
    levels, hits, counts = np.reshape(curve.points, (-1, 3)).T
    curves.plot(levels, hits / counts, "o", color=colour, ms=4, alpha=0.7)
    if curve.sinr_db is None or curve.interval is None or curve.slope is None:
        bars.text(
            0.98, row, _need(curve), ha="right", va="center", transform=bars.get_yaxis_transform()
        )
        return
    if _is_vague(curve):
        bars.axhline(row, color=colour, lw=1.5, ls=":")
    else:
        bars.plot(curve.interval, [row, row], color=colour, lw=2.5)
    bars.plot(curve.sinr_db, row, "o", color=colour, ms=7)
    sinr_db = np.linspace(min(levels[0], curve.sinr_db) - 1, max(levels[-1], curve.sinr_db) + 1)
    pd = special.expit(special.logit(PD) + curve.slope * (sinr_db - curve.sinr_db))
    curves.plot(sinr_db, pd, color=colour, lw=1.6)


def save_plot(found: Comparison, name: str, path: Path) -> None:
    count = len(found.detectors)
    heights = 0.3 * count + 0.3, 3.0
    figure = Figure(figsize=(10, sum(heights) + 1.2), layout="constrained")
    grid = figure.subplots(2, 2, sharex="col", sharey="row", height_ratios=heights)
    for (bars, curves), (kind, title) in zip(grid.T, _TITLES.items(), strict=True):
        for row, each in enumerate(found.detectors):
            _draw(bars, curves, getattr(each, kind), row)
        bars.set(title=title, ylim=(count - 0.4, -0.6))
        bars.set_yticks(range(count), [literal(each.detector) for each in found.detectors])
        curves.axhline(PD, color="0.4", ls="--", lw=0.8)
        curves.set(xlabel="SINR of one pulse (dB)", ylim=(0.3, 1.02))
        bars.grid(alpha=0.3)
        curves.grid(alpha=0.3)
    grid[1, 0].set_ylabel("probability of detection")
    figure.suptitle(f"{literal(name)}: SINR for Pd {PD:g} at {_rate(found)}, with 95% intervals")
    with drafting(path) as draft:
        figure.savefig(draft, format=path.suffix[1:].lower(), dpi=110)
