"""Range compression, and what it does to noise and to a point target."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from hil.burst import Setup
from hil.config.sampling import MAX_BURST_SAMPLES, Sampling
from hil.dsp.lane_fft import Plan, transform_rows
from hil.dsp.overlap_save import OverlapSave, section_length
from hil.errors import InputError
from hil.options.processing import Taper
from hil.simd import aligned
from hil.simd.lane_types import frozen

Data = NDArray[np.complex64]

_OVERSAMPLING = 4  # a target between two cells has other sidelobes than one on a cell
_FEWEST_SECTIONS = 2  # in a shorter record, too much of the last section would be repeated work
_EDGE = 64  # samples that a calibration's fractional delay draws on, each side
_TAPERS: dict[str, Callable[[int], Any]] = {
    "hann": np.hanning,
    "hamming": np.hamming,
    "blackman": np.blackman,
    "none": np.ones,
}


def _window(taper: Taper, length: int) -> NDArray[np.float64]:
    weights: NDArray[np.float64] = _TAPERS[taper](length) if length > 2 else np.ones(length)
    return weights


def _analytic(real: NDArray[Any]) -> NDArray[Any]:
    """The positive frequencies of a real signal, along its last axis."""
    return np.asarray(fft.ifft(fft.rfft(real), real.shape[-1]))


def _envelope(response: NDArray[Any]) -> NDArray[np.float64]:
    """From an oversampled circular response: the most relative power at or past each distance."""
    power = np.abs(response) ** 2
    power = np.roll(power, -int(power.argmax())) / power.max()
    either_side = np.maximum(power, np.roll(power[::-1], 1))[: len(power) // 2]
    beyond = np.maximum.accumulate(either_side[::-1])[::-1]
    # The strongest cell can be half a cell from the target.
    return np.concatenate([[1.0], beyond[_OVERSAMPLING // 2 :: _OVERSAMPLING]])


def _align_transmitters(data: Data, count: int) -> Data:
    """The Doppler correction of time-multiplexed MIMO.

    Transmitter m fires m / count of a PRT late, so its channels lead by f m / count of a turn at
    Doppler f. Left in, that step would bend a mover's angle. An aliased mover keeps part of it.
    """
    n_channels, n_pulses, _ = data.shape
    late = np.arange(n_channels) // (n_channels // count) / count
    delay = np.exp(-2j * np.pi * np.outer(late, fft.fftfreq(n_pulses))).astype(np.complex64)
    return np.ascontiguousarray(fft.ifft(fft.fft(data, axis=1) * delay[..., None], axis=1))


def ramp_frequencies(sampling: Sampling) -> NDArray[np.float64]:
    """The frequency that each sample of a ramp stands for, in cycles a cell."""
    return ((sampling.samples - 1) / 2 - np.arange(sampling.samples)) / sampling.samples


def shift_to_cell_0(sampling: Sampling) -> NDArray[np.complex128]:
    return np.exp(-2j * np.pi * sampling.first_bin * np.arange(sampling.samples) / sampling.samples)


def delay_of_a_cell_s(sampling: Sampling) -> float:
    return 2 * (sampling.cell_m or 1.0) / sampling.speed_mps


class MatchedFilter:
    """Turns a burst's samples into calibrated range cells. White noise keeps its power.

    Attributes:
        correlation: E[x(c + k) conj(x(c))] of noise, for k = 0, 1, ...; None if the data came
            already compressed, and it must be estimated.
        sidelobes: A point target's power k cells from its peak, at most, as far as is known.
        wraps: Whether the last cell is next to the first.
        mirrors: Whether each echo has an image at the opposite range and Doppler.
        tapered: Whether this filter applies a taper.
        band_centre: The turns of phase from one cell to the next across an echo, if that is fixed.
    """

    correlation: NDArray[np.complex128] | None = None
    sidelobes: NDArray[np.float64] = np.ones(1)
    band_centre: float | None = None
    _sections: OverlapSave | None = None  # for long records
    _plans: Sequence[Plan] = ()  # for ramps of some lengths: one, or one a channel

    def __init__(self, setup: Setup, taper: Taper) -> None:
        self._sampling = sampling = setup.sampling
        self.n_cells = setup.n_cells
        self._calibration = setup.calibration
        self.wraps = sampling.domain == "fmcw" and self.n_cells == sampling.samples
        self.mirrors = sampling.domain == "fmcw" and sampling.real and not sampling.first_bin
        self.tapered = sampling.domain != "range" and taper != "none"
        if sampling.domain == "range" and sampling.real:  # the analytic signal's own tails
            self.wraps = True
            self.sidelobes = np.r_[1.0, (2 / np.pi / (np.arange(1, self.n_cells) - 0.5)) ** 2]
        elif sampling.domain == "raw":
            self._prepare_matched_filter(setup.replica, taper)
        elif sampling.domain == "fmcw":
            weights = _window(taper, sampling.samples)
            weights = weights / np.linalg.norm(weights)
            self._weights = weights.astype(np.float32)
            self._filter = self._corrected(
                weights * shift_to_cell_0(sampling), ramp_frequencies(sampling)
            )
            plans = [Plan.of(each) for each in self._filter.reshape(-1, sampling.samples)]
            self._plans = [each for each in plans if each]
            self.band_centre = -(sampling.samples - 1) / (2 * sampling.samples)
            self.correlation = fft.fft(weights**2)[: (sampling.samples + 1) // 2]
            self.sidelobes = _envelope(fft.fft(weights, _OVERSAMPLING * len(weights)))

    def _prepare_matched_filter(self, replica: NDArray[Any] | None, taper: Taper) -> None:
        if replica is None or not 0 < len(replica) <= self._sampling.samples or not replica.any():
            raise InputError("these raw pulses have no usable replica; import them with --replica")
        pulse = replica.astype(complex)
        if self._sampling.real and not pulse.imag.any():
            pulse = _analytic(pulse.real)
        if len(pulse) == self._sampling.samples:
            sent = np.flatnonzero(replica)[[0, -1]]  # a replica may be padded to fill the period
            weights = _window(taper, sent[1] - sent[0] + 1)
            self._prepare_circular(pulse, np.pad(weights, (sent[0], len(pulse) - 1 - sent[1])))
            return
        taps = pulse * _window(taper, len(pulse))
        taps /= np.linalg.norm(taps)
        edge = _EDGE if self._calibration else 0
        size = section_length(len(taps) + 2 * edge)
        long = self._sampling.samples >= _FEWEST_SECTIONS * size
        size = size if long else fft.next_fast_len(self._sampling.samples + edge)
        self._filter = self._corrected(fft.fft(taps, size).conj(), fft.fftfreq(size))
        if long:
            self._sections = OverlapSave(self._filter, len(taps) - 1, edge)

        size = 2 * len(pulse) + 2
        spectrum = fft.fft(taps, size)
        self.correlation = fft.ifft(np.abs(spectrum) ** 2)[: len(pulse)]
        cross = fft.fftshift(fft.fft(pulse, size) * spectrum.conj())
        self.sidelobes = _envelope(fft.ifft(cross, _OVERSAMPLING * size))
        self._response = fft.fftshift(fft.ifft(fft.ifftshift(cross)))[1:]

    def _prepare_circular(self, pulse: NDArray[Any], weights: NDArray[np.float64]) -> None:
        """For a transmitter that never pauses, each period's end is next to its own start."""
        size = len(pulse)
        taps = pulse * weights
        self.wraps = True
        spectrum = fft.fft(taps / np.linalg.norm(taps))
        self._filter = self._corrected(spectrum.conj(), fft.fftfreq(size))
        self.correlation = fft.ifft(np.abs(spectrum) ** 2)[: (size + 1) // 2]
        cross = fft.fft(pulse) * spectrum.conj()
        self._response = fft.fftshift(fft.ifft(cross))
        # The zeros that oversample it go opposite the middle of its band.
        middle = np.angle(np.vdot(self._response[:-1], self._response[1:])) / (2 * np.pi)
        band = np.roll(cross, size // 2 - round(middle * size))
        self.sidelobes = _envelope(fft.ifft(band, _OVERSAMPLING * size))

    def _corrected(self, weights: NDArray[Any], frequency: NDArray[Any]) -> Data:
        """The weights, as (channel, 1, frequency) if they must also undo a calibration's errors."""
        if calibration := self._calibration:
            cells = calibration.delays_s() / delay_of_a_cell_s(self._sampling)
            advance = np.exp(2j * np.pi * np.outer(cells, frequency))
            weights = (weights * advance / calibration.gains()[:, None])[:, None]
        return weights.astype(np.complex64)

    def point(
        self,
        cells: NDArray[np.float64],
        correlation: NDArray[np.complex128],
        most: int = MAX_BURST_SAMPLES,
    ) -> NDArray[Any]:
        """(pulse, cell) responses, with a peak of 1, to a target at these fractional cells.

        Data that came compressed are taken to be from a matched filter, whose response is the
        `correlation` of its noise. Only the first `most` cells are given.
        """
        count = min(self.n_cells, most)
        if self._sampling.domain == "fmcw":
            n = len(self._weights)
            beats = np.exp(2j * np.pi * np.outer(cells, np.arange(n) - (n - 1) / 2) / n)
            return np.asarray(fft.fft(beats * self._weights)[:, :count] / self._weights.sum())
        raw = self._sampling.domain == "raw"
        response = self._response if raw else np.r_[correlation[:0:-1].conj(), correlation]
        middle = len(response) // 2
        size = fft.next_fast_len(2 * count + len(response))
        size = self.n_cells if raw and self.wraps else size
        spectrum = fft.fft(response / np.abs(response).max(), size)
        # Shift within the band that the response occupies, wherever that is centred.
        centre = np.angle(np.vdot(response[:-1], response[1:])) / (2 * np.pi)
        frequency = (fft.fftfreq(size) - centre + 0.5) % 1 - 0.5 + centre
        shifted = spectrum * np.exp(-2j * np.pi * np.outer(cells - middle, frequency))
        return np.asarray(fft.ifft(shifted)[:, :count])

    def __call__(self, samples: NDArray[Any]) -> Data:
        """(channel, pulse, sample, part) to (channel, pulse, cell)."""
        data = self._compress(samples)
        transmitters = self._sampling.transmitters
        return _align_transmitters(data, transmitters) if transmitters > 1 else data

    def _compress(self, samples: NDArray[Any]) -> Data:
        if self._sections:
            return self._sections(samples, self.n_cells)
        # Only data that are already in range would otherwise share the burst's memory.
        parts = np.array(
            samples, np.float32, order="C", copy=self._sampling.domain == "range" or None
        )
        data: NDArray[Any] = (
            parts[..., 0] if self._sampling.real else parts.view(np.complex64)[..., 0]
        )
        if self._sampling.domain == "raw":
            data = fft.ifft(fft.fft(data, self._filter.shape[-1]) * self._filter, overwrite_x=True)
        elif self._plans:
            ramps = frozen(data).reshape(len(self._plans), -1, data.shape[-1])
            data = aligned.empty(data.shape, np.complex64)
            for some, plan, out in zip(ramps, self._plans, data.reshape(ramps.shape), strict=True):
                transform_rows(some, plan, out)
        elif self._sampling.domain == "fmcw":
            data = fft.fft(data * self._filter, overwrite_x=True)
        elif self._sampling.real:
            data = _analytic(data)
        return np.ascontiguousarray(data[..., : self.n_cells], np.complex64)
