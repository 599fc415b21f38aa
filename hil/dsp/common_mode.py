"""The error that several returns share, told from what each does by itself.

Return g measures m[g] = loading[g] . error + own[g] on each pulse. The variances of the errors and
of each return's own part are fitted by maximum likelihood, as in factor analysis. A return that
disagrees with the rest gets a large variance of its own, and so no weight. One return alone gives
no evidence at all, since its own part explains it as well as a common error does.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hil.simd.jit import compiled, entry_point

Real = NDArray[np.float64]

_SWEEPS = 12  # over the returns; the variances have settled to a few percent by then


class CommonMode(NamedTuple):
    weights: Real  # (error, return): each error's Wiener estimate from the measurements
    evidence_nats: float  # the log likelihood, over that of no common error
    strength: float  # the estimate's power, over what the returns' own parts would give it


@compiled
def _inverse(a: float, b: float, d: float) -> tuple[float, float, float]:
    """Of the symmetric matrix [[a, b], [b, d]], in the same order."""
    determinant = max(a * d - b * b, 1e-12 * a * d)
    return d / determinant, -b / determinant, a / determinant


@compiled
def _pool(
    measured: Real, loadings: Real, own: Real, prior: Real, sums: Real
) -> tuple[float, float, float]:
    """Set the weighted `sums` of the measurements, and give the errors' posterior precision."""
    a = 1 / prior[0]
    b = 0.0
    d = 1 / prior[1]
    sums.fill(0)
    for g in range(len(measured)):
        u, v = loadings[g]
        a += u * u / own[g]
        b += u * v / own[g]
        d += v * v / own[g]
        for k in range(measured.shape[1]):
            sums[0, k] += u / own[g] * measured[g, k]
            sums[1, k] += v / own[g] * measured[g, k]
    return a, b, d


@entry_point
def _fit(
    measured: Real, loadings: Real, floor: Real, own: Real, prior: Real, sums: Real
) -> tuple[float, float, float]:
    """Maximise over one return's own variance at a time, against what the others predict.

    The errors' posterior precision is [[a, b], [b, d]], and its inverse is [[i, j], [j, k]].
    Refines `own` and the errors' variances `prior` in place, and gives that inverse.
    """
    returns, count = measured.shape
    for _ in range(_SWEEPS):
        a, b, d = _pool(measured, loadings, own, prior, sums)
        i, j, k = _inverse(a, b, d)
        prior[0] = i
        prior[1] = k
        for n in range(count):
            prior[0] += (i * sums[0, n] + j * sums[1, n]) ** 2 / count
            prior[1] += (j * sums[0, n] + k * sums[1, n]) ** 2 / count
        a, b, d = _pool(measured, loadings, own, prior, sums)
        for g in range(returns):
            u, v = loadings[g]
            weight = 1 / own[g]
            i, j, k = _inverse(
                max(a - u * u * weight, 1 / prior[0]),
                b - u * v * weight,
                max(d - v * v * weight, 1 / prior[1]),
            )
            first = u * i + v * j
            second = u * j + v * k
            doubt = first * u + second * v
            miss = 0.0
            for n in range(count):
                others = first * sums[0, n] + second * sums[1, n] - doubt * weight * measured[g, n]
                miss += (measured[g, n] - others) ** 2
            own[g] = max(miss / count - doubt, floor[g])
            more = 1 / own[g] - weight
            a += u * u * more
            b += u * v * more
            d += v * v * more
            for n in range(count):
                sums[0, n] += u * more * measured[g, n]
                sums[1, n] += v * more * measured[g, n]
    a, b, d = _pool(measured, loadings, own, prior, sums)
    return _inverse(a, b, d)


def common_mode(measured: Real, loadings: Real, floor: Real) -> CommonMode:
    """Fit (return, observation) measurements with one error or two.

    Args:
        loadings: (return, 2): what a unit of each error adds. A column of zeros leaves one out.
        floor: The least variance of each return's own part, which must be positive.
    """
    measured = np.ascontiguousarray(measured)
    floor = np.ascontiguousarray(floor)
    count = measured.shape[1]
    total = (measured**2).sum(axis=1) / count
    alone = np.maximum(total, floor)
    own = alone.copy()
    prior = alone.max() / np.array([1, max((loadings[:, 1] ** 2).mean(), 1e-12)])
    sums = np.empty((2, count))
    i, j, k = _fit(measured, loadings, floor, own, prior, sums)
    covariance = np.array([[i, j], [j, k]])
    weights = covariance @ loadings.T / own
    explained = np.vdot(sums, covariance @ sums) / count
    misfit = (np.log(own / alone) + total / own - total / alone).sum() - explained
    narrowing = prior.prod() / max(i * k - j * j, 1e-12 * i * k)
    evidence = float(-count / 2 * (misfit + np.log(narrowing)))
    chance = np.maximum(weights**2 @ own, np.finfo(float).tiny)
    strength = ((weights @ measured) ** 2).mean(axis=1) / chance
    return CommonMode(weights, evidence, float(strength.max()))
