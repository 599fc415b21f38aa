"""How well any detector could do in the paper's scenario. Also an example of a user's detector.

    hil evaluate --detector benchmarks/baselines/bounds.py:whole_cpi

Each function is the most powerful invariant test for a Swerling II target of 5 dB on a persymmetric
array, given knowledge that no real detector has.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
SINR = 10**0.5


def _real_outer(z: Array) -> Array:
    """Each snapshot's z z^H, in the basis in which a persymmetric covariance is real."""
    turned = np.ascontiguousarray((z - 1j * z[:, ::-1]).swapaxes(1, 2))
    parts = turned[..., None].view(float)
    return np.asarray(parts @ parts.swapaxes(2, 3))


def _log_ratio(z1: Array, z2: Array, training: Array, steering: Array, switches: Array) -> Array:
    """The log likelihood ratio, averaged over paths that change cell after these pulses."""
    n_channels, n_pulses = z1.shape[1:]
    v = steering - 1j * steering[::-1]
    v = (v / v[np.abs(v).argmax()]).real
    first, second = (np.cumsum(_real_outer(z), axis=1) for z in (z1, z2))
    total = first[:, -1:] + second[:, -1:] + _real_outer(training).sum(axis=1, keepdims=True)
    on_path = first[:, switches - 1] + second[:, -1:] - second[:, switches - 1]
    # Under the target, the beam's variance on the path is 1 + SINR times larger.
    weighted = np.concatenate([total, total - on_path * SINR / (1 + SINR)], axis=1)
    gain = np.log(np.linalg.solve(weighted, v) @ v)
    freedom = 2 * (2 * n_pulses + training.shape[2]) - n_channels + 1
    evidence = ((freedom - 1) * gain - np.linalg.slogdet(weighted).logabsdet) / 2
    return np.asarray(np.logaddexp.reduce(evidence[:, 1:] - evidence[:, :1], axis=1))


def whole_cpi(z1: Array, z2: Array, training: Array, steering: Array) -> Array:
    """Knows that the target is there for every pulse, but not when it changes cell."""
    return _log_ratio(z1, z2, training, steering, np.arange(1, z1.shape[2] + 1))


def known_path(z1: Array, z2: Array, training: Array, steering: Array) -> Array:
    """Knows that it changes cell after pulse 10, as well."""
    return _log_ratio(z1, z2, training, steering, np.array([10]))
