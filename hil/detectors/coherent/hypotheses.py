"""The paths that are searched, as tables for the kernel, and the noise that each one gathers."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from hil.detectors import union
from hil.detectors.protocol import APPROACHING, RECEDING
from hil.detectors.search import Search
from hil.dsp.doppler import FilterBank, hamming, phase_history, slow_time
from hil.dsp.interpolation import BLOCK, STEPS, RangeInterpolator

LANES_A_CELL = 2  # paths pass through each cell and each half cell at mid-CPI


class PathGrid:
    """Attributes:
    banks: The Doppler filters, with no taper and with one.
    offsets: (walk, pulse), in quarters of a cell.
    directions: (walk, filter). A path that does not walk goes the way that its Doppler says.
    margin: The blocks that a path can reach beyond its own.
    """

    def __init__(
        self, search: Search, n_pulses: int, receding_sign: int, interpolator: RangeInterpolator
    ) -> None:
        self.walks, self.drifts, self._interpolator = search.walks, search.drifts, interpolator
        self.banks = FilterBank(np.ones(n_pulses)), FilterBank(hamming(n_pulses))
        self.n_pulses, self.doppler = n_pulses, self.banks[0].doppler
        self.offsets = _offsets(self.walks, n_pulses)
        self.margin = math.ceil((np.abs(self.offsets).max() + 1) / (STEPS * BLOCK))
        by_doppler = (self.doppler >= 0) == (receding_sign > 0)
        away = np.where(self.walks[:, None] == 0, by_doppler, self.walks[:, None] > 0)
        self.directions = np.where(away, RECEDING, APPROACHING)

    @cached_property
    def chirps(self) -> NDArray[np.complex64]:
        """(taper, 2 x drift, pulse), as the kernel takes them."""
        weights = np.array([bank.weights(self.drifts) for bank in self.banks])
        return weights.reshape(len(self.banks), 2 * len(self.drifts), -1)

    @cached_property
    def rows(self) -> NDArray[np.int64]:
        """(walk, filter): each one's place among the filters of both directions."""
        return np.asarray(len(self.doppler) * self.directions + np.arange(len(self.doppler)))

    @cached_property
    def _lag_windows(self) -> NDArray[np.float32]:
        """(taper, walk x drift, lag): what each path keeps of the correlation between pulses.

        Two pulses lie at different ranges on a path that walks, and a drift smears their phase.
        """
        n, size = self.n_pulses, len(self.doppler)
        lags = np.minimum(np.arange(size // 2 + 1), n - 1)
        near = self._interpolator.covariance(sharp=False)[0].real
        apart = STEPS * np.abs(np.outer(self.walks, lags)) / n
        in_range = np.interp(apart, np.arange(len(near)), near, right=0)
        chirps = fft.fft(self.chirps[:, ::2].astype(complex), size)
        own = fft.ifft(np.abs(chirps) ** 2)[..., lags].real
        in_phase = own / own[:, len(self.drifts) // 2, None]
        both = in_range[:, None] * in_phase[:, None]
        return np.asarray(both.reshape(2, -1, len(lags)), np.float32)

    def noise(
        self, spectra: NDArray[np.float64], tapered: NDArray[np.int64]
    ) -> NDArray[np.float32]:
        """(..., walk x drift, filter) power, from the (..., filter) power on a still path."""
        lags = fft.rfft(spectra.astype(np.float32))[..., None, :] * self._lag_windows[tapered]
        return np.asarray(fft.irfft(lags, len(self.doppler)))

    def of_one_test(self, energy_share: float) -> union.Hypotheses:
        n_pulses = min(self.n_pulses, union.MOST_PULSES)
        walks, bank = self.walks[self.walks >= 0], FilterBank(np.ones(n_pulses))
        offsets = _offsets(walks, n_pulses)
        paths = np.concatenate([offsets, offsets + STEPS // LANES_A_CELL]) - offsets.min()
        filters = np.tile((walks[:, None] > 0) | (bank.doppler >= 0), (LANES_A_CELL, 1))
        # The sharp filter's correlation, from the middle of a block to its end and zero past that.
        block = self._interpolator.covariance(sharp=True)
        lags = np.r_[block[len(block) // 4 :, len(block) // 4], np.zeros(paths.max() + 1)]
        apart = np.subtract.outer(*2 * [np.arange(paths.max() + 1)])
        covariance = np.where(apart >= 0, lags[np.abs(apart)], lags[np.abs(apart)].conj())
        count = LANES_A_CELL * len(self.drifts) * int(np.sum(self.directions == RECEDING))
        chirps = phase_history(n_pulses, 0.0, self.drifts)
        return union.Hypotheses(covariance, paths, chirps, filters, count, energy_share)


def _offsets(walks: NDArray[np.float64], n_pulses: int) -> NDArray[np.int64]:
    return np.rint(STEPS * np.outer(walks, slow_time(n_pulses))).astype(np.int64)
