"""Which snapshots train each test.

Training cells are far enough apart, and from the test cells, for their noise to be nearly
independent. It then does not matter which ones are taken, so one threshold still holds at the ends
of the window and where an occupied cell is passed over.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hil.config.processing import Processing
from hil.cubes.clutter import PulseCovariance
from hil.errors import InputError
from hil.scan.levels import Mask

Cells = NDArray[np.int64]
Correlation = NDArray[np.complex128]

_INDEPENDENT = 0.1
_LONGEST_STRIDE = 12
_FAR = 1 << 40


@dataclass(frozen=True)
class Layout:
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
        free_pulses: float,
    ) -> "Layout":
        """For a cube of this shape, counting only its usable cells."""
        n_channels, n_pulses, n_usable = shape
        correlated = np.flatnonzero(np.abs(correlation[:_LONGEST_STRIDE]) > _INDEPENDENT)
        stride = int(correlated[-1]) + 1
        guard = max(3, stride) if processing.guard_cells is None else processing.guard_cells
        wanted = processing.training_snapshots or max(64, 4 * n_channels, min(2 * n_pulses, 256))
        least = -(-(processing.training_snapshots or 1) // n_pulses)
        least = max(least, int(np.ceil(n_channels / free_pulses)))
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
                "widen --cells, or lower --guard-cells"
            )
        n_snapshots = min(wanted, n_cells * n_pulses)
        return cls(guard, stride, min(n_cells, n_snapshots), n_snapshots, n_pulses)

    def snapshots(self) -> tuple[Cells, Cells]:
        """For each of the K snapshots: which of the training cells, and which pulse."""
        k = np.arange(self.n_snapshots)
        return k % self.n_cells, k * self.n_pulses // self.n_snapshots

    def choose(self, pairs: Cells, allowed: Mask) -> tuple[Cells, Mask]:
        """The nearest allowed cells for each pair (c, c + 1), and whether it has enough."""
        cells = np.r_[-_FAR, np.flatnonzero(allowed), _FAR]
        below, above = pairs - self.guard - 1, pairs + self.guard + 2
        found = []
        for _ in range(self.n_cells):
            below = cells[np.maximum(np.searchsorted(cells, below, "right") - 1, 0)]
            above = cells[np.minimum(np.searchsorted(cells, above), len(cells) - 1)]
            found += [below, above]
            below, above = below - self.stride, above + self.stride
        candidates = np.stack(found, axis=1)
        # The sides take turns, so that a slope in the interference averages out.
        missing = np.abs(candidates) == _FAR
        order = np.argsort(missing, axis=1, kind="stable")[:, : self.n_cells]
        enough = ~np.take_along_axis(missing, order, 1).any(axis=1)
        return np.take_along_axis(candidates, order, 1), np.asarray(enough)

    def covariance(self, correlation: Correlation, pulses: PulseCovariance) -> Correlation:
        """Among the columns of [Z1 Z2 R], for a pair in the middle of the window."""
        middle = self.guard + 1 + self.n_cells * self.stride
        chosen, _ = self.choose(np.array([middle]), np.ones(2 * middle + 2, bool))
        which, pulse = self.snapshots()
        cell = np.r_[np.repeat([middle, middle + 1], self.n_pulses), chosen[0, which]]
        pulse = np.r_[np.tile(np.arange(self.n_pulses), 2), pulse]
        lag = np.subtract.outer(cell, cell)
        along_range = np.r_[correlation, 0][np.minimum(np.abs(lag), len(correlation))]
        return np.asarray(
            np.where(lag < 0, along_range.conj(), along_range) * pulses[np.ix_(pulse, pulse)]
        )
