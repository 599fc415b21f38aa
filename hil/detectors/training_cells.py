"""The neighbouring range cells from which each block of cells learns its interference."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from hil.config.processing import Processing
from hil.detectors.protocol import Design
from hil.dsp.area_clutter import FEWEST_CELLS
from hil.dsp.conditioning import FEWEST_TO_TEST, ConditionedCube
from hil.dsp.interference import Mask
from hil.dsp.survey import FEWEST_PULSES
from hil.errors import InputError

USUAL_CELLS = 48  # with 16 pulses, the estimate then costs about 0.2 dB
_FEWEST_CELLS = 4  # to get this many, a short window gives up its guard cells
_MOST_DENSE = 1 << 16  # entries; a smaller averaging matrix is quicker dense than sparse
_CORRELATED = 0.1  # a guard covers the cells that correlate with a test more than this


def guard_cells(processing: Processing, correlation: NDArray[np.complex128]) -> int:
    if processing.guard_cells is not None:
        return processing.guard_cells
    return max(int(np.argmax(np.r_[np.abs(correlation), 0] < _CORRELATED)) - 1, 1)


def check_room(name: str, design: Design) -> None:
    """With few cells the noise is measured along Doppler instead, which takes enough pulses."""
    if not design.n_usable:
        raise InputError(f"{name} has no range cell to test; check --cells and blind_m")
    if design.n_usable < FEWEST_TO_TEST and design.sampling.pulses < FEWEST_PULSES:
        raise InputError(
            f"{name} needs at least {FEWEST_TO_TEST} range cells or {FEWEST_PULSES} "
            f"pulses to measure the noise, but has {design.n_usable} and {design.sampling.pulses}"
        )


def in_words(design: Design, cells: str, guard: int) -> str:
    """What a detector that trains on these `cells` measures the noise in."""
    if design.n_usable < FEWEST_CELLS and design.sampling.pulses >= FEWEST_PULSES:
        return "the other Dopplers and the earlier CPIs, since the cells are few"
    return f"{cells}, with {guard} guard cells"


def span(usable: Mask) -> slice:
    """From the first usable cell to the last."""
    return slice(int(usable.argmax()), len(usable) - int(usable[::-1].argmax()))


def uncensored(cube: ConditionedCube) -> Mask:
    """The cells that hold only interference, unless too few do."""
    # Cells far below the floor train badly, but a target that trains on itself is lost.
    for quiet in cube.interference.reference, ~cube.interference.censored:
        if (cells := cube.usable & quiet).sum() > cube.usable.sum() / 4:
            return cells
    return cube.usable


@dataclass(frozen=True)
class TrainingCells:
    cells: NDArray[np.int64]  # (block, training cell)
    n_cells: int
    block: int  # the cells that share each row

    @staticmethod
    def around(reference: Mask, block: int, guard: int, count: int) -> "TrainingCells":
        """The nearest `count` reference cells beyond the guard, half on each side where they fit.

        A window too short for that gives up cells first, and then the guard.
        """
        return _around(reference.tobytes(), block, guard, count)

    @property
    def count(self) -> int:
        return int(self.cells.shape[1])

    @cached_property
    def _averaging(self) -> Any:
        weights = np.full(self.cells.size, 1 / self.count, np.float32)
        rows = np.arange(0, self.cells.size + 1, self.count)
        shape = len(self.cells), self.n_cells
        matrix = sparse.csr_array((weights, self.cells.ravel(), rows), shape)
        return matrix.toarray() if shape[0] * shape[1] <= _MOST_DENSE else matrix

    def mean(self, values: NDArray[Any]) -> NDArray[Any]:
        """(cell, ...) to (block, ...)."""
        flat = values[: self.n_cells].reshape(self.n_cells, -1)
        return np.asarray(self._averaging @ flat).reshape(-1, *values.shape[1:])

    def mean_of_last(self, values: NDArray[Any]) -> NDArray[Any]:
        """(..., cell) to (..., block)."""
        flat = values.reshape(-1, values.shape[-1])[:, : self.n_cells]
        return np.asarray(flat @ self._averaging.T).reshape(*values.shape[:-1], -1)


@lru_cache(8)  # most CPIs have the same cells as the one before
def _around(mask: bytes, block: int, guard: int, count: int) -> TrainingCells:
    reference = np.frombuffer(mask, bool)
    (cells,) = np.nonzero(reference)
    starts = np.arange(0, len(reference), block)
    for gap in guard, min(guard, 1), 0:
        before = np.searchsorted(cells, starts - gap)
        after = np.searchsorted(cells, starts + block + gap)
        if (room := int(np.min(before + len(cells) - after))) >= min(_FEWEST_CELLS, count):
            break
    if not room:
        return TrainingCells(np.tile(cells, (len(starts), 1)), len(reference), block)
    count = min(count, room)
    left = np.minimum(before, np.maximum(count // 2, count - (len(cells) - after)))[:, None]
    rank = np.arange(count) - left
    return TrainingCells(
        cells[rank + np.where(rank < 0, before[:, None], after[:, None])], len(reference), block
    )
