"""The detectors in batched NumPy: what the compiled kernels are timed against.

Each uses matmul and `np.linalg` on whole batches, with the same fast forms as the kernels: a
running maximum for the two-step rule, rank-one updates for the exact one, prefix sums for the
reduced one. There is no Python loop over decisions.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Result = tuple[Array, Array, Array]


def _gram(columns: Array) -> Array:
    return np.asarray(columns @ columns.conj().swapaxes(-1, -2))


def _beam_power(covariance: Array, z: Array, v: Array) -> Array:
    """|v^H C^-1 z|^2 / (v^H C^-1 v) for each column."""
    w = np.linalg.solve(covariance, v[:, None]).conj().swapaxes(-1, -2)
    beam = (w @ z)[:, 0]
    return np.asarray((beam.real**2 + beam.imag**2) / (w @ v).real)


def _on_path(l: Array, h: Array, n_pulses: int) -> Array:
    pulse = np.arange(n_pulses)
    return np.hstack([pulse < l[:, None], (pulse >= l[:, None]) & (pulse < (l + h)[:, None])])


def m_tsa_1(z1: Array, z2: Array, training: Array, v: Array) -> Result:
    _, n_channels, n_pulses = z1.shape
    z = np.concatenate([z1, z2], axis=2)
    s = _gram(training)
    gains = _beam_power(s, z, v) - np.log(4 * n_channels * n_pulses) / training.shape[2]
    first = np.cumsum(gains[:, :n_pulses], 1)
    second = np.cumsum(gains[:, n_pulses:], 1)
    lead = first - second  # a path scores lead[l] + second[l + h]
    n = np.argmax(np.maximum.accumulate(lead, axis=1) + second, axis=1) + 1
    l = np.argmax(np.where(np.arange(n_pulses) < n[:, None], lead, -np.inf), axis=1) + 1
    path = _on_path(l, n - l, n_pulses)
    power = _beam_power(s + _gram(z * ~path[:, None]), z, v)
    return np.sum(power, axis=1, where=path), l, n - l


def _paths(n_pulses: int) -> tuple[Array, Array]:
    """l and n = l + h of every hypothesis, in order."""
    l, n = np.triu_indices(n_pulses)
    return l + 1, n + 1


def _cost(z1: Array, training: Array) -> float:
    """p2 / 2N for each pulse on the path."""
    total = 2 * z1.shape[2] + training.shape[2]
    return float(np.log(2 * z1.shape[1] * total) / total)


def _gains(z1: Array, z2: Array, s: Array, v: Array) -> Array:
    """g_A for every hypothesis. All l advance together, adding one column at a time."""
    count, _, n_pulses = z1.shape
    first = z1.swapaxes(1, 2)
    second = z2.swapaxes(1, 2)
    t = s + _gram(z1) + _gram(z2)
    swaps = (
        second[..., None] * second[:, :, None].conj() - first[..., None] * first[:, :, None].conj()
    )
    inverse = np.linalg.inv((s + _gram(z1))[:, None] + np.cumsum(swaps, axis=1))  # longest paths
    forms = np.empty((count, n_pulses, n_pulses))
    forms[:, :, -1] = (inverse @ v @ v.conj()).real
    for n in range(n_pulses - 1, 0, -1):
        column = second[:, n, :, None]
        inverse = inverse[:, :n]
        u = (inverse.reshape(count, -1, len(v)) @ column).reshape(count, n, -1)
        scale = 1 / (1 + (u @ column.conj()).real)
        forms[:, :n, n - 1] = forms[:, :n, n] - np.abs(u @ v.conj()) ** 2 * scale[..., 0]
        inverse = inverse - (u * scale)[..., None] * u.conj()[:, :, None]
    l, n_on_path = _paths(n_pulses)
    whole = (np.linalg.solve(t, v[:, None])[..., 0] @ v.conj()).real
    return np.asarray(np.log(forms[:, l - 1, n_on_path - 1] / whole[:, None]))


def _best(scores: Array, n_pulses: int) -> tuple[Array, Array]:
    l, n = (each[scores.argmax(axis=1)] for each in _paths(n_pulses))
    return l, n - l


def tsa_2(z1: Array, z2: Array, training: Array, v: Array) -> Result:
    z = np.concatenate([z1, z2], axis=2)
    s = _gram(training)
    n_pulses = z1.shape[2]
    l, h = _best(_gains(z1, z2, s, v) - _cost(z1, training) * _paths(n_pulses)[1], n_pulses)
    return np.sum(_beam_power(s, z, v), axis=1, where=_on_path(l, h, n_pulses)), l, h


def osa_2(z1: Array, z2: Array, training: Array, v: Array) -> Result:
    cost = _cost(z1, training)
    n_pulses = z1.shape[2]
    scores = _gains(z1, z2, _gram(training), v) - cost * _paths(n_pulses)[1]
    return scores.max(axis=1) - cost * len(v) ** 2 / 2, *_best(scores, n_pulses)


def path_sum(z1: Array, z2: Array, training: Array, v: Array) -> Result:
    n_pulses = z1.shape[2]
    power = 2 * n_pulses + training.shape[2] - len(v) + 1
    terms = power * _gains(z1, z2, _gram(training), v) - 1.5 * _paths(n_pulses)[1]
    top = terms.max(axis=1)
    return top + np.log(np.exp(terms - top[:, None]).sum(axis=1)), *_best(terms, n_pulses)


def m_tsa_2(z1: Array, z2: Array, training: Array, v: Array) -> Result:
    """With x the adaptive beam and e = z - v x, the determinant needs only sums of conj(x) e."""
    z = np.concatenate([z1, z2], axis=2)
    s = _gram(training)
    n_pulses = z1.shape[2]
    w = np.linalg.solve(s, v[:, None]).conj().swapaxes(1, 2)
    gain = (w @ v[:, None]).real
    x = w @ z / gain
    e = z - v[:, None] * x
    terms = np.linalg.inv(np.linalg.cholesky(s + _gram(e))) @ (e * (x.conj() * np.sqrt(gain)))
    power = (x.real**2 + x.imag**2)[:, 0] * gain[:, 0]
    # Off the path, a sum is before[l] + after[l + h].
    halves = []
    for values in terms.swapaxes(1, 2), power:
        first, second = (np.cumsum(each, axis=1) for each in np.split(values, 2, axis=1))
        halves += [first[:, -1:] - first + second, second[:, -1:] - second]
    before, after = (np.ascontiguousarray(each).view(float) for each in halves[:2])
    rest = (1 + halves[2] - np.sum(before**2, 2))[:, :, None] + (halves[3] - np.sum(after**2, 2))[
        :, None
    ]
    determinant = rest - 2 * before @ after.swapaxes(1, 2)
    every_l, every_n = _paths(n_pulses)
    penalty = np.exp(_cost(z1, training) * every_n)
    l, h = _best(-determinant[:, every_l - 1, every_n - 1] * penalty, n_pulses)
    path = _on_path(l, h, n_pulses)
    return np.sum(_beam_power(s + _gram(z * ~path[:, None]), z, v), axis=1, where=path), l, h


DETECTORS = {
    "m-tsa-1": m_tsa_1,
    "m-tsa-2": m_tsa_2,
    "tsa-2": tsa_2,
    "osa-2": osa_2,
    "path-sum": path_sum,
}
