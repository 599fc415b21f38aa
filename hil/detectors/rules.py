"""The rules that select a path (l, h), in their fast forms.

Each takes the 2 Np snapshots of both cells, first cell first, in coordinates where S = I and the
steering vector lies on the last axis. A snapshot is then z = (y, x): x is the output of the
adaptive beam and y holds no target. Sums only ever gain columns, because taking a strong target's
column out of a sum would cancel most of its digits. Ties go to the smallest l, then h.
"""

import math

import numpy as np

from hil.detectors import hypotheses
from hil.detectors.algebra import factorise, gram, whiten
from hil.detectors.lanes import (
    Complexes,
    Real,
    abs2,
    compiled,
    conj,
    cplx,
    empty_complexes,
    real,
    where,
)


@compiled
def two_step(z: Complexes, cost: float) -> tuple[Real, Real]:
    """Maximise the sum over the path of |x|^2 - cost, in one pass over the pulses."""
    n_pulses, x = len(z) // 2, z.shape[1] - 1
    stayed = best = abs2(z[0, x]) - cost  # the path that is still in the first cell
    moved = real(-np.inf)  # the best path that has reached the second
    moved_l = best_l = best_n = real(1.0)
    for pulse in range(1, n_pulses):
        moves_now = stayed > moved
        moved_l = where(moves_now, pulse, moved_l)
        moved = where(moves_now, stayed, moved) + (abs2(z[n_pulses + pulse, x]) - cost)
        stayed += abs2(z[pulse, x]) - cost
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
    n_pulses, sweep = len(z) // 2, hypotheses.start(z, 1.0, 1)
    best, shorter = (real(np.inf), real(1.0), real(0.0)), math.exp(-cost)
    for l in range(n_pulses, 0, -1):
        hypotheses.visit(sweep, l)
        penalty = math.exp(cost * (n_pulses - l if second_only else n_pulses))
        for h in range(n_pulses - l, 0 if second_only else -1, -1):
            best = _keep_least(best, sweep.ratios[h] * penalty, l, h)
            penalty *= shorter
    return best


@compiled
def single_cell(z: Complexes, cost: float) -> tuple[Real, Real]:
    """The exact rule on the first cell alone, for any run of pulses: those before it, and its last.

    Put after an empty cell and an empty pulse, a run is the second part of a path.
    """
    n_pulses, size = len(z) // 2, z.shape[1]
    shifted = empty_complexes((2 * n_pulses + 2, size))
    for c in range(len(shifted)):
        for i in range(size):
            shifted[c, i] = z[c - n_pulses - 2, i] if c >= n_pulses + 2 else cplx(0.0, 0.0)
    _, l, h = exact(shifted, cost, np.bool_(True))
    return l - 1.0, l - 1.0 + h


@compiled
def _residual_terms(z: Complexes) -> Complexes:
    """Each column's (u conj(x), |x|^2), where u is y whitened by I + the sum of all y y^H."""
    x = z.shape[1] - 1
    terms, factor = empty_complexes(z.shape), empty_complexes((x, x))
    for c in range(len(z)):
        for i in range(x + 1):
            terms[c, i] = z[c, i] * conj(z[c, x])
    gram(z, 1.0, factor)
    factorise(factor, 0.0)
    whiten(factor, terms)
    return terms


@compiled
def reduced(z: Complexes, cost: float) -> tuple[Real, Real]:
    """Minimise (1 + p - |q|^2) exp(cost n), where (q, p) sums `_residual_terms` off the path.

    The first factor is det M_A(S) up to a constant.
    """
    n_pulses, size = len(z) // 2, z.shape[1]
    terms = _residual_terms(z)
    before = empty_complexes((n_pulses + 1, size))
    after, outside = empty_complexes((size,)), empty_complexes((size,))
    for i in range(size):
        before[0, i] = after[i] = cplx(0.0, 0.0)
        for l in range(n_pulses):
            before[l + 1, i] = before[l, i] + terms[n_pulses + l, i]

    best = real(np.inf), real(1.0), real(0.0)
    longest, shorter = math.exp(cost * n_pulses), math.exp(-cost)
    for l in range(n_pulses, 0, -1):
        for i in range(size):
            outside[i] = before[l, i] + after[i]
            after[i] += terms[l - 1, i]
        penalty = longest
        for h in range(n_pulses - l, -1, -1):
            determinant = 1.0 + real(outside[size - 1])
            for i in range(size - 1):
                determinant -= abs2(outside[i])
            best = _keep_least(best, determinant * penalty, l, h)
            penalty *= shorter
            for i in range(size):
                outside[i] += terms[n_pulses + l + h - 1, i]
    return best[1], best[2]
