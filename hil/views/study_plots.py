"""A study's figures. Shaded bands and bars are 95% confidence intervals."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hil.config.study import CLAIRVOYANT, CUBE_CELLS, Study
from hil.detectors.migration.catalog import DETECTORS
from hil.storage.outputs import drafting
from hil.studies.curves import Band, Curves

_MARKERS = "os^vD<>PXp*h"
_COLOURS = ["C0", "C1", "C3", "C2", "C9", "C4", "C5", "C7", "C8", "C6", "darkblue", "teal"]
_OTHER_COLOURS = [
    "magenta",
    "goldenrod",
    "indigo",
    "lime",
    "maroon",
    "deepskyblue",
    "darkslategray",
]
_SWERLING = "0", "I", "II"


def _style(curves: Curves, position: int) -> dict[str, Any]:
    """The same for one of the paper's family in every figure, with hollow markers to show curves
    that coincide. A whole-cube detector has filled markers, and says what it trained on."""
    name = curves.detector
    if name == CLAIRVOYANT:
        return {"color": "black", "linestyle": "--", "label": "clairvoyant (bound)"}
    known = name in DETECTORS
    index = list(DETECTORS).index(name) if known else position
    note = " (reconstruction)" * (name == "2s-gic")
    note += f" (trains on {CUBE_CELLS} cells)" * curves.whole_cube
    colours = _COLOURS if known else _OTHER_COLOURS
    return {
        "color": colours[index % len(colours)],
        "linestyle": "-" if known else "-.",
        "marker": _MARKERS[index % len(_MARKERS)],
        "markerfacecolor": None if curves.whole_cube else "none",
        "label": name.lstrip("_").replace("$", r"\$") + note,
    }


def _canvas(title: str, x_label: str, y_label: str) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(8.4, 4.8), layout="constrained")
    axes = figure.subplots()
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.set_title(title, fontsize=10)
    axes.grid(alpha=0.3)
    return figure, axes


def _finish(figure: Figure, axes: Axes, path: Path) -> None:
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False)
    with drafting(path) as draft:
        figure.savefig(draft, format="png", dpi=110)


def _against_sinr(path: Path, group: Sequence[Curves], pfa: float, quantity: str) -> None:
    scenario = group[0].scenario
    title = f"Swerling {_SWERLING[scenario.swerling]}, "
    title += f"Na {scenario.channels}, Np {scenario.pulses}, K {scenario.training}, "
    title += f"l {scenario.l}, h {scenario.h}" + (f", Pfa {pfa:g}" if quantity == "pd" else "")
    title += ", spillover" * scenario.spillover
    title += f", {scenario.steering_error_deg:g}\N{DEGREE SIGN} off beam" * bool(
        scenario.steering_error_deg
    )
    title += f", test cells {scenario.power_db:+g} dB" * bool(scenario.power_db)
    y_label = "probability of detection" if quantity == "pd" else "mean misclassified pulses"
    figure, axes = _canvas(title, "SINR of one pulse (dB)", y_label)
    for position, each in enumerate(group):
        value, low, high = getattr(each, quantity)
        if not np.isnan(value).all():
            style = _style(each, position)
            every = max(1, len(value) // 14)
            axes.plot(each.sinr_db, value, markevery=(position % every, every), lw=1.3, **style)
            axes.fill_between(each.sinr_db, low, high, color=style["color"], alpha=0.2, lw=0)
    if not axes.lines:
        axes.text(0.5, 0.5, "none of these detectors estimates a path", ha="center")
    axes.set_ylim(0, 1.01 if quantity == "pd" else None)
    _finish(figure, axes, path)


def _across_scenarios(
    results: Sequence[Curves],
    study: Study,
    y_label: str,
    band_of: Callable[[Curves], Band],
    *,
    logarithmic: bool = False,
) -> tuple[Figure, Axes]:
    figure, axes = _canvas(f"Design Pfa {study.pfa:g}", "", y_label)
    n = len(study.detectors)
    places = np.arange(len(study.scenarios))
    for position in range(n):
        value, low, high = np.transpose([band_of(each) for each in results[position::n]])
        offset = 0.04 * (position - (n - 1) / 2)
        style: dict[str, Any] = {"marker": "_"} | _style(results[position], position)
        if logarithmic:  # a logarithmic axis cannot show 0, so an arrow marks its upper bound
            none = value == 0
            axes.plot(
                (places + offset)[none],
                high[none],
                ls="",
                marker="$\\downarrow$",
                ms=12,
                color=style["color"],
            )
            value = np.where(none, np.nan, value)
        axes.errorbar(places + offset, value, np.abs([value - low, high - value]), lw=1.1, **style)
    axes.set_xticks(places, [label.replace(", ", "\n") for label in study.labels()], fontsize=8)
    return figure, axes


def _suffixes(study: Study) -> list[str]:
    return [re.sub(r",? ", "-", f" {label}".rstrip()) for label in study.labels()]


def file_names(study: Study) -> list[str]:
    names = [f"{kind}{suffix}.png" for suffix in _suffixes(study) for kind in ("pd", "mvmp")]
    return names + ["pfa.png"] * bool(study.pfa_trials) + ["sweep.png"] * (len(study.scenarios) > 1)


def save(folder: Path, study: Study, results: Sequence[Curves]) -> None:
    n = len(study.detectors)
    for index, suffix in enumerate(_suffixes(study)):
        for quantity in ("pd", "mvmp"):
            group = results[index * n : (index + 1) * n]
            _against_sinr(folder / f"{quantity}{suffix}.png", group, study.pfa, quantity)
    if study.pfa_trials:
        figure, axes = _across_scenarios(
            results, study, "measured Pfa", lambda each: each.pfa, logarithmic=True
        )
        axes.axhline(study.pfa, color="0.5", lw=0.8)
        low, high = np.transpose([each.pfa[1:] for each in results])
        axes.set(
            yscale="log", ylim=(min(study.pfa, *low[low > 0], *high) / 2, 2 * max(study.pfa, *high))
        )
        _finish(figure, axes, folder / "pfa.png")
    if len(study.scenarios) > 1:
        sweep = _across_scenarios(
            results, study, "SINR for Pd 0.9 (dB)", lambda each: each.required_sinr_db(0.9)
        )
        _finish(*sweep, folder / "sweep.png")
