"""The compiled detectors: load eight decisions, whiten them, select a path, form the statistic."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.detectors.migration import path_sum, rules
from hil.detectors.migration.catalog import DETECTORS, GIC_RHO, Rule, Statistic
from hil.simd.algebra import SINGULAR, copy_columns, energy, factorise, gram, reflect, whiten
from hil.simd.elementary import log
from hil.simd.jit import compiled, entry_point
from hil.simd.lane_arrays import (
    empty_complexes,
    empty_reals,
    gather,
    gather_at,
    load_cells,
    prefetch,
)
from hil.simd.lane_types import WIDTH
from hil.simd.lanes import (
    Complexes,
    Real,
    Reals,
    abs2,
    cplx,
    imag,
    lane,
    minus_product,
    real,
    where,
)

Batch = NDArray[np.complexfloating[Any, Any]]

Method = tuple[int, int]  # a Rule and a Statistic
_Scratch = tuple[Complexes, Complexes, Reals]

_CACHE_LINE = 64  # bytes, on x86-64 and on a Raspberry Pi


def method_of(detector: str) -> tuple[Method, bool | None]:
    """The kernels' arguments `method` and `exhaustive`.

    The second is None unless the detector visits every path. Numba then leaves those searches out,
    which more than halves the first compilation.
    """
    rule, statistic = DETECTORS[detector]
    exhaustive = rule > Rule.TWO_STEP or statistic >= Statistic.SUM
    return (int(rule), int(statistic)), exhaustive or None


@compiled
def _load(batch: Batch, first: int, out: Complexes) -> None:
    """Eight decisions. The next eight are fetched meanwhile, which hides the memory's latency."""
    ahead = (first + WIDTH) * batch.strides[0]
    for channel in range(batch.shape[1]):
        for column in range(batch.shape[2]):
            out[column, channel] = gather(batch, first, channel, column)
            prefetch(batch, ahead)
            prefetch(batch, ahead + _CACHE_LINE)
            ahead += WIDTH * batch.strides[2]


@compiled
def _standardise(
    z: Complexes, training: Complexes, steering: NDArray[np.complex128], factor: Complexes
) -> None:
    """Change to coordinates in which S = I and v lies on the last axis. z has a spare last row."""
    spare = len(z) - 1
    for i, weight in enumerate(steering):
        z[spare, i] = cplx(weight.real, weight.imag)
    gram(training, 0.0, factor)
    factorise(factor, SINGULAR)
    whiten(factor, z)
    reflect(z, spare)


@compiled
def _on_path(column: int, n_pulses: int, l: Real, h: Real) -> Any:
    if column < n_pulses:
        return column < l
    pulse = column - n_pulses
    return (l <= pulse) & (pulse < l + h)


@compiled
def _beam_energy(z: Complexes) -> Real:
    """L(S) over every column."""
    total = real(0.0)
    for c in range(len(z)):
        total += abs2(z[c, z.shape[1] - 1])
    return total


@compiled
def _path_energy(z: Complexes, skipped: Real, l: Real, h: Real) -> Real:
    """L_A(S), less the first cell's first pulses."""
    total = real(0.0)
    for c in range(len(z)):
        total += where(
            _on_path(c, len(z) // 2, l, h) & (skipped <= c), abs2(z[c, z.shape[1] - 1]), 0.0
        )
    return total


@compiled
def _retrained_energy(z: Complexes, l: Real, h: Real, factor: Complexes, work: Complexes) -> Real:
    """L_A(S_A): the sum over the path of |x - b^T y|^2 / d, with b and d from S_A = L D L^H.

    The path's snapshots move from z to `work`, which leaves those of S_A.
    """
    n_pulses = len(z) // 2
    x = z.shape[1] - 1
    zero = cplx(0.0, 0.0)
    for p in range(n_pulses):
        in_first = _on_path(p, n_pulses, l, h)
        in_second = _on_path(n_pulses + p, n_pulses, l, h)
        for i in range(x + 1):
            first = z[p, i]
            second = z[n_pulses + p, i]
            work[p, i] = where(in_first, first, where(in_second, second, zero))
            z[p, i] = where(in_first, zero, first)
            z[n_pulses + p, i] = where(in_second, zero, second)
    gram(z, 1.0, factor)
    factorise(factor, 0.0)
    for j in range(x - 1, -1, -1):  # back substitution turns the last row of L into b
        for k in range(j + 1, x):
            factor[x, j] = minus_product(factor[x, j], factor[x, k], factor[k, j])
    total = real(0.0)
    for p in range(n_pulses):
        beam = work[p, x]
        for i in range(x):
            beam = minus_product(beam, factor[x, i], work[p, i])
        total += abs2(beam)
    return total / real(factor[x, x])


@compiled
def _sum_over_paths(z: Complexes, n_training: int, statistic: int) -> tuple[Real, Real, Real]:
    s = 1.0
    per_pulse = 2 if statistic == Statistic.REAL_SUM.value else 1
    if statistic == Statistic.RESCALED_SUM.value:
        path_sum.match_power(z, n_training)
        if z.shape[1] == 1:  # one channel's training data tell only of power, so they are dropped
            s = 1e-200
            n_training = 0
    power = (len(z) + n_training - z.shape[1] + 1) / per_pulse
    return path_sum.path_sum(z, s, power, per_pulse)


@compiled
def _decide(
    z: Complexes, n_training: int, method: Method, exhaustive: bool | None, scratch: _Scratch
) -> tuple[Real, Real, Real]:
    """The statistic, l and h of standardised snapshots."""
    rule, statistic = method
    n_columns, size = z.shape
    (factor, work, gains) = scratch
    n_total = n_columns + n_training
    cost1 = math.log(2 * size * n_columns) / n_training  # p1 / 2K for each pulse on the path
    cost2 = math.log(2 * size * n_total) / n_total  # and p2 / 2N

    l = h = least = skipped = value = real(0.0)
    if rule == Rule.TWO_STEP.value:
        l, h = rules.two_step(z, cost1, gains)
    if exhaustive is not None:
        if rule == Rule.EXACT.value:
            least, l, h = rules.exact(z, cost2, np.bool_(False))
        elif rule == Rule.REDUCED.value:
            l, h = rules.reduced(z, cost2, factor, work)
        elif rule == Rule.SINGLE_CELL.value:
            skipped, l = rules.single_cell(z, (1 + GIC_RHO) / (n_columns // 2 + n_training))

    total = energy(z)
    if statistic == Statistic.PATH.value:
        value = _path_energy(z, skipped, l, h)
    elif statistic == Statistic.RETRAINED.value:
        value = _retrained_energy(z, l, h, factor, work)
    elif statistic == Statistic.PENALISED.value:
        value = _path_energy(z, skipped, l, h) - cost1 * (l + h)
    elif statistic == Statistic.TOTAL.value:
        value = _beam_energy(z)
    elif statistic == Statistic.NORMALISED.value:
        value = _beam_energy(z) / total
    elif exhaustive is not None:
        if statistic == Statistic.LIKELIHOOD.value:
            value = 0.0 - log(least) - cost2 * size**2 / 2
        else:
            value, l, h = _sum_over_paths(z, n_training, statistic)
    # A bad sample off the path must not pass unseen.
    return where(total < np.inf, value, np.nan), l, h


@entry_point
def run(
    z1: Batch,
    z2: Batch,
    training: Batch,
    steering: NDArray[np.complex128],
    method: Method,
    exhaustive: bool | None,
    values: NDArray[np.float64],
    paths: NDArray[np.int64],
) -> None:
    """Fill values (batch) and paths (batch, 2). NaN marks data that allow no decision."""
    n_decisions, size, n_pulses = z1.shape
    n_training = training.shape[2]
    z = empty_complexes((2 * n_pulses + 1, size))
    work = empty_complexes((2 * n_pulses, size))
    r = empty_complexes((n_training, size))
    factor = empty_complexes((size, size))
    scratch = factor, work, empty_reals((2, n_pulses))
    for first in range(0, n_decisions, WIDTH):
        _load(z1, first, z)
        _load(z2, first, z[n_pulses:])
        _load(training, first, r)
        _standardise(z, r, steering, factor)
        value, l, h = _decide(z[:-1], n_training, method, exhaustive, scratch)
        for i in range(min(WIDTH, n_decisions - first)):
            values[first + i] = lane(value, i)
            paths[first + i, 0] = lane(l, i)
            paths[first + i, 1] = lane(h, i)


@compiled
def _cell_grams(cube: Batch, subsets: NDArray[np.int64], room: int) -> NDArray[np.complex128]:
    """(subset and cell, channel, channel): z z^H, summed over the pulses that a subset counts."""
    size, n_pulses, n_cells = cube.shape
    table = np.empty((len(subsets) * room, size, size), np.complex128)
    z = empty_complexes((n_pulses, size))
    part = empty_complexes((subsets.sum(), size))
    sums = empty_complexes((size, size))
    for first in range(0, n_cells, WIDTH):
        load_cells(cube, first, z)
        for subset in range(len(subsets)):
            n = 0
            for pulse in range(n_pulses):
                for _ in range(subsets[subset, pulse]):
                    copy_columns(z, pulse, part, n, 1)
                    n += 1
            gram(part[:n], 0.0, sums)
            for i in range(size):
                for j in range(i + 1):
                    x = real(sums[i, j])
                    y = imag(sums[i, j])
                    for k in range(min(WIDTH, n_cells - first)):
                        table[subset * room + first + k, i, j] = complex(lane(x, k), lane(y, k))
    return table


@entry_point
def run_along(
    cube: Batch,
    subsets: NDArray[np.int64],
    rows: NDArray[np.int64],
    wanted: NDArray[np.bool_],
    steering_vectors: NDArray[np.complex128],
    method: Method,
    exhaustive: bool | None,
    n_training: int,
    values: NDArray[np.float64],
    paths: NDArray[np.int16],
) -> None:
    """See `sliding_window`. Pair c's S is the sum of the rows `rows[:, c]` of `_cell_grams`."""
    size, n_pulses, _ = cube.shape
    n_columns = 2 * n_pulses
    table = _cell_grams(cube, subsets, len(wanted) + WIDTH)
    # It holds both cells, and then every steering vector.
    white = empty_complexes((n_columns + len(steering_vectors), size))
    z = empty_complexes((n_columns + 1, size))
    swapped = empty_complexes((n_columns, size))
    work = empty_complexes((n_columns, size))
    factor = empty_complexes((size, size))
    scratch = factor, work, empty_reals((2, n_pulses))
    for first in range(0, len(wanted), WIDTH):
        load_cells(cube, first, white)
        load_cells(cube, first + 1, white[n_pulses:])
        for i in range(size):
            for beam in range(len(steering_vectors)):
                white[n_columns + beam, i] = cplx(
                    steering_vectors[beam, i].real, steering_vectors[beam, i].imag
                )
            for j in range(i + 1):
                factor[i, j] = cplx(0.0, 0.0)
                for slot in range(len(rows)):
                    factor[i, j] += gather_at(table, rows, slot, first, i, j)
        factorise(factor, SINGULAR)
        whiten(factor, white)
        for beam in range(len(steering_vectors)):
            copy_columns(white, 0, z, 0, n_columns)
            copy_columns(white, n_columns + beam, z, n_columns, 1)
            reflect(z, n_columns)
            copy_columns(z, n_pulses, swapped, 0, n_pulses)
            copy_columns(z, 0, swapped, n_pulses, n_pulses)
            for direction in range(2):
                ordered = swapped if direction else z[:-1]
                value, l, h = _decide(ordered, n_training, method, exhaustive, scratch)
                for k in range(WIDTH):
                    if wanted[first + k]:
                        values[beam, direction, first + k] = lane(value, k)
                        paths[beam, direction, first + k, 0] = lane(l, k)
                        paths[beam, direction, first + k, 1] = lane(h, k)
