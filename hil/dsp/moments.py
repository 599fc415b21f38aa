"""Sums over a (channel, pulse, cell) cube, each in one pass and in double precision."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hil.dsp.matched_filter import Data
from hil.simd.algebra import gram
from hil.simd.jit import compiled, entry_point
from hil.simd.lane_arrays import empty_complexes, gather_at, load_cells, load_reals, store_reals
from hil.simd.lane_types import WIDTH, frozen, whole_lanes
from hil.simd.lanes import Complexes, cplx, imag, lane, real, where

Powers = NDArray[np.float64]
Matrix = NDArray[np.complex128]
Mask = NDArray[np.bool_]
Cells = NDArray[np.int64]

_FEW = 64  # only with this many cells for each that is taken out is copying those surely quicker
_MOST_CANCELLED = 1e3  # a subtraction then loses three of double precision's digits


@compiled
def _add_lanes(sums: Complexes, total: Matrix) -> None:
    for i in range(len(total)):
        for j in range(i + 1):
            for k in range(WIDTH):
                total[i, j] += complex(lane(real(sums[i, j]), k), lane(imag(sums[i, j]), k))
            total[j, i] = total[i, j].conjugate()


@entry_point
def _sum_cells(data: Data, chosen: Powers, total: Matrix, powers: Powers) -> None:
    size = len(data)
    z = empty_complexes((data.shape[1], size))
    each = empty_complexes((size, size))
    sums = empty_complexes((size, size))
    gram(z[:0], 0.0, sums)
    for first in range(0, data.shape[2], WIDTH):
        load_cells(data, first, z)
        gram(z, 0.0, each)
        counts = load_reals(chosen, first) > 0.0
        trace = real(0.0)
        for i in range(size):
            trace += real(each[i, i])
            for j in range(i + 1):
                sums[i, j] += where(counts, each[i, j], cplx(0.0, 0.0))
        store_reals(powers, first, trace)
    _add_lanes(sums, total)


class Moments(NamedTuple):
    covariance: Matrix  # (channel, channel), over `cells`
    cells: Mask
    power: Powers  # the mean of every cell

    def narrowed(self, data: Data, cells: Mask) -> Matrix:
        """The covariance over some of `cells`: by taking out the rest, if few and mild."""
        others = np.flatnonzero(self.cells & ~cells)
        count = np.count_nonzero(cells)
        mild = self.power[others].sum() < _MOST_CANCELLED * self.power.sum(where=cells)
        if _FEW * len(others) > count or not mild:
            return moments(data, cells).covariance
        rest = moments(data[:, :, others]).covariance * len(others)
        return np.asarray((self.covariance * (count + len(others)) - rest) / count)


def moments(data: Data, cells: Mask | None = None) -> Moments:
    n_channels, n_pulses, n_cells = data.shape
    cells = np.ones(n_cells, bool) if cells is None else cells
    chosen, powers = np.zeros((2, whole_lanes(data.shape[2])))
    chosen[:n_cells] = cells
    total = np.zeros((n_channels, n_channels), complex)
    _sum_cells(frozen(data), chosen, total, powers)
    total /= max(np.count_nonzero(cells) * n_pulses, 1)
    return Moments(total, cells, powers[:n_cells] / (n_channels * n_pulses))


@compiled
def _nearest(cells: Cells, to: int, guard: int, out: Cells) -> None:
    """Of sorted cells, the lower first where two are as near, and those within `guard` last."""
    low = -1
    while low + 1 < len(cells) and cells[low + 1] < to - guard:
        low += 1
    guarded = high = low + 1
    while high < len(cells) and cells[high] <= to + guard:
        high += 1
    for index in range(len(out)):
        if low >= 0 and (high == len(cells) or to - cells[low] <= cells[high] - to):
            out[index] = cells[low]
            low = low - 1
        elif high < len(cells):
            out[index] = cells[high]
            high = high + 1
        else:
            out[index] = cells[guarded]
            guarded = guarded + 1


@entry_point
def _sum_around(data: Data, cells: Cells, to: int, count: int, guard: int, total: Matrix) -> None:
    size, n_pulses, _ = data.shape
    chosen = np.zeros((1, count + WIDTH), np.int64)
    counts = np.zeros(count + WIDTH)
    _nearest(cells, to, guard, chosen[0, :count])
    counts[:count] = 1.0
    z = empty_complexes((n_pulses, size))
    sums = empty_complexes((size, size))
    for first in range(0, count, WIDTH):
        for channel in range(size):
            for pulse in range(n_pulses):
                sample = gather_at(data.T, chosen, 0, first, pulse, channel)
                z[pulse, channel] = where(load_reals(counts, first) > 0.0, sample, cplx(0.0, 0.0))
        gram(z, 0.0, sums)
        _add_lanes(sums, total)


def covariance_around(data: Data, cells: Cells, to: int, count: int, guard: int) -> Matrix:
    """Over the `count` of these sorted cells that are nearest. Those within `guard` come last."""
    total = np.zeros((len(data), len(data)), complex)
    count = min(count, len(cells))
    middle = cells.searchsorted(to)
    reach = count + guard + 1
    _sum_around(
        frozen(data), cells[max(middle - reach, 0) : middle + reach], to, count, guard, total
    )
    total /= max(count * data.shape[1], 1)
    return total
