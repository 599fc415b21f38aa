"""The rules that select a path (l, h), in their fast forms.

Each takes the 2 Np snapshots of both cells, first cell first, in coordinates where S = I and the
steering vector lies on the last axis. A snapshot is then z = (y, x): x is the output of the
adaptive beam and y holds no target. Sums only ever gain columns, because taking a strong target's
column out of a sum would cancel most of its digits. Ties go to the smallest l, then h.
"""

import math

import numpy as np

from hil.detectors.migration import hypotheses
from hil.simd.algebra import factorise, gram, whiten
from hil.simd.jit import compiled, inlined
from hil.simd.lane_arrays import empty_complexes
from hil.simd.lanes import (
    Complexes,
    Real,
    Reals,
    abs2,
    conj,
    cplx,
    imag,
    plus_partwise,
    plus_product,
    real,
    where,
)


@compiled
def two_step(z: Complexes, cost: float, gains: Reals) -> tuple[Real, Real]:
    """Maximise the sum over the path of |x|^2 - cost. `gains` is (cell, pulse) scratch space."""
    n_pulses = len(z) // 2
    x = z.shape[1] - 1
    for pulse in range(n_pulses):
        gains[0, pulse] = abs2(z[pulse, x]) - cost
        gains[1, pulse] = abs2(z[n_pulses + pulse, x]) - cost
    return best_path(gains, 0)


@inlined
def best_path(gains: Reals, start: int) -> tuple[Real, Real]:
    """The path from cell `start` to the other with the largest sum, in one pass over the pulses."""
    stayed = best = gains[start, 0]  # the path that is still in the first cell
    moved = real(-np.inf)  # the best path that has reached the second
    moved_l = best_l = best_n = real(1.0)
    for pulse in range(1, gains.shape[1]):
        moves_now = stayed > moved
        moved_l = where(moves_now, pulse, moved_l)
        moved = where(moves_now, stayed, moved) + gains[1 - start, pulse]
        stayed += gains[start, pulse]
        for score, l in ((moved, moved_l), (stayed, real(pulse + 1))):
            wins = (score > best) | ((score == best) & (l < best_l))
            best = where(wins, score, best)
            best_l = where(wins, l, best_l)
            best_n = where(wins, pulse + 1, best_n)
    return best_l, best_n - best_l


@compiled
def _keep_least(
    best: tuple[Real, Real, Real], score: Real, l: int, h: int
) -> tuple[Real, Real, Real]:
    """The lesser of `best` and (score, l, h). Both searches run l and h downwards."""
    wins = score <= best[0]
    return where(wins, score, best[0]), where(wins, l, best[1]), where(wins, h, best[2])


@compiled
def exact(z: Complexes, cost: float, second_only: np.bool_) -> tuple[Real, Real, Real]:
    """Minimise exp(cost n - g_A), and give that minimum, l and h.

    exp(-g_A) = (v^H T^-1 v) / (v^H S_A^-1 v) is det M_A(S_A) up to a constant. With `second_only`,
    n counts only the second cell's pulses, and there must be some.
    """
    n_pulses = len(z) // 2
    search = hypotheses.start(z, 1.0, 1)
    best = (real(np.inf), real(1.0), real(0.0))
    shorter = math.exp(-cost)
    for l in range(n_pulses, 0, -1):
        hypotheses.visit(search, l)
        penalty = math.exp(cost * (n_pulses - l if second_only else n_pulses))
        for h in range(n_pulses - l, 0 if second_only else -1, -1):
            best = _keep_least(best, search.ratios[h] * penalty, l, h)
            penalty *= shorter
    return best


@compiled
def single_cell(z: Complexes, cost: float) -> tuple[Real, Real]:
    """The exact rule on the first cell alone, for any run of pulses: those before it, and its last.

    Put after an empty cell and an empty pulse, a run is the second part of a path.
    """
    n_pulses = len(z) // 2
    size = z.shape[1]
    shifted = empty_complexes((2 * n_pulses + 2, size))
    for c in range(len(shifted)):
        for i in range(size):
            shifted[c, i] = z[c - n_pulses - 2, i] if c >= n_pulses + 2 else cplx(0.0, 0.0)
    _, l, h = exact(shifted, cost, np.bool_(True))
    return l - 1.0, l - 1.0 + h


@compiled
def _off_path_sums(z: Complexes, sums: Complexes) -> None:
    """Sum (y conj(x), |x|^2) off the path as sums[l - 1] + sums[Np + l + h - 1].

    The first part has the second cell up to l and the first past it; the other has the second
    cell past l + h.
    """
    n_pulses = len(z) // 2
    x = z.shape[1] - 1
    for i in range(x + 1):
        first = second = cplx(0.0, 0.0)
        for p in range(n_pulses - 1, -1, -1):
            sums[p, i] = first
            sums[n_pulses + p, i] = second
            first = plus_product(first, z[p, i], conj(z[p, x]))
            second = plus_product(second, z[n_pulses + p, i], conj(z[n_pulses + p, x]))
        second = cplx(0.0, 0.0)
        for p in range(n_pulses):
            second = plus_product(second, z[n_pulses + p, i], conj(z[n_pulses + p, x]))
            sums[p, i] += second


@compiled
def _inner(rows: Complexes, a: int, b: int, size: int) -> Real:
    """Re(a^H b) over the first channels of two rows."""
    total = cplx(0.0, 0.0)
    for i in range(size):
        total = plus_partwise(total, rows[a, i], rows[b, i])
    return real(total) + imag(total)


@compiled
def reduced(z: Complexes, cost: float, factor: Complexes, sums: Complexes) -> tuple[Real, Real]:
    """Minimise (1 + p - |q|^2) exp(cost n), whose first factor is det M_A(S) up to a constant.

    Off the path, p sums |x|^2, and q sums y conj(x), whitened by I + the sum of all y y^H. Both
    are a part that depends on l plus one that depends on l + h, so a hypothesis costs one inner
    product. `factor` and `sums` are scratch space.
    """
    n_pulses = len(z) // 2
    x = z.shape[1] - 1
    _off_path_sums(z, sums)
    gram(z, 1.0, factor[:x])
    factorise(factor[:x], 0.0)
    whiten(factor[:x], sums)
    for row in range(len(z)):
        sums[row, x] -= _inner(sums, row, row, x)

    best = real(np.inf), real(1.0), real(0.0)
    longest = math.exp(cost * n_pulses)
    shorter = math.exp(-cost)
    for l in range(n_pulses, 0, -1):
        penalty = longest
        own = 1.0 + real(sums[l - 1, x])
        for h in range(n_pulses - l, -1, -1):
            row = n_pulses + l + h - 1
            determinant = own + real(sums[row, x]) - 2.0 * _inner(sums, l - 1, row, x)
            best = _keep_least(best, determinant * penalty, l, h)
            penalty *= shorter
    return best[1], best[2]
