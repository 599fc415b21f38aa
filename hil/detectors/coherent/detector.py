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
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.detectors import significance
from hil.detectors.coherent import kernel, tapering
from hil.detectors.coherent.beamforming import SAMPLES_A_CHANNEL, AdaptiveBeams
from hil.detectors.coherent.hypotheses import LANES_A_CELL, PathGrid
from hil.detectors.coherent.spectrum import colour_of
from hil.detectors.peaks import PEAK, Peaks, doppler_peaks, peak_table
from hil.detectors.protocol import APPROACHING, RECEDING, Crossings, Design, Thresholds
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
from hil.dsp.doppler import PASSED
from hil.dsp.interference import Mask
from hil.dsp.interpolation import BLOCK, correlation_length
from hil.dsp.matched_filter import Data
from hil.errors import InputError

# Giving a quarter of the Pfa to the energy costs a steady target 0.1 dB and a fluctuating one 0.3.
_ENERGY_SHARE = 0.25
_CLUTTERED = 30.0  # a spectrum that spans more than this would leak through untapered filters
_LANES = LANES_A_CELL * BLOCK
_BEAM_VALUES = 1 << 22  # that are held at once
_MAP_VALUES = 1 << 17  # that the kernel writes at once, so that they stay in the cache


@dataclass(frozen=True)
class _WhiteNoise:
    """What the clutter filter makes of it."""

    energy: float  # over the CPI
    pulses: float  # how many independent ones that is worth
    spectra: NDArray[np.float64]  # (taper, filter), on a path that is still
    powers: NDArray[np.float32]  # (taper, walk x drift, filter)
    penalty: NDArray[np.float64]  # (direction): the logarithm of the hypotheses in a test


@dataclass(frozen=True)
class _Blocks:
    """How each block of one cube is tested."""

    first_cell: int
    sharp: Mask
    tapered: Mask
    training: TrainingCells
    independent_cells: float
    beams: AdaptiveBeams
    white: _WhiteNoise


@dataclass(frozen=True)
class _Jobs:
    """The kernel's work: one job for each block of some beams."""

    beam: NDArray[np.int64]  # among those that are formed
    block: NDArray[np.int64]
    tapered: NDArray[np.int64]
    coloured: Mask
    relative: NDArray[np.float64]  # (job, filter)
    samples: NDArray[np.float64]  # that the noise level is worth
    pulses: NDArray[np.float64]  # that the interference's energy is worth


class PathDetector:
    least_channels, thread_safe = 1, True

    def __init__(self, name: str, energy_share: float, design: Design) -> None:
        self.name, self._energy_share, self._design = name, energy_share, design
        sampling, processing = design.sampling, design.processing
        check_room(name, design.n_usable, BLOCK + 4)
        search = Search.plan(sampling, processing)
        search.check_size()
        self._interpolator = design.interpolator
        self._grid = PathGrid(search, sampling.pulses, sampling.receding_sign, design.interpolator)
        self._white: dict[tuple[int, bool], _WhiteNoise] = {}

        self._guard = guard_cells(processing, design.noise.range_correlation)
        if processing.guard_cells is None:
            self._guard += math.ceil(self._grid.walks.max() / 2)
        snapshots = 4 * SAMPLES_A_CHANNEL * sampling.channels
        enough = math.ceil(snapshots / max(design.noise.degrees_of_freedom, 1))
        self._count = processing.training_cells or max(USUAL_CELLS, enough)
        count = min(self._count, max(design.n_usable - BLOCK - 2 * self._guard, 1))
        self.training = f"{count} cells, with {self._guard} guard cells; paths {search.words}"

        size = len(self._grid.doppler)
        self._bins = kernel.scrambled(size // 2)
        self._twiddles = np.exp(-4j * np.pi * np.arange(size // 2) / size).astype(np.complex64)
        self._rows = size * self._grid.directions + np.arange(size)

    def thresholds(self, state: NoiseState) -> Thresholds:
        design, test = self._design, self._grid.of_one_test(self._energy_share)
        pfa = design.processing.pfa
        self._white_noise(state)
        level = design.thresholds.get(test.key(self.name, pfa), partial(test.threshold, pfa))
        return np.full(len(design.beams.angles_deg), level)

    def _white_noise(self, state: NoiseState) -> _WhiteNoise:
        key, grid = (state.regime, state.cancelled), self._grid
        if key not in self._white:
            covariance = self._design.noise.pulse_covariance(state)
            energy = float(np.trace(covariance).real)
            spectra = np.array([bank.noise(covariance) for bank in grid.banks])
            powers = grid.noise(spectra, np.arange(2))
            tested = (powers[0] > PASSED).reshape(len(grid.walks), len(grid.drifts), -1)
            if not tested.any():
                raise InputError(f"the clutter filter leaves {self.name} no Doppler to test")
            counts = [np.sum(tested * (grid.directions == way)[:, None]) for way in range(2)]
            penalty = np.log(LANES_A_CELL * np.maximum(counts, 1) / (1 - self._energy_share))
            pulses = energy**2 / float(np.linalg.norm(covariance)) ** 2
            self._white[key] = _WhiteNoise(energy, pulses, spectra, powers, penalty)
        return self._white[key]

    def __call__(self, cube: ConditionedCube, thresholds: Thresholds) -> Crossings:
        n_beams, cells = len(thresholds), span(cube.usable)
        fine, blocks = self._prepare(cube, cells)
        statistics, peaks = np.full((n_beams, 2, len(cube.usable)), np.nan), [np.empty(0, PEAK)]
        together = max(_BEAM_VALUES // fine[:, 0].size, 1)
        for first in range(0, n_beams, together):
            some = slice(first, first + together)
            beams = blocks.beams.form(fine, some, self._grid.margin)
            jobs = self._plan(beams, blocks)
            values, found = self._search(beams, blocks, jobs, thresholds[some])
            values = (
                values.reshape(len(beams), -1, 2, BLOCK).swapaxes(1, 2).reshape(len(beams), 2, -1)
            )
            statistics[some, :, cells] = values[..., : cells.stop - cells.start]
            found["beam"] += first
            peaks.append(found)
        statistics[..., ~cube.usable] = np.nan
        table = np.concatenate(peaks)
        within = np.r_[cube.usable, np.zeros(BLOCK, bool)][table["cell"].astype(int)]
        return Crossings(statistics, Peaks(table[within]))

    def _prepare(self, cube: ConditionedCube, cells: slice) -> tuple[Data, _Blocks]:
        """Resample the whitened cube in range, and train each block's beams."""
        design, white = self._design, self._white_noise(cube.state)
        sharp, tapered = tapering.choose(cube, cells, self._interpolator)
        fine = self._interpolator(cube.whitened(), cube.usable, cells.start, sharp)
        training = TrainingCells.around(uncensored(cube)[cells], BLOCK, self._guard, self._count)
        plain_length, sharp_length = (
            correlation_length(self._interpolator.between_cells[kind], training.count / 2)
            for kind in range(2)
        )
        lengths = np.where(np.repeat(sharp, BLOCK), sharp_length, plain_length)
        independent = training.count / training.mean(lengths)
        steering = cube.whitened_steering(design.beams.positions, design.beams.angles_deg)
        beams = AdaptiveBeams.train(
            fine, steering, training, independent * white.pulses, white.energy
        )
        least = float(independent.min())
        return fine, _Blocks(cells.start, sharp, tapered, training, least, beams, white)

    def _plan(self, beams: Data, blocks: _Blocks) -> _Jobs:
        """Measure in the training cells how each beam's interference departs from white noise."""
        grid, white, n_blocks = self._grid, blocks.white, len(blocks.sharp)
        start = grid.margin * _LANES
        still = beams[:, ::2, start : start + n_blocks * _LANES : LANES_A_CELL]
        trained = blocks.beams.trained[:, None, None]

        def measured(taper: int) -> tuple[NDArray[np.float32], NDArray[np.float64]]:
            power = grid.banks[taper].power(still)
            return power, blocks.training.mean(power.transpose(2, 0, 1)) / trained

        power, spectra = measured(0)
        colour = colour_of(spectra, white.spectra[0], grid.banks[0], blocks.independent_cells)
        coloured, relative = colour.coloured, colour.relative
        shape = relative * white.spectra[0]
        pulses = white.pulses * _flatness(shape) / _flatness(white.spectra[0])
        tapered = blocks.tapered[:, None] | (relative.max(2) > _CLUTTERED * relative.min(2))
        if (again := tapered & coloured).any():
            spectra = measured(1)[1][again]
            colour = colour_of(
                spectra, white.spectra[1], grid.banks[1], blocks.independent_cells / 2
            )
            relative[again] = colour.relative

        # Cells whose levels differ by more than chance make the estimate worth fewer samples.
        levels = power.mean(axis=1, dtype=float).T
        spread = blocks.training.mean(levels**2) / (blocks.training.mean(levels) ** 2 + 1e-30) - 1
        chance = (1 + 3 * np.sqrt(2 / blocks.independent_cells)) / pulses
        uneven = np.where(spread > chance, spread - 1 / pulses, 0)
        samples = 1 / (white.pulses / pulses / blocks.beams.samples[:, None] + uneven)

        beam, block = np.indices((len(beams), n_blocks)).reshape(2, -1)
        columns: list[NDArray[Any]] = [
            tapered.astype(np.int64),
            coloured,
            relative,
            samples,
            pulses,
        ]
        return _Jobs(beam, block, *(each[block, beam] for each in columns))

    def _scales(
        self, jobs: _Jobs, some: slice, white: _WhiteNoise
    ) -> tuple[NDArray[np.float32], NDArray[np.int64]]:
        """Tables of one over each hypothesis's noise power, and which of them each job takes."""
        coloured, tables = jobs.coloured[some], jobs.tapered[some].copy()
        powers, passed = white.powers, white.powers > PASSED
        if coloured.any():
            relative, tapered = jobs.relative[some][coloured], tables[coloured]
            own = self._grid.noise(relative * white.spectra[tapered], tapered)
            own = np.maximum(own, relative.min(axis=1)[:, None, None] * white.powers[tapered])
            powers, passed = np.r_[powers, own], np.r_[passed, passed[tapered]]
            tables[coloured] = 2 + np.arange(len(own))
        return (passed / np.maximum(powers, 1e-20)).astype(np.float32), tables

    def _search(
        self, beams: Data, blocks: _Blocks, jobs: _Jobs, thresholds: Thresholds
    ) -> tuple[NDArray[np.float64], NDArray[np.void]]:
        """The (job, direction, cell) statistics, and the peaks over their thresholds."""
        grid, white, n_jobs = self._grid, blocks.white, len(jobs.beam)
        size, threshold = len(grid.doppler), thresholds[jobs.beam]
        samples = jobs.samples[:, None]
        least = significance.power_for(threshold[:, None] + white.penalty, samples)
        power = np.empty((n_jobs, 2, BLOCK), np.float32)
        energy = np.zeros((n_jobs, len(grid.walks), _LANES), np.float32)
        peaks = []
        batch = max(_MAP_VALUES // (2 * size * _LANES), 1)
        for first in range(0, n_jobs, batch):
            some = slice(first, first + batch)
            scales, tables = self._scales(jobs, some, white)
            starts = (grid.margin + jobs.block[some]) * _LANES
            work = np.stack([jobs.beam[some], starts, jobs.tapered[some], tables], axis=1)
            best = np.zeros((len(work), 2 * size, _LANES), np.float32)
            winner = np.zeros(best.shape, np.int32)
            tabled = grid.offsets, grid.chirps, scales, self._rows, self._bins, self._twiddles
            kernel.search(beams, work, *tabled, best, winner, energy[some])
            maps = (len(work), 2, size, _LANES)
            tops = best.reshape(maps).max(axis=2).reshape(-1, 2, BLOCK, LANES_A_CELL)
            power[some] = np.maximum(tops[..., 0], tops[..., 1])
            job, way, cell = np.nonzero(power[some] > least[some, :, None])
            if not len(job):
                continue
            lane = LANES_A_CELL * cell + tops[job, way, cell].argmax(axis=1)
            spectra = best.reshape(maps)[job, way, :, lane]
            test, doppler = doppler_peaks(spectra, least[first + job, way][:, None])
            job, way, lane, height = job[test], way[test], lane[test], spectra[test, doppler]
            walk, drift = np.divmod(winner.reshape(maps)[job, way, doppler, lane], len(grid.drifts))
            job += first
            peaks.append(
                peak_table(
                    **_place(blocks, jobs, job, lane),
                    walk=grid.walks[walk],
                    doppler=grid.doppler[doppler],
                    drift=grid.drifts[drift],
                    power=height,
                    least=least[job, way],
                    statistic=significance.of_power(height, samples[job, 0]) - white.penalty[way],
                )
            )
        statistics = significance.of_power(power, samples[..., None]) - white.penalty[:, None]
        if self._energy_share:
            by_energy, found = self._by_energy(energy, blocks, jobs, threshold)
            statistics = np.maximum(statistics, by_energy)
            peaks.append(found)
        return statistics, np.concatenate([np.empty(0, PEAK), *peaks])

    def _by_energy(
        self, energy: NDArray[np.float32], blocks: _Blocks, jobs: _Jobs, threshold: Thresholds
    ) -> tuple[NDArray[np.float64], NDArray[np.void]]:
        """The same from the (job, walk, lane) energies. A still path counts in both directions."""
        walks, still = self._grid.walks, len(self._grid.walks) // 2
        ways = np.empty((2, still + 1), int)
        ways[RECEDING], ways[APPROACHING] = np.arange(still, len(walks)), np.arange(still + 1)
        paths = energy[:, ways].reshape(len(energy), 2, -1, BLOCK, LANES_A_CELL).swapaxes(2, 3)
        paths = paths.reshape(len(energy), 2, BLOCK, -1)
        largest, penalty = paths.max(axis=3), math.log(paths.shape[3] / self._energy_share)
        unit = blocks.white.energy / jobs.pulses
        shaped = (each[:, None, None] for each in (unit, jobs.pulses, jobs.samples))
        statistics = significance.of_energy(largest / next(shaped), *shaped) - penalty

        job, way, cell = np.nonzero(statistics > threshold[:, None, None])
        walk, half = np.divmod(paths[job, way, cell].argmax(axis=1), LANES_A_CELL)
        least = significance.energy_for(
            threshold[job] + penalty, jobs.pulses[job], jobs.samples[job]
        )
        return statistics, peak_table(
            **_place(blocks, jobs, job, LANES_A_CELL * cell + half),
            walk=walks[ways[way, walk]],
            doppler=np.nan,
            power=largest[job, way, cell] - blocks.white.energy,
            least=np.maximum(least * unit[job] - blocks.white.energy, 0),
            statistic=statistics[job, way, cell],
        )


def _flatness(spectra: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.asarray(spectra.mean(axis=-1) ** 2 / (np.mean(spectra**2, axis=-1) + 1e-30))


def _place(
    blocks: _Blocks, jobs: _Jobs, job: NDArray[np.int64], lane: NDArray[np.int64]
) -> dict[str, NDArray[np.generic]]:
    block = jobs.block[job]
    return {
        "beam": jobs.beam[job],
        "cell": blocks.first_cell + BLOCK * block + lane / LANES_A_CELL,
        "searched": np.ones(len(job), bool),
        "sharp": blocks.sharp[block],
        "tapered": jobs.tapered[job],
    }


DETECTORS = {
    "coherent": partial(PathDetector, "coherent", 0.0),
    "auto": partial(PathDetector, "auto", _ENERGY_SHARE),
}
