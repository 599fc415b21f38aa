"""The Doppler bands that are searched along each walk.

A known carrier and cell size tie an echo's Doppler to its walk, as in the keystone transform
(Perry, DiPietro and Fante, IEEE Trans. AES 35, 1999). A walk then has a narrow band of Dopplers, so
its pulses are filtered to that band and decimated, and its transforms are that much shorter.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from hil.config.sampling import Sampling
from hil.detectors.search import WALK_STEP, grid
from hil.dsp import lane_fft
from hil.dsp.doppler import FilterBank, folded, slow_time
from hil.dsp.matched_filter import Data

Indices = NDArray[np.int64]
Reals = NDArray[np.float64]

# Of the decimated rate. Aliasing then costs a tone 0.1 dB on average, and 0.6 dB at the edge.
_MOST_FILLED = 0.78
_HALF_DRIFT_STEP = 4.5  # bins of half a CPI; a drift midway between two loses 1.2 dB


@dataclass(frozen=True)
class Bands:
    """Some bands that are decimated alike, in the order of their walks.

    Attributes:
        walks: (band), indices into the search's.
        centres: (band), as fractions of the PRF.
        half_width: Likewise.
        decimation: The pulses that make one sample.
    """

    walks: Indices
    centres: Reals
    half_width: float
    decimation: int
    n_pulses: int
    drifts: Reals

    @classmethod
    def plan(cls, sampling: Sampling, walks: Reals, drifts: Reals) -> list["Bands"]:
        """The still path keeps every Doppler, for a fan, a repeater or data made without a walk."""
        n_pulses = sampling.pulses

        def whole(which: Indices) -> "Bands":
            return cls(which, np.zeros(len(which)), 0.5, 1, n_pulses, drifts)

        per_walk = (sampling.doppler_per_mps or np.inf) / (sampling.cells_per_mps or 1e-9)
        width = WALK_STEP * abs(per_walk)
        most = min(
            _MOST_FILLED / width, len(FilterBank(np.ones(n_pulses)).doppler) / lane_fft.SHORTEST
        )
        decimation = 1 << max(int(most).bit_length() - 1, 0)
        signs = [1] if sampling.doppler_sign and not sampling.real else [1, -1]
        (moving,) = np.nonzero(walks)
        if decimation <= len(signs) or not len(moving):
            return [whole(np.arange(len(walks)))]
        centres = folded(np.outer(walks[moving], signs).ravel() * per_walk)
        half_width = max(width, _MOST_FILLED / decimation / 2) / 2
        tied = cls(np.repeat(moving, len(signs)), centres, half_width, decimation, n_pulses, drifts)
        return [whole(np.flatnonzero(walks == 0)), tied]

    @cached_property
    def _bank(self) -> FilterBank:
        return FilterBank(np.ones(-(-self.n_pulses // self.decimation)))

    @cached_property
    def roots(self) -> Data:
        return lane_fft.tables(len(self._bank.doppler))[1]

    @cached_property
    def _chirp_rates(self) -> Reals:
        """The drifts, in bins of the decimated samples, which may span more than the CPI."""
        return self.drifts * (len(self._bank.window) * self.decimation / self.n_pulses) ** 2

    @cached_property
    def chirps(self) -> Data:
        """(drift, look, sample), padded."""
        return self._bank.weights(self._chirp_rates)

    @cached_property
    def filters(self) -> Indices:
        """(band, look, output): of the CPI's filters that alias there, the most central."""
        size = len(self._bank.doppler)
        total = size * self.decimation
        lowest = np.ceil(total * self.centres - size / 2).astype(int)[:, None, None]
        return np.asarray((lowest + (lane_fft.tables(size)[0] - lowest) % size) % total)

    @cached_property
    def _off_centre(self) -> Reals:
        total = len(self._bank.doppler) * self.decimation
        return np.asarray(folded(self.filters / total - self.centres[:, None, None]))

    def within(self, bins: float = 0) -> NDArray[np.bool_]:
        """(band, look, output): those that are searched, or no more than these bins outside."""
        spare = (bins + 0.25) / self.n_pulses  # so that no Doppler falls between two bands
        return np.asarray(np.abs(self._off_centre) <= self.half_width + spare)

    @cached_property
    def _window(self) -> Reals:
        """The least-squares weights that interpolate the band between two neighbouring samples."""
        if self.decimation == 1:
            return np.ones(1)
        filled = 2 * self.half_width * self.decimation
        gap = np.abs(2 * slow_time(2 * self.decimation))
        shared = np.sinc(filled)
        own = np.sinc(filled * gap) - shared * np.sinc(filled * (1 - gap))
        return np.asarray(own / (1 - shared**2))

    @cached_property
    def taps(self) -> Data:
        """(band, tap). Each sample's first tap is on the pulse half a decimation before its own."""
        shifts = np.exp(-2j * np.pi * np.outer(self.centres, np.arange(len(self._window))))
        return np.asarray(self._window * shifts, np.complex64)

    def halved(self) -> Self:
        """Those of half the CPI, in which a drift comes to a quarter as many bins."""
        return replace(
            self,
            n_pulses=-(-len(self._bank.window) // 2) * self.decimation,
            drifts=grid(float(self.drifts.max()) / 4, _HALF_DRIFT_STEP),
        )

    def gains(self) -> Reals:
        """(band, drift, look, output): the power that white noise of unit power has there."""
        step = self.decimation
        if step == 1:
            return np.ones((1, 1, 1, 1))
        n_samples = len(self._bank.window)
        pulses = step * np.arange(n_samples)[:, None] + np.arange(2 * step) - step // 2
        weights = self._window * ((pulses >= 0) & (pulses < self.n_pulses))
        overlaps = np.sum(weights[:-1, step:] * weights[1:, :step], axis=1)
        chirps = self.chirps[:, 0, :n_samples].astype(complex)
        shared = (chirps[:, :-1] * chirps[:, 1:].conj()) @ overlaps
        turns = np.exp(2j * np.pi * step * self._off_centre)[:, None]
        return np.asarray(np.sum(weights**2) / n_samples + 2 * (turns * shared[:, None, None]).real)
