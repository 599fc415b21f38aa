"""The paper's family, or a user's function of two cells, slid along a whole cube."""

from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from hil.config.array import steering
from hil.detectors import plugins
from hil.detectors.candidates import path_table
from hil.detectors.migration import catalog, limits, user_functions
from hil.detectors.migration.catalog import PairTest
from hil.detectors.migration.sliding_window import Training, sliding_window
from hil.detectors.migration.thresholds import NullModel
from hil.detectors.migration.training import TrainingWindow
from hil.detectors.protocol import (
    APPROACHING,
    RECEDING,
    Crossings,
    Design,
    Thresholds,
    Traits,
    over_threshold,
)
from hil.dsp.conditioning import ConditionedCube, NoiseState
from hil.dsp.matched_filter import Data
from hil.errors import InputError


class MigrationDetector:
    """It tests every adjacent pair of cells, in both directions and in every beam."""

    def __init__(self, test: PairTest, design: Design) -> None:
        sampling = design.sampling
        noise = design.noise
        shape = sampling.channels, sampling.pulses, design.n_usable
        self._design = design
        limits.check_width(plugins.name_of(test), design)
        self.window = window = TrainingWindow.plan(
            design.processing, noise.range_correlation, shape, noise.degrees_of_freedom
        )
        sizes = sampling.channels, sampling.pulses, window.n_snapshots
        self._test = NullModel(*sizes).check(test, design.processing.pfa)
        self.name = plugins.name_of(self._test)
        self.training = f"K = {window.n_snapshots}, from {window.n_cells} cells"
        self.training += f", with {window.guard} guard cells"
        self.traits = Traits(
            least_channels={"gasd": 2, "path-sum-persymmetric": shape[0]}.get(self.name, 1),
            thread_safe=not callable(test),
            noncoherent=not callable(test),
            can_null_echoes=True,
        )
        self._interference = None
        if callable(test) and not user_functions.is_invariant(test, *sizes):
            self._interference = noise.measured().interference
            if self._interference is None:
                raise InputError(
                    f"{self.name}'s threshold depends on the interference, which only a recording "
                    "can show; capture first, then use it in 'hil replay'"
                )

    def __call__(self, cube: ConditionedCube, thresholds: Thresholds) -> Crossings:
        training = self.window.choose(cube.usable, cube.interference.reference)
        vectors = self._design.beams.of_channels(cube.channels).steering_matrix.vectors.T
        by_pair, paths = self._test_pairs(*_at_full_noise(cube, training), vectors)
        by_pair = by_pair[..., : len(cube.usable) - 1]
        statistics = np.full((len(vectors), 2, len(cube.usable)), np.nan)
        statistics[:, RECEDING, :-1] = by_pair[:, RECEDING]
        statistics[:, APPROACHING, 1:] = by_pair[:, APPROACHING]
        beam, direction, cell = crossed = over_threshold(statistics, thresholds)
        l, h = paths[beam, direction, cell - direction].T.astype(int)
        table = path_table(beam, cell, 1 - 2 * direction, l, h, statistics[crossed])
        return Crossings(statistics, table)

    def _test_pairs(
        self, data: Data, training: Training, vectors: NDArray[np.complex128]
    ) -> tuple[NDArray[np.float64], NDArray[np.int16]]:
        return sliding_window(data, training, vectors, self._test)

    def thresholds(self, state: NoiseState) -> Thresholds:
        """From simulation, with the correlation that the chain leaves between snapshots."""
        limits.check_length(self.name, self._design.sampling.pulses)
        design = self._design
        test = self._test
        channels = list(state.channels)
        pfa = design.processing.pfa
        pulses = design.noise.pulse_covariance(state)
        columns = self.window.covariance(design.noise.range_correlation, pulses)
        model = NullModel(len(channels), len(pulses), self.window.n_snapshots, columns, effort=1)

        def level(model: NullModel, beam: int | None = None) -> float:
            key = (
                (test, state.kind if beam is None else state, beam)
                if callable(test)
                else model.key(test, pfa)
            )
            return design.thresholds.get(key, lambda: model.threshold(test, pfa).value)

        if self._interference is None:
            return np.full(len(design.beams.angles_deg), level(model))
        spatial = self._interference[np.ix_(channels, channels)]
        model = replace(model, spatial=spatial)
        vectors = steering(design.beams.positions[channels], design.beams.angles_deg)
        return np.array([level(replace(model, steering=v), beam) for beam, v in enumerate(vectors)])


def _at_full_noise(cube: ConditionedCube, training: Training) -> tuple[Data, Training]:
    """The data, followed by scaled copies that train in place of the cells that have lost noise.

    Excision and whitening leave fewer independent pulses, which would otherwise raise the Pfa.
    """
    if (shortfall := cube.shortfall) is None:
        return cube.data, training
    (short,) = np.nonzero(shortfall > 1)
    n_cells = len(shortfall)
    copies = cube.data[:, :, short] * np.sqrt(shortfall[short], dtype=np.float32)
    stand_ins = np.r_[np.arange(n_cells), -1]  # so that -1 still marks a pair that is not tested
    stand_ins[short] = n_cells + np.arange(len(short))
    cells = np.pad(stand_ins[training.cells], ((0, 0), (0, len(short))), constant_values=-1)
    return np.concatenate([cube.data, copies], axis=2), training._replace(cells=cells)


DETECTORS = {name: partial(MigrationDetector, name) for name in catalog.DETECTORS}
