"""The detectors `coherent` and `auto`.

With y the adaptive beam, `coherent` takes the largest

    | sum over pulses p of y(p, c + w t) exp(-2 pi j (f p + d t^2 / 2)) |^2

over mid-CPI range c, walk w, Doppler f and drift d, where t is the time from mid-CPI in CPIs. This
is the generalised Radon-Fourier transform of Xu, Xia, Peng and others (IEEE Trans. SP 60, 2012).
`auto` also takes the sum of |y|^2 along each path, which suits a target that fluctuates.

A statistic is in nats: minus the logarithm of the chance that noise gives as much on one
hypothesis, less the logarithm of how many hypotheses share the test's Pfa.
"""

import math
from functools import partial

import numpy as np

from hil.detectors.candidates import CANDIDATE
from hil.detectors.coherent import tapering
from hil.detectors.coherent.beamforming import SAMPLES_A_CHANNEL, AdaptiveBeams
from hil.detectors.coherent.hypotheses import PathGrid
from hil.detectors.coherent.jobs import Blocks, WhiteNoise, plan
from hil.detectors.coherent.statistics import search
from hil.detectors.protocol import Crossings, Design, Thresholds, Traits
from hil.detectors.search import Search
from hil.detectors.training_cells import (
    USUAL_CELLS,
    TrainingCells,
    check_room,
    guard_cells,
    span,
    uncensored,
)
from hil.dsp.conditioning import ConditionedCube, NoiseState
from hil.dsp.interference import Mask
from hil.dsp.interpolation import BLOCK, correlation_length
from hil.dsp.matched_filter import Data
from hil.errors import InputError

# Giving a quarter of the Pfa to the energy costs a steady target 0.1 dB and a fluctuating one 0.3.
_ENERGY_SHARE = 0.25
_MOSTLY_CLUTTERED = 0.2  # of the blocks; one strong target colours fewer than this
_BEAM_VALUES = 1 << 22  # that are held at once


class PathDetector:
    traits = Traits(in_nats=True)

    def __init__(self, name: str, energy_share: float, design: Design) -> None:
        self.name, self._energy_share, self._design = name, energy_share, design
        sampling, processing = design.sampling, design.processing
        check_room(name, design.n_usable, BLOCK + 4)
        reach = Search.plan(sampling, processing)
        reach.check_size()
        self._interpolator = design.interpolator
        self._grid = PathGrid(reach, sampling.pulses, sampling.receding_sign, design.interpolator)
        self._white: dict[tuple[int, bool], WhiteNoise] = {}

        self._guard = guard_cells(processing, design.noise.range_correlation)
        if processing.guard_cells is None:
            self._guard += math.ceil(self._grid.walks.max() / 2)
        snapshots = 4 * SAMPLES_A_CHANNEL * sampling.channels
        enough = math.ceil(snapshots / max(design.noise.degrees_of_freedom, 1))
        self._count = processing.training_cells or max(USUAL_CELLS, enough)
        count = min(self._count, max(design.n_usable - BLOCK - 2 * self._guard, 1))
        self.training = f"{count} cells, with {self._guard} guard cells; paths {reach.words}"

    def thresholds(self, state: NoiseState) -> Thresholds:
        design, test = self._design, self._grid.of_one_test(self._energy_share)
        pfa = design.processing.pfa
        self._white_noise(state)
        level = design.thresholds.get(test.key(self.name, pfa), partial(test.threshold, pfa))
        return np.full(len(design.beams.angles_deg), level)

    def _white_noise(self, state: NoiseState) -> WhiteNoise:
        if (key := (state.regime, state.cancelled)) not in self._white:
            covariance = self._design.noise.pulse_covariance(state)
            white = WhiteNoise.of(covariance, self._grid, self._energy_share)
            if not white.scales[0].any():
                raise InputError(f"the clutter filter leaves {self.name} no Doppler to test")
            self._white[key] = white
        return self._white[key]

    def __call__(self, cube: ConditionedCube, thresholds: Thresholds) -> Crossings:
        cells = span(cube.usable)
        sharp, tapered = tapering.choose(cube, cells, self._interpolator)
        fine = self._interpolator(cube.whitened(), cube.usable, cells.start, sharp)
        train = partial(self._train, cube, fine, sharp, tapered)
        statistics = np.full((len(thresholds), 2, len(cube.usable)), np.nan)
        blocks, peaks = train(local=True), [np.empty(0, CANDIDATE)]
        together = max(_BEAM_VALUES // fine[:, 0].size, 1)
        for first in range(0, len(thresholds), together):
            some = slice(first, first + together)
            beams = blocks.beams.form(fine, some, self._grid.margin)
            jobs, used = plan(self._grid, beams, blocks), blocks
            if jobs.cluttered.mean() > _MOSTLY_CLUTTERED:
                # Neighbouring blocks' beams differ a little, which changes the spectrum of strong
                # moving clutter by more than the noise. One pattern for all keeps it learnable.
                beams = (used := train(local=False)).beams.form(fine, some, self._grid.margin)
                jobs = plan(self._grid, beams, used)
            values, found = search(
                self._grid, self._energy_share, beams, used, jobs, thresholds[some]
            )
            values = values.reshape(len(beams), -1, 2, BLOCK).swapaxes(1, 2)
            statistics[some, :, cells] = values.reshape(len(beams), 2, -1)[
                ..., : cells.stop - cells.start
            ]
            found["beam"] += first
            peaks.append(found)
        statistics[..., ~cube.usable] = np.nan
        table = np.concatenate(peaks)
        within = np.r_[cube.usable, np.zeros(BLOCK, bool)][table["cell"].astype(int)]
        return Crossings(statistics, table[within])

    def _train(
        self, cube: ConditionedCube, fine: Data, sharp: Mask, tapered: Mask, *, local: bool
    ) -> Blocks:
        design, white, cells = self._design, self._white_noise(cube.state), span(cube.usable)
        training = TrainingCells.around(uncensored(cube)[cells], BLOCK, self._guard, self._count)
        plain_length, sharp_length = (
            correlation_length(each, training.count / 2)
            for each in self._interpolator.between_cells
        )
        lengths = np.where(np.repeat(sharp, BLOCK), sharp_length, plain_length)
        independent = training.count / training.mean(lengths)
        steering = cube.whitened_steering(design.beams.positions, design.beams.angles_deg)
        samples = independent * white.pulses
        beams = AdaptiveBeams.train(fine, steering, training, samples, white.energy, local=local)
        return Blocks(cells.start, sharp, tapered, training, float(independent.min()), beams, white)


DETECTORS = {
    "coherent": partial(PathDetector, "coherent", 0.0),
    "auto": partial(PathDetector, "auto", _ENERGY_SHARE),
}
