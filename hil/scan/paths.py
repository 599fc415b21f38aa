"""A target's way through a CPI, and the one that best fits a patch of beam power."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from hil.cubes.compression import Data

_PULSE_COST = 1.0  # a pulse is worth adding to the path if it holds more than interference would
_TIE = 2.0


@dataclass(frozen=True)
class Path:
    """In `cell` for l pulses, then in `cell + step` for h. With l = 0, all of both cells."""

    cell: int
    step: int
    l: int
    h: int

    @property
    def extent(self) -> tuple[int, int]:
        """The lowest and highest cell that it touches."""
        end = self.cell + (self.step if self.h or not self.l else 0)
        return min(self.cell, end), max(self.cell, end)

    def snapshots(self, data: Data) -> Data:
        """Its (channel, snapshot) part of a cube."""
        first = data[:, :, self.cell]
        second = data[:, :, self.cell + self.step] if self.h or not self.l else first
        if self.l:
            first, second = first[:, : self.l], second[:, self.l : self.l + self.h]
        return np.hstack([first, second])


def best_path(
    power: NDArray[np.float64], cells: NDArray[np.int64], usable: NDArray[np.bool_]
) -> Path:
    """Fit (pulse, cell) power, in units of the interference. Two adjacent cells must be usable.

    Where the path does not settle the direction, the drift of the echo's centre does.
    """
    gains = np.cumsum(power - _PULSE_COST, axis=0)
    best: dict[int, tuple[float, Path]] = {}
    for lower in np.flatnonzero(usable[:-1] & usable[1:]):
        for start, step in (lower, 1), (lower + 1, -1):
            lead = gains[:, start] - gains[:, start + step]  # for switching after each pulse
            scores = np.maximum.accumulate(lead) + gains[:, start + step]
            n = int(scores.argmax()) + 1
            l = int(lead[:n].argmax()) + 1
            if step not in best or scores[n - 1] > best[step][0]:
                best[step] = scores[n - 1], Path(int(cells[start]), step, l, n - l)
    advantage = best[1][0] - best[-1][0]
    drift = 1 if _drift(power) >= 0 else -1
    path = best[drift if abs(advantage) < _TIE else 1 if advantage > 0 else -1][1]
    return path if path.h else replace(path, step=drift)


def _drift(power: NDArray[np.float64]) -> float:
    """The covariance of time and range under the echo's power: positive if it recedes."""
    echo = np.maximum(power - _PULSE_COST, 0) + 1e-300
    time, cell = np.indices(echo.shape)
    return float(np.sum(echo * (time - np.average(time, weights=echo)) * cell))
