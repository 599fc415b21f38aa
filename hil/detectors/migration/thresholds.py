"""Thresholds for a chosen false-alarm probability, from seeded simulation.

Every built-in statistic is invariant to the spatial covariance and the steering vector, so white
noise stands for them all. What remains is how the 2 Np + K snapshots correlate with each other.
"""

import hashlib
import operator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from hil.detectors import cache, tails
from hil.detectors.migration.catalog import PairTest
from hil.detectors.migration.checks import check_sizes, validate
from hil.detectors.migration.detect import evaluate, in_threads
from hil.detectors.plugins import name_of
from hil.errors import DetectorError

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
    the paper's independent snapshots. `spatial` and `steering` matter only to a user's detector;
    None stands for white noise of unit power, and all ones.
    """

    n_channels: int
    n_pulses: int
    n_training: int
    covariance: NDArray[np.complex128] | None = None
    spatial: NDArray[np.complex128] | None = None
    steering: NDArray[np.complex128] | None = None
    effort: float = 1.0  # the share of the usual number of trials

    @property
    def n_columns(self) -> int:
        return 2 * self.n_pulses + self.n_training

    def check(self, detector: PairTest, pfa: float) -> PairTest:
        """As `check_sizes`, provided that it can be given a threshold for `pfa`."""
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

    def threshold(self, detector: PairTest, pfa: float) -> tails.Estimate:
        self.check(detector, pfa)
        if callable(detector):  # never cached: nothing would show that its code has changed
            return tails.quantile(self.simulate(detector, pfa), pfa)
        key = self.key(detector, pfa)
        estimate = cache.load(key)
        if estimate is None:
            estimate = tails.quantile(self.simulate(detector, pfa), pfa)
            cache.store(key, estimate)
        return estimate

    def simulate(self, detector: PairTest, pfa: float, seed: int = _SEED) -> list[tails.Tail]:
        """Independent runs. The number of threads does not change them."""
        size = self.n_channels * self.n_columns
        n_chains = int(np.clip(_BATCH_SAMPLES / size, 100, 1000))
        trials = self.effort * min(_MOST_TRIALS, _MOST_SAMPLES / size, 20_000 / pfa)
        n_batches = max(tails.GROWTH, round(trials / _RUNS / n_chains))
        colour = None if self.covariance is None else _square_root(self.covariance)
        steering = np.ones(self.n_channels) if self.steering is None else self.steering
        white = np.eye(self.n_channels, dtype=complex)
        # The noise is drawn with a power of 2.
        spatial = _square_root((white if self.spatial is None else self.spatial) / 2).T

        def statistic(noise: tails.Noise) -> NDArray[np.float64]:
            data = spatial @ noise if callable(detector) else noise
            z1, z2, training = np.split(data, [self.n_pulses, 2 * self.n_pulses], axis=2)
            values, _ = evaluate(validate(z1, z2, training, steering, detector), threaded=False)
            if np.isnan(values).all():
                raise DetectorError(f"{name_of(detector)} gives NaN on plain noise")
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


def _square_root(covariance: NDArray[np.inexact]) -> NDArray[np.complex64]:
    """F such that white rows times F have this covariance, which may be singular."""
    powers, vectors = np.linalg.eigh(covariance)
    root = (vectors * np.sqrt(np.maximum(powers, 0))) @ vectors.conj().T
    return np.ascontiguousarray(root.T, np.complex64)


def _estimate(detector: PairTest, sizes: tuple[int, int, int], pfa: float) -> tails.Estimate:
    try:
        n_channels, n_pulses, n_training = map(operator.index, sizes)
    except TypeError:
        raise DetectorError("n_channels, n_pulses and n_training must be integers") from None
    return NullModel(n_channels, n_pulses, n_training).threshold(detector, float(pfa))


def threshold(
    detector: PairTest, n_channels: int, n_pulses: int, n_training: int, pfa: float
) -> float:
    """The level that `hil.detect` exceeds with probability `pfa` on independent snapshots.

    The first call for a set of arguments simulates for a few seconds; the result is then cached.

    Args:
        detector: As for `hil.detect`. Your own function is simulated afresh at each call, on white
            noise of unit power with a steering vector of ones.
        n_channels: Na.
        n_pulses: Np.
        n_training: K, at least Na.
        pfa: The probability of a false alarm in one test, from 1e-9 to below 1.
    """
    return _estimate(detector, (n_channels, n_pulses, n_training), pfa).value


def threshold_interval(
    detector: PairTest, n_channels: int, n_pulses: int, n_training: int, pfa: float
) -> tuple[float, float]:
    """A 95% confidence interval for the true level, which `hil.threshold` estimates."""
    estimate = _estimate(detector, (n_channels, n_pulses, n_training), pfa)
    return estimate.low, estimate.high
