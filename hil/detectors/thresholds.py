"""Thresholds for a chosen false-alarm probability, from seeded simulation.

Every statistic is invariant to the spatial covariance and the steering vector, so spatially white
noise stands for them all. What remains is how the 2 Np + K snapshots correlate with each other.
"""

import hashlib
import operator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from hil.detectors import cache, tails
from hil.detectors.catalog import DetectorError
from hil.detectors.checks import check_sizes, validate
from hil.detectors.detect import evaluate, in_threads

MIN_PFA = 1e-9
MAX_SAMPLES = 1 << 16  # complex values in one decision

_METHOD = 1  # part of the cache key: raise it when a change here moves the results
_SEED = 0x68696C
_RUNS = 8
_MOST_TRIALS = 4_000_000
_MOST_SAMPLES = 4e8  # larger decisions get fewer trials, to stay within this many values
_BATCH_SAMPLES = 1e6  # which bounds the memory of one thread


@dataclass(frozen=True)
class NullModel:
    """What a detector sees when there is no target.

    `covariance` is E[z_i conj(z_j)] for one channel of the columns of [Z1 Z2 R]. None stands for
    the paper's independent snapshots.
    """

    n_channels: int
    n_pulses: int
    n_training: int
    covariance: NDArray[np.complex128] | None = None

    @property
    def n_columns(self) -> int:
        return 2 * self.n_pulses + self.n_training

    def check(self, detector: str, pfa: float) -> str:
        """The detector's canonical name, if it can be given a threshold for `pfa`."""
        name = check_sizes(detector, self.n_channels, self.n_pulses, self.n_training)
        if not MIN_PFA <= pfa < 1:
            raise DetectorError(f"pfa must be at least {MIN_PFA:g} and below 1, not {pfa:g}")
        if self.n_channels * self.n_columns > MAX_SAMPLES:
            raise DetectorError(
                f"Na (2 Np + K) = {self.n_channels * self.n_columns} is past the limit of "
                f"{MAX_SAMPLES} for a threshold; use fewer pulses or training snapshots"
            )
        return name

    def key(self, detector: str, pfa: float) -> str:
        """A digest of all that the threshold depends on."""
        sizes = self.n_channels, self.n_pulses, self.n_training
        digest = hashlib.sha256(repr((_METHOD, self.check(detector, pfa), sizes, pfa)).encode())
        if self.covariance is not None:
            coarse = np.rint(1e4 * np.stack([self.covariance.real, self.covariance.imag]))
            digest.update(coarse.astype("<i4").tobytes())
        return digest.hexdigest()[:32]

    def threshold(self, detector: str, pfa: float) -> float:
        key = self.key(detector, pfa)
        value = cache.load(key)
        if value is None:
            value = tails.quantile(self.simulate(detector, pfa), pfa)
            cache.store(key, value)
        return value

    def simulate(self, detector: str, pfa: float, seed: int = _SEED) -> list[tails.Tail]:
        """Independent runs. The number of threads does not change them."""
        size = self.n_channels * self.n_columns
        n_chains = int(np.clip(_BATCH_SAMPLES / size, 100, 1000))
        trials = min(_MOST_TRIALS, _MOST_SAMPLES / size, 20_000 / pfa)
        n_batches = max(tails.GROWTH, round(trials / _RUNS / n_chains))
        colour = None if self.covariance is None else _square_root(self.covariance)
        steering = np.ones(self.n_channels)

        def statistic(noise: tails.Noise) -> NDArray[np.float64]:
            z1, z2, training = np.split(noise, [self.n_pulses, 2 * self.n_pulses], axis=2)
            values, _ = evaluate(validate(z1, z2, training, steering, detector), threaded=False)
            return np.where(np.isnan(values), -np.inf, values)

        def run(number: int) -> tails.Tail:
            rng = np.random.default_rng([seed, number])

            def draw(count: int) -> tails.Noise:
                shape = count * self.n_channels, 2 * self.n_columns
                noise = rng.standard_normal(shape, np.float32).view(np.complex64)
                if colour is not None:
                    noise = noise @ colour
                return noise.reshape(count, self.n_channels, self.n_columns)

            return tails.sample_tail(statistic, draw, pfa, n_chains, n_batches)

        with threadpool_limits(1):  # BLAS threads inside ours would only fight them
            return in_threads(run, range(_RUNS))


def _square_root(covariance: NDArray[np.complex128]) -> NDArray[np.complex64]:
    """F such that white rows times F have this covariance, which may be singular."""
    powers, vectors = np.linalg.eigh(covariance)
    root = (vectors * np.sqrt(np.maximum(powers, 0))) @ vectors.conj().T
    return np.ascontiguousarray(root.T, np.complex64)


def threshold(detector: str, n_channels: int, n_pulses: int, n_training: int, pfa: float) -> float:
    """The level that `hil.detect` exceeds with probability `pfa` on independent snapshots.

    The first call for a set of arguments simulates for a few seconds; the result is then cached.

    Args:
        detector: A name that `hil.detect` takes.
        n_channels: Na.
        n_pulses: Np.
        n_training: K, at least Na.
        pfa: The probability of a false alarm in one test, from 1e-9 to below 1.
    """
    try:
        sizes = [operator.index(size) for size in (n_channels, n_pulses, n_training)]
    except TypeError:
        raise DetectorError("n_channels, n_pulses and n_training must be integers") from None
    return NullModel(sizes[0], sizes[1], sizes[2]).threshold(detector, float(pfa))
