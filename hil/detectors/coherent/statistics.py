"""From the kernel's powers and energies to each test's statistic, and the peaks that crossed."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hil.detectors.candidates import CANDIDATE, candidate_table, doppler_peaks
from hil.detectors.coherent import kernel
from hil.detectors.coherent.fine_range import LANES_A_CELL, Fine
from hil.detectors.coherent.hypotheses import PathGrid
from hil.detectors.coherent.white_noise import WhiteNoise
from hil.detectors.protocol import APPROACHING, RECEDING, Thresholds
from hil.dsp import significance
from hil.dsp.interference import Mask
from hil.dsp.interpolation import BLOCK
from hil.simd.singles import TAG_MASK

_MAP_VALUES = 1 << 21  # that the kernel may write at once, which bounds the memory
_TAG_ERROR = 1e-3  # a tag changes a power by less than this share of it
_UNREACHABLE = np.float32(1e30)  # a power
_NEAR_NATS = 3.0
_HIGHEST_NATS = 100.0  # the law's inverse fails far beyond this
_LANES = LANES_A_CELL * BLOCK


@dataclass(frozen=True)
class Blocks:
    """How each block of one cube is tested."""

    first_cell: int
    sharp: Mask
    samples: NDArray[np.float64]  # that its noise level is worth
    white: WhiteNoise


class _Jobs(NamedTuple):
    """The kernel's work: one job for each block of each beam."""

    beam: NDArray[np.int64]
    block: NDArray[np.int64]


def search(
    grid: PathGrid,
    energy_share: float,
    beams: Fine,
    blocks: Blocks,
    thresholds: Thresholds,
) -> tuple[NDArray[np.float64], NDArray[np.void]]:
    """The (job, direction, cell) statistics, and the peaks over their thresholds."""
    jobs = _Jobs(*np.indices((len(beams), len(blocks.sharp))).reshape(2, -1))
    white = blocks.white
    n_jobs = len(jobs.beam)
    size = len(grid.doppler)
    threshold = thresholds[jobs.beam]
    samples = blocks.samples[jobs.block, None]
    least = significance.power_for(threshold[:, None] + white.penalty, samples)
    tops = np.zeros((n_jobs, 2, BLOCK, LANES_A_CELL), np.float32)
    energy = np.zeros((n_jobs, len(grid.walks), _LANES), np.float32)
    batch = min(max(_MAP_VALUES // (2 * size * _LANES), 1), n_jobs)
    best = np.empty((batch, 2, size, _LANES), np.float32)
    peaks = [np.empty(0, CANDIDATE)]
    for first in range(0, n_jobs, batch):
        some = slice(first, first + batch)
        _run_kernel(grid, beams, blocks, jobs, some, least[some], best, tops[some], energy[some])
        job, way, cell = np.nonzero(_larger_half(tops[some]) > least[some, :, None])
        if not len(job):
            continue
        lane = LANES_A_CELL * cell + tops[first + job, way, cell].argmax(axis=1)
        spectra = best[job, way, :, lane]
        test, doppler = doppler_peaks(spectra, least[first + job, way][:, None])
        job = first + job[test]
        way = way[test]
        lane = lane[test]
        height = spectra[test, doppler]
        walk, drift = np.divmod(height.view(np.int32) & TAG_MASK, len(grid.drifts))
        peaks.append(
            candidate_table(
                **_place(blocks, jobs, job, lane),
                walk=grid.walks[walk],
                doppler=grid.doppler[doppler],
                drift=grid.drifts[drift],
                power=height,
                least=least[job, way],
                statistic=significance.of_power(height, samples[job, 0]) - white.penalty[way],
            )
        )
    statistics = significance.of_power(_larger_half(tops), samples[..., None])
    statistics -= white.penalty[:, None]
    if energy_share:
        by_energy, found = _by_energy(grid, energy_share, energy, blocks, jobs, threshold)
        statistics = np.maximum(statistics, by_energy)
        peaks.append(found)
    return statistics, np.concatenate(peaks)


def _larger_half(tops: NDArray[np.float32]) -> NDArray[np.float32]:
    return np.asarray(np.maximum(tops[..., 0], tops[..., 1]))


def _run_kernel(
    grid: PathGrid,
    beams: Fine,
    blocks: Blocks,
    jobs: _Jobs,
    some: slice,
    least: NDArray[np.float64],
    best: NDArray[np.float32],
    tops: NDArray[np.float32],
    energy: NDArray[np.float32],
) -> None:
    places = np.stack([jobs.beam[some], grid.margin + jobs.block[some]], axis=1)
    lowest = np.minimum(least.min(axis=1) * (1 - _TAG_ERROR), _UNREACHABLE).astype(np.float32)
    found = kernel.Found(
        # With no threshold to reach, it is the statistics that are wanted, so nothing is skipped.
        lowest * (lowest < _UNREACHABLE),
        lowest,
        np.zeros(len(places), bool),
        best.reshape(len(best), -1, _LANES),
        tops.reshape(len(tops), 2, _LANES),
        energy,
    )
    for tables in blocks.white.tables:
        kernel.search(beams, places, grid.offsets, tables, found)


def _by_energy(
    grid: PathGrid,
    share: float,
    energy: NDArray[np.float32],
    blocks: Blocks,
    jobs: _Jobs,
    threshold: Thresholds,
) -> tuple[NDArray[np.float64], NDArray[np.void]]:
    """The same from the (job, walk, lane) energies. A still path counts in both directions."""
    walks = grid.walks
    still = len(grid.walks) // 2
    ways = np.empty((2, still + 1), int)
    ways[RECEDING] = np.arange(still, len(walks))
    ways[APPROACHING] = np.arange(still + 1)
    paths = energy.take(ways, axis=1).reshape(len(energy), 2, -1, BLOCK, LANES_A_CELL)
    largest = _larger_half(paths.max(axis=2))
    penalty = math.log(ways.shape[1] * LANES_A_CELL / share)
    pulses = blocks.white.pulses
    samples = blocks.samples[jobs.block]
    unit = blocks.white.energy / pulses
    # The law is slow to evaluate, so an energy that is far from crossing is left out.
    lowest = float(threshold.min())
    near = min(lowest - _NEAR_NATS, _HIGHEST_NATS) if math.isfinite(lowest) else -math.inf
    floors = unit * significance.energy_for(max(near + penalty, 0), pulses, blocks.samples)
    shown = np.nonzero(largest > floors[jobs.block, None, None])
    statistics = np.full(largest.shape, -penalty)
    statistics[shown] += significance.of_energy(largest[shown] / unit, pulses, samples[shown[0]])

    job, way, cell = np.nonzero(statistics > threshold[:, None, None])
    along = paths[job, way, :, cell].reshape(len(job), ways.shape[1] * LANES_A_CELL)
    walk, half = np.divmod(along.argmax(axis=1), LANES_A_CELL)
    least = significance.energy_for(threshold[job] + penalty, pulses, samples[job])
    return statistics, candidate_table(
        **_place(blocks, jobs, job, LANES_A_CELL * cell + half),
        walk=walks[ways[way, walk]],
        doppler=np.nan,
        power=largest[job, way, cell] - blocks.white.energy,
        least=np.maximum(least * unit - blocks.white.energy, 0),
        statistic=statistics[job, way, cell],
    )


def _place(
    blocks: Blocks, jobs: _Jobs, job: NDArray[np.int64], lane: NDArray[np.int64]
) -> dict[str, NDArray[np.generic]]:
    block = jobs.block[job]
    return {
        "beam": jobs.beam[job],
        "cell": blocks.first_cell + BLOCK * block + lane / LANES_A_CELL,
        "searched": np.ones(len(job), bool),
        "sharp": blocks.sharp[block],
    }
