"""The samples that are nearest to a straight line through a CPI."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hil.dsp.conditioning import ConditionedCube
from hil.dsp.interference import Mask
from hil.dsp.matched_filter import Data
from hil.extraction.angles import Matrix
from hil.simd.jit import entry_point
from hil.simd.lane_types import frozen

Cells = NDArray[np.int64]


@entry_point
def _trace(cell: float, walk: float, n: int, turns: Matrix, usable: Mask) -> tuple[Cells, Matrix]:
    cells = np.empty(n, np.int64)
    turn = np.empty(n, np.complex128)
    for pulse in range(n):
        nearest = round(cell + walk * ((pulse - (n - 1) / 2) / n))
        cells[pulse] = nearest = min(max(nearest, 0), len(usable) - 1)
        turn[pulse] = turns[nearest] * usable[nearest]
    return cells, turn


@entry_point
def _gather(data: Data, cells: Cells, turn: Matrix) -> Matrix:
    samples = np.empty(data.shape[:2], np.complex128)
    for channel in range(len(data)):
        for pulse in range(len(cells)):
            samples[channel, pulse] = data[channel, pulse, cells[pulse]] * turn[pulse]
    return samples


class CellLine(NamedTuple):
    """Each array is (pulse)."""

    cells: Cells
    turn: Matrix  # it puts the cells in phase with each other, and is zero in those not tested

    @staticmethod
    def through(cell: float, walk: float, n_pulses: int, turns: Matrix, usable: Mask) -> "CellLine":
        return CellLine(*_trace(float(cell), float(walk), n_pulses, turns, usable))

    def samples(self, cube: ConditionedCube) -> Matrix:
        """(channel, pulse)."""
        return _gather(frozen(cube.data), *self)
