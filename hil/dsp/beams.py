"""The angles that are tested, and the forming of beams."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hil.config.array import steering
from hil.config.processing import Processing
from hil.dsp.matched_filter import Data
from hil.errors import InputError
from hil.options.values import MAX_BEAMS
from hil.simd.jit import entry_point
from hil.simd.singles import WIDTH, empty_singles, plus_times, read, times, write

Angles = NDArray[np.float64]


class SteeringMatrix(NamedTuple):
    angles_deg: Angles
    vectors: NDArray[np.complex128]  # (channel, angle)


@dataclass(frozen=True)
class Beams:
    positions: NDArray[np.float64]  # (channel, 2), in wavelengths
    angles_deg: Angles
    _grids: dict[int, SteeringMatrix | None] = field(default_factory=dict, init=False)

    @classmethod
    def plan(
        cls, positions: NDArray[np.float64], processing: Processing, look_deg: float = 0
    ) -> "Beams":
        """Around the look direction, and half a beamwidth apart, which loses under 1 dB."""
        step = _half_beamwidth(positions)
        if step is None:
            return cls(positions, np.zeros(1))
        if processing.beams_deg:
            return cls(positions, np.array(processing.beams_deg))
        line = _is_line(positions)
        sector = np.radians(min(processing.sector_deg, 90 if line else 180))
        edge = np.sin(sector) if line else sector  # a line's beams are evenly spaced in sine
        count = 2 * int(np.ceil(edge / step - 1e-9)) + 1
        if count > MAX_BEAMS:
            raise InputError(
                f"this array needs {count} beams, past the limit of {MAX_BEAMS}; check the units "
                "of its positions, or narrow the sector"
            )
        grid = np.linspace(-edge, edge, count)
        grid += np.sin(np.radians(look_deg)) if line else np.radians(look_deg)
        angles = np.degrees(np.arcsin(np.unique(grid.clip(-1, 1))) if line else grid)
        return cls(positions, angles[1:] if np.isclose(sector, np.pi) else angles)

    def of_channels(self, channels: Sequence[int]) -> "Beams":
        """The same angles, for the channels that work."""
        whole = len(channels) == len(self.positions)
        return self if whole else Beams(self.positions[list(channels)], self.angles_deg)

    @cached_property
    def steering_matrix(self) -> SteeringMatrix:
        return self._matrix(self.angles_deg)

    def around(self, beam: int) -> SteeringMatrix | None:
        """A fine grid out to the neighbouring beams, or None if the array cannot tell angles."""
        if beam not in self._grids:
            self._grids[beam] = self._grid(beam)
        return self._grids[beam]

    def _matrix(self, angles_deg: Angles) -> SteeringMatrix:
        return SteeringMatrix(angles_deg, steering(self.positions, angles_deg).T)

    def _grid(self, beam: int) -> SteeringMatrix | None:
        step = _half_beamwidth(self.positions)
        if step is None:
            return None
        centre = np.radians(self.angles_deg[beam])
        offsets = np.linspace(-step, step, 81)
        if _is_line(self.positions):
            return self._matrix(np.degrees(np.arcsin(np.clip(np.sin(centre) + offsets, -1, 1))))
        return self._matrix(np.degrees(np.angle(np.exp(1j * (centre + offsets)))))


def _is_line(positions: NDArray[np.float64]) -> bool:
    return bool(np.ptp(positions[:, 1]) < 1e-3)


def _half_beamwidth(positions: NDArray[np.float64]) -> float | None:
    span = float(np.linalg.norm(positions[:, None] - positions, axis=2).max())
    return min(0.5, 0.5 / span * (1 - 1 / len(positions))) if span else None


@entry_point
def form_beams(blocks: Data, weights: Data, first: int, beams: Data) -> None:
    """Each block of range has its own weights, and goes into `beams` after the one before.

    Args:
        blocks: (block, channel, pulse, position), with a whole number of lanes.
        weights: (block, beam, channel).
        beams: (beam, pulse, position). The first block starts at `first`.
    """
    n_blocks, n_channels, n_pulses, width = blocks.shape
    source = blocks.reshape(-1, width)
    out = beams.reshape(-1, beams.shape[2])
    z = empty_singles((n_channels,))
    for pulse in range(n_pulses):
        for block in range(n_blocks):
            for at in range(0, width, WIDTH):
                for channel in range(n_channels):
                    z[channel] = read(source, (block * n_channels + channel) * n_pulses + pulse, at)
                for beam in range(len(beams)):
                    total = times(z[0], weights[block, beam, 0])
                    for channel in range(1, n_channels):
                        total = plus_times(total, z[channel], weights[block, beam, channel])
                    write(out, beam * n_pulses + pulse, first + block * width + at, total)
