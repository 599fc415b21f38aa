"""Detections against truth."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from hil.chain.results import Detection, ScoreTotals
from hil.config.sampling import Sampling
from hil.config.scene import Target
from hil.extraction.fixed_returns import slowest_rate
from hil.studies.intervals import binomial_interval


def true_cells(target: Target, sampling: Sampling) -> NDArray[np.float64]:
    """Where the target is at each pulse, in fractional cells."""
    times = (sampling.prt_s or 1.0) * np.arange(sampling.pulses, dtype=np.float64)
    return np.asarray((target.range_at(times) - sampling.first_cell_m) / (sampling.cell_m or 1.0))


def _first_cell(target: Target, sampling: Sampling) -> int:
    return round((target.range_at(0.0) - sampling.first_cell_m) / (sampling.cell_m or 1.0))


def matches(detection: Detection, target: Target, sampling: Sampling) -> bool:
    """Whether the detection starts within one cell of the target's start, and a beamwidth of it."""
    if abs(detection.cell - _first_cell(target, sampling)) > 1:
        return False
    return _in_beam(detection.angle_deg, target, sampling)


def _in_beam(angle_deg: float | None, target: Target, sampling: Sampling) -> bool:
    if angle_deg is None:
        return True
    seen, true = math.radians(angle_deg), math.radians(target.angle_deg)
    across, along = math.sin(true) - math.sin(seen), math.cos(true) - math.cos(seen)
    phases = [x * across + y * along for x, y in sampling.positions_wavelengths]
    return max(phases) - min(phases) < 1  # under a turn across the array


def is_at(
    cell: float, angle_deg: float | None, target: Target, sampling: Sampling, slack: float
) -> bool:
    """Whether a place at mid-CPI is within `slack` cells and a beamwidth of the target's."""
    off = abs(cell - true_cells(target, sampling).mean())
    return bool(off <= slack) and _in_beam(angle_deg, target, sampling)


@dataclass
class Score:
    sampling: Sampling
    chances: int = 0  # one for each target in each CPI in which it starts in a tested cell
    found: int = 0
    false_alarms: int = 0
    _cpis: int = 0
    _extents: dict[int, tuple[float, float]] = field(
        default_factory=dict
    )  # each target's, in cells

    def add(
        self, truth: Sequence[Target], detections: Sequence[Detection], cells: range
    ) -> list[tuple[Target, Detection]]:
        """Score one CPI, in which `cells` were tested. Gives each target seen, and its detection.

        A target that starts outside those cells is no chance, whether or not it is seen at their
        edge. Its detection is then neither a find nor a false alarm.

        A fixed return is never a false alarm, and finds only a target that has stayed put.
        """
        unmatched = list(detections)
        stayed = self._stayed_put(truth)

        def claim(target: Target) -> Detection | None:
            able = (x for x in unmatched if not x.fixed or target in stayed)
            near = next((x for x in able if matches(x, target, self.sampling)), None)
            if near:
                unmatched.remove(near)
            return near

        inside = [each for each in truth if _first_cell(each, self.sampling) in cells]
        pairs = [(each, near) for each in inside if (near := claim(each))]
        self.chances += len(inside)
        self.found += len(pairs)
        pairs += [(each, near) for each in truth if each not in inside and (near := claim(each))]
        self.false_alarms += sum(not each.fixed for each in unmatched)
        return pairs

    def _stayed_put(self, truth: Sequence[Target]) -> list[Target]:
        """Those that have kept within a cell so far, and gone less far than any mover would."""
        room = min(slowest_rate(self.sampling) * self._cpis, 1.0)
        self._cpis += 1
        stayed = []
        for index, target in enumerate(truth):
            cell = target.range_m / (self.sampling.cell_m or 1.0)
            low, high = self._extents.get(index, (cell, cell))
            low, high = self._extents[index] = min(low, cell), max(high, cell)
            if high - low <= room:
                stayed.append(target)
        return stayed

    @property
    def pd(self) -> float | None:
        return self.found / self.chances if self.chances else None

    def totals(self) -> ScoreTotals:
        low, high = map(float, binomial_interval(self.found, self.chances))
        return ScoreTotals(self.chances, self.found, self.pd, (low, high), self.false_alarms)
