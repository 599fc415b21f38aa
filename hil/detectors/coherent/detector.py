"""The detectors `coherent` and `auto`.

With y the adaptive beam, `coherent` takes the largest

    | sum over pulses p of y(p, c + w t) exp(-2 pi j (f p + d t^2 / 2)) |^2

over mid-CPI range c, walk w, Doppler f and drift d, where t is the time from mid-CPI in CPIs. This
is the generalised Radon-Fourier transform of Xu, Xia, Peng and others (IEEE Trans. SP 60, 2012).
`auto` also takes the sum of |y|^2 along each path, which suits a target that fluctuates, and nulls
clutter in angle at the Dopplers where it has a direction.

A statistic is in nats: minus the logarithm of the chance that noise gives as much on one
hypothesis, less the logarithm of how many hypotheses share the test's Pfa.
"""

import math
from functools import partial

import numpy as np

from hil.detectors.bright_first import BrightFirst
from hil.detectors.candidates import CANDIDATE
from hil.detectors.coherent import sharpening
from hil.detectors.coherent.beamforming import SAMPLES_A_CHANNEL, AdaptiveBeams, cell_covariances
from hil.detectors.coherent.fine_range import Fine, formed
from hil.detectors.coherent.hypotheses import PathGrid
from hil.detectors.coherent.statistics import Blocks, search
from hil.detectors.coherent.white_noise import WhiteNoise
from hil.detectors.nulling import WithNulling
from hil.detectors.protocol import Crossings, Design, Detector, Thresholds, Traits
from hil.detectors.search import Search
from hil.detectors.training_cells import (
    USUAL_CELLS,
    TrainingCells,
    check_room,
    guard_cells,
    in_words,
    span,
    uncensored,
)
from hil.dsp.conditioning import ConditionedCube, NoiseState
from hil.dsp.interference import Mask
from hil.dsp.interpolation import BLOCK, correlation_length
from hil.errors import InputError

# Giving a quarter of the Pfa to the energy costs a steady target 0.1 dB and a fluctuating one 0.3.
_ENERGY_SHARE = 0.25
_BEAM_VALUES = 1 << 23  # real ones, that are held at once
_MOST_UNEVEN = 0.25  # a level worth fewer than four samples would hide even a target at 40 dB


class PathDetector:
    traits = Traits(in_nats=True)

    def __init__(self, name: str, energy_share: float, design: Design) -> None:
        self.name = name
        self._energy_share = energy_share
        self._design = design
        sampling = design.sampling
        processing = design.processing
        check_room(name, design)
        reach = Search.plan(sampling, processing)
        reach.check_size()
        self._interpolator = design.interpolator
        self._grid = PathGrid(reach, sampling, design.interpolator)
        self._white: dict[tuple[int, bool], WhiteNoise] = {}

        self._guard = guard_cells(processing, design.noise.range_correlation)
        if processing.guard_cells is None:
            self._guard += math.ceil(self._grid.walks.max() / 2)
        snapshots = 4 * SAMPLES_A_CHANNEL * sampling.channels
        enough = math.ceil(snapshots / max(design.noise.degrees_of_freedom, 1))
        self._count = processing.training_cells or max(USUAL_CELLS, enough)
        count = min(self._count, max(design.n_usable - BLOCK - 2 * self._guard, 1))
        self.training = f"{in_words(design, f'{count} cells', self._guard)}; paths {reach.words}"

    def thresholds(self, state: NoiseState) -> Thresholds:
        design = self._design
        test = self._grid.of_one_test(self._energy_share)
        pfa = design.processing.pfa
        self._white_noise(state)
        level = design.thresholds.get(test.key(self.name, pfa), partial(test.threshold, pfa))
        return np.full(len(design.beams.angles_deg), level)

    def _white_noise(self, state: NoiseState) -> WhiteNoise:
        if (key := (state.regime, state.cancelled)) not in self._white:
            covariance = self._design.noise.pulse_covariance(state)
            white = WhiteNoise.of(covariance, self._grid, self._energy_share)
            if not any(each.scales.any() for each in white.tables):
                raise InputError(f"the clutter filter leaves {self.name} no Doppler to test")
            self._white[key] = white
        return self._white[key]

    def __call__(self, cube: ConditionedCube, thresholds: Thresholds) -> Crossings:
        cells = span(cube.usable)
        fine, sharp = sharpening.resample(cube, cells, self._interpolator)
        adaptive, blocks = self._train(cube, fine, sharp)
        statistics = np.full((len(thresholds), 2, len(cube.usable)), np.nan)
        candidates = [np.empty(0, CANDIDATE)]
        together = max(_BEAM_VALUES // fine[:, :, 0].size, 1)
        for first in range(0, len(thresholds), together):
            some = slice(first, first + together)
            beams = formed(fine, adaptive.weights[:, some], self._grid.margin)
            values, found = search(self._grid, self._energy_share, beams, blocks, thresholds[some])
            values = values.reshape(len(beams), -1, 2, BLOCK).swapaxes(1, 2)
            statistics[some, :, cells] = values.reshape(len(beams), 2, -1)[
                ..., : cells.stop - cells.start
            ]
            found["beam"] += first
            candidates.append(found)
        statistics[..., ~cube.usable] = np.nan
        table = np.concatenate(candidates)
        within = np.r_[cube.usable, np.zeros(BLOCK, bool)][table["cell"].astype(int)]
        return Crossings(statistics, table[within])

    def _train(
        self, cube: ConditionedCube, fine: Fine, sharp: Mask
    ) -> tuple[AdaptiveBeams, Blocks]:
        design = self._design
        white = self._white_noise(cube.state)
        cells = span(cube.usable)
        training = TrainingCells.around(uncensored(cube)[cells], BLOCK, self._guard, self._count)
        plain_length, sharp_length = (
            correlation_length(each, training.count / 2)
            for each in self._interpolator.between_cells
        )
        lengths = np.where(np.repeat(sharp, BLOCK), sharp_length, plain_length)
        independent = training.count / training.mean(lengths)
        samples = independent * white.pulses
        if cube.map and cube.has_few_cells:
            samples[:] = cube.map.samples
        disturbed = None if cube.disturbed is None else cube.disturbed[:, cells]
        covariances = cell_covariances(fine, disturbed) / np.float32(white.energy)
        steering = cube.whitened_steering(design.beams.positions, design.beams.angles_deg)
        adaptive = AdaptiveBeams.train(
            training.mean(covariances), steering, samples, local=not cube.has_few_cells
        )

        # Cells whose levels differ by more than chance make the estimate worth fewer samples.
        levels = np.trace(covariances, axis1=1, axis2=2).real.astype(float)
        spread = training.mean(levels**2) / (training.mean(levels) ** 2 + 1e-30) - 1
        uneven = spread > (1 + 3 * np.sqrt(2 / independent)) / white.pulses
        extra = np.where(uneven, np.minimum(spread - 1 / white.pulses, _MOST_UNEVEN), 0)
        return adaptive, Blocks(cells.start, sharp, 1 / (1 / adaptive.samples + extra), white)


def _coherent(design: Design) -> Detector:
    return BrightFirst(PathDetector("coherent", 0.0, design), design)


def _auto(design: Design) -> Detector:
    return BrightFirst(WithNulling(PathDetector("auto", _ENERGY_SHARE, design), design), design)


DETECTORS = {"coherent": _coherent, "auto": _auto}
