"""Adaptive beams for each block of cells, from the covariance of its training cells."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from hil.detectors.training_cells import TrainingCells
from hil.dsp.beams import form_beams
from hil.dsp.interpolation import STEPS
from hil.dsp.matched_filter import Data

SAMPLES_A_CHANNEL = 3  # with fewer, inverting the estimate would lose over 1.7 dB
_LOADING = 1e-6  # of the mean power; it only keeps rounding from making the matrix singular


@dataclass(frozen=True)
class AdaptiveBeams:
    """The adaptive matched filter, w = M^-1 v / sqrt(v^H M^-1 v), with M from K samples.

    Its output is 1 / u times too strong, where u is a chi-square variable times the loss of Reed,
    Mallett and Brennan (IEEE Trans. AES 10, 1974). The weights take out u's mean.

    Attributes:
        weights: (block, beam, channel), conjugated.
        samples: (block), the shape of the gamma distribution that has u's variance.
        trained: (block), a beam's power in the training cells, where it is 1 in others.
    """

    weights: Data
    samples: NDArray[np.float64]
    trained: NDArray[np.float64]

    @classmethod
    def train(
        cls,
        fine: Data,
        steering: NDArray[np.complex128],
        training: TrainingCells,
        k: NDArray[np.float64],
        noise_energy: float,
        *,
        local: bool,
    ) -> Self:
        """From (block, channel, pulse, position) data and (beam, channel) steering vectors.

        `k` is each block's independent samples, and `noise_energy` what the clutter filter leaves
        of unit noise over the CPI. Unless they are `local`, all blocks have the same pattern.
        """
        _, n, n_pulses, _ = fine.shape
        cells = np.ascontiguousarray(fine[..., ::STEPS].transpose(0, 3, 1, 2))
        cells = cells.reshape(-1, n, n_pulses)
        covariance = training.mean(cells @ cells.conj().swapaxes(1, 2)).astype(complex)
        covariance /= noise_energy
        level = np.trace(covariance, axis1=1, axis2=2).real / n
        covariance += (_LOADING * level + 1e-30)[:, None, None] * np.eye(n)
        if local and k.min() >= SAMPLES_A_CHANNEL * n:
            weights = np.linalg.solve(covariance, steering.T[None])
        else:  # the data are already whitened over the whole window, so only the level is local
            weights, n = np.broadcast_to(steering.T, (len(k), *steering.T.shape)), 1
        power = np.sum(weights.conj() * (covariance @ weights), axis=1, keepdims=True).real
        free = k - n + 1
        mean = (free + 1) / (k + 1) * free / k
        variance = 1 / free + (n - 1) / ((free + 1) * (k + 2))
        weights = weights.conj() * np.sqrt(mean[:, None, None] / power)
        return cls(weights.swapaxes(1, 2).astype(np.complex64), 1 / variance, mean)

    def form(self, fine: Data, beams: slice, margin: int) -> Data:
        """(beam, pulse, position), with `margin` blank blocks at each end."""
        n_blocks, _, n_pulses, width = fine.shape
        weights, blank = np.ascontiguousarray(self.weights[:, beams]), margin * width
        formed = np.empty((weights.shape[1], n_pulses, n_blocks * width + 2 * blank), np.complex64)
        formed[..., :blank] = formed[..., -blank:] = 0
        form_beams(fine, weights, blank, formed)
        return formed
