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

from hil import progress
from hil.cache import threshold_cache
from hil.detectors.migration.catalog import PairTest
from hil.detectors.migration.checks import check_sizes, validate
from hil.detectors.migration.colouring import Colouring, Rows, SnapshotCovariance
from hil.detectors.migration.detect import evaluate
from hil.detectors.migration.simulation import STEPS, Simulation
from hil.detectors.plugins import name_of
from hil.detectors.thresholds import tails
from hil.errors import DetectorError

MIN_PFA = 1e-9  # the simulation's single-precision noise is not trusted farther
MAX_SAMPLES = 1 << 16  # complex values in one decision; a batch of them takes 25 MB
THOROUGH = 5.0  # the effort where a threshold is itself the result, and no data wait for it

_KEY_FORMAT = 1  # recordings hold their thresholds under these keys, so it must never change
_SEED = 0x68696C  # any would do; this is "hil" in ASCII
# No tilt suits these: a run of 2S-GIC's starts anywhere, and persymmetry has another beam.
_UNTILTED = "2s-gic", "path-sum-persymmetric"
# A user's function gets plain trials for 20,000 false alarms, within about ten seconds' drawing.
_PLAIN_ALARMS = 20_000
_MOST_TRIALS = 4_000_000
_MOST_SAMPLES = 4e8


@dataclass(frozen=True)
class NullModel:
    """What a detector sees when there is no target.

    A `covariance` of None stands for the paper's independent snapshots. `spatial` and `steering`
    matter only to a user's detector; None stands for white noise of unit power, and all ones.
    """

    n_channels: int
    n_pulses: int
    n_training: int
    covariance: SnapshotCovariance | None = None
    spatial: NDArray[np.complex128] | None = None
    steering: NDArray[np.complex128] | None = None
    effort: float = THOROUGH  # scales the trials that go beyond the required precision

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
        digest = hashlib.sha256(repr((_KEY_FORMAT, self.check(detector, pfa), sizes, pfa)).encode())
        if self.covariance is not None:
            dense = self.covariance.dense()
            coarse = np.rint(1e4 * np.stack([dense.real, dense.imag]))
            digest.update(coarse.astype("<i4").tobytes())
        return digest.hexdigest()[:32]

    def threshold(self, detector: PairTest, pfa: float) -> tails.Estimate:
        self.check(detector, pfa)
        if callable(detector):  # never cached: nothing would show that its code has changed
            return tails.quantile(self.simulate(detector, pfa), pfa)
        key = f"{self.key(detector, pfa)} {self.effort}"
        levels = threshold_cache.remembered(
            key, lambda: tails.quantile(self.simulate(detector, pfa), pfa)
        )
        return tails.Estimate(*levels)

    def simulate(self, detector: PairTest, pfa: float, seed: int = _SEED) -> list[tails.Tail]:
        """Independent runs."""
        detector = self.check(detector, pfa)
        steering = np.ones(self.n_channels) if self.steering is None else self.steering
        spatial = None if self.spatial is None else _square_root(self.spatial)

        def statistic(parts: list[Rows]) -> NDArray[np.float64]:
            z1, z2, training = parts if spatial is None else (spatial @ each for each in parts)
            values, _ = evaluate(validate(z1, z2, training, steering, detector), threaded=False)
            if np.isnan(values).all():
                raise DetectorError(f"{name_of(detector)} gives NaN on plain noise")
            return np.where(np.isnan(values), -np.inf, values)

        with (
            progress.counting(f"Simulating {name_of(detector)}'s threshold", STEPS) as advance,
            threadpool_limits(1),  # BLAS threads inside ours would only fight them
        ):
            colouring = Colouring(
                self.covariance or SnapshotCovariance.independent(self.n_pulses, self.n_training)
            )
            simulation = Simulation(
                colouring, self.n_channels, pfa, seed=seed, effort=self.effort, advance=advance
            )
            if callable(detector):
                size = self.n_channels * self.n_columns
                n_trials = min(_MOST_TRIALS, _MOST_SAMPLES / size, _PLAIN_ALARMS / pfa)
                return simulation.mostly_plain(statistic, n_trials * self.effort / THOROUGH)
            tilted = None if detector in _UNTILTED else simulation.by_importance(detector)
            return tilted or simulation.by_subsets(statistic)


def _square_root(covariance: NDArray[np.inexact]) -> NDArray[np.complex64]:
    """F such that F times white columns has this covariance, which may be singular."""
    powers, vectors = np.linalg.eigh(covariance)
    return np.asarray((vectors * np.sqrt(np.maximum(powers, 0))) @ vectors.conj().T, np.complex64)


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
