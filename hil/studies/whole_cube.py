"""Detectors that take a whole cube, in a study of two cells.

The trial's two cells are set in the middle of a cube of the same interference, in which the
detector finds its own training data. One test is judged, as for the paper's detectors: the study's
beam, receding, from the first of the two cells.
"""

import numpy as np
from numpy.typing import NDArray

from hil.burst import Setup
from hil.config.array import Array
from hil.config.processing import Processing
from hil.config.sampling import Sampling
from hil.config.study import CLAIRVOYANT, CUBE_CELLS, Scenario
from hil.detectors import plugins, registry
from hil.detectors.migration import catalog
from hil.detectors.protocol import RECEDING, Design
from hil.detectors.thresholds.store import ThresholdStore
from hil.dsp.beams import Beams
from hil.dsp.conditioning import ConditionedCube, NoiseState
from hil.dsp.correlations import MeasuredCorrelations, NoiseModel
from hil.dsp.interference import InterferenceEstimate
from hil.dsp.interpolation import RangeInterpolator
from hil.dsp.matched_filter import MatchedFilter
from hil.errors import DetectorError

_FIRST_CELL = CUBE_CELLS // 2
# Where the test cells are like the rest, one cube serves for a test at each of these. They are far
# enough from each other to cross independently, and from the ends to have whole training windows.
_LIKE_CELLS = np.arange(CUBE_CELLS // 4, 3 * CUBE_CELLS // 4 + 1, 8)


def takes_a_cube(name: str) -> bool:
    if plugins.is_reference(name):
        return plugins.takes_a_cube(plugins.load(name))
    return name != CLAIRVOYANT and name not in catalog.DETECTORS


class CubeTest:
    """One detector in one scenario. Making it refuses a scenario that the detector cannot test."""

    def __init__(self, scenario: Scenario, name: str, pfa: float) -> None:
        self._scenario = scenario
        self._state = NoiseState(tuple(range(scenario.channels)))
        positions = Array(channels=scenario.channels).in_wavelengths(1)
        sampling = Sampling(
            domain="range",
            channels=scenario.channels,
            pulses=scenario.pulses,
            samples=CUBE_CELLS,
            positions_wavelengths=positions,
        )
        independent = MeasuredCorrelations(np.ones(1, complex), scenario.interference())
        keys = {"detector": name, "pfa": pfa, "taper": "none", "clutter": "none"}
        processing = Processing.parse(keys, "bad option")
        matched_filter = MatchedFilter(Setup(sampling, processing), processing.taper)
        design = Design(
            sampling,
            processing,
            Beams(np.array(positions), np.array([scenario.angle_deg])),
            CUBE_CELLS,
            NoiseModel(
                independent.correlation,
                (np.eye(scenario.pulses, dtype=complex),),
                lambda: independent,
            ),
            ThresholdStore(),
            RangeInterpolator(matched_filter, independent.correlation),
        )
        plugin = plugins.load(name) if plugins.is_reference(name) else None
        self._detector = registry.builder_for(name, plugin)(design)
        if scenario.channels < (least := self._detector.traits.least_channels):
            raise DetectorError(f"{name} needs at least {least} channels")

    def threshold(self) -> float:
        """The detector's own, as a replay would use."""
        return float(self._detector.thresholds(self._state)[0])

    def detections(
        self,
        rng: np.random.Generator,
        noise: NDArray[np.complex128],
        echo: NDArray[np.complex128],
        amplitudes: NDArray[np.float64],
        threshold: float,
    ) -> NDArray[np.int64]:
        """How many trials cross at each amplitude. The arrays are (cell, trial, channel, pulse)."""
        counts = np.zeros(len(amplitudes), np.int64)
        for trial in range(noise.shape[1]):
            data = self._interference(rng)
            for level, amplitude in enumerate(amplitudes):
                cells = noise[:, trial] + amplitude * echo[:, trial]
                data[:, :, _FIRST_CELL : _FIRST_CELL + 2] = cells.transpose(1, 2, 0)
                counts[level] += self._crossed(data, threshold)[_FIRST_CELL]
        return counts

    def false_alarms(self, rng: np.random.Generator, tests: int, threshold: float) -> int:
        """How many of this many tests cross, on interference that is the same in every cell."""
        count = 0
        for done in range(0, tests, len(_LIKE_CELLS)):
            crossed = self._crossed(self._interference(rng), threshold)
            count += int(crossed[_LIKE_CELLS[: tests - done]].sum())
        return count

    def _interference(self, rng: np.random.Generator) -> NDArray[np.complex64]:
        scenario = self._scenario
        root = np.linalg.cholesky(scenario.interference() / 2).astype(np.complex64)
        shape = scenario.channels, scenario.pulses, 2 * CUBE_CELLS
        return np.tensordot(root, rng.standard_normal(shape, np.float32).view(np.complex64), 1)

    def _crossed(self, data: NDArray[np.complex64], threshold: float) -> NDArray[np.bool_]:
        everywhere = np.ones(CUBE_CELLS, bool)
        estimate = InterferenceEstimate.measure(data, everywhere, self._scenario.pulses)
        cube = ConditionedCube.plain(data, self._state, estimate)
        statistics = self._detector(cube, np.array([threshold])).statistics
        return np.asarray(statistics[0, RECEDING] > threshold)
