"""A plan's figures over its runs, as one picture."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from hil.bench.history import LOOP, Series
from hil.storage.outputs import drafting
from hil.views.bench_tables import requirement
from hil.views.terminal import literal

_MARK = "hil verify --history"  # in the picture's metadata, so that a later run may replace it
_COLUMNS = 3
_MOST_PANELS = 30
_COLOURS = {"fail": "tab:red", "inconclusive": "tab:orange"}


def is_ours(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return _MARK.encode() in file.read(1024)
    except OSError:
        return False


def _draw(axes: Axes, series: Series, runs: dict[object, int]) -> None:
    rows = series.rows
    drifting = series.drift() is not None
    x = [runs[each.time] for each in rows]
    low, high = (np.array([getattr(r, end) for r in rows], float) for end in ("low", "high"))
    axes.fill_between(x, low, high, color="tab:blue", alpha=0.15, lw=0)
    axes.plot(x, series.values, color="tab:blue", lw=1)
    colours = [_COLOURS.get(each.verdict, "tab:blue") for each in rows]
    axes.scatter(x, series.values, s=14, c=colours, zorder=3)
    if (limit := rows[-1].limit) is not None:
        axes.axhline(limit, color="0.3", ls="--", lw=0.9)
    if any(each.chance for each in rows):
        axes.plot(x, np.array([each.chance for each in rows], float), color="0.5", ls=":", lw=1.2)
    name = "loop SNR, dB" if series.check == LOOP else requirement(series.check, limit)
    title = f"{series.scenario[:40] or 'bench'}\n{name}{' (drifting)' * drifting}"
    axes.set_title(literal(title), fontsize=9, color="tab:red" if drifting else "black")
    axes.tick_params(labelsize=8)
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.grid(alpha=0.3)


def save_trend(series: Sequence[Series], plan: str, path: Path) -> None:
    """Counts of flagged CPIs are drawn only once one has been over zero."""
    shown = [x for x in series if not x.check.startswith("no_") or any(x.values)] or series
    shown = sorted(shown, key=lambda each: each.drift() is None)[:_MOST_PANELS]
    times = sorted({row.time for each in shown for row in each.rows})
    runs: dict[object, int] = {time: run for run, time in enumerate(times)}
    columns = min(len(shown), _COLUMNS)
    n_rows = math.ceil(len(shown) / columns)
    figure = Figure(figsize=(max(3.8 * columns, 7), 2.4 * n_rows + 0.9), layout="constrained")
    form = "%H:%M" if times[0].date() == times[-1].date() else "%d %b"
    for place, each in enumerate(shown, 1):
        _draw(axes := figure.add_subplot(n_rows, columns, place), each, runs)
        axes.set_xlim(-0.5, len(times) - 0.5)
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
        axes.xaxis.set_major_formatter(
            FuncFormatter(
                lambda run, _: f"{times[int(run)]:{form}}" if 0 <= run < len(times) else ""
            )
        )
    figure.suptitle(literal(f"{plan}: {len(times)} run(s), to {times[-1]:%Y-%m-%d %H:%M %Z}"))
    figure.supxlabel(
        "Dashed: the limit. Band: the interval. Dotted: chance. Orange: inconclusive. Red: failed.",
        fontsize=8,
    )
    with drafting(path) as draft:
        figure.savefig(draft, format="png", dpi=110, metadata={"Software": _MARK})
