"""One beam around one detection, finely sampled in range, so that paths can be fitted to it.

A patch is (cell, pulse). Its positions are a sixteenth of a cell apart, so a cell fills one vector.
Paths are fitted to its segments, which are (segment, part, position): each sums a few pulses.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from hil.detectors.training_cells import uncensored
from hil.dsp.conditioning import ConditionedCube
from hil.dsp.doppler import slow_time
from hil.dsp.interference import nearest, whitener
from hil.dsp.interpolation import REACH, RangeInterpolator, sinc_matrix
from hil.dsp.matched_filter import Data
from hil.simd.jit import compiled, entry_point, inlined
from hil.simd.lane_types import frozen
from hil.simd.singles import (
    WIDTH,
    Single,
    everywhere,
    no_power,
    plus,
    plus_scaled,
    power,
    read_parts,
    read_powers,
    write_parts,
    write_powers,
    zero,
)

Floats = NDArray[np.float32]
Reals = NDArray[np.float64]
Complexes = NDArray[np.complexfloating]
Positions = NDArray[np.int64]

STEPS = WIDTH  # positions a cell
_SEGMENTS = 16  # of the CPI; a target hardly walks within one
_SPARE = 2  # cells on each side that only feed the interpolation
_MOST_ORDER = 8  # it can notch a wide ridge of clutter, and loses only that many pulses
_CLUTTER_CELLS = 48  # enough to fit it
_GUARD_CELLS = 4  # beyond the echo's own skirts
_BRIGHTER = 2.0  # than an echo, for another one beside it
_VALLEY = 0.9  # of the echo, between the two
_WORTH_WHITENING = 2.0  # with less to gain, the lost pulses would cost more


class Line(NamedTuple):
    """A path through a patch."""

    middle: int  # its position at mid-CPI
    walk: float  # in cells a CPI


class Grid(NamedTuple):
    """What all of a run's patches share."""

    upsampling: Floats  # (cell, position), with blank positions up to a whole vector
    time: Reals  # (pulse)
    starts: Positions  # each segment's first pulse, and then the end
    segment_time: Reals


class PatchCutter:
    """Its patches reach `half` cells to each side."""

    def __init__(self, interpolator: RangeInterpolator, n_pulses: int, half: int) -> None:
        self._to_baseband = interpolator.to_baseband
        self._half = half
        positions = np.arange(2 * half * STEPS + 1) / STEPS + _SPARE
        weights = sinc_matrix(2 * (half + _SPARE) + 1, positions)
        lags = np.pad(interpolator.correlation.real, (0, len(weights)))
        noise = lags[np.abs(np.subtract.outer(*2 * [np.arange(len(weights))]))]
        weights /= np.sqrt(np.maximum(np.sum(weights * (noise @ weights), axis=0), 0.5))
        upsampling = np.pad(weights, ((0, 0), (0, STEPS - 1))).astype(np.float32)
        time = slow_time(n_pulses).copy()
        count = min(_SEGMENTS, n_pulses)
        starts = -(-np.arange(count + 1) * n_pulses // count)
        middles = np.add.reduceat(time, starts[:-1]) / np.diff(starts)
        self.grid = Grid(upsampling, time, starts, middles)

    def __call__(self, cube: ConditionedCube, weights: Complexes, cell: float) -> tuple[Data, int]:
        """The patch, and the cell of its first position."""
        first = round(cell) - self._half - _SPARE
        patch = np.zeros((len(self.grid.upsampling), len(self.grid.time)), np.complex64)
        beam = weights.astype(np.complex64)
        _cut(frozen(cube.data), beam, self._to_baseband, cube.usable, first, patch)
        return patch, first + _SPARE


@entry_point
def _cut(
    data: Data, weights: Data, turns: Complexes, usable: NDArray[np.bool_], first: int, patch: Data
) -> None:
    n_channels, n_pulses, n_cells = data.shape
    start = max(first, 0)
    seen = np.empty(max(min(first + len(patch), n_cells) - start, 0), np.complex64)
    for pulse in range(n_pulses):
        seen[:] = 0
        for channel in range(n_channels):
            row = data[channel, pulse, start:]
            for cell in range(len(seen)):
                seen[cell] += weights[channel] * row[cell]
        for cell in range(len(seen)):
            if usable[start + cell]:
                patch[start - first + cell, pulse] = seen[cell] * turns[start + cell]


def without_clutter(patch: Data, cube: ConditionedCube, weights: Complexes, cell: float) -> Data:
    """Whitened in slow time, by a prediction-error filter that the cells around it train.

    A tone passes through such a filter as the same tone, apart from the first few pulses.
    """
    order = min(patch.shape[1] // 4, _MOST_ORDER)
    near = nearest(np.flatnonzero(uncensored(cube)), cell, _CLUTTER_CELLS, beyond=_GUARD_CELLS)
    beam = np.tensordot(weights, cube.data[:, :, near], 1)
    runs = sliding_window_view(beam, order + 1, axis=0).reshape(-1, order + 1)
    covariance = runs.T @ runs.conj() / len(runs)
    taps = whitener(covariance)[-1]
    if abs(taps[-1]) ** 2 * covariance[-1, -1].real < _WORTH_WHITENING:
        return patch
    white = np.zeros_like(patch)
    white[:, order:] = sliding_window_view(patch, order + 1, axis=1) @ taps
    return white


@inlined
def _feeding(grid: Grid, cell: int) -> range:
    """The rows of a patch that go into the positions of this cell."""
    own = cell + _SPARE
    return range(max(own + 1 - REACH, 0), min(own + REACH + 1, len(grid.upsampling)))


@inlined
def _upsampled(grid: Grid, values: Data, column: int, cell: int) -> Single:
    width = grid.upsampling.shape[1]
    total = zero()
    for row in _feeding(grid, cell):
        weights = read_powers(grid.upsampling, row * width + cell * STEPS)
        total = plus_scaled(total, everywhere(values[np.uint64(row), np.uint64(column)]), weights)
    return total


@compiled
def along(grid: Grid, patch: Data, line: Line) -> Complexes:
    """One sample a pulse."""
    samples = np.empty(len(grid.time), np.complex128)
    last = grid.upsampling.shape[1] - STEPS
    for pulse in range(len(samples)):
        position = min(max(round(line.middle + STEPS * line.walk * grid.time[pulse]), 0), last)
        real = imag = np.float32(0)
        for row in _feeding(grid, position // STEPS):
            real += patch[row, pulse].real * grid.upsampling[row, position]
            imag += patch[row, pulse].imag * grid.upsampling[row, position]
        samples[pulse] = complex(real, imag)
    return samples


@compiled
def _level_beyond_valley(segments: Floats, total: Floats, middle: int, step: int) -> None:
    own = 0.0
    for position in range(max(middle - STEPS // 2, 0), min(middle + STEPS // 2 + 1, len(total))):
        own = max(own, total[position])
    stop = len(total) if step > 0 else -1
    valley = math.inf
    start = stop
    for position in range(middle, stop, step):
        if total[position] > _BRIGHTER * own:
            break
        if total[position] < valley:
            valley = total[position]
            start = position
    else:
        return
    for position in range(start if valley < _VALLEY * own else stop, stop, step):
        for segment in range(len(segments)):
            segments[segment, 0, position] *= valley / max(total[position], valley)


@compiled
def powers(grid: Grid, patch: Data, middle: int) -> Floats:
    """The segments of an echo near that position that does not keep its phase. They have one part.

    A brighter echo beyond a valley is levelled, or a fit would climb its flank.
    """
    width = grid.upsampling.shape[1]
    segments = np.empty((len(grid.segment_time), 1, width), np.float32)
    total = np.empty(width, np.float32)
    for cell in range(width // STEPS):
        in_all = no_power()
        for segment in range(len(segments)):
            in_one = no_power()
            for pulse in range(grid.starts[segment], grid.starts[segment + 1]):
                in_one = plus(in_one, power(_upsampled(grid, patch, pulse, cell), np.float32(1)))
            write_powers(segments, segment * width + cell * STEPS, in_one)
            in_all = plus(in_all, in_one)
        write_powers(total, cell * STEPS, in_all)
    for step in 1, -1:
        _level_beyond_valley(segments, total[: 1 - STEPS], min(max(middle, 0), width - STEPS), step)
    return segments


@compiled
def amplitudes(grid: Grid, patch: Data, history: Complexes) -> Floats:
    """The segments of an echo with this phase at each pulse. They have two parts."""
    width = grid.upsampling.shape[1]
    sums = np.empty((len(patch), len(grid.segment_time)), np.complex64)
    for row in range(len(sums)):
        for segment in range(sums.shape[1]):
            total = 0j
            for pulse in range(grid.starts[segment], grid.starts[segment + 1]):
                total += patch[row, pulse] * history[pulse].conjugate()
            sums[row, segment] = total * len(history) ** -0.5
    segments = np.empty((sums.shape[1], 2, width), np.float32)
    for segment in range(len(segments)):
        for cell in range(width // STEPS):
            at = 2 * segment * width + cell * STEPS
            write_parts(segments, at, width, _upsampled(grid, sums, segment, cell))
    return segments


@compiled
def fit(
    grid: Grid, segments: Floats, near: int, reach: Any, stride: Any, walks: Reals
) -> tuple[Reals, Positions]:
    """The most energy along each walk, and its middle, within `reach` positions of one."""
    n_segments, n_parts, width = segments.shape
    energies = np.empty(len(walks))
    middles = np.empty(len(walks), np.int64)
    tried = np.empty(2 * reach + WIDTH, np.float32)
    for index in range(len(walks)):
        for first in range(0, 2 * reach + 1, WIDTH):
            amplitude = zero()
            energy = no_power()
            for segment in range(n_segments):
                offset = round(STEPS * (grid.segment_time[segment] * walks[index]))
                at = min(max(near - reach + first + offset, 0), width - WIDTH)
                at += segment * n_parts * width
                if n_parts == 1:
                    energy = plus(energy, read_powers(segments, at))
                else:
                    amplitude = plus_scaled(amplitude, read_parts(segments, at, width), 1)
            write_powers(tried, first, plus(energy, power(amplitude, np.float32(1))))
        best = 0
        for shift in range(0, 2 * reach + 1, stride):
            best = shift if tried[shift] > tried[best] else best
        energies[index] = tried[best]
        middles[index] = near - reach + best
    return energies, middles
