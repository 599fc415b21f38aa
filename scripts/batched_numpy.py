"""The detectors in batched NumPy: what the compiled kernels are timed against.

Each uses matmul and `np.linalg.solve` on whole batches, and the same shortcuts that a careful
NumPy programmer would take, with no Python loop over decisions.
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
    z, s = np.concatenate([z1, z2], axis=2), _gram(training)
    gains = _beam_power(s, z, v) - np.log(4 * n_channels * n_pulses) / training.shape[2]
    first, second = np.cumsum(gains[:, :n_pulses], 1), np.cumsum(gains[:, n_pulses:], 1)
    lead = first - second  # a path scores lead[l] + second[l + h]
    n = np.argmax(np.maximum.accumulate(lead, axis=1) + second, axis=1) + 1
    l = np.argmax(np.where(np.arange(n_pulses) < n[:, None], lead, -np.inf), axis=1) + 1
    path = _on_path(l, n - l, n_pulses)
    power = _beam_power(s + _gram(z * ~path[:, None]), z, v)
    return np.sum(power, axis=1, where=path), l, n - l


DETECTORS = {"m-tsa-1": m_tsa_1}
