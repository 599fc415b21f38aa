"""The report's figures. Every colour map is perceptually uniform."""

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
from hil.chain.results import CpiResult
from hil.config.sampling import Sampling
from hil.dsp import maps
from hil.jobs import micro_doppler
from hil.jobs.report import Patch, ReportData
from hil.jobs.report_tracks import TrackData
from hil.views.labels import Labels

_WIDTH = 11.0
_COLUMNS = 800
_OUTLINE = [withStroke(linewidth=3.2, foreground="black")]
_RING: dict[str, Any] = {"facecolors": "none", "edgecolors": "#ff5a4f", "s": 140, "linewidths": 1.4}
_NO_DOPPLER = "detection with no single Doppler"
_ON_GREY: dict[str, Any] = {"loc": "upper right", "ncols": 2, "facecolor": "0.8"}
_ABOVE: dict[str, Any] = {"loc": "outside upper right", "ncols": 5, "frameon": False}


def _figure(height: float) -> Figure:
    return Figure(figsize=(_WIDTH, height), layout="constrained")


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


def _map(axes: Axes, sampling: Sampling, power: NDArray[Any], across: maps.Axis) -> None:
    kept, cells = maps.pooled(power, _COLUMNS)
    ranges = maps.range_axis(sampling, cells)
    level_db = maps.decibels(kept)
    top_db = max(float(np.nanmax(level_db)), 10)
    mesh = axes.pcolormesh(
        ranges.values, across.values, level_db, vmin=0, vmax=top_db, cmap="viridis"
    )
    axes.figure.colorbar(mesh, label="power over the median (dB)", pad=0.01)
    axes.set(xlabel=ranges.label, ylabel=across.label)


def range_doppler(result: CpiResult, tracking: TrackData) -> Figure:
    ready = result.conditioned
    setup = tracking.setup
    assert ready
    figure = _figure(3.1)
    sampling = setup.sampling
    axes = figure.subplots()
    n_bins = min(max(sampling.pulses, 64), 512)
    power = maps.range_doppler(ready.whitened(), sampling, n_bins)
    _map(axes, sampling, power, maps.doppler_axis(setup, n_bins))
    axes.set_ylabel(axes.get_ylabel().replace(", modulo", ",\nmodulo"))
    axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())  # the marks must not widen it

    def places(rows: list[tuple[float | None, float | None]]) -> tuple[NDArray[Any], NDArray[Any]]:
        cells, doppler = np.array(rows, float).reshape(-1, 2).T
        return maps.range_axis(sampling, cells).values, micro_doppler.on_axis(setup, doppler)

    ranges, doppler = places([(each.mid_cell, each.doppler) for each in result.detections])
    if (steady := np.isfinite(doppler)).any():
        axes.scatter(ranges, doppler, **_RING, label="detection")
    if not steady.all():
        edges: dict[str, Any] = {"color": _RING["edgecolors"], "s": 60, "clip_on": False}
        for end, marker, label in zip(axes.get_ylim(), "^v", (_NO_DOPPLER, None), strict=True):
            ends = np.full(np.sum(~steady), end)
            axes.scatter(ranges[~steady], ends, marker=marker, label=label, **edges)
    labels = Labels(axes, width=0.08)
    for number, point in tracking.at(result.cube.cpi):
        (where,), (height,) = places([(point.cell, point.doppler or 0)])
        labels.add(
            f"track {number}", (where, height), (10, 0), path_effects=_OUTLINE, color="white"
        )
    if len(ranges):
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, borderpad=0)
    return figure


def range_angle(result: CpiResult, sampling: Sampling, sector_deg: float) -> Figure | None:
    if not (ready := result.conditioned) or len(ready.channels) == 1:
        return None
    figure = _figure(3.1)
    edge = min(1.25 * sector_deg, max(sector_deg, 90))
    axes = figure.subplots()
    grid = np.linspace(-edge, edge, 91)
    steering = ready.whitened_steering(sampling.positions_wavelengths, grid)
    power = maps.range_angle(ready.whitened(), steering)
    _map(axes, sampling, power, maps.Axis("angle (degrees)", grid))
    found = [each for each in result.detections if each.angle_deg is not None]
    where = maps.range_axis(sampling, np.array([each.mid_cell for each in found], float)).values
    axes.scatter(where, [each.angle_deg or 0 for each in found], **_RING)
    return figure


def statistic(result: CpiResult, sampling: Sampling, detector: str) -> Figure:
    """Each direction has a panel, since a target often gives both the same value."""
    figure = _figure(3.2)
    panels = figure.subplots(2, sharex=True, sharey=True)
    # Beams can have thresholds of their own; each is drawn against the first one's.
    threshold = float(result.thresholds[0])
    levelled = result.along_range + (threshold - result.thresholds)[:, None, None]
    names = "receding", "approaching"
    for axes, values, name in zip(panels, np.fmax.reduce(levelled), names, strict=True):
        kept, cells = maps.pooled(values, 2 * _COLUMNS)
        ranges = maps.range_axis(sampling, cells)
        axes.plot(ranges.values, kept, lw=1)
        axes.axhline(threshold, color="black", ls="--", lw=1)
        axes.set_ylabel(name)
        axes.margins(x=0)
    axes.set_xlabel(ranges.label)
    if np.nanmax(levelled, initial=0) > 15 * threshold > 0:  # or the noise would be a flat line
        axes.set_yscale("symlog", linthresh=10 ** np.ceil(np.log10(threshold)), linscale=1.5)
        axes.yaxis.set_major_formatter("{x:g}")
        axes.set_ylim(np.nanmin(levelled, initial=0), 2 * np.nanmax(levelled))
    title = f"{detector} statistic in the best beam, and its threshold of {threshold:.3g}"
    panels[0].set_title(title.replace("$", r"\$"), loc="left", fontsize=10)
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
        np.arange(len(pulses) + 1) + 0.5, edges, level_db, norm=scale, cmap="viridis"
    )
    l = detection.l
    n = detection.l + detection.h
    corners = np.array([0, l, l, n])[: 4 if detection.h else 2] + 0.5
    cells = np.repeat([detection.cell, detection.next_cell], 2)[: len(corners)]
    path = maps.range_axis(sampling, cells).values
    axes.plot(corners, path, color="#ff5a4f", lw=1.8, label="estimated path", path_effects=_OUTLINE)
    if patch.true_cells is not None:
        truth = maps.range_axis(sampling, patch.true_cells).values
        axes.plot(pulses, truth, "w:", lw=1.6, label="truth", path_effects=_OUTLINE)
    axes.set_ylim(edges[0], edges[-1])
    axes.xaxis.set_major_locator(MaxNLocator(4, integer=True))
    return mesh


def patches(shown: Sequence[Patch], sampling: Sampling) -> Figure:
    n_columns = min(max(len(shown), 2), 4)
    n_rows = -(-len(shown) // n_columns)
    height = 2.0 * n_rows + 0.9
    # A fixed layout: solving one for this many axes takes longer than all else in the report.
    figure = Figure(figsize=(_WIDTH, height))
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
    if points := report.truth.items():
        cpis, cells = np.transpose(points)
        where = maps.range_axis(report.sampling, cells).values
        axes.scatter(cpis, where, s=90, color="0.85", linewidths=0, label="truth", zorder=0)


def _whole_window(axes: Axes, report: ReportData) -> None:
    cells = report.chains[0].cells
    ends = maps.range_axis(report.sampling, np.array([cells.start - 1, cells.stop]))
    axes.set(ylabel=ends.label, ylim=tuple(ends.values))
    _by_cpi(axes, report)


def history(report: ReportData) -> Figure:
    figure = _figure(3.8)
    every = report.detections.items()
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
        rows = [
            (each.cpi, each.cell, each.sinr_db or 0)
            for each in found
            if each.direction == direction
        ]
        cpis, cells, level_db = np.reshape(rows, (-1, 3)).T
        where = maps.range_axis(report.sampling, cells).values
        dots = axes.scatter(cpis, where, 22, level_db, marker=marker, **scale)
        axes.scatter([], [], 22, "0.3", marker=marker, label=direction)
    if doubtful := [(each.cpi, each.cell) for each in every if each.flagged]:
        cpis, cells = np.transpose(doubtful)
        where = maps.range_axis(report.sampling, cells).values
        axes.scatter(
            cpis, where, 12, "#b3261e", marker="x", linewidths=0.7, label="in a flagged CPI"
        )
    figure.colorbar(dots, label="SINR of one pulse (dB)", pad=0.01)
    _whole_window(axes, report)
    figure.legend(**_ABOVE)
    return figure


def comparison(report: ReportData) -> Figure:
    n_columns = min(len(report.outcomes), 3)
    n_rows = -(-len(report.outcomes) // n_columns)
    figure = _figure(3.0 * n_rows)
    for index, outcome in enumerate(report.outcomes):
        axes = figure.add_subplot(n_rows, n_columns, index + 1, title=outcome.totals["detector"])
        cpis, cells = np.reshape(outcome.points, (-1, 2)).T
        _truth(axes, report)
        axes.scatter(cpis, maps.range_axis(report.sampling, cells).values, 7, "#31688e")
        _whole_window(axes, report)
    return figure
