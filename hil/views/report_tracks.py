"""The report's tracks, drawn over time."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hil.dsp import maps
from hil.jobs import micro_doppler
from hil.jobs.report_tracks import MOST_DRAWN, TrackData, time_or_cpi
from hil.tracking.points import TrackPoint
from hil.views.labels import Labels

_WIDTH = 11.0


def _column(points: Sequence[TrackPoint], key: str) -> Any:
    return np.array([getattr(each, key) for each in points], float)


def _background(axes: Axes, data: TrackData) -> None:
    sampling = data.chain.sampling
    cells = data.chain.cells
    if truth := data.truth.items():
        times, where = np.transpose(truth)
        ranges = maps.range_axis(sampling, where).values
        axes.scatter(times, ranges, 70, "#f6e7b4", linewidths=0, label="truth")
    if dots := data.dots.items():
        times, where, margins = np.transpose(dots)
        sizes = np.clip(2 * margins / (np.median(margins) or 1), 1.5, 14)
        ranges = maps.range_axis(sampling, where).values
        axes.scatter(times, ranges, sizes, "0.65", linewidths=0, label="detections, weak ones too")
    ends = maps.range_axis(sampling, np.array([cells.start - 1, cells.stop]))
    axes.set(xlabel=data.time_label, ylabel=ends.label, ylim=tuple(ends.values))


def over_time(data: TrackData) -> Figure:
    """Range, velocity and angle."""
    sampling = data.chain.sampling
    figure = Figure(figsize=(_WIDTH, 3.1), layout="constrained")
    panels = {"velocity_mps": "velocity (m/s)", "angle_deg": "angle (degrees)"}
    if not data.space.unit_mps:
        panels = {"cells_per_cpi": "cells a CPI", "angle_deg": panels["angle_deg"]}
    keys = list(panels)[: 1 + (sampling.channels > 1)]
    grid = figure.subplot_mosaic([["range", key] for key in keys], sharex=True, width_ratios=(3, 2))
    _background(grid["range"], data)
    labels = []
    for rank, track in enumerate(data.tracks.strongest(MOST_DRAWN)):
        points = list(track.points)
        times = [time_or_cpi(each.time_s, each.cpi) for each in points]
        style: dict[str, Any] = {"color": f"C{rank % 10}", "lw": 1.8, "zorder": 3 - rank / 100}
        ranges = maps.range_axis(sampling, _column(points, "cell")).values
        grid["range"].plot(times, ranges, **style)
        labels.append((str(track.id), (times[0], ranges[0]), style["color"]))
        for key in keys:
            grid[key].plot(times, _column(points, key), **style)
    placer = Labels(grid["range"], width=0.03)
    for text, where, colour in labels:
        placer.add(text, where, (-2, 8), color=colour, weight="bold")
    for key in keys:
        grid[key].set_ylabel(panels[key], fontsize=9)
        grid[key].grid(alpha=0.3)
    grid[keys[0]].axhline(0, color="0.5", lw=0.8)
    grid[keys[-1]].set_xlabel(data.time_label)
    if "angle_deg" in keys:
        grid["angle_deg"].update_datalim([(0, end) for end in data.space.sector_deg], updatex=False)
        grid["angle_deg"].autoscale_view()
    if grid["range"].get_legend_handles_labels()[0]:
        figure.legend(loc="outside upper left", ncols=2, frameon=False, borderpad=0, fontsize=9)
    return figure


def signatures(data: TrackData) -> Figure | None:
    if not (shown := [each for each in data.signatures if len(each.times) > 1]):
        return None
    figure = Figure(figsize=(_WIDTH, 2.5 * len(shown) + 0.2), layout="constrained")
    across = maps.doppler_axis(data.setup, micro_doppler.BINS)
    for axes, each in zip(figure.subplots(len(shown), squeeze=False)[:, 0], shown, strict=True):
        order = np.argsort(each.times)
        power = np.transpose(each.spectra)
        level_db = maps.decibels(power[:, order])
        top_db = max(float(level_db.max()), 6)
        mesh = axes.pcolormesh(
            np.take(each.times, order), across.values, level_db, vmin=-2, vmax=top_db
        )
        figure.colorbar(mesh, label="over the median (dB)", pad=0.01)
        axes.set_title(f"Track {each.track.id}", loc="left", fontsize=10)
        axes.set(xlabel=data.time_label, ylabel=across.label.replace(", modulo", ",\nmodulo"))
    return figure
