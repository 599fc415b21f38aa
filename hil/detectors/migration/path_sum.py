"""The path-sum detectors, which add up the evidence for every path instead of choosing one.

Snapshots are standardised as `rules` describes.
"""

from hil.detectors.migration import hypotheses
from hil.detectors.migration.catalog import PATH_COST
from hil.simd.algebra import energy, factorise, gram
from hil.simd.elementary import exp, log
from hil.simd.jit import compiled
from hil.simd.lane_arrays import empty_complexes
from hil.simd.lanes import Complexes, Real, real, sqrt, where


@compiled
def path_sum(z: Complexes, s: float, power: float, per_pulse: int) -> tuple[Real, Real, Real]:
    """ln of the sum of exp(power g_A - c n), and the largest term's l and h. S is s I."""
    n_pulses = len(z) // (2 * per_pulse)
    search = hypotheses.start(z, s, per_pulse)
    best = real(-1e300)
    best_l = real(1.0)
    best_h = real(0.0)
    total = real(0.0)  # in units of exp(best), which could overflow
    terms = search.ratios
    for l in range(n_pulses, 0, -1):
        hypotheses.visit(search, l)
        earlier = best
        for h in range(n_pulses - l, -1, -1):
            terms[h] = -power * log(terms[h]) - PATH_COST * (l + h)
            wins = best <= terms[h]
            best = where(wins, terms[h], best)
            best_l = where(wins, l, best_l)
            best_h = where(wins, h, best_h)
        total *= exp(earlier - best)
        for h in range(n_pulses - l + 1):
            total += exp(terms[h] - best)
    return best + log(total), best_l, best_h


@compiled
def _scale(z: Complexes, factor: Real) -> None:
    for c in range(len(z)):
        for i in range(z.shape[1]):
            z[c, i] *= factor


@compiled
def match_power(z: Complexes, n_training: int) -> None:
    """Scale the test snapshots to the training data's power, judged where no target can be.

    The estimate is the geometric mean eigenvalue of the sum of y y^H, over its typical value. It
    grows in step with the snapshots' power, so the result does not depend on that at all.
    """
    n_columns = len(z)
    size = z.shape[1] - 1
    _scale(z, 1.0 / sqrt(energy(z)))
    if size == 0:
        return
    outer = empty_complexes((size, size))
    gram(z, 0.0, outer)
    excess = real(0.0)
    if n_columns > size:
        factorise(outer, 0.0)
        for i in range(size):
            typical = (n_columns - i - 0.5) / (n_training - i - 0.5)
            excess += log(real(outer[i, i]) * (1 / typical)) * (1 / size)
    else:  # too few snapshots for a determinant
        for i in range(size):
            excess += real(outer[i, i])
        excess = log(excess * ((n_training - size) / (size * n_columns)))
    _scale(z, exp(-0.5 * excess))
