"""M-TSA-1 along a two-channel cube, in closed form. This is a Pluto's usual work.

A 2 x 2 Hermitian matrix is four real numbers. So each snapshot's z z^H is formed once, and every
statistic is then an inner product of such fours: |w^H z|^2 = <w w^H, z z^H>. Nothing is whitened.
"""

import math

import numpy as np
from numpy.typing import NDArray

from hil.detectors.migration.rules import best_path
from hil.simd.algebra import SINGULAR, copy_columns
from hil.simd.jit import compiled, entry_point, inlined
from hil.simd.lane_arrays import (
    empty_complexes,
    empty_reals,
    gather_at,
    load_cells,
    store_complexes,
)
from hil.simd.lane_types import WIDTH
from hil.simd.lanes import (
    Complex,
    Complexes,
    Real,
    abs2,
    conj,
    cplx,
    imag,
    lane,
    plus_partwise,
    real,
    shifted,
    where,
)

Cube = NDArray[np.complex64]
Indices = NDArray[np.int64]
# The two diagonal entries as the parts of one Complex, and the entry below them.
Hermitian = tuple[Complex, Complex]


@inlined
def _load_outers(cube: Cube, first: int, out: Complexes) -> None:
    """z z^H for each pulse of eight adjacent cells."""
    load_cells(cube, first, out)
    for p in range(cube.shape[1]):
        upper = out[p, 0]
        lower = out[p, 1]
        out[p, 0] = cplx(abs2(upper), abs2(lower))
        out[p, 1] = lower * conj(upper)


@inlined
def _beam(c: Hermitian, v0: Complex, v1: Complex) -> Hermitian:
    """B such that <B, z z^H> = |v^H C^-1 z|^2 / (v^H C^-1 v). NaN if C is singular."""
    diagonal, below = c
    whole = real(diagonal) * imag(diagonal)
    determinant = whole - abs2(below)
    w0 = v0 * imag(diagonal) - conj(below) * v1
    w1 = v1 * real(diagonal) - below * v0
    gain = real(conj(v0) * w0 + conj(v1) * w1)
    scale = where(determinant > SINGULAR * whole, 1.0 / (gain * determinant), np.nan)
    return cplx(abs2(w0), abs2(w1)) * scale, w1 * conj(w0) * (2.0 * scale)


@inlined
def _inner(b: Hermitian, diagonal: Complex, below: Complex) -> Real:
    parts = plus_partwise(plus_partwise(cplx(0.0, 0.0), b[0], diagonal), b[1], below)
    return real(parts) + imag(parts)


@inlined
def _sum_backwards(outers: Complexes, later: Complexes) -> None:
    """later[p] sums both cells from pulse p on."""
    n_pulses = len(outers) // 2
    diagonal = cplx(0.0, 0.0)
    below = cplx(0.0, 0.0)
    later[n_pulses, 0] = later[n_pulses, 1] = diagonal
    for p in range(n_pulses - 1, -1, -1):
        diagonal += outers[p, 0] + outers[n_pulses + p, 0]
        below += outers[p, 1] + outers[n_pulses + p, 1]
        later[p, 0] = diagonal
        later[p, 1] = below


@inlined
def _retrained(
    outers: Complexes,
    later: Complexes,
    start: int,
    s: Hermitian,
    path: tuple[Real, Real],
    v: tuple[Complex, Complex],
) -> Real:
    """L_A(S_A), for a path that starts in the cell whose pulses begin at row `start`."""
    (l, h) = path
    (v0, v1) = v
    n_pulses = len(outers) // 2
    zero = cplx(0.0, 0.0)
    longest = 1  # in noise, paths seldom last for more than a few pulses
    for k in range(WIDTH):
        longest = max(longest, int(lane(l + h, k)))
    off0 = s[0] + later[longest, 0]
    off1 = s[1] + later[longest, 1]
    on0 = zero
    on1 = zero
    for p in range(longest):
        stays = p < l
        on_path = p < l + h
        first = start + p
        second = n_pulses - start + p
        near0 = where(stays, outers[first, 0], outers[second, 0])
        near1 = where(stays, outers[first, 1], outers[second, 1])
        off0 += where(stays, outers[second, 0], outers[first, 0]) + where(on_path, zero, near0)
        off1 += where(stays, outers[second, 1], outers[first, 1]) + where(on_path, zero, near1)
        on0 = where(on_path, on0 + near0, on0)
        on1 = where(on_path, on1 + near1, on1)
    return _inner(_beam((off0, off1), v0, v1), on0, on1)


@compiled
def _cell_sums(cube: Cube, subsets: Indices, room: int) -> NDArray[np.complex128]:
    """(subset and cell, 1, entry): z z^H, summed over the pulses that a subset counts."""
    table = np.empty((2, len(subsets) * room), np.complex128)
    outers = empty_complexes((cube.shape[1], 2))
    for first in range(0, cube.shape[2], WIDTH):
        _load_outers(cube, first, outers)
        for subset in range(len(subsets)):
            diagonal = below = cplx(0.0, 0.0)
            for p in range(len(outers)):
                for _ in range(subsets[subset, p]):
                    diagonal = diagonal + outers[p, 0]
                    below = below + outers[p, 1]
            store_complexes(table, 0, subset * room + first, diagonal)
            store_complexes(table, 1, subset * room + first, below)
    return table.reshape(2, 1, -1).T


@entry_point
def run_along(
    cube: Cube,
    subsets: Indices,
    rows: Indices,
    wanted: NDArray[np.bool_],
    steering_vectors: NDArray[np.complex128],
    n_training: int,
    values: NDArray[np.float64],
    paths: NDArray[np.int16],
) -> None:
    """As `kernels.run_along`."""
    n_pulses = cube.shape[1]
    table = _cell_sums(cube, subsets, len(wanted) + WIDTH)
    outers = empty_complexes((2 * n_pulses, 2))
    gains = empty_reals((2, n_pulses))
    upper_cell = outers[n_pulses:]
    cost = math.log(8 * n_pulses) / n_training
    ahead = empty_complexes((n_pulses, 2))
    later = empty_complexes((n_pulses + 1, 2))
    _load_outers(cube, 0, ahead)
    for first in range(0, len(wanted), WIDTH):
        copy_columns(ahead, 0, outers, 0, n_pulses)
        _load_outers(cube, first + WIDTH, ahead)
        for p in range(n_pulses):
            upper_cell[p, 0] = shifted(outers[p, 0], ahead[p, 0])
            upper_cell[p, 1] = shifted(outers[p, 1], ahead[p, 1])
        _sum_backwards(outers, later)
        diagonal = below = cplx(0.0, 0.0)
        for slot in range(len(rows)):
            diagonal += gather_at(table, rows, slot, first, 0, 0)
            below += gather_at(table, rows, slot, first, 0, 1)
        for beam in range(len(steering_vectors)):
            v0 = cplx(steering_vectors[beam, 0].real, steering_vectors[beam, 0].imag)
            v1 = cplx(steering_vectors[beam, 1].real, steering_vectors[beam, 1].imag)
            weights = _beam((diagonal, below), v0, v1)
            for p in range(n_pulses):
                gains[0, p] = _inner(weights, outers[p, 0], outers[p, 1]) - cost
                gains[1, p] = _inner(weights, upper_cell[p, 0], upper_cell[p, 1]) - cost
            for direction in range(2):
                l, h = best_path(gains, direction)
                value = _retrained(
                    outers, later, direction * n_pulses, (diagonal, below), (l, h), (v0, v1)
                )
                value = where(gains[0, 0] < np.inf, value, np.nan)  # S itself may be singular
                for k in range(WIDTH):
                    if wanted[first + k]:
                        values[beam, direction, first + k] = lane(value, k)
                        paths[beam, direction, first + k, 0] = lane(l, k)
                        paths[beam, direction, first + k, 1] = lane(h, k)
