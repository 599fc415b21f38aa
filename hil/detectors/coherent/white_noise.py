"""What the clutter filter leaves of white noise in each of the search's hypotheses."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from hil.detectors.coherent.hypotheses import LANES_A_CELL, PathGrid
from hil.dsp.doppler import PASSED
from hil.dsp.mti import PulseCovariance


@dataclass(frozen=True)
class WhiteNoise:
    """Attributes:
    energy: Over the CPI.
    pulses: How many independent ones that is worth.
    scales: (kind of path, look, output), one over each hypothesis's power and zero in the notch.
    penalty: (direction), the logarithm of the hypotheses in a test.
    """

    energy: float
    pulses: float
    scales: NDArray[np.float32]
    penalty: NDArray[np.float64]

    @classmethod
    def of(cls, covariance: PulseCovariance, grid: PathGrid, energy_share: float) -> Self:
        energy = float(np.trace(covariance).real)
        powers = grid.noise(grid.bank.noise(covariance))
        tested = powers[grid.kinds] > PASSED
        counts = [np.sum(tested * (grid.directions == way)[:, None]) for way in range(2)]
        penalty = np.log(LANES_A_CELL * np.maximum(counts, 1) / (1 - energy_share))
        scales = np.asarray((powers > PASSED) / np.maximum(powers, PASSED), np.float32)
        pulses = energy**2 / float(np.linalg.norm(covariance)) ** 2
        return cls(energy, pulses, scales.take(grid.order, axis=1), penalty)
