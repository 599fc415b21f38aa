"""The interference's Doppler spectrum in each beam and block: white, unless the data object.

Estimating every bin of a white spectrum would cost about 1 dB for nothing. So a bin takes its
measured level only where the training cells show an excess that chance would not give.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, special

from hil.detectors import significance
from hil.dsp.doppler import PASSED, FilterBank
from hil.dsp.interpolation import correlation_length

Spectra = NDArray[np.float64]

_WIDTHS = 1, 4, 16  # in bins: a line, a ridge and a broad hump
_CHANCE = 1e-4  # that noise shows an excess in one bin at one width
_TYPICAL_NATS = 14.0  # the level at which a measured bin's own error is allowed for
_MOSTLY_RAISED = 0.25  # with more of the filters raised, the rest are not trusted to be level
_ROUNDS = 3  # strong clutter hides weaker excesses until it is set aside


@dataclass(frozen=True)
class Colour:
    """Attributes:
    coloured: (...), True where the spectrum is not white.
    relative: (..., filter), the level against white noise of the same total power.
    """

    coloured: NDArray[np.bool_]
    relative: Spectra


def colour_of(measured: Spectra, white: Spectra, bank: FilterBank, cells: float) -> Colour:
    """From (..., filter) mean powers of this many independent cells, and those of white noise."""
    passed = white > PASSED
    ratio = np.where(passed, measured / np.maximum(white, PASSED), 0).astype(np.float32)
    smoothed = []
    for width in _WIDTHS:
        size = 2 * round(bank.per_bin * (width - 1) / 2) + 1
        if width == 1 or 4 * width <= len(bank.window):
            samples = cells * size / correlation_length(bank.correlation, size)
            limit = special.gammainccinv(samples, _CHANCE) / samples
            margin = significance.power_for(_TYPICAL_NATS, samples) / _TYPICAL_NATS
            smoothed.append((ndimage.uniform_filter1d(ratio, size, mode="wrap"), limit, margin))

    coloured = np.any([each.max(axis=-1) > limit for each, limit, _ in smoothed], axis=0)
    ratio, base = ratio[coloured], np.ones((coloured.sum(), 1))
    smoothed = [(each[coloured], limit, margin) for each, limit, margin in smoothed]
    for _ in range(_ROUNDS):
        raised = np.max(
            [margin * each * (each > limit * base) for each, limit, margin in smoothed], 0
        )
        clear = passed & (raised == 0)
        if clear.any():
            total, count = np.sum(ratio * clear, axis=1), clear.sum(axis=1)
            base = np.where(count > 0, total / np.maximum(count, 1), base[:, 0])[:, None]
    relative = np.ones(measured.shape)
    everywhere = np.mean(raised > 0, axis=1, keepdims=True) > _MOSTLY_RAISED
    relative[coloured] = np.maximum(raised, np.maximum(base, everywhere * smoothed[0][2] * ratio))
    return Colour(np.asarray(coloured), relative)
