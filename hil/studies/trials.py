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
from hil.detectors.tails import Estimate

Complex = NDArray[np.complex128]
Counts = NDArray[np.int64]

DETECTED, MISPLACED, MISPLACED_SQUARED, WITH_PATH = range(4)
# About 8 MB of snapshots: enough to hide Python's overhead. Chunks are seeded one by one, so
# another size would change every study's result.
_CHUNK_SAMPLES = 1 << 19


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


def find_threshold(scenario: Scenario, name: str, pfa: float) -> Estimate:
    if name == CLAIRVOYANT:  # a sum of l + h unit exponentials
        level = float(special.gammainccinv(scenario.l + scenario.h, pfa))
        return Estimate(level, level, level)
    return null_model(scenario, name).threshold(resolve(name), pfa)


@dataclass(frozen=True)
class Chunk:
    """Some trials of one scenario: at every SINR, or else with no target."""

    scenario: int
    with_target: bool
    number: int
    size: int


def chunk_size(scenario: Scenario) -> int:
    return max(8, _CHUNK_SAMPLES // (scenario.channels * (2 * scenario.pulses + scenario.training)))


def _columns(l: NDArray[np.int64], h: NDArray[np.int64], n_pulses: int) -> NDArray[np.bool_]:
    pulse, l, h = np.arange(n_pulses), l[:, None], h[:, None]
    return np.hstack([pulse < l, (l <= pulse) & (pulse < l + h)])


def run_chunk(study: Study, thresholds: list[float], chunk: Chunk) -> Counts:
    """(detector, SINR, tally) counts. Every detector and SINR sees the same noise."""
    scenario = study.scenarios[chunk.scenario]
    rng = np.random.default_rng([study.seed, chunk.scenario, chunk.with_target, chunk.number])

    def gaussian(*shape: int) -> Complex:
        return rng.normal(0, 0.5**0.5, (*shape, 2)).view(np.complex128)[..., 0]

    n_channels, n_pulses, signature = scenario.channels, scenario.pulses, scenario.signature()
    power, root = 10 ** (scenario.power_db / 10), np.linalg.cholesky(scenario.interference())
    training = root @ gaussian(chunk.size, n_channels, scenario.training)
    noise = np.sqrt(power) * root @ gaussian(2, chunk.size, n_channels, n_pulses)
    nominal, actual = (
        steering_vector(scenario),
        steering_vector(scenario, scenario.steering_error_deg),
    )
    optimal = np.linalg.solve(power * scenario.interference(), actual)
    gain = np.sqrt(np.vdot(actual, optimal).real)
    echo = gaussian(chunk.size, 1, n_pulses) * signature[:, None, None] * actual[:, None] / gain
    truth = _columns(np.array([scenario.l]), np.array([scenario.h]), n_pulses)
    combiner = signature / np.maximum(np.linalg.norm(signature, axis=0), 1e-300)

    amplitudes = 10 ** (np.array(study.sinr_db) / 20) if chunk.with_target else np.zeros(1)
    counts = np.zeros((len(study.detectors), len(amplitudes), 4), np.int64)
    for level, amplitude in enumerate(amplitudes):
        z = noise + amplitude * echo
        for tally, name, threshold in zip(
            counts[:, level], study.detectors, thresholds, strict=True
        ):
            if name == CLAIRVOYANT:
                beams = np.sum(optimal.conj() @ z * combiner[:, None], axis=0) / gain
                tally[DETECTED] = np.sum(np.sum(np.abs(beams) ** 2, axis=1) > threshold)
                continue
            problem = validate(z[0], z[1], training, nominal, resolve(name))
            values, paths = evaluate(problem, threaded=False)
            # With K = Na, a singular draw does happen once in a great many.
            if np.isnan(values).sum() > 1:
                raise diagnose(problem, int(np.isnan(values).argmax()))
            tally[DETECTED] = np.sum(values > threshold)
            if chunk.with_target and name != "2s-gic" and paths.any():
                misplaced = np.sum(_columns(paths[:, 0], paths[:, 1], n_pulses) != truth, axis=1)
                tally[MISPLACED:] = misplaced.sum(), np.sum(misplaced**2), chunk.size
    return counts
