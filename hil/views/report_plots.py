"""The report's figures of its detections and flags."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from hil.burst import Flag
from hil.chain.results import CpiResult, Detection
from hil.config.sampling import Sampling
from hil.dsp import maps
from hil.jobs.axis_limits import Interval
from hil.jobs.report import Patch, ReportData
from hil.views.terminal import literal

WIDTH = 11.0  # of the page, in inches
MARK = "#ff5a4f"
OUTLINE = [withStroke(linewidth=3.2, foreground="black")]
_COLUMNS = 1600
_ON_GREY: dict[str, Any] = {"loc": "upper right", "ncols": 2, "facecolor": "0.8"}
_ABOVE: dict[str, Any] = {"loc": "outside upper right", "ncols": 5, "frameon": False}


def _figure(height: float) -> Figure:
    return Figure(figsize=(WIDTH, height), layout="constrained")


def _by_cpi(axes: Axes, report: ReportData) -> None:
    axes.set(xlabel="CPI", xlim=(-0.5, len(report.reader) - 0.5))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))


def timeline(
    report: ReportData, edges: NDArray[np.int64], counts: dict[Flag, NDArray[np.int64]]
) -> Figure:
    figure = _figure(2.0)
    axes = figure.subplots()
    for row, count in enumerate(counts.values()):
        axes.broken_barh([(-0.5, edges[-1])], (row - 0.35, 0.7), color="#eef1f5")
        spans = [(edges[i] - 0.5, edges[i + 1] - edges[i]) for i in np.flatnonzero(count)]
        axes.broken_barh(spans, (row - 0.35, 0.7), color="#b3261e")
    names = [f"{str(flag.name).lower().replace('_', ' ')}: {n.sum()}" for flag, n in counts.items()]
    axes.set_yticks(range(len(names)), names)
    axes.invert_yaxis()
    _by_cpi(axes, report)
    return figure


def statistic(
    result: CpiResult, sampling: Sampling, detector: str, ranges_shown: Interval | None
) -> Figure:
    """Each direction has a panel, since a target often gives both the same value."""
    figure = _figure(3.2)
    panels = figure.subplots(2, sharex=True, sharey=True)
    # Beams can have thresholds of their own; each is drawn against the first one's.
    threshold = float(result.thresholds[0])
    levelled = result.along_range + (threshold - result.thresholds)[:, None, None]
    names = "receding", "approaching"
    for axes, values, name in zip(panels, np.fmax.reduce(levelled), names, strict=True):
        kept, cells = maps.pooled(values, _COLUMNS)
        ranges = maps.range_axis(sampling, cells)
        axes.plot(ranges.values, kept, lw=1)
        axes.axhline(threshold, color="black", ls="--", lw=1)
        axes.set_ylabel(name)
        axes.margins(x=0)
    axes.set(xlabel=ranges.label, xlim=ranges_shown)
    if np.nanmax(levelled, initial=0) > 15 * threshold > 0:  # or the noise would be a flat line
        axes.set_yscale("symlog", linthresh=10 ** np.ceil(np.log10(threshold)), linscale=1.5)
        axes.yaxis.set_major_formatter("{x:g}")
        axes.set_ylim(np.nanmin(levelled, initial=0), 2 * np.nanmax(levelled))
    title = f"{detector} statistic in the best beam, and its threshold of {threshold:.3g}"
    panels[0].set_title(literal(title), loc="left", fontsize=10)
    return figure


def draw_patch(axes: Axes, patch: Patch, sampling: Sampling, top_db: float | None = None) -> Any:
    """Gives the mesh, for a colour bar."""
    detection = patch.detection
    pulses = np.arange(1, len(patch.power) + 1)
    level_db = maps.decibels(patch.power.T, 1.0)
    edges = maps.range_axis(sampling, np.r_[patch.cells, patch.cells[-1] + 1] - 0.5).values
    # One strong echo among the patches must not leave the dim ones dark.
    scale = PowerNorm(1 if (top_db or 0) < 20 else 0.6, 0, top_db)
    mesh = axes.pcolormesh(
        np.arange(len(pulses) + 1) + 0.5,
        edges,
        level_db,
        norm=scale,
        cmap="viridis",
        rasterized=True,
    )
    l = detection.l
    n = detection.l + detection.h
    corners = np.array([0, l, l, n])[: 4 if detection.h else 2] + 0.5
    cells = np.repeat([detection.cell, detection.next_cell], 2)[: len(corners)]
    path = maps.range_axis(sampling, cells).values
    axes.plot(corners, path, color=MARK, lw=1.8, label="estimated path", path_effects=OUTLINE)
    if patch.true_cells is not None:
        truth = maps.range_axis(sampling, patch.true_cells).values
        axes.plot(pulses, truth, "w:", lw=1.6, label="truth", path_effects=OUTLINE)
    axes.set_ylim(edges[0], edges[-1])
    axes.xaxis.set_major_locator(MaxNLocator(4, integer=True))
    return mesh


def patches(shown: Sequence[Patch], sampling: Sampling) -> Figure:
    n_columns = min(max(len(shown), 2), 4)
    n_rows = -(-len(shown) // n_columns)
    height = 2.0 * n_rows + 0.9
    # A fixed layout: solving one for this many axes takes longer than all else in the report.
    figure = Figure(figsize=(WIDTH, height))
    margins = {"left": 0.075, "right": 0.91, "top": 1 - 0.65 / height, "bottom": 0.55 / height}
    grid = figure.add_gridspec(n_rows, n_columns, wspace=0.3, hspace=0.42, **margins)
    top_db = max(*(float(maps.decibels(each.power, 1.0).max()) for each in shown), 10)
    legend: dict[object, Any] = {}
    for index, patch in enumerate(shown):
        axes = figure.add_subplot(grid[index])
        found = patch.detection
        mesh = draw_patch(axes, patch, sampling, top_db)
        angle = "" if found.angle_deg is None else f", {found.angle_deg:.0f}°"
        axes.set_title(f"CPI {found.cpi}{angle}, l {found.l}, h {found.h}", fontsize=9, pad=3)
        axes.tick_params(labelsize=8)
        axes.yaxis.set_major_locator(MaxNLocator(4))
        if index % n_columns == 0:
            axes.set_ylabel(maps.range_axis(sampling, patch.cells).label)
        if index >= len(shown) - n_columns:
            axes.set_xlabel("pulse")
        legend |= {line.get_label(): line for line in axes.lines}
    bar_height = min(3.0, height - 1.2) / height
    bar = figure.add_axes((0.925, margins["top"] - bar_height, 0.014, bar_height))
    figure.colorbar(mesh, bar, label="over interference (dB)")
    figure.legend(handles=list(legend.values()), **_ON_GREY)
    return figure


def _truth(axes: Axes, report: ReportData) -> None:
    if (points := report.truth.items()) and report.has_range:
        cpis, cells = np.transpose(points)
        where = maps.range_axis(report.sampling, cells).values
        axes.scatter(cpis, where, s=90, color="0.85", linewidths=0, label="truth", zorder=0)


def _places(report: ReportData, found: Sequence[Detection]) -> tuple[list[int], NDArray[Any]]:
    """Each one's CPI and its range, or its Doppler for data of one cell."""
    cpis = [each.cpi for each in found]
    if report.has_range:
        return cpis, maps.range_axis(report.sampling, np.array([x.cell for x in found])).values
    return cpis, maps.on_doppler_axis(report.sampling, np.array([x.doppler for x in found], float))


def _whole_window(axes: Axes, report: ReportData) -> None:
    """All that was tested, unless the user has set limits: false alarms belong in the picture."""
    sampling = report.sampling
    if report.has_range:
        cells = report.chains[0].cells
        ends = maps.range_axis(sampling, np.array([cells.start - 1, cells.stop]))
        axes.set(ylabel=ends.label, ylim=report.limits.range or tuple(ends.values))
    else:
        axes.set(ylabel=maps.doppler_axis(sampling, 1).label, ylim=report.limits.doppler(sampling))
    _by_cpi(axes, report)


def history(report: ReportData) -> Figure:
    figure = _figure(3.8)
    every = report.outcomes[0].detections.items()
    found = [each for each in every if not each.flagged]
    axes = figure.subplots()
    levels = [each.sinr_db or 0 for each in found]
    _truth(axes, report)
    scale: dict[str, Any] = {
        "vmin": min(levels, default=0),
        "vmax": max(levels, default=0) + 1,
        "cmap": "viridis",
    }
    for direction, marker in ("receding", "^"), ("approaching", "v"):
        own = [each for each in found if each.direction == direction]
        level_db = [each.sinr_db or 0 for each in own]
        dots = axes.scatter(*_places(report, own), 22, level_db, marker=marker, **scale)
        if not report.sampling.is_unsigned:
            axes.scatter([], [], 22, "0.3", marker=marker, label=direction)
    if doubtful := [each for each in every if each.flagged]:
        cross: dict[str, Any] = {"marker": "x", "linewidths": 0.7, "label": "in a flagged CPI"}
        axes.scatter(*_places(report, doubtful), 12, "#b3261e", **cross)
    figure.colorbar(dots, label="SINR of one pulse (dB)", pad=0.01)
    _whole_window(axes, report)
    if axes.get_legend_handles_labels()[0]:
        figure.legend(**_ABOVE)
    return figure


def comparison(report: ReportData) -> Figure:
    n_columns = min(len(report.outcomes), 3)
    n_rows = -(-len(report.outcomes) // n_columns)
    figure = _figure(3.0 * n_rows)
    for index, outcome in enumerate(report.outcomes):
        title = literal(outcome.totals["detector"])
        axes = figure.add_subplot(n_rows, n_columns, index + 1, title=title)
        _truth(axes, report)
        axes.scatter(*_places(report, outcome.detections.items()), 7, "#31688e")
        _whole_window(axes, report)
    return figure
