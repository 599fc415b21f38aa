"""Whether the interference at a Doppler comes from some angles more than others, as rain does."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import special

from hil.dsp.interference import Mask
from hil.dsp.survey import Map, MapMask, Survey

_SEGMENT = 128  # cells that share a covariance, at the most
_CHANCE = 1e-8  # that noise seems to have a direction, in one bin of one segment
_DOMINANT = 8.0  # over the floor; weaker clutter does not set its segment's shape by itself
_DEEPEST = 1e-7  # single precision can tell no weaker direction
_CLIPPED = 1.5  # over the clutter's level; a discrete must not set the direction
_LEFT_OUT = 7.0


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
        n_channels = len(survey.spectra)
        (cells,) = np.nonzero(usable)
        if n_channels == 1 or len(cells) < 2 * n_channels * cells_a_sample:
            none = np.empty(0, np.int64)
            shapes = np.empty((0, n_channels, n_channels), complex)
            return cls(shapes, none, none, np.zeros(len(usable), np.int64), level > 1)
        count = -(-len(cells) // _SEGMENT)
        segments = cells[: len(cells) // count * count].reshape(count, -1)
        power = survey.power[:, segments]
        typical = level[:, segments]
        kept = np.minimum(power, _CLIPPED * typical) * (power < _LEFT_OUT * typical)
        kept /= kept.sum(axis=2, keepdims=True) + np.float32(1e-30)
        snapshots = np.moveaxis(survey.spectra[:, :, segments], 0, 2)
        weighted = snapshots * (kept / (power + np.float32(1e-30)))[:, :, None]
        covariance = weighted @ snapshots.conj().swapaxes(2, 3)

        # John's test of sphericity (Biometrika 58, 1971), for snapshots of unequal weight.
        spread = np.sum(np.abs(covariance) ** 2, axis=(2, 3)) / n_channels - 1
        chance = special.gammainccinv((n_channels**2 - 1) / 2, _CHANCE) * 2 / (n_channels + 1)
        bins, which = np.nonzero(spread > chance * cells_a_sample * np.sum(kept**2, axis=2))
        own = np.searchsorted(segments[:, -1], np.arange(len(usable))).clip(max=count - 1)
        applies = (level > 1) | (typical.max(axis=2) < _DOMINANT)[:, own]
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
        shape = *values.shape[:-1], len(self.applies), self.segment_of.max() + 1
        table = np.ones(shape, np.float32)
        table[..., self.bins, self.segments] = values
        return np.where(self.applies, table[..., self.segment_of], np.float32(1))
