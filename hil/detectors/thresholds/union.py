"""The threshold for the largest of many correlated hypotheses, from a few hundred trials.

Give each hypothesis a level, such that the chances of noise passing them add up to exp(-threshold).
Neighbours pass together, so the test's Pfa is lower: exp(-threshold) E[1 / S]. Here S counts those
that pass in a trial that is conditioned on a random one passing. See Owen, Maximov and Chertkov,
"Importance sampling the union of rare events", Electronic Journal of Statistics 13 (2019).
"""

import hashlib
import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import fft, special

from hil.cache import threshold_cache
from hil.detectors.thresholds.tails import Estimate

_TRIALS = 400  # 1 / S varies by about 60%, so they fix the Pfa within 3%
_BATCH = 50
_ROUNDS = 2  # E[1 / S] changes slowly with the threshold
_SEED = 0x756E69
MOST_PULSES = 64  # a longer CPI has more hypotheses, but no more neighbours that pass together


@dataclass(frozen=True)
class Hypotheses:
    """Those of one test: each Doppler filter of each chirp along each path, and each path's energy.

    Attributes:
        covariance: Of one pulse's noise, between range positions.
        paths: (path, pulse) indices of those positions.
        chirps: (chirp, pulse) weights, of mean square 1, perhaps for fewer pulses than the CPI's.
        filters: (path, Doppler filter), True for those that belong to the test.
        count: The coherent hypotheses that the whole CPI has.
        energy_share: The part of the Pfa that goes to the energies.
    """

    covariance: NDArray[np.complex128]
    paths: NDArray[np.int64]
    chirps: NDArray[np.complex128]
    filters: NDArray[np.bool_]
    count: int
    energy_share: float = 0.0

    @classmethod
    def of_filters(
        cls, window: NDArray[np.float64], filters: NDArray[np.bool_], count: int
    ) -> Self:
        """Doppler filters alone, in one cell."""
        still = np.zeros((1, len(window)), np.int64)
        return cls(
            np.ones((1, 1), complex), still, window[None].astype(complex), filters[None], count
        )

    def key(self, name: str, pfa: float) -> str:
        """A digest that small changes to a radio's rates leave alone."""
        parts = np.abs(self.covariance), self.paths, np.abs(self.chirps), self.filters
        rounded = [np.round(20 * each.astype(float)).astype("<i4").tobytes() for each in parts]
        text = repr((self.count, self.energy_share, pfa)).encode()
        return f"{name}-{hashlib.sha256(b''.join([*rounded, text])).hexdigest()[:24]}"

    def threshold(self, pfa: float) -> float:
        exact = hashlib.sha256(self.covariance.tobytes() + self.chirps.tobytes()).hexdigest()
        return threshold_cache.remembered(self.key(exact, pfa), lambda: self._simulate(pfa))[0]

    def _simulate(self, pfa: float) -> Estimate:
        level = -math.log(pfa) - 0.7
        for _ in range(_ROUNDS):
            rng = np.random.default_rng(_SEED)
            passing = [self._passing(rng, level) for _ in range(_TRIALS // _BATCH)]
            shares = 1 / np.array(passing)
            level = math.log(shares.mean() / pfa)
        error = float(1.96 * shares.std() / shares.mean() / math.sqrt(_TRIALS))
        return Estimate(level, level - error, level + error)

    def _passing(self, rng: np.random.Generator, threshold: float) -> NDArray[np.int64]:
        """S, in each of a batch of trials."""
        (n_paths, n_pulses) = self.paths.shape
        n_filters = self.filters.shape[1]
        pulses = np.arange(n_pulses)
        trials = np.arange(_BATCH)[:, None]
        least_power = max(threshold + math.log(self.count / (1 - self.energy_share)), 0)
        energy_chance = min(math.exp(-threshold) * self.energy_share / n_paths, 1)

        powers, vectors = np.linalg.eigh(self.covariance)
        white = rng.standard_normal((_BATCH, n_pulses, len(powers), 2)).view(complex)[..., 0]
        noise = white @ (vectors * np.sqrt(np.maximum(powers, 0) / 2)).T

        path, doppler = rng.choice(np.argwhere(self.filters), _BATCH).T
        by_energy = trials[:, 0] < self.energy_share * _BATCH
        where = self.paths[np.where(by_energy, rng.integers(n_paths, size=_BATCH), path)]
        along = noise[trials, pulses, where]
        echo = np.exp(2j * np.pi * np.outer(doppler, pulses) / n_filters) / np.sqrt(n_pulses)
        echo *= rng.choice(self.chirps, _BATCH).conj()
        amplitude = np.sqrt(least_power + rng.exponential(size=_BATCH))
        change = (amplitude - np.vecdot(echo, along))[:, None] * echo
        if self.energy_share:
            energy = special.gammainccinv(n_pulses, energy_chance * (1 - rng.random(_BATCH)))
            stretch = np.sqrt(energy) / np.linalg.norm(along, axis=1) - 1
            change[by_energy] = (stretch[:, None] * along)[by_energy]
        noise += change[..., None] * self.covariance.T[where]

        along = noise[:, pulses, self.paths].astype(np.complex64)
        spectra = fft.fft(along[:, :, None] * self.chirps.astype(np.complex64), n_filters)
        over = (np.abs(spectra) > math.sqrt(least_power * n_pulses)) & self.filters[:, None]
        energies = np.vecdot(along, along).real > special.gammainccinv(n_pulses, energy_chance)
        return np.asarray(np.maximum(over.sum(axis=(1, 2, 3)) + energies.sum(axis=1), 1))
