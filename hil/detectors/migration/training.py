"""Which snapshots train each test.

Training cells are far enough apart, and from the test cells, for their noise to be nearly
independent. It then does not matter which ones are taken, so one threshold still holds at the ends
of the window and where an occupied cell is passed over.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from hil.config.processing import Processing
from hil.detectors.migration.colouring import SnapshotCovariance
from hil.detectors.migration.sliding_window import Training
from hil.dsp.interference import Mask
from hil.dsp.mti import PulseCovariance
from hil.errors import InputError
from hil.simd.jit import entry_point

Cells = NDArray[np.int64]
Correlation = NDArray[np.complex128]

_INDEPENDENT = 0.1  # cells that correlate by less share under 1% of their power
_LONGEST_STRIDE = 12  # past this, correlation is a sidelobe's, and training would be too far off


@entry_point
def _choose(wanted: Mask, allowed: Mask, guard: int, stride: int, cells: Cells) -> None:
    """The sides take turns, so that a slope in the interference averages out."""
    n = len(allowed)
    below = np.full(n + 1, -1)  # the nearest allowed cell; [-1] is off the end
    above = np.full(n + 1, n)
    for c in range(n):
        below[c] = c if allowed[c] else below[c - 1]
        above[n - 1 - c] = n - 1 - c if allowed[n - 1 - c] else above[n - c]
    for pair in range(len(wanted)):
        if not wanted[pair]:
            continue
        low = below[max(pair - guard - 1, -1)]
        high = above[min(pair + guard + 2, n)]
        for slot in range(len(cells)):
            if low >= 0 and (slot % 2 == 0 or high == n):
                cells[slot, pair] = low
                low = below[max(low - stride, -1)]
            elif high < n:
                cells[slot, pair] = high
                high = above[min(high + stride, n)]
            else:
                cells[0, pair] = -1


def usual_snapshots(n_channels: int, n_pulses: int) -> int:
    return max(64, 4 * n_channels, min(2 * n_pulses, 256))


@dataclass(frozen=True)
class TrainingWindow:
    guard: int
    stride: int
    n_cells: int
    n_snapshots: int
    n_pulses: int

    @classmethod
    def plan(
        cls,
        processing: Processing,
        correlation: Correlation,
        shape: tuple[int, int, int],
        degrees_of_freedom: float,
    ) -> "TrainingWindow":
        """For a cube of this shape, counting only its usable cells."""
        n_channels, n_pulses, n_usable = shape
        correlated = np.flatnonzero(np.abs(correlation[:_LONGEST_STRIDE]) > _INDEPENDENT)
        stride = int(correlated[-1]) + 1
        guard = max(3, stride) if processing.guard_cells is None else processing.guard_cells
        wanted = processing.training_snapshots or usual_snapshots(n_channels, n_pulses)
        least = -(-(processing.training_snapshots or 1) // n_pulses)
        least = max(least, int(np.ceil(n_channels / degrees_of_freedom)))
        room = (n_usable - 2 - 2 * guard) // stride  # wherever in the window the test cells are
        n_cells = processing.training_cells or max(least, min(max(4, -(-wanted // n_pulses)), room))
        if n_cells < least:
            raise InputError(
                f"{n_cells} training cell(s) of {n_pulses} pulses cannot give "
                f"{processing.training_snapshots or n_channels} independent snapshots; "
                f"use at least {least}"
            )
        if n_cells > room:
            raise InputError(
                f"{n_usable} usable cells are too few: two test cells, {guard} guard cells each "
                f"side and {n_cells} training cell(s) need {2 + 2 * guard + n_cells * stride}; "
                "widen --cells, lower --guard-cells, or use --detector auto"
            )
        n_snapshots = min(wanted, n_cells * n_pulses)
        return cls(guard, stride, min(n_cells, n_snapshots), n_snapshots, n_pulses)

    @cached_property
    def snapshots(self) -> tuple[Cells, Cells]:
        """For each of the K snapshots: which of the training cells, and which pulse."""
        k = np.arange(self.n_snapshots)
        return k % self.n_cells, k * self.n_pulses // self.n_snapshots

    def choose(self, usable: Mask, quiet: Mask) -> Training:
        """For each usable pair: the nearest quiet cells or, if too few, any usable ones."""
        cells = np.full((self.n_cells, len(usable) - 1), -1)
        wanted = usable[:-1] & usable[1:]
        for allowed in usable & quiet, usable:
            if wanted.any():
                _choose(wanted, allowed, self.guard, self.stride, cells)
            wanted &= cells[0] < 0
        return Training(cells, *self.snapshots)

    def covariance(self, correlation: Correlation, pulses: PulseCovariance) -> SnapshotCovariance:
        """For a pair in the middle of the window."""
        middle = self.guard + 1 + self.n_cells * self.stride
        everywhere = np.ones(2 * middle + 2, bool)
        chosen, slot, pulse = self.choose(everywhere, everywhere)
        cell = np.r_[middle, middle + 1, chosen[:, middle]]
        lag = np.subtract.outer(cell, cell)
        along_range = np.r_[correlation, 0][np.minimum(np.abs(lag), len(correlation))]
        cells = np.where(lag < 0, along_range.conj(), along_range)
        return SnapshotCovariance(cells, pulses, slot, pulse)
