"""A target's way through a CPI, and the one that best fits a patch of beam power."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from hil.dsp.matched_filter import Data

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
        return np.concatenate([first, second], axis=1)


def best_path(
    power: NDArray[np.float64], cells: NDArray[np.int64], usable: NDArray[np.bool_]
) -> Path:
    """Fit (pulse, cell) power, in units of the interference. Two adjacent cells must be usable.

    Where the path does not settle the direction, the drift of the echo's centre does.
    """
    gains = np.cumsum(power - _PULSE_COST, axis=0)
    lower = np.flatnonzero(usable[:-1] & usable[1:])
    best: dict[int, tuple[float, Path]] = {}
    for starts, step in (lower, 1), (lower + 1, -1):
        then = gains[:, starts + step].T
        lead = gains[:, starts].T - then  # for switching after each pulse
        scores = np.maximum.accumulate(lead, axis=1) + then
        pair, last = divmod(int(scores.argmax()), len(gains))
        l = int(lead[pair, : last + 1].argmax()) + 1
        best[step] = scores[pair, last], Path(int(cells[starts[pair]]), step, l, last + 1 - l)
    advantage = best[1][0] - best[-1][0]
    drift = 1 if _drift(power) >= 0 else -1
    path = best[drift if abs(advantage) < _TIE else 1 if advantage > 0 else -1][1]
    return path if path.h else replace(path, step=drift)


def _drift(power: NDArray[np.float64]) -> float:
    """The covariance of time and range under the echo's power: positive if it recedes."""
    echo = np.maximum(power - _PULSE_COST, 0) + 1e-300
    time, cell = np.arange(len(echo)), np.arange(echo.shape[1])
    return float((time - time @ echo.sum(axis=1) / echo.sum()) @ echo @ cell)
