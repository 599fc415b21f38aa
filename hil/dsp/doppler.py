"""A bank of Doppler filters, and what the clutter filter leaves of noise in each."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from hil.dsp import lane_fft
from hil.dsp.matched_filter import Data
from hil.dsp.mti import PulseCovariance
from hil.simd.singles import WIDTH

Powers = NDArray[np.float32]

PASSED = 0.4  # a filter that keeps less of its noise lies in the clutter notch, and is not tested


@lru_cache(8)
def slow_time(n_pulses: int) -> NDArray[np.float64]:
    """Each pulse's time from mid-CPI, in CPIs."""
    return _shared((np.arange(n_pulses) - (n_pulses - 1) / 2) / n_pulses)


def _shared(values: NDArray[np.float64]) -> NDArray[np.float64]:
    values.flags.writeable = False
    return values


def phase_history(n_pulses: int, doppler: Any, drift: Any = 0.0) -> NDArray[np.complex128]:
    """(..., pulse), for a mid-CPI Doppler in fractions of the PRF that grows by `drift` bins."""
    t = slow_time(n_pulses)
    doppler = np.asarray(doppler)[..., None]
    drift = np.asarray(drift)[..., None]
    return np.asarray(np.exp((2j * np.pi * t) * (n_pulses * doppler + drift / 2 * t)))


def folded(doppler: Any) -> Any:
    """Into [-0.5, 0.5)."""
    return (doppler + 0.5) % 1 - 0.5


@lru_cache(8)
def hamming(n_pulses: int) -> NDArray[np.float64]:
    """Of mean square 1. Its sidelobes are at -42 dB, and it loses 1.4 dB."""
    window = np.hamming(n_pulses) if n_pulses > 2 else np.ones(n_pulses)
    return _shared(window / np.sqrt(np.mean(window**2)))


def in_whole_lanes(data: Data) -> Data:
    """Contiguous, and with blank cells added to fill the last vector."""
    n_cells = data.shape[-1]
    if not n_cells % WIDTH:
        return np.ascontiguousarray(data, np.complex64)
    whole = np.zeros((*data.shape[:-1], n_cells + -n_cells % WIDTH), np.complex64)
    whole[..., :n_cells] = data
    return whole


@dataclass(frozen=True)
class FilterBank:
    """Filters at most half a bin apart, in the FFT's order. White noise keeps its power in each."""

    window: NDArray[np.float64]  # of mean square 1

    @cached_property
    def doppler(self) -> NDArray[np.float64]:
        count = max(2 << (len(self.window) - 1).bit_length(), lane_fft.SHORTEST)
        return np.asarray(fft.fftfreq(count))

    @property
    def per_bin(self) -> float:
        return len(self.doppler) / len(self.window)

    @cached_property
    def correlation(self) -> NDArray[np.complex128]:
        """Of white noise, between filters 0, 1, ... apart."""
        spectrum = fft.fft(self.window**2, len(self.doppler)) / len(self.window)
        return np.asarray(spectrum[: len(spectrum) // 2])

    def weights(self, drifts: Any = 0.0) -> Data:
        """(..., look, pulse), padded for the kernels."""
        n = len(self.window)
        size = len(self.doppler)
        looks, _, padded = lane_fft.layout(size)
        phases = phase_history(n, np.arange(looks) / size, np.asarray(drifts)[..., None]).conj()
        weights = np.zeros((*phases.shape[:-1], padded), np.complex64)
        weights[..., :n] = phases * self.window / np.sqrt(n)
        return weights

    @cached_property
    def _steady_weights(self) -> Data:
        return self.weights()

    def power(self, data: Data) -> Powers:
        """(beam, pulse, cell) to (beam, filter, cell)."""
        size = len(self.doppler)
        return self.grouped(data, np.arange(size), np.ones(size, np.float32), peaks=False)[0]

    def grouped(
        self, data: Data, groups: NDArray[np.int64], scales: Powers, *, peaks: bool = True
    ) -> tuple[Powers, Powers]:
        """Each (beam, group, cell) sum of scaled powers, and with `peaks` the largest of them."""
        n_beams, n_pulses, n_cells = data.shape
        rows = in_whole_lanes(data).reshape(n_beams * n_pulses, -1)
        sums = np.zeros((n_beams, groups.max() + 1, rows.shape[1]), np.float32)
        largest = np.zeros_like(sums[:, : None if peaks else 0])
        weights = self._steady_weights
        (order, roots) = lane_fft.tables(len(self.doppler))
        groups = groups[order]
        scales = scales[order]
        lane_fft.filter_powers(rows, n_pulses, weights, groups, roots, scales, sums, largest)
        return sums[..., :n_cells], largest[..., :n_cells]

    def noise(self, covariance: PulseCovariance) -> NDArray[np.float64]:
        """Each filter's power, for noise with this covariance between pulses."""
        window = self.window
        n = len(self.window)
        lags = [covariance.diagonal(-k) @ (window[k:] * window[: n - k]) / n for k in range(n)]
        return np.maximum(2 * fft.fft(lags, len(self.doppler)).real - lags[0].real, 0)
