"""The demo's picture: one CPI's range-pulse patch, and every detection against truth."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from hil.config.sampling import Sampling
from hil.studies.run import Run
from hil.studies.showcase import Showcase

_CELLS_AROUND = 4
_BELOW: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.13), "ncols": 3}
_MARKERS: tuple[dict[str, Any], ...] = (
    {"marker": "o", "color": "tab:blue", "s": 24},
    {"marker": "s", "edgecolors": "tab:orange", "facecolors": "none", "s": 80, "linewidths": 1.6},
)


def _patch(axes: Axes, case: Showcase, sampling: Sampling) -> None:
    detection, cell_m = case.detection, sampling.cell_m or 1.0
    n_pulses, n_cells = case.beam_power.shape
    pulses = np.arange(1, n_pulses + 1)
    low, high = sorted((detection.cell, detection.next_cell))
    cells = np.arange(max(low - _CELLS_AROUND, 0), min(high + _CELLS_AROUND + 1, n_cells))
    power_db = 10 * np.log10(np.maximum(case.beam_power[:, cells].T, 1e-3))
    mesh = axes.pcolormesh(pulses, sampling.first_cell_m + cell_m * cells, power_db, vmin=0)
    axes.figure.colorbar(mesh, label="beam power over interference (dB)")

    l, n = detection.l, detection.l + detection.h
    path_m = sampling.first_cell_m + cell_m * np.repeat([detection.cell, detection.next_cell], 2)
    corners = np.array([0, l, l, n])[: 4 if detection.h else 2] + 0.5
    outline = [withStroke(linewidth=4, foreground="black")]
    label = f"estimated path (l = {l}, h = {detection.h})"
    axes.plot(corners, path_m[: len(corners)], "r", lw=2.5, label=label, path_effects=outline)
    truth_m = sampling.first_cell_m + cell_m * case.true_cells
    axes.plot(pulses, truth_m, "w:", lw=2, label="truth", path_effects=outline)
    axes.set(
        xlabel="pulse", ylabel="range (m)", title=f"CPI {detection.cpi}: the target changes cell"
    )
    axes.legend(**_BELOW, facecolor="0.85")


def _history(axes: Axes, runs: Sequence[Run], truth_m: Sequence[float]) -> None:
    axes.plot(truth_m, color="0.7", lw=1, zorder=0, label="truth")
    for run, marker in zip(runs, _MARKERS, strict=True):
        points = np.array([(each.cpi, each.range_m) for each in run.summary.detections()])
        found = f": {run.score.found} of {run.score.chances}" if run.score else ""
        axes.scatter(*points.reshape(-1, 2).T, label=run.scanner.name.upper() + found, **marker)
    pfa = runs[0].summary.processing.pfa
    axes.set(xlabel="CPI", ylabel="range (m)", title=f"All detections at Pfa {pfa:g} a test")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend(**_BELOW, columnspacing=1)


def save(
    path: Path,
    case: Showcase | None,
    runs: Sequence[Run],
    truth_m: Sequence[float],
    sampling: Sampling,
) -> None:
    figure = Figure(figsize=(12, 4.8), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=(1.15, 1))
    if case:
        _patch(left, case, sampling)
    else:
        left.set_title("The target was found in no CPI")
    _history(right, runs, truth_m)
    figure.savefig(path, dpi=110)
