"""Where a target's detection must lie, in range, velocity and angle, to count as finding it."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from hil.chain.results import Detection
from hil.config.sampling import Sampling
from hil.config.scene import Target

_DOPPLER_BINS = 1.5  # each way; noise moves a steady echo's Doppler by a tenth of this
_WALK_CELLS = 1.5  # a CPI, each way; a velocity from range walk alone is this rough


class SyntheticTarget(Target):
    """An injected target, whose Doppler may have been chosen apart from its velocity."""

    doppler: float | None = None


def true_cells(target: Target, sampling: Sampling) -> NDArray[np.float64]:
    """Where the target is at each pulse, in fractional cells."""
    times = (sampling.prt_s or 1.0) * np.arange(sampling.pulses, dtype=np.float64)
    return np.asarray((target.range_at(times) - sampling.first_cell_m) / (sampling.cell_m or 1.0))


@dataclass(frozen=True)
class Footprint:
    """One target in one CPI. What the data cannot tell of it is None.

    Attributes:
        cell: Where it starts.
        mid_cell: Where it is at mid-CPI.
        doppler: A fraction of the PRF. None too if its echo does not keep its phase.
        doppler_reach: How far from `doppler` its echo can be measured.
    """

    sampling: Sampling
    cell: int
    mid_cell: float
    angle_deg: float | None
    velocity_mps: float | None
    doppler: float | None
    doppler_reach: float

    @classmethod
    def of(cls, target: Target, sampling: Sampling, *, angles: bool = True) -> Self:
        """Pass `angles=False` for an array whose angles are known to mean nothing."""
        prt_s = sampling.prt_s or 1.0
        cell_m = sampling.cell_m or 1.0
        middle_s = prt_s * (sampling.pulses - 1) / 2
        velocity = float(target.velocity_at(middle_s))
        per_mps = (sampling.turns_per_m or 0.0) * prt_s
        chosen = target.doppler if isinstance(target, SyntheticTarget) else None
        doppler = chosen if chosen is not None or not per_mps else per_mps * velocity
        # It sweeps as it accelerates, and a walker's limbs go from rest to twice its speed.
        spread = abs(target.acceleration_mps2) * middle_s + abs(velocity) * (
            target.kind == "walker"
        )
        return cls(
            sampling,
            cell=round((target.range_at(0.0) - sampling.first_cell_m) / cell_m),
            mid_cell=float(target.range_at(middle_s) - sampling.first_cell_m) / cell_m,
            angle_deg=target.angle_deg if angles else None,
            velocity_mps=velocity if sampling.cells_per_mps and chosen is None else None,
            doppler=None if target.swerling == 2 else doppler,
            doppler_reach=_DOPPLER_BINS / sampling.pulses + abs(per_mps) * spread,
        )

    def moved(self, cells: int = 0, bins: float = 0.0, *, reverse: bool = False) -> Self:
        """A decoy: the same target, where it is not."""
        sign = -1 if reverse else 1
        doppler = self.doppler
        velocity = self.velocity_mps
        return replace(
            self,
            cell=self.cell + cells,
            mid_cell=self.mid_cell + cells,
            doppler=None if doppler is None else sign * doppler + bins / self.sampling.pulses,
            velocity_mps=None if velocity is None else sign * velocity,
        )

    def holds(self, detection: Detection) -> bool:
        """Whether the detection starts within a cell of it, and agrees in angle and velocity."""
        return (
            abs(detection.cell - self.cell) <= 1
            and self._in_beam(detection.angle_deg)
            and self.moves_like(detection)
        )

    def is_at(self, cell: float, angle_deg: float | None, slack: float) -> bool:
        """Whether a place at mid-CPI is within `slack` cells of it, and in its beam."""
        return abs(cell - self.mid_cell) <= slack and self._in_beam(angle_deg)

    def _in_beam(self, angle_deg: float | None) -> bool:
        """Within half way to the beam's first null, which leaves out every grating lobe."""
        if angle_deg is None or self.angle_deg is None:
            return True
        seen = math.radians(angle_deg)
        true = math.radians(self.angle_deg)
        across = math.sin(true) - math.sin(seen)
        along = math.cos(true) - math.cos(seen)
        turns = [x * across + y * along for x, y in self.sampling.positions_wavelengths]
        return max(turns) - min(turns) <= (1 - 1 / len(turns)) / 2

    def moves_like(self, detection: Detection) -> bool:
        """By Doppler where both have one, and by range walk unless that is a declared alias."""
        coherent = False
        if detection.doppler is not None and self.doppler is not None:
            signs = (1, -1) if self.sampling.is_unsigned else (1,)
            off = min(abs(math.remainder(x * detection.doppler - self.doppler, 1)) for x in signs)
            if off > self.doppler_reach:
                return False
            coherent = True
        if detection.velocity_mps is None or self.velocity_mps is None:
            return True
        if coherent and (detection.velocity_ambiguous or self.sampling.is_unsigned):
            return True
        off_mps = abs(detection.velocity_mps - self.velocity_mps)
        if coherent:
            return off_mps * abs(self.sampling.doppler_per_mps or 0) <= self.doppler_reach + 0.5
        return off_mps * (self.sampling.cells_per_mps or 0) <= _WALK_CELLS
