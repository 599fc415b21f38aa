"""A target's way through a CPI, and the one that best fits a patch of beam power."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.dsp.conditioning import ConditionedCube
from hil.dsp.doppler import slow_time
from hil.dsp.interference import nearest
from hil.dsp.matched_filter import Data
from hil.extraction.motion import Motion
from hil.simd.jit import compiled, entry_point
from hil.simd.lane_types import frozen

Powers = NDArray[np.float64]
Mask = NDArray[np.bool_]
Weights = NDArray[np.complex128]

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
            first = first[:, : self.l]
            second = second[:, self.l : self.l + self.h]
        return np.concatenate([first, second], axis=1)

    def excess(self, data: Data, weights: Weights) -> float:
        """A beam's energy along it, beyond 1 for each snapshot."""
        low, high = self.extent
        if low < 0 or high >= data.shape[2] or self.l + self.h > data.shape[1]:
            raise IndexError(f"{self} leaves a cube of shape {data.shape}")
        if self.l:
            along = _beam_energy(frozen(data), self.cell, self.step, self.l, self.h, weights)
            return along - self.l - self.h
        return sum(Path(cell, 1, data.shape[1], 0).excess(data, weights) for cell in (low, high))


@entry_point
def _beam_energy(data: Data, cell: int, step: int, l: int, h: int, weights: Weights) -> float:
    total = 0.0
    for pulse in range(l + h):
        output = 0j
        for channel in range(len(data)):
            output += weights[channel] * data[channel, pulse, cell if pulse < l else cell + step]
        total += output.real**2 + output.imag**2
    return total


@compiled
def _best_pair(power: Powers, usable: Mask, step: Any) -> tuple[float, int, int, int]:
    """The score, first column, l and h of the best path in one direction."""
    best = -np.inf, 0, 1, 0
    for start in range(max(-step, 0), len(usable) - max(step, 0)):
        if not (usable[start] and usable[start + step]):
            continue
        first = 0.0
        second = 0.0
        lead = -np.inf  # of the best switch so far
        l = 1
        for pulse in range(len(power)):
            first += power[pulse, start] - _PULSE_COST
            second += power[pulse, start + step] - _PULSE_COST
            if first - second > lead:
                lead = first - second
                l = pulse + 1
            if lead + second > best[0]:
                best = lead + second, start, l, pulse + 1 - l
    return best


@compiled
def _drift(power: Powers) -> float:
    """The covariance of time and range under the echo's power: positive if it recedes."""
    total = 0.0
    by_time = 0.0
    by_cell = 0.0
    by_both = 0.0
    for pulse in range(len(power)):
        for cell in range(power.shape[1]):
            echo = max(power[pulse, cell] - _PULSE_COST, 0.0) + 1e-300
            total = total + echo
            by_both = by_both + echo * pulse * cell
            by_time = by_time + echo * pulse
            by_cell = by_cell + echo * cell
    return by_both - by_time / total * by_cell


@entry_point
def _best_path(power: Powers, usable: Mask) -> tuple[int, int, int, int]:
    receding = _best_pair(power, usable, np.int64(1))
    approaching = _best_pair(power, usable, np.int64(-1))
    advantage = receding[0] - approaching[0]
    drift = 1 if _drift(power) >= 0 else -1
    step = drift if abs(advantage) < _TIE else 1 if advantage > 0 else -1
    _, start, l, h = receding if step > 0 else approaching
    return start, step if h else drift, l, h


def best_path(power: Powers, cells: NDArray[np.int64], usable: Mask) -> Path:
    """Fit (pulse, cell) power, in units of the interference. Two adjacent cells must be usable.

    Where the path does not settle the direction, the drift of the echo's centre does.
    """
    start, step, l, h = _best_path(np.ascontiguousarray(power, float), np.ascontiguousarray(usable))
    return Path(int(cells[start]), step, l, h)


def path_near(path: Path, cube: ConditionedCube, weights: Weights, reach: int) -> Path:
    """The best path within `reach` cells of this one, in the beam that `weights` form."""
    low, high = path.extent
    cells = np.arange(max(low - reach, 0), min(high + reach + 1, len(cube.usable)))
    power = np.abs(weights @ cube.data[:, :, cells].transpose(1, 0, 2)) ** 2
    return best_path(power, cells, cube.usable[cells])


def path_of(motion: Motion, step: int, n_pulses: int, usable: Mask) -> Path:
    """The first two cells of a motion that goes the way of `step`."""
    walk = motion.walk if motion.walk * step > 0 else 0.0
    cells = np.rint(motion.cell + walk * slow_time(n_pulses))
    first = int(cells[0])
    if not (0 <= first < len(usable) and usable[first]):
        first = int(nearest(np.flatnonzero(usable), first, 1)[0])
    beyond = step * (cells - first)
    l = max(int(np.count_nonzero(beyond <= 0)), 1)
    follows = 0 <= first + step < len(usable)
    return Path(
        first, step, l, min(int(np.count_nonzero(beyond == 1)), n_pulses - l) if follows else 0
    )
