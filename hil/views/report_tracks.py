"""The report's figures of its tracks."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hil.dsp import maps
from hil.dsp.spectrogram import axes_of
from hil.jobs import axis_limits
from hil.jobs.axis_limits import Interval, Limits
from hil.jobs.report_tracks import TrackData
from hil.jobs.trails import CELL, RANGE_M, VELOCITY_MPS, Quantity
from hil.views import map_plots, track_plots
from hil.views.report_plots import WIDTH

_HEIGHT = 3.7
_PLAN_WIDTH = 3.9
_TRUTH = "#f6e7b4"


def has_plan(data: TrackData) -> bool:
    return data.trails.has("x_m")


def plan(data: TrackData, limits: Limits) -> Figure | None:
    if not has_plan(data):
        return None
    figure = Figure(figsize=(_PLAN_WIDTH, _HEIGHT), layout="constrained")
    axes = figure.subplots()
    box = axis_limits.fit_plan(data.trails)
    if limits.range or limits.angle:
        ranges = limits.range or axis_limits.fit_range(data.trails, data.space)
        box = axis_limits.sector_box(ranges, limits.angle or data.space.sector_deg)
    track_plots.draw_plan(axes, data.trails, box)
    if truth := data.truth.items():
        _, cells, angles_deg = np.transpose(truth)
        range_m = maps.range_axis(data.space.sampling, cells).values
        x, y = range_m * [np.sin(np.radians(angles_deg)), np.cos(np.radians(angles_deg))]
        axes.scatter(x, y, 50, _TRUTH, linewidths=0, zorder=0.5)
    return figure


def _background(axes: Axes, data: TrackData) -> None:
    sampling = data.space.sampling
    if truth := data.truth.items():
        times, cells, _ = np.transpose(truth)
        ranges = maps.range_axis(sampling, cells).values
        axes.scatter(times, ranges, 50, _TRUTH, linewidths=0, label="truth")
    if dots := data.dots.items():
        times, cells, margins = np.transpose(dots)
        sizes = np.clip(2 * margins / (np.median(margins) or 1), 1.5, 12)
        ranges = maps.range_axis(sampling, cells).values
        axes.scatter(times, ranges, sizes, "0.65", linewidths=0, label="detections, weak ones too")
    if axes.collections:
        axes.legend(
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=2,
            frameon=False,
            borderpad=0,
            borderaxespad=0.3,
            fontsize="small",
        )


def _panels(data: TrackData, limits: Limits) -> dict[Quantity, Interval | None]:
    """What is drawn over time, and within what limits."""
    trails = data.trails
    found: dict[Quantity, Interval | None] = {}
    if len(data.space.cells) > 1:
        ranges = RANGE_M if data.space.sampling.cell_m else CELL
        found[ranges] = limits.range or axis_limits.fit_range(trails, data.space)
    if trails:
        rate = trails.velocity
        chosen = limits.velocity if rate == VELOCITY_MPS else None
        found[rate] = chosen or axis_limits.fit(trails, rate.key)
    if trails.angle:
        found[trails.angle] = limits.angle or axis_limits.fit(trails, trails.angle.key)
    return found


def out_of_view(data: TrackData, limits: Limits) -> list[int]:
    """The ids of the tracks that lie wholly outside the limits of any panel."""
    return sorted(
        {
            trail.id
            for quantity, interval in _panels(data, limits).items()
            for trail in data.trails
            for least, most in [trail.span(quantity.key)]
            if interval and (most < interval[0] or least > interval[1])
        }
    )


def over_time(data: TrackData, limits: Limits) -> Figure | None:
    """The first quantity has a large panel, and the others share a column beside it."""
    if not (wanted := _panels(data, limits)):
        return None
    first, *others = wanted
    width = WIDTH - _PLAN_WIDTH * has_plan(data)
    figure = Figure(figsize=(width, _HEIGHT if has_plan(data) else 3.1), layout="constrained")
    mosaic: list[Any] = [[first.key, each.key] for each in others] or [[first.key]]
    grid = figure.subplot_mosaic(mosaic, sharex=True, width_ratios=(4, 3) if others else None)
    if first in (RANGE_M, CELL):
        _background(grid[first.key], data)
    for quantity, interval in wanted.items():
        axes = grid[quantity.key]
        track_plots.draw_over_time(
            axes, data.trails, quantity, interval, numbered=quantity == first
        )
        axes.set_xlabel("" if quantity in others[:-1] else data.time_label)
    figure.align_ylabels()
    return figure


def signatures(data: TrackData, limits: Limits) -> Figure | None:
    if not data.signatures:
        return None
    count = len(data.signatures)
    figure = Figure(figsize=(WIDTH, 2.2 * count + 0.7), layout="constrained")
    column = figure.subplots(count, squeeze=False, sharex=True)[:, 0]
    for axes, (trail, signature) in zip(column, data.signatures, strict=True):
        map_plots.draw_spectrogram(axes, signature, data.doppler_limits(limits, trail))
        if trail:
            axes.set_title(f"Track {trail.id}", loc="left", fontsize=10)
        axes.label_outer()
    times = np.concatenate([axes_of(each)[0].values for _, each in data.signatures])
    column[0].set_xlim(times.min(), times.max())
    return figure
