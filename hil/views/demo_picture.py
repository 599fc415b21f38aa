"""The demo's picture: one CPI's range-pulse patch, and each contest's detections against truth."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hil.chain.results import Result
from hil.config.sampling import Sampling
from hil.jobs.report import Patch
from hil.storage.outputs import drafting
from hil.views.report_plots import draw_patch

_BELOW: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.13)}
_MARKERS: tuple[dict[str, Any], ...] = (
    {"marker": "o", "color": "tab:blue", "s": 18},
    {"marker": "s", "edgecolors": "tab:orange", "facecolors": "none", "s": 90, "linewidths": 1.6},
    {"marker": "x", "color": "tab:green", "s": 40, "linewidths": 0.8},
)


@dataclass(frozen=True)
class Contest:
    """Several detectors on one recording."""

    title: str
    recording: Path
    results: Mapping[str, Result]  # by the name to show
    truth_m: list[float]  # the target's range in each CPI


def _patch(axes: Axes, patch: Patch, sampling: Sampling) -> None:
    mesh = draw_patch(axes, patch, sampling)
    found = patch.detection
    axes.figure.colorbar(mesh, label="beam power over interference (dB)")
    title = f"The paper's target changes cell\nCPI {found.cpi}: l = {found.l}, h = {found.h}"
    axes.set(xlabel="pulse", ylabel="range (m)", title=title)
    axes.legend(**_BELOW, facecolor="0.85")


def _history(axes: Axes, contest: Contest) -> None:
    axes.plot(contest.truth_m, color="0.7", lw=1, zorder=0, label="truth")
    for (name, result), marker in zip(contest.results.items(), _MARKERS, strict=False):
        points = np.array([(each.cpi, each.range_m) for each in result.detections])
        found = f": {result.score.found} of {result.score.chances}" if result.score else ""
        axes.scatter(*points.reshape(-1, 2).T, label=name + found, **marker)
    title = f"{contest.title}\nAll detections at Pfa {result.pfa:g} a test"
    axes.set(xlabel="CPI", ylabel="range (m)", title=title)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend(**_BELOW, ncols=2, columnspacing=1)


def save(path: Path, case: Patch | None, sampling: Sampling, *contests: Contest) -> None:
    figure = Figure(figsize=(15, 5.2), layout="constrained")
    first, *others = figure.subplots(1, 1 + len(contests))
    if case:
        _patch(first, case, sampling)
    else:
        first.set_title("The target was found in no CPI")
    for axes, contest in zip(others, contests, strict=True):
        _history(axes, contest)
    with drafting(path) as draft:
        figure.savefig(draft, format="png", dpi=100)
