"""The live page's maps and tracks, as plain values for JSON."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.chain.results import CpiResult, Detection
from hil.config.sampling import Sampling
from hil.dsp import maps
from hil.dsp.spectrogram import Spectrogram, axes_of
from hil.jobs import axis_limits
from hil.jobs.axis_limits import Interval
from hil.jobs.trails import Trail, Trails
from hil.tracking.space import Space
from hil.tracking.tracker import Recent

Json = dict[str, Any]

COLUMNS = 256  # along range
_ROWS = 128  # along Doppler, within the limits and again outside them
_SPECTRUM_POINTS = 2048  # the same for data of one cell, whose map is a line
_LEAST_BINS = 64
_LARGE_CUBE = 1 << 18  # values; its map has half as many bins, to spare the run
_TICKS = 16  # limits move in steps of about this fraction of their span


def rounded(values: NDArray[Any], digits: int = 1) -> list[Any]:
    return list(np.nan_to_num(values.astype(float), posinf=0, neginf=0).round(digits).tolist())


def _nullable(values: NDArray[Any]) -> list[float | None]:
    return [None if math.isnan(each) else each for each in values.round(5).tolist()]


def _axis(axis: maps.Axis) -> Json:
    return {"label": axis.label, "values": rounded(axis.values, 5)}


def _along_doppler(power: maps.Map, axis: maps.Axis, limits: Interval) -> tuple[Json, maps.Map]:
    """The axis and the rows in dB. A long CPI's bins are pooled, but least within the limits."""
    count, n_columns = power.shape
    most = _ROWS if n_columns > 1 else _SPECTRUM_POINTS
    first, stop = np.searchsorted(axis.values, limits)
    coarse = np.arange(0, count, -(-count // most))
    starts = np.union1d(coarse, np.arange(first, stop, (stop - first) // most + 1))
    middles = np.add.reduceat(axis.values, starts) / np.diff(starts, append=count)
    return _axis(maps.Axis(axis.label, middles)), np.fmax.reduceat(maps.decibels(power), starts)


def range_doppler(result: CpiResult, space: Space, limits: Interval) -> Json:
    sampling = space.sampling
    data = result.conditioned.whitened() if result.conditioned else np.nan_to_num(result.cube.data)
    n_bins = max(sampling.pulses, _LEAST_BINS // (1 + (data.size > _LARGE_CUBE)))
    power, cells = maps.pooled(maps.range_doppler(data, sampling, n_bins), COLUMNS)
    across = maps.doppler_axis(sampling, n_bins, sign_assumed=space.sign_assumed)
    doppler, rows = _along_doppler(power, across, limits)
    ranges = _axis(maps.range_axis(sampling, cells))
    return {"range": ranges, "doppler": doppler, "range_doppler": rounded(rows)}


def range_angle(result: CpiResult, space: Space) -> Json:
    """Both values are None for one channel. A CPI that cannot give a map gives a blank one."""
    sampling = space.sampling
    if sampling.channels == 1:
        return {"angle": None, "range_angle": None}
    across = maps.angle_axis(space.sector_deg)
    rows = []
    if (ready := result.conditioned) and len(ready.channels) > 1:
        steering = ready.whitened_steering(sampling.positions_wavelengths, across.values)
        power = maps.range_angle(ready.whitened(), sampling, steering)
        rows = rounded(maps.decibels(maps.pooled(power, COLUMNS)[0]))
    return {"angle": _axis(across), "range_angle": rows}


def doppler_time(signature: Spectrogram, track: int | None, limits: Interval) -> Json:
    time, across = axes_of(signature)
    doppler, rows = _along_doppler(signature.power, across, limits)
    whole_db = np.nan_to_num(rows).round().astype(int).tolist()  # far quicker to write than floats
    followed = [] if track is None else [track]
    return {"tracks": followed, "time": _axis(time), "doppler": doppler, "rows": whole_db}


def marked(detection: Detection, sampling: Sampling) -> Json:
    """With its place on the range and Doppler axes."""
    at = maps.range_axis(sampling, np.array(detection.mid_cell or detection.cell)).values
    doppler = detection.doppler
    height = None if doppler is None else float(maps.on_doppler_axis(sampling, np.array(doppler)))
    return vars(detection) | {"at": float(at), "height": height}


def tracks(recent: Sequence[Recent], shown: Trails, sampling: Sampling) -> list[Json]:
    """Every one, but only those that are shown have a trail."""
    trails = {each.id: _trail(each, shown, sampling) for each in shown}
    return [
        {
            "id": each.id,
            "state": ("coasting" if each.points[-1].coasted else "seen") if each.live else "ended",
            "cpis": [point.cpi for point in each.points],
            "ranges": rounded(_ranges(sampling, [point.cell for point in each.points]), 4),
            "last": vars(each.points[-1]),
            "kind": each.kind,
            "ghost_of": each.ghost_of,
            "trail": trails.get(each.id),
        }
        for each in recent
    ]


def _ranges(sampling: Sampling, cells: Any) -> NDArray[np.float64]:
    return maps.range_axis(sampling, np.asarray(cells)).values


def _trail(trail: Trail, shown: Trails, sampling: Sampling) -> Json:
    """A gap is a null in each column."""
    nearest, farthest = _nullable(_ranges(sampling, trail.span("cell")))
    return {
        **{key: _nullable(trail[key]) for key in ("cpi", "x_m", "y_m", "angle_ambiguous")},
        "range": _nullable(_ranges(sampling, trail["cell"])),
        "nearest": nearest,
        "farthest": farthest,
        "top_speed": _nullable(np.array([trail.top(shown.velocity.key)]))[0],
    }


def steadied(limits: Interval, within: Interval = (-math.inf, math.inf)) -> Interval:
    """Widened to round numbers, so that the axes do not move with every frame."""
    low, high = limits
    step = 2.0 ** math.ceil(math.log2((high - low) / _TICKS))
    wider = step * math.floor(low / step), step * math.ceil(high / step)
    return axis_limits.overlap(wider, within) or within


def plan_limits(shown: Trails, space: Space) -> Json:
    """x and y, which are None if the data cannot place a target in metres."""
    if space.sampling.channels == 1 or not space.sampling.cell_m:
        return {"x": None, "y": None}
    everywhere = axis_limits.sector_box(axis_limits.tested_ranges(space), space.sector_deg)
    x, y = axis_limits.fit_plan(shown) or everywhere
    return {"x": steadied(x), "y": steadied(y)}
