"""A user's own detector that sees a whole cube: a function of (cube, steering).

Its threshold is found by running it on noise that has passed through the same chain.
"""

import inspect
import math
from functools import partial

import numpy as np
from numpy.typing import NDArray

from hil import progress
from hil.detectors.candidates import path_table
from hil.detectors.plugins import Plugin, name_of
from hil.detectors.protocol import Crossings, Design, Thresholds, Traits, over_threshold
from hil.dsp.conditioning import ConditionedCube, NoiseState
from hil.dsp.interference import InterferenceEstimate
from hil.errors import DetectorError

_CROSSINGS = 400  # in the simulation; in clusters of four, they fix the Pfa within 10%
_MOST_SAMPLES = 2e8  # of simulated noise, which takes some seconds
_FEWEST_CROSSINGS = 50  # with fewer, the tail is extrapolated instead
_SEED = 0x68696C


class CubeFunction:
    training = "its own"
    traits = Traits(thread_safe=False, can_null_echoes=True)

    def __init__(self, function: Plugin, design: Design) -> None:
        self._function = function
        self._design = design
        self.name = name_of(function)
        parameters = inspect.signature(function).parameters.values()
        required = sum(each.default is each.empty for each in parameters)
        self._wants_steering = required > 1 or "steering" in (each.name for each in parameters)

    def __call__(self, cube: ConditionedCube, thresholds: Thresholds) -> Crossings:
        statistics = self._statistics(cube)
        beam, direction, cell = crossed = over_threshold(statistics, thresholds)
        table = path_table(
            beam, cell, 1 - 2 * direction, cube.data.shape[1], 0, statistics[crossed]
        )
        return Crossings(statistics, table)

    def _statistics(self, cube: ConditionedCube) -> NDArray[np.float64]:
        """It gets the usable cells, whitened, so that any statistic has a constant Pfa."""
        beams = self._design.beams
        (cells,) = np.nonzero(cube.usable)
        span = slice(cells[0], cells[-1] + 1)
        steering = cube.whitened_steering(beams.positions, beams.angles_deg)
        steering /= np.linalg.norm(steering, axis=1, keepdims=True)
        data = cube.whitened()[:, :, span]
        try:
            values = np.asarray(self._function(*(data, steering)[: 1 + self._wants_steering]))
        except Exception as error:
            raise DetectorError(
                f"{self.name} failed on a cube of shape {data.shape}: "
                f"{type(error).__name__}: {error}"
            ) from error
        n_beams = len(steering)
        n_cells = data.shape[2]
        shapes = (n_cells,), (n_beams, n_cells), (n_beams, 2, n_cells)
        if values.shape not in shapes or values.dtype.kind not in "iuf":
            raise DetectorError(
                f"{self.name} must give real statistics of shape (cell), (beam, cell) or (beam, "
                f"direction, cell), here {' or '.join(map(str, shapes))}; it gave {values.dtype} "
                f"{values.shape}"
            )
        statistics = np.full((n_beams, 2, len(cube.usable)), np.nan)
        if values.ndim == 3:
            statistics[..., span] = values
        else:
            statistics[n_beams // 2 if values.ndim == 1 else slice(None), 0, span] = values
        statistics[np.isinf(statistics) | ~cube.usable] = np.nan
        return statistics

    def thresholds(self, state: NoiseState) -> Thresholds:
        level = self._design.thresholds.get(
            (self._function, state.kind), partial(self._simulate, state)
        )
        return np.full(len(self._design.beams.angles_deg), level)

    def _simulate(self, state: NoiseState) -> float:
        design = self._design
        rng = np.random.default_rng(_SEED)
        pfa = design.processing.pfa
        usable = np.ones(design.n_usable, bool)

        def draw() -> NDArray[np.float64]:
            data = design.noise.draw(rng, state, len(usable))
            estimate = InterferenceEstimate.measure(data, usable, design.noise.degrees_of_freedom)
            values = self._statistics(ConditionedCube.plain(data, state, estimate))
            return np.asarray(values[np.isfinite(values)])

        largest = draw()
        if not (tests := len(largest)):
            raise DetectorError(f"{self.name} gives NaN on plain noise")
        size = len(state.channels) * design.sampling.pulses * len(usable)
        count = math.ceil(min(_CROSSINGS / pfa / tests, _MOST_SAMPLES / size))
        kept = 10 * _CROSSINGS + round(pfa * tests)
        with progress.counting(f"Simulating {self.name}'s threshold", count) as advance:
            for _ in range(count):
                largest = np.r_[largest, values := draw()]
                tests = tests + len(values)
                if len(largest) > 2 * kept:
                    largest = np.partition(largest, -kept)[-kept:]
                advance()
        return _upper_quantile(np.sort(largest)[::-1], pfa * tests)


def _upper_quantile(descending: NDArray[np.float64], expected: float) -> float:
    """The level that `expected` of the values should pass. A far one takes an exponential tail."""
    if expected >= _FEWEST_CROSSINGS or len(descending) <= _CROSSINGS:
        return float(descending[min(round(expected), len(descending) - 1)])
    base = descending[_CROSSINGS]
    return float(base + np.mean(descending[:_CROSSINGS] - base) * math.log(_CROSSINGS / expected))
