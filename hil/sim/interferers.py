"""Other people's transmitters, as a receiver hears them in its own band."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray
from scipy import fft, special

from hil.config.scene import BurstSource, OtherRadar
from hil.sim.dechirp import Sweep
from hil.sim.emission import Samples
from hil.sim.scatterers import Complex, Times, amplitude, gaussian

_PAGE = 256  # burst durations whose arrivals share a seed
_RINGING = 30.0  # Fresnel widths outside the passband; a chirp is then 42 dB down


@dataclass(frozen=True)
class Passband:
    """The band that a receiver hears, which is as wide as its sample rate."""

    instants: NDArray[np.int64]  # (gate, sample) in the block
    start_s: float  # the scene's clock at sample 0
    rate_hz: float
    centre_hz: float  # on the air; under a sweep, at the middle of a ramp
    sweep: Sweep | None

    @property
    def times_s(self) -> Times:
        return self.start_s + self.instants / self.rate_hz

    def tuning(self) -> tuple[Times, Times, Times]:
        """The band's offset from its centre in Hz, its slope in Hz/s, and its phase in turns."""
        if not self.sweep:
            return (np.broadcast_to(0.0, self.instants.shape),) * 3
        _, within, ramping = self.sweep.place(self.instants)
        elapsed_s = within / self.rate_hz
        lowest_hz = -self.sweep.bandwidth_hz / 2
        slope = np.where(ramping, self.sweep.bandwidth_hz * self.rate_hz / self.sweep.ramp, 0.0)
        return lowest_hz + slope * elapsed_s, slope, (lowest_hz + slope * elapsed_s / 2) * elapsed_s


class Interferer(Protocol):
    @property
    def angle_deg(self) -> float: ...

    def heard(self, band: Passband, rng: np.random.Generator) -> Samples:
        """(gate, sample) at one antenna, on the scale of unit thermal noise."""


class NoiseBursts:
    """Packets that arrive as a Poisson process. OFDM makes each one Gaussian noise in its band."""

    def __init__(self, source: BurstSource, carrier_hz: float, seed: tuple[int, ...]) -> None:
        self.angle_deg = source.angle_deg
        self._source = source
        self._carrier_hz = source.carrier_hz or carrier_hz
        self._seed = seed

    def heard(self, band: Passband, rng: np.random.Generator) -> Samples:
        signal = np.zeros(band.instants.shape, np.complex64)
        sending = np.stack([self._sending(row / self._source.duration_s) for row in band.times_s])
        if not (count := int(sending.sum())):
            return signal
        offset_hz = self._carrier_hz - band.centre_hz
        size = fft.next_fast_len(count)
        if band.sweep:  # a band that moves has no one spectrum, so what it overlaps is made white
            share = self._overlap(offset_hz - band.tuning()[0][sending], band.rate_hz)
            noise = gaussian(rng, count) * np.sqrt(share)
        else:
            bins_hz = fft.fftfreq(size, 1 / band.rate_hz)
            share = self._overlap(offset_hz - bins_hz, band.rate_hz / size)
            noise = fft.ifft(gaussian(rng, size) * np.sqrt(share), norm="ortho")[:count]
        signal[sending] = amplitude(self._source.inr_db) * noise
        return signal

    def _overlap(self, offsets_hz: NDArray[np.floating], width_hz: float) -> Times:
        """The share that the bursts fill of each band that is this wide, and this far away."""
        half_hz = (self._source.bandwidth_hz or np.inf) / 2
        highest = np.minimum(offsets_hz + half_hz, width_hz / 2)
        lowest = np.maximum(offsets_hz - half_hz, -width_hz / 2)
        return np.asarray(np.maximum(highest - lowest, 0) / width_hz)

    def _sending(self, times: Times) -> NDArray[np.bool_]:
        """Whether a burst is on the air at these rising times, which count burst durations."""
        rate = -np.log1p(-self._source.duty)  # bursts that overlap merge into a longer one
        pages = [np.array([-np.inf])]
        for page in range(int((times[0] - 1) // _PAGE), int(times[-1] // _PAGE) + 1):
            rng = np.random.default_rng([*self._seed, page % 2**63])
            pages.append(_PAGE * (page + np.sort(rng.random(rng.poisson(rate * _PAGE)))))
        arrivals = np.concatenate(pages)
        latest = np.repeat(arrivals, np.diff(times.searchsorted(arrivals), append=len(times)))
        return np.asarray(times - latest < 1)


class Chirps:
    """Another radar's linear sweeps. Each starts with a new phase, since no clock is shared."""

    def __init__(self, radar: OtherRadar, carrier_hz: float, seed: tuple[int, ...]) -> None:
        self.angle_deg = radar.angle_deg
        self._radar = radar
        self._lowest_hz = (radar.carrier_hz or carrier_hz) - radar.bandwidth_hz / 2
        self._prt_s = radar.prt_s or radar.duration_s
        self._epoch_s = np.random.default_rng(seed).uniform(0, self._prt_s)

    def heard(self, band: Passband, rng: np.random.Generator) -> Samples:
        radar = self._radar
        (tuned_hz, tuned_slope, tuned_turns) = band.tuning()
        position = (band.times_s - self._epoch_s) / self._prt_s
        chirp = np.floor(position)
        elapsed_s = (position - chirp) * self._prt_s
        lowest_hz = self._lowest_hz - band.centre_hz
        slope = radar.bandwidth_hz / radar.duration_s
        beat_hz = lowest_hz + slope * elapsed_s - tuned_hz
        beat_slope = slope - tuned_slope
        reach_hz = band.rate_hz / 2 + _RINGING * np.sqrt(np.abs(beat_slope) / 2)
        near = (elapsed_s < radar.duration_s) & (np.abs(beat_hz) < reach_hz)

        chirps, which = np.unique(chirp[near], return_inverse=True)
        turns = (lowest_hz + slope * elapsed_s[near] / 2) * elapsed_s[near] - tuned_turns[near]
        turns += rng.random(len(chirps))[which]
        gain = _through_the_passband(beat_hz[near], beat_slope[near], band.rate_hz)
        signal = np.zeros(near.shape, np.complex64)
        signal[near] = amplitude(radar.inr_db) * gain * np.exp(2j * np.pi * turns)
        return signal


def _through_the_passband(beat_hz: Times, slope_hz_per_s: Times, width_hz: float) -> Complex:
    """An ideal low-pass filter's gain on a chirp, at the moment when it has this frequency.

    The gain is a difference of two Fresnel integrals. It is 1 within the band for a slow sweep. A
    sweep that crosses the band in under a sample leaves only a weaker impulse.
    """
    per_hz = np.sqrt(2 / np.maximum(np.abs(slope_hz_per_s), 1))
    sines, cosines = special.fresnel(np.add.outer([width_hz / 2, -width_hz / 2], -beat_hz) * per_hz)
    rising = (cosines[0] - cosines[1] - 1j * (sines[0] - sines[1])) / (1 - 1j)
    return np.asarray(np.where(slope_hz_per_s < 0, rising.conj(), rising))
