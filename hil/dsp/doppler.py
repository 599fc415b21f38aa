"""A bank of Doppler filters, and what the clutter filter leaves of noise in each."""

from dataclasses import dataclass
from functools import cached_property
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


def slow_time(n_pulses: int) -> NDArray[np.float64]:
    """Each pulse's time from mid-CPI, in CPIs."""
    return (np.arange(n_pulses) - (n_pulses - 1) / 2) / n_pulses


def phase_history(n_pulses: int, doppler: Any, drift: Any = 0.0) -> NDArray[np.complex128]:
    """(..., pulse), for a mid-CPI Doppler in fractions of the PRF that grows by `drift` bins."""
    t = slow_time(n_pulses)
    turns = np.multiply.outer(doppler, n_pulses * t) + np.multiply.outer(drift, t**2 / 2)
    return np.asarray(np.exp(2j * np.pi * turns))


def folded(doppler: Any) -> Any:
    """Into [-0.5, 0.5)."""
    return (doppler + 0.5) % 1 - 0.5


def hamming(n_pulses: int) -> NDArray[np.float64]:
    """Of mean square 1. Its sidelobes are at -42 dB, and it loses 1.4 dB."""
    window = np.hamming(n_pulses) if n_pulses > 2 else np.ones(n_pulses)
    return np.asarray(window / np.sqrt(np.mean(window**2)))


@dataclass(frozen=True)
class FilterBank:
    """Filters at most half a bin apart, in the FFT's order. White noise keeps its power in each."""

    window: NDArray[np.float64]  # of mean square 1

    @cached_property
    def doppler(self) -> NDArray[np.float64]:
        return np.asarray(
            fft.fftfreq(2 * max(1 << (len(self.window) - 1).bit_length(), lane_fft.SHORTEST))
        )

    @property
    def per_bin(self) -> float:
        return len(self.doppler) / len(self.window)

    @cached_property
    def correlation(self) -> NDArray[np.complex128]:
        """Of white noise, between filters 0, 1, ... apart."""
        spectrum = fft.fft(self.window**2, len(self.doppler)) / len(self.window)
        return np.asarray(spectrum[: len(spectrum) // 2])

    def weights(self, drifts: Any = 0.0) -> Data:
        """(..., 2, pulse), padded for the kernels. The second row also shifts by one filter."""
        n, size = len(self.window), len(self.doppler)
        phases = phase_history(n, np.array([0, 1 / size]), np.asarray(drifts)[..., None]).conj()
        weights = np.zeros((*phases.shape[:-1], size // 2), np.complex64)
        weights[..., :n] = phases * self.window / np.sqrt(n)
        return weights

    @cached_property
    def _steady_weights(self) -> Data:
        return self.weights()

    def power(self, data: Data) -> Powers:
        """(beam, pulse, cell) to (beam, filter, cell)."""
        size = len(self.doppler)
        return self.grouped(data, np.arange(size), np.ones(size, np.float32))[0]

    def grouped(
        self, data: Data, groups: NDArray[np.int64], scales: Powers
    ) -> tuple[Powers, Powers]:
        """The (beam, group, cell) sum of each group's scaled powers, and the largest of them."""
        n_beams, n_pulses, n_cells = data.shape
        if n_cells % WIDTH:
            whole = np.zeros((n_beams, n_pulses, n_cells + -n_cells % WIDTH), np.complex64)
            whole[..., :n_cells], data = data, whole
        rows = np.ascontiguousarray(data, np.complex64).reshape(n_beams * n_pulses, -1)
        sums, largest = np.zeros((2, n_beams, groups.max() + 1, rows.shape[1]), np.float32)
        bins, roots = lane_fft.tables(len(self.doppler) // 2)
        weights = self._steady_weights
        lane_fft.filter_powers(rows, n_pulses, weights, groups, bins, roots, scales, sums, largest)
        return sums[..., :n_cells], largest[..., :n_cells]

    def noise(self, covariance: PulseCovariance) -> NDArray[np.float64]:
        """Each filter's power, for noise with this covariance between pulses."""
        window, n = self.window, len(self.window)
        lags = [covariance.diagonal(-k) @ (window[k:] * window[: n - k]) / n for k in range(n)]
        return np.maximum(2 * fft.fft(lags, len(self.doppler)).real - lags[0].real, 0)
