"""One beam around one detection, finely sampled in range, so that paths can be fitted to it."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from hil.detectors.training_cells import uncensored
from hil.dsp.conditioning import ConditionedCube
from hil.dsp.doppler import slow_time
from hil.dsp.interference import nearest, whitener
from hil.dsp.interpolation import RangeInterpolator, sinc_matrix
from hil.simd.jit import entry_point

Reals = NDArray[np.floating]
Complexes = NDArray[np.complexfloating]
Positions = NDArray[np.int64]

STEPS = 16  # positions a cell
_SEGMENTS = 16  # of the CPI; a target hardly walks within one
_SPARE = 2  # cells on each side that only feed the interpolation
_MOST_ORDER = 8  # it can notch a wide ridge of clutter, and loses only that many pulses
_CLUTTER_CELLS = 48  # enough to fit it
_GUARD_CELLS = 4  # beyond the echo's own skirts
_BRIGHTER = 2.0  # than an echo, for another one beside it
_VALLEY = 0.9  # of the echo, between the two
_WORTH_WHITENING = 2.0  # with less to gain, the lost pulses would cost more


@entry_point
def _fit(
    parts: Reals, times: Reals, middles: Positions, walks: Reals, energies: Reals, best: Positions
) -> None:
    """`parts` is (position, segment, part): powers have one part, and amplitudes two."""
    last = len(parts) - 1
    coherent = parts.shape[2] == 2
    offsets = np.empty(len(times), np.int64)
    for index, walk in enumerate(walks):
        for segment, time in enumerate(times):
            offsets[segment] = round(STEPS * (time * walk))
        energies[index] = -1.0
        best[index] = middles[0]
        for middle in middles:
            real = 0.0
            imag = 0.0
            for segment, offset in enumerate(offsets):
                position = np.uint64(min(max(middle + offset, 0), last))
                real += parts[position, segment, 0]
                imag += parts[position, segment, -1]
            energy = real**2 + imag**2 if coherent else real
            if energy > energies[index]:
                energies[index] = energy
                best[index] = middle


@entry_point
def _along(
    beam: Complexes, upsampling: Reals, times: Reals, middle: int, walk: float, samples: Complexes
) -> None:
    for pulse, time in enumerate(times):
        position = min(max(round(middle + STEPS * walk * time), 0), upsampling.shape[1] - 1)
        total = np.complex64(0)
        for cell in range(len(beam)):
            total += beam[cell, pulse] * upsampling[cell, position]
        samples[pulse] = total


class Line(NamedTuple):
    """A path through a patch."""

    middle: int  # its position at mid-CPI
    walk: float  # in cells a CPI


class PatchCutter:
    """Its patches reach `half` cells to each side."""

    def __init__(self, interpolator: RangeInterpolator, n_pulses: int, half: int) -> None:
        self._to_baseband = interpolator.to_baseband.astype(np.complex64)
        self.half = half
        positions = np.arange(2 * half * STEPS + 1) / STEPS + _SPARE
        weights = sinc_matrix(2 * (half + _SPARE) + 1, positions)
        lags = np.pad(interpolator.correlation.real, (0, len(weights)))
        noise = lags[np.abs(np.subtract.outer(*2 * [np.arange(len(weights))]))]
        power = np.sum(weights * (noise @ weights), axis=0)
        self.upsampling = (weights / np.sqrt(np.maximum(power, 0.5))).astype(np.float32)
        self.time = slow_time(n_pulses)
        segment = np.arange(n_pulses) * min(_SEGMENTS, n_pulses) // n_pulses
        self.summing = (segment == np.unique(segment)[:, None]).astype(np.float32)
        self.segment_time = self.summing @ self.time / self.summing.sum(axis=1)

    def __call__(self, cube: ConditionedCube, weights: Complexes, cell: float) -> "BeamPatch":
        first = round(cell) - self.half - _SPARE
        cells = slice(max(first, 0), min(first + len(self.upsampling), len(cube.usable)))
        seen = weights.astype(np.complex64) @ cube.data[:, :, cells].transpose(1, 0, 2)
        seen *= self._to_baseband[cells] * cube.usable[cells]
        beam = np.zeros((len(self.upsampling), len(seen)), np.complex64)
        beam[cells.start - first : cells.stop - first] = seen.T
        return BeamPatch(self, beam, first + _SPARE)

    def upsampled(self, cells: Complexes) -> Reals:
        """(cell, n) to (position, n, part). Real weights halve the work."""
        return np.asarray(self.upsampling.T @ cells.view(np.float32)).reshape(-1, cells.shape[1], 2)


@dataclass(frozen=True)
class BeamPatch:
    cutter: PatchCutter
    beam: Complexes  # (cell, pulse); each use interpolates only what it needs
    first_cell: int

    def position(self, cell: float) -> int:
        return round((cell - self.first_cell) * STEPS)

    def cell(self, line: Line) -> float:
        return self.first_cell + line.middle / STEPS

    def without_clutter(self, cube: ConditionedCube, weights: Complexes, cell: float) -> Self:
        """Whitened in slow time, by a prediction-error filter that the cells around it train.

        A tone passes through such a filter as the same tone, apart from the first few pulses.
        """
        n_pulses = self.beam.shape[1]
        order = min(n_pulses // 4, _MOST_ORDER)
        near = nearest(np.flatnonzero(uncensored(cube)), cell, _CLUTTER_CELLS, beyond=_GUARD_CELLS)
        beam = np.tensordot(weights, cube.data[:, :, near], 1)
        runs = sliding_window_view(beam, order + 1, axis=0).reshape(-1, order + 1)
        covariance = runs.T @ runs.conj() / len(runs)
        taps = whitener(covariance)[-1]
        if abs(taps[-1]) ** 2 * covariance[-1, -1].real < _WORTH_WHITENING:
            return self
        white = np.zeros_like(self.beam)
        white[:, order:] = sliding_window_view(self.beam, order + 1, axis=1) @ taps
        return replace(self, beam=white)

    def along(self, line: Line) -> Complexes:
        """One sample a pulse."""
        samples = np.empty(self.beam.shape[1], np.complex64)
        cutter = self.cutter
        _along(self.beam, cutter.upsampling, cutter.time, line.middle, float(line.walk), samples)
        return samples

    def powers(self, middle: int) -> Reals:
        """(position, segment, 1), for an echo near that position that does not keep its phase.

        A brighter echo beyond a valley is levelled, or a fit would climb its flank.
        """
        parts = np.square(self.cutter.upsampled(self.beam)).reshape(-1, 2 * self.beam.shape[1])
        powers = np.asarray(parts @ self.cutter.summing.T.repeat(2, axis=0))
        total = powers.sum(axis=1)
        own = total[max(middle - STEPS // 2, 0) : middle + STEPS // 2 + 1].max(initial=0)
        for side in np.arange(middle, len(total)), np.arange(middle, -1, -1):
            if (brighter := total[side] > _BRIGHTER * own).any():
                beyond = side[total[side[: brighter.argmax()]].argmin() :]
                if (valley := total[beyond[0]]) < _VALLEY * own:
                    powers[beyond] *= (valley / np.maximum(total[beyond], valley))[:, None]
        return powers[..., None]

    def amplitudes(self, history: Complexes) -> Reals:
        """(position, segment, part), for an echo with this phase at each pulse."""
        still = self.beam * (history.conj() / np.sqrt(len(history))).astype(np.complex64)
        return self.cutter.upsampled(still @ self.cutter.summing.T)

    def fit(
        self, segments: Reals, middles: NDArray[np.int64], walks: Reals
    ) -> tuple[Reals, NDArray[np.int64]]:
        """The energy along each walk through `powers` or `amplitudes`, and its best middle."""
        energies = np.empty(len(walks))
        best = np.empty(len(walks), np.int64)
        _fit(segments, self.cutter.segment_time, middles, walks, energies, best)
        return energies, best
