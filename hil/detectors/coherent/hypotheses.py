"""The paths that are searched, as tables for the kernel, and the noise that each one gathers."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from hil.config.sampling import Sampling
from hil.detectors.coherent.bands import Bands
from hil.detectors.coherent.fine_range import LANES_A_CELL
from hil.detectors.protocol import APPROACHING, RECEDING
from hil.detectors.search import DRIFT_STEP, Search
from hil.detectors.thresholds import union
from hil.dsp.doppler import FilterBank, phase_history, slow_time
from hil.dsp.interpolation import BLOCK, STEPS, RangeInterpolator

_PROMISE = 0.85  # of what a tone has at the next drift; noise can take a little from both sides


class PathGrid:
    """Attributes:
    bank: The Doppler filters, which have no taper.
    offsets: (walk, pulse), in quarters of a cell.
    directions: (walk, filter). A path that does not walk goes the way that its Doppler says.
    kinds: (walk, drift). Paths that differ only in their signs gather the same noise.
    bands: The filters that are searched along each walk.
    promise: The least share of a hypothesis's power that one of its neighbouring drifts has.
    margin: The blocks that a path can reach beyond its own.
    """

    def __init__(self, search: Search, sampling: Sampling, interpolator: RangeInterpolator) -> None:
        n_pulses = sampling.pulses
        self.walks = search.walks
        self.drifts = search.drifts
        self._interpolator = interpolator
        self.n_pulses = n_pulses
        self.bank = FilterBank(np.ones(n_pulses))
        self.doppler = self.bank.doppler
        self.offsets = _offsets(self.walks, n_pulses)
        self.margin = math.ceil((np.abs(self.offsets).max() + 1) / (STEPS * BLOCK))
        by_doppler = (self.doppler >= 0) == (sampling.receding_sign > 0)
        away = np.where(self.walks[:, None] == 0, by_doppler, self.walks[:, None] > 0)
        self.directions = np.where(away, RECEDING, APPROACHING)
        walks, drifts = (np.abs(np.arange(n) - n // 2) for n in map(len, (self.walks, self.drifts)))
        self.kinds = walks[:, None] * (drifts.max() + 1) + drifts
        self.bands = Bands.plan(sampling, self.walks, self.drifts)
        self.promise = _PROMISE * abs(phase_history(n_pulses, 0.0, DRIFT_STEP).mean()) ** 2

    def noise(self, spectrum: NDArray[np.float64]) -> NDArray[np.float64]:
        """(kind, filter) power, from each filter's power on a still path.

        Two pulses lie at different ranges on a path that walks, and a drift smears their phase.
        Both weaken the correlation between them.
        """
        n = self.n_pulses
        size = len(self.doppler)
        lags = np.minimum(np.arange(size // 2 + 1), n - 1)
        near = self._interpolator.covariance(sharp=False)[0].real
        apart = STEPS * np.outer(self.walks[self.walks >= 0], lags) / n
        in_range = np.interp(apart, np.arange(len(near)), near, right=0)
        chirps = fft.fft(phase_history(n, 0.0, self.drifts[self.drifts >= 0]).conj(), size)
        own = fft.ifft(np.abs(chirps) ** 2)[:, lags].real
        kept = (in_range[:, None] * own / own[:1]).reshape(-1, len(lags))
        return np.asarray(fft.irfft(fft.rfft(spectrum) * kept, size))

    def of_one_test(self, energy_share: float) -> union.Hypotheses:
        n_pulses = min(self.n_pulses, union.MOST_PULSES)
        walks = self.walks[self.walks >= 0]
        bank = FilterBank(np.ones(n_pulses))
        offsets = _offsets(walks, n_pulses)
        paths = np.concatenate([offsets, offsets + STEPS // LANES_A_CELL]) - offsets.min()
        searched = np.zeros(self.directions.shape, bool)
        for each in self.bands:
            band, look, output = np.nonzero(each.within())
            searched[each.walks[band], each.filters[band, look, output]] = True
        filters = searched[self.walks >= 0, :: len(self.doppler) // len(bank.doppler)]
        filters = np.tile(filters & ((walks[:, None] > 0) | (bank.doppler >= 0)), (LANES_A_CELL, 1))
        # The sharp filter's correlation, from the middle of a block to its end and zero past that.
        block = self._interpolator.covariance(sharp=True)
        lags = np.r_[block[len(block) // 4 :, len(block) // 4], np.zeros(paths.max() + 1)]
        apart = np.subtract.outer(*2 * [np.arange(paths.max() + 1)])
        covariance = np.where(apart >= 0, lags[np.abs(apart)], lags[np.abs(apart)].conj())
        count = LANES_A_CELL * len(self.drifts) * int(np.sum(self.directions[searched] == RECEDING))
        chirps = phase_history(n_pulses, 0.0, self.drifts)
        return union.Hypotheses(covariance, paths, chirps, filters, count, energy_share)


def _offsets(walks: NDArray[np.float64], n_pulses: int) -> NDArray[np.int64]:
    return np.rint(STEPS * np.outer(walks, slow_time(n_pulses))).astype(np.int64)
