"""Confidence intervals."""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

CONFIDENCE = 0.95  # the level that papers quote


def binomial_interval(
    hits: ArrayLike, trials: ArrayLike, confidence: float = CONFIDENCE
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The exact (Clopper-Pearson) interval for a probability."""
    k = np.asarray(hits, float)
    tail = (1 - confidence) / 2
    misses = np.asarray(trials) - k
    low = np.where(k > 0, special.betaincinv(np.maximum(k, 1e-3), misses + 1, tail), 0.0)
    high = np.where(misses > 0, special.betaincinv(k + 1, np.maximum(misses, 1), 1 - tail), 1.0)
    return low, high
