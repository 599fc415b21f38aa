"""The demo's picture: one CPI's range-pulse patch, and every detection against truth."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hil.chain.results import Result
from hil.config.sampling import Sampling
from hil.storage.outputs import drafting
from hil.views.report_data import Patch
from hil.views.report_plots import draw_patch

_BELOW: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.13), "ncols": 3}
_MARKERS: tuple[dict[str, Any], ...] = (
    {"marker": "o", "color": "tab:blue", "s": 24},
    {"marker": "s", "edgecolors": "tab:orange", "facecolors": "none", "s": 80, "linewidths": 1.6},
)


def _patch(axes: Axes, patch: Patch, sampling: Sampling) -> None:
    mesh, found = draw_patch(axes, patch, sampling), patch.detection
    axes.figure.colorbar(mesh, label="beam power over interference (dB)")
    title = f"CPI {found.cpi}: the target changes cell (l = {found.l}, h = {found.h})"
    axes.set(xlabel="pulse", ylabel="range (m)", title=title)
    axes.legend(**_BELOW, facecolor="0.85")


def _history(axes: Axes, results: Sequence[Result], truth_m: Sequence[float]) -> None:
    axes.plot(truth_m, color="0.7", lw=1, zorder=0, label="truth")
    for result, marker in zip(results, _MARKERS, strict=True):
        points = np.array([(each.cpi, each.range_m) for each in result.detections])
        found = f": {result.score.found} of {result.score.chances}" if result.score else ""
        axes.scatter(*points.reshape(-1, 2).T, label=result.detector.upper() + found, **marker)
    pfa = results[0].pfa
    axes.set(xlabel="CPI", ylabel="range (m)", title=f"All detections at Pfa {pfa:g} a test")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend(**_BELOW, columnspacing=1)


def save(
    path: Path,
    case: Patch | None,
    results: Sequence[Result],
    truth_m: Sequence[float],
    sampling: Sampling,
) -> None:
    figure = Figure(figsize=(12, 4.8), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=(1.15, 1))
    if case:
        _patch(left, case, sampling)
    else:
        left.set_title("The target was found in no CPI")
    _history(right, results, truth_m)
    with drafting(path) as draft:
        figure.savefig(draft, format="png", dpi=110)
