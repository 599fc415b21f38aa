"""The report's maps of one CPI, with its detections and tracks marked."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from hil.chain.results import CpiResult
from hil.dsp import maps
from hil.jobs import axis_limits
from hil.jobs.axis_limits import Interval, Limits
from hil.jobs.report_tracks import TrackData
from hil.views import map_plots
from hil.views.labels import Labels
from hil.views.report_plots import MARK, OUTLINE, WIDTH

_LEAST_BINS = 64  # of Doppler; more than the pulses only smooth the picture
_RING: dict[str, Any] = {"facecolors": "none", "edgecolors": MARK, "s": 110, "linewidths": 1.2}
_NO_DOPPLER = "with no single Doppler"


def has_angles(result: CpiResult) -> bool:
    return bool(result.conditioned and len(result.conditioned.channels) > 1)


def _figure(result: CpiResult) -> tuple[Figure, Axes]:
    """The two maps stand side by side."""
    width = WIDTH / 2 if has_angles(result) else WIDTH
    figure = Figure(figsize=(width, 3.3), layout="constrained")
    return figure, figure.subplots()


def _column(result: CpiResult, key: str) -> NDArray[np.float64]:
    return np.array([getattr(each, key) for each in result.detections], float)


def _ranges(tracking: TrackData, cells: NDArray[Any]) -> maps.Axis:
    return maps.range_axis(tracking.space.sampling, cells)


def _range_limits(tracking: TrackData, limits: Limits) -> Interval:
    return limits.range or axis_limits.fit_range(tracking.trails, tracking.space)


def _name_tracks(axes: Axes, tracking: TrackData, cpi: int, key: str) -> None:
    """Those that are drawn in this CPI. `key` is the attribute that the map has against range."""
    labels = Labels(axes)
    for trail in tracking.trails:
        for index in np.flatnonzero(trail["cpi"] == cpi):
            height = np.nan_to_num(trail[key][index])
            if key == "doppler":
                height = maps.on_doppler_axis(tracking.space.sampling, height)
            doubt = "?" * bool(key == "angle_deg" and trail["angle_ambiguous"][index])
            where = float(_ranges(tracking, trail["cell"][index]).values), float(height)
            labels.add(f"track {trail.id}{doubt}", where, path_effects=OUTLINE, color="white")


def _legend(axes: Axes) -> None:
    if axes.get_legend_handles_labels()[0]:
        place: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderpad": 0}
        axes.legend(ncols=2, frameon=False, fontsize="small", markerscale=0.7, **place)


def range_doppler(result: CpiResult, tracking: TrackData, limits: Limits) -> Figure:
    """For data of one cell it is a spectrum."""
    assert result.conditioned
    figure, axes = _figure(result)
    space = tracking.space
    n_bins = max(space.sampling.pulses, _LEAST_BINS)
    power = maps.range_doppler(result.conditioned.whitened(), space.sampling, n_bins)
    across = maps.doppler_axis(space.sampling, n_bins, sign_assumed=space.sign_assumed)
    ylim = tracking.doppler_limits(limits)
    doppler = maps.on_doppler_axis(space.sampling, _column(result, "doppler"))
    steady = np.isfinite(doppler)
    if len(space.cells) == 1:
        spectrum = power[:, space.cells.start]
        map_plots.draw_profile(axes, spectrum, across, ylim)
        if steady.any():
            level_db = np.interp(doppler, across.values, maps.decibels(spectrum))
            axes.scatter(doppler, level_db, **_RING, label="detection")
    else:
        every = _ranges(tracking, np.arange(power.shape[1]))
        xlim = _range_limits(tracking, limits)
        map_plots.draw_map(axes, power, every, across, xlim, ylim)
        ranges = _ranges(tracking, _column(result, "mid_cell")).values
        if steady.any():
            axes.scatter(ranges, doppler, **_RING, label="detection")
        if len(spread := ranges[~steady & (xlim[0] <= ranges) & (ranges <= xlim[1])]):
            for end, marker, label in zip(ylim, "^v", (_NO_DOPPLER, None), strict=True):
                ends = np.full(len(spread), end)
                axes.scatter(spread, ends, 60, MARK, marker=marker, label=label, clip_on=False)
        _name_tracks(axes, tracking, result.cube.cpi, "doppler")
    _legend(axes)
    return figure


def range_angle(result: CpiResult, tracking: TrackData, limits: Limits) -> Figure | None:
    """It shows all that the beams scan, since they are wide beside the movers' spread."""
    if not (ready := result.conditioned) or not has_angles(result):
        return None
    figure, axes = _figure(result)
    sampling = tracking.space.sampling
    across = maps.angle_axis(limits.angle or tracking.space.sector_deg)
    steering = ready.whitened_steering(sampling.positions_wavelengths, across.values)
    power = maps.range_angle(ready.whitened(), sampling, steering)
    if len(tracking.space.cells) == 1:
        map_plots.draw_profile(axes, power[:, tracking.space.cells.start], across, limits.angle)
        return figure
    every = _ranges(tracking, np.arange(power.shape[1]))
    map_plots.draw_map(axes, power, every, across, _range_limits(tracking, limits), limits.angle)
    if result.detections:
        ranges = _ranges(tracking, _column(result, "mid_cell")).values
        axes.scatter(ranges, _column(result, "angle_deg"), **_RING, label="detection")
    _name_tracks(axes, tracking, result.cube.cpi, "angle_deg")
    _legend(axes)
    return figure
