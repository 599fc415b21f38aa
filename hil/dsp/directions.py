"""Whether the interference at a Doppler comes from some angles more than others, as rain does."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import special

from hil.dsp.interference import Mask
from hil.dsp.matched_filter import Data
from hil.dsp.survey import Map, MapMask, Survey
from hil.simd.jit import entry_point, inlined
from hil.simd.singles import (
    WIDTH,
    conjugate,
    empty_singles,
    lane_sum,
    plus_times,
    read,
    read_powers,
    scaled,
    zero,
)

Indices = NDArray[np.int64]
Reals = NDArray[np.float64]

_SEGMENT = 128  # cells that share a covariance, at the most
_CHANCE = 1e-8  # that noise seems to have a direction, in one bin of one segment
_DOMINANT = 8.0  # over the floor; weaker clutter does not set its segment's shape by itself
_DEEPEST = 1e-7  # single precision can tell no weaker direction
_CLIPPED = 1.5  # over the clutter's level; a discrete must not set the direction
_LEFT_OUT = 7.0


@inlined
def _weigh(power: Map, level: Map, cells: Indices, weights: Map) -> tuple[float, float]:
    """Set each cell's weight, so that the weighted powers add up to 1.

    Gives the sum of the squares of those, and the highest level.
    """
    total = 1e-30
    squares = 0.0
    highest = 0.0
    for index, cell in enumerate(cells):
        kept = min(power[cell], _CLIPPED * level[cell]) * (power[cell] < _LEFT_OUT * level[cell])
        weights[index] = np.float32(kept) / (power[cell] + np.float32(1e-30))
        total += kept
        squares += kept * kept
        highest = max(highest, level[cell])
    for index in range(len(cells)):
        weights[index] *= np.float32(1 / total)
    return squares / total**2, highest


@entry_point
def _sum_segments(
    spectra: Data, gains: Map, power: Map, level: Map, segments: Indices, out: Data, sums: Reals
) -> None:
    """Each (bin, segment)'s covariance. `sums` gets its squared norm, and what `_weigh` gives."""
    n_channels = len(spectra)
    n_vectors = -(-segments.shape[1] // WIDTH)
    weights = np.zeros(n_vectors * WIDTH, np.float32)
    snapshots = np.zeros((n_channels, n_vectors * WIDTH), np.complex64)
    z = empty_singles((n_channels, n_vectors))
    for row in range(len(level)):
        for segment in range(len(segments)):
            cells = segments[segment].view(np.uint64)
            squares, highest = _weigh(power[row], level[row], cells, weights)
            for index, cell in enumerate(cells):
                weights[index] = math.sqrt(weights[index]) * gains[cell]
            norm = 0.0
            for i in range(n_channels):
                for index, cell in enumerate(cells):
                    snapshots[i, index] = spectra[i, row, cell]
                for k in range(n_vectors):
                    z[i, k] = scaled(read(snapshots, i, k * WIDTH), read_powers(weights, k * WIDTH))
                for j in range(i + 1):
                    products = zero()
                    for k in range(n_vectors):
                        products = plus_times(products, z[i, k], conjugate(z[j, k]))
                    total = lane_sum(products)
                    out[row, segment, j, i] = total.conjugate()
                    out[row, segment, i, j] = total
                    norm += (2 - (i == j)) * (total.real**2 + total.imag**2)
            sums[0, row, segment] = norm
            sums[1, row, segment] = squares
            sums[2, row, segment] = highest


@dataclass(frozen=True)
class Directions:
    """The covariance between channels, in each bin of each segment of range.

    Attributes:
        shapes: (n, channel, channel), with a mean power of 1. Only those that chance does not
            explain are here, with their `bins` and `segments`. The rest are the identity.
        segment_of: (cell).
        applies: (bin, cell). Where clutter fills part of a segment, its shape is for that part.
    """

    shapes: NDArray[np.complex128]
    bins: NDArray[np.int64]
    segments: NDArray[np.int64]
    segment_of: NDArray[np.int64]
    applies: MapMask

    @classmethod
    def of(cls, survey: Survey, level: Map, usable: Mask, cells_a_sample: float) -> Self:
        n_channels = survey.looks
        (cells,) = np.nonzero(usable)
        if n_channels == 1 or len(cells) < 2 * n_channels * cells_a_sample:
            none = np.empty(0, np.int64)
            shapes = np.empty((0, n_channels, n_channels), complex)
            return cls(shapes, none, none, np.zeros(len(usable), np.int64), level > 1)
        count = -(-len(cells) // _SEGMENT)
        segments = cells[: len(cells) // count * count].reshape(count, -1)
        covariance = np.empty((len(level), count, n_channels, n_channels), np.complex64)
        spread, squares, highest = sums = np.empty((3, len(level), count))
        gains = np.ones(len(usable), np.float32) if survey.amplitudes is None else survey.amplitudes
        level = np.ascontiguousarray(level, np.float32)
        _sum_segments(survey.unscaled, gains, survey.power, level, segments, covariance, sums)

        # John's test of sphericity (Biometrika 58, 1971), for snapshots of unequal weight.
        chance = special.gammainccinv((n_channels**2 - 1) / 2, _CHANCE) * 2 / (n_channels + 1)
        bins, which = np.nonzero(spread / n_channels - 1 > chance * cells_a_sample * squares)
        own = np.minimum(np.searchsorted(segments[:, -1], np.arange(len(usable))), count - 1)
        applies = (level > 1) | (highest < _DOMINANT).take(own, axis=1)
        return cls(covariance[bins, which].astype(complex), bins, which, own, applies)

    @cached_property
    def _eigenvalues(self) -> NDArray[np.float64]:
        return np.asarray(np.maximum(np.linalg.eigvalsh(self.shapes), _DEEPEST))

    @cached_property
    def strongest(self) -> Map:
        """(bin, cell): the power in the worst direction, over the channels' mean."""
        return self._spread(self._eigenvalues[:, -1])

    @cached_property
    def weakest(self) -> Map:
        """The same in the best direction."""
        return self._spread(self._eigenvalues[:, 0])

    def in_beams(self, weights: NDArray[np.complex128]) -> Map:
        """(beam, bin, cell): the power in (beam, channel) weights, over the worst direction's."""
        unit = weights / np.linalg.norm(weights, axis=1, keepdims=True)
        power = np.einsum("bi,kij,bj->bk", unit, self.shapes, unit.conj()).real
        return self._spread(np.maximum(power / self._eigenvalues[:, -1], _DEEPEST))

    def _spread(self, values: NDArray[np.float64]) -> Map:
        if not len(self.bins):
            return np.ones((*values.shape[:-1], *self.applies.shape), np.float32)
        shape = *values.shape[:-1], len(self.applies), self.segment_of.max() + 1
        table = np.ones(shape, np.float32)
        table[..., self.bins, self.segments] = values
        return np.where(self.applies, table.take(self.segment_of, axis=-1), np.float32(1))
