"""Tracks that stay in one place: leakage, tones, bushes and people who sit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.ndimage import median_filter

from hil.spool import Spool
from hil.tracking.points import Points
from hil.tracking.smoothing import locate
from hil.tracking.space import Records, Space, Values, wrapped


def scatter(values: Values) -> float:
    """Their RMS noise, from second differences, which a steady motion leaves out."""
    return float(np.median(np.abs(np.diff(values, 2))) / 1.65) if len(values) > 3 else 0.0


def _travel(values: Values) -> float:
    return float(np.ptp(median_filter(values, min(5, len(values) // 3 | 1), mode="nearest")))


def _usual(doppler: Values) -> float:
    """Their mean, the short way round. It is 0 if there are none."""
    return float(np.angle(np.nansum(np.exp(2j * np.pi * doppler))) / (2 * np.pi))


def is_fixed(space: Space, hits: Records) -> bool:
    """Whether its range and bearing never change, and no steady Doppler says that they will."""
    if len(hits) < 2:
        return False
    cells = hits["plot_cell"]
    travel = _travel(cells) - 3 * scatter(cells)
    marked = hits["plot_fixed"].mean() > space.tuning.fixed_share
    if travel > (space.extent if marked else space.resolution / 2):
        return False
    thirds = [np.median(each) for each in np.array_split(hits["plot_bearing"], min(len(hits), 3))]
    if np.ptp(thirds) > space.tuning.same_bearing + 2 * scatter(hits["plot_bearing"]):
        return False
    return bool(marked) or not _doppler_vouches(space, hits, travel)


def stays(space: Space, hits: Records, most_astray: float) -> list[range]:
    """The CPIs of each long stay on a marked return, if hardly any hits lie elsewhere.

    A passer-by can lead a track from one fixed return to another, which makes neither a mover.
    """
    marked = hits[hits["plot_fixed"] == 1]
    leaps = np.flatnonzero(np.abs(np.diff(marked["plot_cell"])) > space.extent) + 1
    runs = [each for each in np.split(marked, leaps) if len(each) > 2 * space.tuning.fidget_hits]
    if not (runs and all(is_fixed(space, each) for each in runs)):
        return []
    off = np.abs(hits["plot_cell"] - [[np.median(each["plot_cell"])] for each in runs]).min(axis=0)
    if np.count_nonzero(off > space.extent / 2) >= most_astray:
        return []
    return [range(int(each["cpi"][0]), int(each["cpi"][-1]) + 1) for each in runs]


def _doppler_vouches(space: Space, hits: Records, travel: float) -> bool:
    """Whether it may be a mover that has not had the time to go farther than `travel`."""
    tuning = space.tuning
    doppler = hits["plot_doppler"][np.isfinite(hits["plot_doppler"])]
    if len(doppler) < len(hits) / 2:
        return True
    per_mps = abs(space.doppler_per_mps)
    usual = _usual(doppler)
    spread = 1.5 * np.median(np.abs(wrapped(doppler - usual)))
    error = max(spread, tuning.sway_mps * per_mps) / np.sqrt(len(doppler))
    least = max(3 * error, tuning.slowest_mps * per_mps)
    if least > 0.25:  # any mover's may be aliased to near zero
        return True
    if abs(usual) < least:
        return False
    claimed_m = abs(usual) / (per_mps or np.nan) * np.ptp(hits["time_s"])
    if len(space.cells) == 1:
        return not claimed_m > tuning.sight_m
    return not claimed_m > 2 * (space.resolution + travel) * (space.sampling.cell_m or np.nan)


@dataclass(frozen=True, eq=False)
class Place:
    """Where a fixed return is. With one cell, only its Doppler tells it from the others."""

    space: Space
    cell: float
    bearing: float
    doppler: float

    @classmethod
    def of(cls, space: Space, hits: Records) -> Self:
        cell, bearing = (float(np.median(hits[key])) for key in ("plot_cell", "bearing"))
        return cls(space, cell, bearing, _usual(hits["plot_doppler"]))

    def holds(self, hits: Records, *, wholly: bool) -> bool:
        """Whether their middle is here, or else every one of them."""
        space = self.space
        other = Place.of(space, hits)
        if len(space.cells) == 1:
            return abs(math.remainder(other.doppler - self.doppler, 1)) < space.limb_doppler / 4
        cells = hits["plot_cell"] if wholly else np.array(other.cell)
        near = np.abs(cells - self.cell).max() < space.extent
        return bool(near) and not space.are_apart(self.bearing, other.bearing)

    def pinned(self, parts: Sequence[Points], spool: Spool) -> Points:
        """The points of these tracks as one track's, at rest here."""
        space = self.space
        points = Points(spool)
        for part in sorted(parts, key=lambda each: each.span.start):
            for run in part.runs():
                table = run[run["cpi"] >= points.span.stop]
                locate(space, table, np.full(len(table), self.cell))
                table["cells_per_cpi"] = 0
                table["velocity_mps"] = 0 if space.unit_mps or space.doppler_per_mps else np.nan
                points.extend(table)
        return points
