"""The pieces of a study. Each depends only on its arguments, so it can run anywhere."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special

from hil.config.array import Array, steering
from hil.config.study import CLAIRVOYANT, Scenario, Study
from hil.detectors import plugins
from hil.detectors.migration.catalog import PairTest
from hil.detectors.migration.checks import diagnose, validate
from hil.detectors.migration.detect import evaluate
from hil.detectors.migration.thresholds import NullModel
from hil.detectors.thresholds.tails import Estimate
from hil.studies.whole_cube import CubeTest, takes_a_cube

Complex = NDArray[np.complex128]
Amplitudes = NDArray[np.float64]
Counts = NDArray[np.int64]

DETECTED, MISPLACED, MISPLACED_SQUARED, WITH_PATH = range(4)
# About 8 MB of snapshots: enough to hide Python's overhead. Chunks are seeded one by one, so
# another size would change every study's result.
_CHUNK_SAMPLES = 1 << 19
# Cubes are tested one at a time, so a chunk of the usual size would hold up Ctrl-C for minutes.
_CUBE_TRIALS = 50


def resolve(name: str) -> PairTest:
    return plugins.load(name) if plugins.is_reference(name) else name


def steering_vector(scenario: Scenario, error_deg: float = 0.0) -> Complex:
    return steering(
        Array(channels=scenario.channels).in_wavelengths(1), scenario.angle_deg + error_deg
    )


def null_model(scenario: Scenario, name: str) -> NullModel:
    """Thresholds assume that the test cells are like the training data."""
    sizes = scenario.channels, scenario.pulses, scenario.training
    if plugins.is_reference(name):
        return NullModel(
            *sizes, spatial=scenario.interference(), steering=steering_vector(scenario)
        )
    return NullModel(*sizes)


def check(scenario: Scenario, name: str, pfa: float) -> None:
    """Refuse now what would fail later."""
    if takes_a_cube(name):
        CubeTest(scenario, name, pfa)
    else:
        null_model(scenario, name).check("gamf" if name == CLAIRVOYANT else resolve(name), pfa)


def find_threshold(scenario: Scenario, name: str, pfa: float) -> Estimate:
    if name == CLAIRVOYANT:  # its statistic is a sum of this many unit exponentials
        terms = scenario.l + scenario.h if scenario.swerling == 2 else 1
        level = float(special.gammainccinv(terms, pfa))
        return Estimate(level, level, level)
    if takes_a_cube(name):  # it does not say how well it knows its threshold
        return Estimate(CubeTest(scenario, name, pfa).threshold(), np.nan, np.nan)
    return null_model(scenario, name).threshold(resolve(name), pfa)


@dataclass(frozen=True)
class Chunk:
    """Some trials of one scenario: at every SINR, or else with no target."""

    scenario: int
    with_target: bool
    number: int
    size: int


def chunk_size(study: Study, scenario: Scenario, *, with_target: bool) -> int:
    if with_target and any(map(takes_a_cube, study.detectors)):
        return _CUBE_TRIALS
    return max(8, _CHUNK_SAMPLES // (scenario.channels * (2 * scenario.pulses + scenario.training)))


def _columns(l: NDArray[np.int64], h: NDArray[np.int64], n_pulses: int) -> NDArray[np.bool_]:
    pulse = np.arange(n_pulses)
    l = l[:, None]
    h = h[:, None]
    return np.hstack([pulse < l, (l <= pulse) & (pulse < l + h)])


class _Trials:
    """A chunk's random draws. Every detector and SINR sees the same ones in the two test cells."""

    def __init__(self, scenario: Scenario, seed: list[int], size: int) -> None:
        self._scenario = scenario
        self._seed = seed
        self._size = size
        self._rng = np.random.default_rng(seed)
        n_channels = scenario.channels
        n_pulses = scenario.pulses
        power = 10 ** (scenario.power_db / 10)
        root = np.linalg.cholesky(scenario.interference())
        self._training = root @ self._gaussian(size, n_channels, scenario.training)
        self._noise = np.sqrt(power) * root @ self._gaussian(2, size, n_channels, n_pulses)
        actual = steering_vector(scenario, scenario.steering_error_deg)
        self._optimal = np.linalg.solve(power * scenario.interference(), actual)
        self._gain = np.sqrt(np.vdot(actual, self._optimal).real)
        self._returns = self._target_returns()
        echo = self._returns * scenario.signature()[:, None, None]
        self._echo = echo * actual[:, None] / self._gain  # at an SINR of 1

    def _gaussian(self, *shape: int) -> Complex:
        return self._rng.normal(0, 0.5**0.5, (*shape, 2)).view(np.complex128)[..., 0]

    def _target_returns(self) -> Complex:
        """(trial, 1, pulse) amplitudes, whose mean power is 1."""
        swerling = self._scenario.swerling
        pulses = np.arange(self._scenario.pulses)
        if swerling == 2:
            return self._gaussian(self._size, 1, len(pulses))
        amplitude = self._gaussian(self._size, 1, 1)
        amplitude = amplitude if swerling == 1 else amplitude / np.abs(amplitude)
        doppler = self._rng.uniform(-0.5, 0, amplitude.shape)  # the target recedes
        return np.asarray(amplitude * np.exp(2j * np.pi * doppler * pulses))

    def _cells(self, amplitude: float) -> Complex:
        """(cell, trial, channel, pulse)"""
        return np.asarray(self._noise + amplitude * self._echo)

    def clairvoyant(self, amplitude: float) -> NDArray[np.float64]:
        """The best statistic, for one who knows the interference, the path and the Doppler."""
        signature = self._scenario.signature()
        beams = self._optimal.conj() @ self._cells(amplitude) / self._gain
        if self._scenario.swerling == 2:
            combiner = signature / np.maximum(np.linalg.norm(signature, axis=0), 1e-300)
            return np.asarray(np.sum(np.abs(np.sum(beams * combiner[:, None], 0)) ** 2, 1))
        replica = signature[:, None] * (self._returns / np.abs(self._returns))[:, 0]
        matched = np.sum(replica.conj() * beams, axis=(0, 2)) / np.linalg.norm(signature)
        return np.asarray(np.abs(matched) ** 2)

    def of_two_cells(self, name: str, amplitude: float, threshold: float) -> Counts:
        """The tallies of a detector of the paper's kind."""
        scenario = self._scenario
        tally = np.zeros(4, np.int64)
        first, second = self._cells(amplitude)
        problem = validate(first, second, self._training, steering_vector(scenario), resolve(name))
        values, paths = evaluate(problem, threaded=False)
        # With K = Na, a singular draw does happen once in a great many.
        if np.isnan(values).sum() > 1:
            raise diagnose(problem, int(np.isnan(values).argmax()))
        tally[DETECTED] = np.sum(values > threshold)
        if amplitude and name != "2s-gic" and paths.any():
            truth = _columns(np.array([scenario.l]), np.array([scenario.h]), scenario.pulses)
            misplaced = np.sum(_columns(paths[:, 0], paths[:, 1], scenario.pulses) != truth, axis=1)
            tally[MISPLACED:] = misplaced.sum(), np.sum(misplaced**2), self._size
        return tally

    def of_a_cube(self, test: CubeTest, amplitudes: Amplitudes, threshold: float) -> Counts:
        """The detections at each amplitude."""
        rng = np.random.default_rng([*self._seed, 1])  # the same for every such detector
        if not amplitudes.any() and not self._scenario.power_db:
            return np.array([test.false_alarms(rng, self._size, threshold)])
        return test.detections(rng, self._noise, self._echo, amplitudes, threshold)


def run_chunk(study: Study, thresholds: list[float], chunk: Chunk) -> Counts:
    """(detector, SINR, tally) counts."""
    scenario = study.scenarios[chunk.scenario]
    seed = [study.seed, chunk.scenario, chunk.with_target, chunk.number]
    drawn = _Trials(scenario, seed, chunk.size)
    amplitudes = 10 ** (np.array(study.sinr_db) / 20) if chunk.with_target else np.zeros(1)
    counts = np.zeros((len(study.detectors), len(amplitudes), 4), np.int64)
    for tallies, name, threshold in zip(counts, study.detectors, thresholds, strict=True):
        if name == CLAIRVOYANT:
            tallies[:, DETECTED] = [np.sum(drawn.clairvoyant(x) > threshold) for x in amplitudes]
        elif takes_a_cube(name):
            test = CubeTest(scenario, name, study.pfa)
            tallies[:, DETECTED] = drawn.of_a_cube(test, amplitudes, threshold)
        else:
            tallies[:] = [drawn.of_two_cells(name, each, threshold) for each in amplitudes]
    return counts
