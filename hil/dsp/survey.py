"""A first look at a CPI: its range-Doppler map, under a taper just heavy enough for it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from hil.dsp.doppler import FilterBank, phase_history
from hil.dsp.lane_fft import Plan, transform
from hil.dsp.matched_filter import Data
from hil.dsp.medians import median
from hil.dsp.mixing import mixed
from hil.dsp.mti import PulseCovariance
from hil.simd import aligned
from hil.simd.jit import entry_point
from hil.simd.lane_types import frozen
from hil.simd.singles import (
    WIDTH,
    empty_singles,
    no_power,
    plus,
    plus_scaled,
    plus_times,
    power,
    read,
    write,
    write_powers,
    zero,
)

Map = NDArray[np.float32]  # (Doppler bin, cell), with the bins in the FFT's order
MapMask = NDArray[np.bool_]
Matrix = NDArray[np.complex128]

FEWEST_PULSES = 8  # with fewer, a taper's main lobe covers every Doppler

# Kaiser's beta, and how far under the peak its sidelobes lie from the second one on.
_TAPERS = (5.0, 1e4), (7.0, 3e5), (9.0, 1e7), (12.0, 2e9), (15.0, np.inf)
_ENOUGH = 4096  # bins, for a median
_MOST_FOR_MATRIX = 32  # pulses; up to here one matrix product beats a strided FFT
_PASSED = 0.05  # of its noise; a bin that keeps less lies in the clutter filter's notch


@dataclass(frozen=True)
class Taper:
    """Attributes:
    weights: (pulse), of unit norm.
    passed: The bins that the clutter filter leaves.
    scales: (passed bin), which give white noise of unit power a power of 1 in each.
    centred: Whether the weighted mean is taken out. The plain mean of a mover would otherwise
        show as a second echo at zero Doppler.
    """

    weights: NDArray[np.float32]
    passed: NDArray[np.int64]
    scales: NDArray[np.float32]
    centred: bool
    covariance: PulseCovariance  # that the clutter filter leaves of white noise

    @classmethod
    def of(cls, beta: float, covariance: PulseCovariance, *, centred: bool) -> Self:
        n = len(covariance)
        weights = np.kaiser(n + 1, beta)
        weights = weights[1:] + weights[:-1]  # so that the first and last pulses count too
        weights /= np.linalg.norm(weights)
        if centred:
            taken = fft.fft(weights) / weights.sum()
            noise = 1 - 2 * (taken.conj() * fft.fft(weights**2)).real + np.abs(taken) ** 2
        else:
            bank = FilterBank(weights * np.sqrt(n))
            noise = np.interp(fft.fftfreq(n), bank.doppler, bank.noise(covariance), period=1)
        noise *= n / np.trace(covariance).real
        (passed,) = np.nonzero(noise > _PASSED)
        scales = noise[passed] ** -0.5
        return cls(
            weights.astype(np.float32), passed, scales.astype(np.float32), centred, covariance
        )

    @cached_property
    def bins_a_sample(self) -> float:
        """How many neighbouring bins are worth one independent sample of the power."""
        return float(len(self.weights) * np.sum(self.weights**4))

    @cached_property
    def responses(self) -> NDArray[np.complex128]:
        """(passed bin, half bin): to a flat spectrum, their squares add up to 1."""
        n = len(self.weights)
        tones = self.covariance @ phase_history(n, np.arange(2 * n) / (2 * n)).T
        responses = self.spectra(tones.astype(np.complex64)[None])[0].astype(complex)
        return np.asarray(responses / np.linalg.norm(responses, axis=1, keepdims=True))

    @cached_property
    def notch(self) -> NDArray[np.bool_]:
        """(half bin): those that the clutter filter removes."""
        return np.asarray(self.on_half_bins(np.ones((len(self.passed), 1)))[:, 0] == 0)

    @cached_property
    def opposite(self) -> NDArray[np.int64]:
        """(passed bin): the one with the opposite Doppler, or one near that."""
        rows = np.searchsorted(self.passed, -self.passed % len(self.weights))
        return np.asarray(rows.clip(max=len(self.passed) - 1))

    def on_all_bins(self, values: NDArray[Any], notch: float = 0) -> NDArray[Any]:
        """(..., passed bin, cell) to (..., bin, cell), with this value in the notch."""
        shape = *values.shape[:-2], len(self.weights), values.shape[-1]
        every = np.full(shape, notch, values.dtype)
        every[..., self.passed, :] = values
        return every

    def on_half_bins(self, values: NDArray[Any]) -> NDArray[Any]:
        """(passed bin, cell) to (half bin, cell). Between two bins is the larger of them."""
        bins = self.on_all_bins(values)
        halves = np.empty((2 * len(bins), bins.shape[1]), bins.dtype)
        halves[0::2] = bins
        np.maximum(bins[:-1], bins[1:], out=halves[1:-1:2])
        np.maximum(bins[-1], bins[0], out=halves[-1])
        return halves

    def surveyed(self, data: Data, whitener: Matrix) -> "Survey":
        """Of a (channel, pulse, cell) cube, once a lower triangular matrix has mixed it."""
        if self._plan is None or data.shape[2] < WIDTH:
            return Survey.of(self, self.spectra(mixed(whitener, data)))
        spectra = aligned.empty((len(data), len(self.passed), data.shape[2]), np.complex64)
        powers = np.empty(spectra.shape[1:], np.float32)
        mean = (self.weights * (-self.centred / self.weights.sum())).astype(np.float32)
        lower = np.ascontiguousarray(whitener, np.complex64)
        _survey(frozen(data), lower, mean, self._plan, self.passed, self.scales, spectra, powers)
        return Survey(self, spectra, powers)

    @cached_property
    def _plan(self) -> Plan | None:
        return Plan.of(self.weights)

    def spectra(self, data: Data) -> Data:
        """(channel, pulse, cell) to (channel, passed bin, cell)."""
        if len(self.weights) <= _MOST_FOR_MATRIX:
            return np.asarray(self._matrix @ data)
        return self._transformed(data)

    @cached_property
    def _matrix(self) -> Data:
        return np.asarray(self._transformed(np.eye(len(self.weights), dtype=np.complex64)[None])[0])

    def _transformed(self, data: Data) -> Data:
        weights = self.weights[:, None]
        if self.centred:
            data = data - (self.weights / self.weights.sum()).astype(np.complex64)[None] @ data
        spectra = fft.fft(data * weights, axis=1, overwrite_x=True).take(self.passed, axis=1)
        spectra *= self.scales[:, None]
        return np.asarray(spectra)


@entry_point
def _survey(
    data: Data,
    lower: Data,
    mean: NDArray[np.float32],
    plan: Plan,
    passed: NDArray[np.int64],
    scales: NDArray[np.float32],
    spectra: Data,
    powers: Map,
) -> None:
    """`mean` has the weights that give minus the mean. The last vector overlaps the one before."""
    n_channels, n_pulses, n_cells = data.shape
    rows = data.reshape(-1, n_cells)
    out = spectra.reshape(-1, n_cells)
    share = np.float32(1 / n_channels)
    samples = empty_singles((n_pulses,))
    x = empty_singles((len(plan.roots),))
    bins = empty_singles((n_channels, n_pulses))
    for start in range(0, n_cells, WIDTH):
        at = min(start, n_cells - WIDTH)
        for channel in range(n_channels):
            centre = zero()
            for pulse in range(n_pulses):
                samples[pulse] = read(rows, channel * n_pulses + pulse, at)
                centre = plus_scaled(centre, samples[pulse], mean[pulse])
            for pulse in range(n_pulses):
                samples[pulse] = plus_scaled(samples[pulse], centre, np.float32(1))
            transform(samples, plan, x, bins[channel])
        for row in range(len(passed)):
            total = no_power()
            for channel in range(n_channels):
                white = zero()
                for other in range(channel + 1):
                    white = plus_times(white, bins[other, passed[row]], lower[channel, other])
                white = plus_scaled(zero(), white, scales[row])
                write(out, channel * len(passed) + row, at, white)
                total = plus(total, power(white, share))
            write_powers(powers, row * n_cells + at, total)


@dataclass(frozen=True)
class Survey:
    """Attributes:
    unscaled: (channel, bin, cell), for the bins that `taper` passes.
    power: The mean over the channels of `spectra`.
    amplitudes: (cell). They are applied only on demand, for most cells' spectra are never read.
    """

    taper: Taper
    unscaled: Data
    power: Map
    amplitudes: NDArray[np.float32] | None = None

    @classmethod
    def of(cls, taper: Taper, spectra: Data) -> Self:
        parts = spectra.view(np.float32)
        total = np.einsum("a...,a...->...", parts, parts)
        return cls(taper, spectra, (total[:, 0::2] + total[:, 1::2]) / np.float32(len(parts)))

    @property
    def looks(self) -> int:
        """The channels."""
        return len(self.unscaled)

    @cached_property
    def spectra(self) -> Data:
        return self.unscaled if self.amplitudes is None else self.unscaled * self.amplitudes

    @property
    def doppler(self) -> NDArray[np.float64]:
        """Each bin's, as a fraction of the PRF."""
        return np.asarray(fft.fftfreq(len(self.taper.weights))[self.taper.passed])

    def of_cells(self, cells: slice | NDArray[np.int64]) -> Self:
        """A slice stands for all of them."""
        if isinstance(cells, slice):
            return self
        amplitudes = None if self.amplitudes is None else self.amplitudes[cells]
        return type(self)(
            self.taper, self.unscaled.take(cells, 2), self.power.take(cells, 1), amplitudes
        )

    def mixed(self, matrix: Matrix) -> Self:
        return self.of(self.taper, mixed(matrix, self.spectra))

    def scaled(self, amplitudes: NDArray[np.float64]) -> Self:
        """By one for each cell."""
        gains = amplitudes.astype(np.float32)
        return type(self)(self.taper, self.spectra, self.power * gains**2, gains)


class Surveyor:
    """For data whose clutter filter leaves white noise with this covariance."""

    def __init__(self, covariance: PulseCovariance, *, centred: bool) -> None:
        self._covariance = covariance
        self._centred = centred
        self._tapers: dict[float, Taper] = {}

    def __call__(self, data: Data, whitener: Matrix, peak: float) -> Survey:
        """`peak` is a guess at the map's strongest bin over its noise, which may be too low."""
        for beta, depth in _TAPERS:
            if peak > depth:
                continue
            if beta not in self._tapers:
                self._tapers[beta] = Taper.of(beta, self._covariance, centred=self._centred)
            survey = self._tapers[beta].surveyed(data, whitener)
            powers = survey.power.ravel()
            some = powers[:: len(powers) // _ENOUGH + 1]
            peak = len(data) * float(powers.max()) / (median(some[some > 0]) if some.any() else 1)
            if peak <= depth:
                break
        return survey
