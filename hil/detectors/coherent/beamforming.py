"""Adaptive beams for each block of cells, from the covariance of its training cells."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from hil.detectors.coherent.fine_range import Fine, at_cells, cell_products
from hil.dsp.matched_filter import Data

SAMPLES_A_CHANNEL = 3  # with fewer, inverting the estimate would lose over 1.7 dB
_LOADING = 1e-6  # of the mean power; it only keeps rounding from making the matrix singular


def cell_covariances(fine: Fine, disturbed: NDArray[np.bool_] | None) -> Data:
    """Each cell's (channel, channel) sum over the pulses.

    In its `disturbed` (DFT bin, cell) pairs, white noise of unit power stands in for the data.
    """
    sums = cell_products(fine)
    if disturbed is not None:
        (chosen,) = np.nonzero(disturbed.any(axis=0))
        clear = fft.fft(at_cells(fine, chosen), norm="ortho") * ~disturbed.T[chosen, None]
        noise = disturbed.sum(axis=0)[chosen, None, None] * np.eye(sums.shape[1])
        sums[chosen] = clear @ clear.conj().swapaxes(1, 2) + noise
    return sums


@dataclass(frozen=True)
class AdaptiveBeams:
    """The adaptive matched filter, w = M^-1 v / sqrt(v^H M^-1 v), with M from K samples.

    Its output is 1 / u times too strong, where u is a chi-square variable times the loss of Reed,
    Mallett and Brennan (IEEE Trans. AES 10, 1974). The weights take out u's mean.

    Attributes:
        weights: (block, beam, channel), conjugated.
        samples: (block), the shape of the gamma distribution that has u's variance.
    """

    weights: Data
    samples: NDArray[np.float64]

    @classmethod
    def train(
        cls,
        covariance: Data,
        steering: NDArray[np.complex128],
        k: NDArray[np.float64],
        *,
        local: bool,
    ) -> Self:
        """From each block's covariance, and (beam, channel) steering vectors.

        `k` is each block's independent samples. Unless they are `local`, all blocks have the same
        pattern.
        """
        n = covariance.shape[1]
        covariance = covariance.astype(np.complex128)
        level = np.trace(covariance, axis1=1, axis2=2).real / n
        covariance += (_LOADING * level + 1e-30)[:, None, None] * np.eye(n)
        if local and k.min() >= SAMPLES_A_CHANNEL * n:
            weights = np.linalg.solve(covariance, steering.T[None])
        else:  # the data are already whitened over the whole window, so only the level is local
            weights = np.broadcast_to(steering.T, (len(k), *steering.T.shape))
            n = 1
        power = np.sum(weights.conj() * (covariance @ weights), axis=1, keepdims=True).real
        free = k - n + 1
        mean = (free + 1) / (k + 1) * free / k
        variance = 1 / free + (n - 1) / ((free + 1) * (k + 2))
        weights = weights.conj() * np.sqrt(mean[:, None, None] / power)
        return cls(weights.swapaxes(1, 2).astype(np.complex64), 1 / variance)
