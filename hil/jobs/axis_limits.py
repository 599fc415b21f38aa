"""The limits of a picture's axes. They fit the movers, unless the user has set them."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hil.config.sampling import Sampling
from hil.dsp import maps
from hil.dsp.spectrogram import Spectrogram, axes_of
from hil.errors import InputError
from hil.jobs.trails import Trail, Trails
from hil.tracking.space import Space

Interval = tuple[float, float]

_MARGIN = 0.08  # of the span, at each end
# A track is too brief to stretch the axes if it has neither this many detections,
_ENOUGH_HITS = 20
_ENOUGH_SHARE = 1 / 3  # nor this share of the most that any has. False tracks are that brief.
_LEAST_CELLS = 16
_LEAST_BINS = 12  # of Doppler
_LEAST_DEG = 10.0
_LIMB_DB = 10.0  # over the median; noise seldom reaches it
_LIMB_QUANTILE = 0.97  # a limb is at its fastest only for moments, but a click is briefer still


@dataclass(frozen=True)
class Limits:
    """Each is in the units of its axis. None leaves that axis to fit the movers."""

    range: Interval | None = None
    velocity: Interval | None = None
    angle: Interval | None = None

    @classmethod
    def parse(cls, **texts: str | None) -> Self:
        """From the text of the flags, such as `range="2:15"`."""
        return cls(
            **{name: _parsed(text, name) for name, text in texts.items() if text is not None}
        )

    def doppler(self, sampling: Sampling) -> Interval | None:
        """Velocity's limits, unless they are in m/s and a Doppler axis cannot be."""
        return None if sampling.cells_per_mps and not sampling.doppler_per_mps else self.velocity

    def check(self, space: Space) -> None:
        window = tested_ranges(space)
        if self.range and not overlap(self.range, window):
            label = maps.range_axis(space.sampling, np.empty(0)).label
            raise InputError(
                f"--range-limits {self.range[0]:g}:{self.range[1]:g} leaves out every tested cell; "
                f"their {label} is {window[0]:.4g} to {window[1]:.4g}"
            )


def _parsed(text: str, name: str) -> Interval:
    try:
        low, high = map(float, text.split(":"))
    except ValueError:
        raise InputError(f"--{name}-limits takes LOW:HIGH, such as 2:7.5, not '{text}'") from None
    if not (low < high and math.isfinite(high - low)):
        raise InputError(f"--{name}-limits must be finite, and the lower one first, not '{text}'")
    return low, high


def overlap(one: Interval | None, other: Interval) -> Interval | None:
    if one is None:
        return None
    low = max(one[0], other[0])
    high = min(one[1], other[1])
    return (low, high) if low < high else None


def around(values: ArrayLike, least: float = 0.0) -> Interval | None:
    """An interval that holds the finite values with a margin, and is at least this wide."""
    known = np.extract(np.isfinite(values), values)
    if not known.size:
        return None
    middle = float(known.min() + known.max()) / 2
    width = max(float(np.ptp(known)) * (1 + 2 * _MARGIN), least) or abs(middle) / 5 or 1.0
    return middle - width / 2, middle + width / 2


def lasting(trails: Trails) -> list[Trail]:
    """Those that the axes are fitted to."""
    enough = min(_ENOUGH_SHARE * max((each.hits for each in trails), default=0), _ENOUGH_HITS)
    return [each for each in trails if each.hits >= enough]


def _spans(trails: Trails, key: str) -> NDArray[np.float64]:
    return np.ravel([each.span(key) for each in lasting(trails)])


def fit(trails: Trails, key: str) -> Interval | None:
    """For one attribute of the points. A rate's axis includes zero, which gives it a scale."""
    values = _spans(trails, key)
    if key in ("velocity_mps", "cells_per_cpi", "doppler"):
        return around(np.append(values, 0))
    return around(values, _LEAST_DEG if key == "angle_deg" else 0)


def tested_ranges(space: Space) -> Interval:
    edges = np.array([space.cells.start, space.cells.stop]) - 0.5
    low, high = maps.range_axis(space.sampling, edges).values
    return float(low), float(high)


def fit_range(trails: Trails, space: Space) -> Interval:
    """With room for a target's extent on a map, but within the tested cells."""
    cells = _spans(trails, "cell")
    ranges = maps.range_axis(space.sampling, np.r_[cells - space.extent, cells + space.extent])
    least = _LEAST_CELLS * (space.sampling.cell_m or 1)
    window = tested_ranges(space)
    return overlap(around(ranges.values, least), window) or window


def whole_doppler(sampling: Sampling) -> Interval:
    """Where the data give Doppler no sign, its negative half is only a mirror image."""
    edge = abs(float(maps.on_doppler_axis(sampling, np.array(0.5))))
    return 0.0 if sampling.is_unsigned else -edge, edge


def fit_doppler(trails: Trails, sampling: Sampling, *signatures: Spectrogram) -> Interval:
    """For a map's aliased axis. It holds zero, each body, and the limbs in the signatures."""
    whole = whole_doppler(sampling)
    bodies = maps.on_doppler_axis(sampling, _spans(trails, "doppler"))
    found = np.concatenate([bodies, *map(_occupied, signatures)])
    if not np.isfinite(found).any():
        return whole
    one_bin = 2 * whole[1] / sampling.pulses
    values = np.r_[0, found - 2 * one_bin, found + 2 * one_bin]
    return overlap(around(values, _LEAST_BINS * one_bin), whole) or whole


def _occupied(signature: Spectrogram) -> NDArray[Any]:
    """The values on its Doppler axis at which it often stands well over the noise."""
    level_db = maps.decibels(signature.power[:, np.isfinite(signature.power[0])])
    if not level_db.size:
        return np.empty(0)
    return np.extract(
        np.quantile(level_db, _LIMB_QUANTILE, axis=1) > _LIMB_DB, axes_of(signature)[1].values
    )


def sector_box(ranges: Interval, angles_deg: Interval) -> tuple[Interval, Interval]:
    """The x and y that a sector of a ring spans."""
    angles = np.radians(np.linspace(*angles_deg, 181))
    x, y = (np.outer(np.maximum(ranges, 0), part(angles)) for part in (np.sin, np.cos))
    return (float(x.min()), float(x.max())), (float(y.min()), float(y.max()))


def square(x: ArrayLike, y: ArrayLike) -> tuple[Interval, Interval] | None:
    """A plan's limits around these places. They include the radar if that costs them little."""
    ranges = np.hypot(x, y)
    if not np.isfinite(ranges).any():
        return None
    if np.nanmin(ranges) < np.nanmax(ranges) / 3:
        x = np.append(x, 0)
        y = np.append(y, 0)
    spread = max(float(np.nanmax(each) - np.nanmin(each)) for each in (x, y))
    side = max(spread * (1 + 2 * _MARGIN), float(np.nanmax(ranges)) / 10)
    across = around(x, side)
    along = around(y, side)
    return (across, along) if across and along else None


def fit_plan(trails: Trails) -> tuple[Interval, Interval] | None:
    x, y = (
        np.concatenate([[], *(each[key] for each in lasting(trails))]) for key in ("x_m", "y_m")
    )
    return square(x, y)
