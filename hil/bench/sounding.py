"""One steady echo as each channel sees it: its delay, gain, phase and SNR."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft, linalg

from hil.burst import Burst, Flag, Setup
from hil.config.profile import Profile
from hil.config.settings import RadioSettings
from hil.dsp.matched_filter import MatchedFilter, ramp_frequencies, shift_to_cell_0
from hil.errors import RunError
from hil.options.processing import Taper
from hil.radio.interference import quiet_in

LONGEST_CABLES_M = 4.0  # of range, which is about 6 m of cable
LEAST_HEARD_DB = 6.0  # of one pulse; the strongest cell of noise stays under this
_STRONG_PEAK = 0.03  # of the strongest; a Hann window's sidelobes are 15 dB lower still
_FINE = np.linspace(-4, 4, 161)  # the cells around a peak in which a channel's own is sought
_TAPERED = ("lfm", "fmcw")
_LEAKAGE_CELLS = 6  # each side of range zero, enough to span leakage that falls between samples
_NEIGHBOURS = np.r_[-8:-3, 4:9]


@dataclass(frozen=True)
class Sounding:
    cell: float  # in channel 0
    lags: NDArray[np.float64]  # in cells; this and the gains are against channel 0
    gains: NDArray[np.complex128]
    snr_db: NDArray[np.float64]  # of one pulse, after an untapered matched filter
    phase_error_deg: float  # the largest standard error, from the scatter between CPIs
    contrast_db: float  # over the cells around it
    cpis: int
    offset: int


def _leakage_basis(profile: Profile, cell: int) -> NDArray[np.complex128]:
    """An orthonormal basis of the leakage, whose sidelobes would bias an echo from this cell."""
    pulse = profile.pulse()
    reach = min(_LEAKAGE_CELLS, profile.first_cell + cell - 3)
    lags = np.arange(-reach, reach + 1) - profile.first_cell
    within = np.arange(profile.gate_samples)[:, None] - lags
    copies = pulse.take(within, mode="clip") * ((within >= 0) & (within < len(pulse)))
    return np.asarray(linalg.orth(copies.astype(complex)))


class _Sounder:
    def __init__(self, profile: Profile, setup: Setup, cell: int) -> None:
        self._cell = cell
        tapered = profile.waveform.kind in _TAPERED
        pulse = profile.pulse()
        self._size = None
        window = np.hanning(len(pulse)) if tapered else np.ones(len(pulse))
        taps: NDArray[Any]
        self._frequency: NDArray[Any]
        self._weights: NDArray[Any]
        self._leakage = np.zeros((profile.gate_samples, 0), complex)
        if profile.fmcw:
            taps = window
            self._frequency = ramp_frequencies(setup.sampling)
            self._weights = window * shift_to_cell_0(setup.sampling)
            pulse = np.ones_like(pulse)
        else:
            taps = pulse * window
            self._size = fft.next_fast_len(profile.gate_samples + 16)
            self._frequency = fft.fftfreq(self._size)
            self._weights = fft.fft(taps, self._size).conj() / self._size
            self._leakage = _leakage_basis(profile, cell)
        self._weights /= np.linalg.norm(taps)
        kept = abs(np.vdot(taps, pulse)) / np.linalg.norm(taps) / np.linalg.norm(pulse)
        self.taper_loss = float(kept**2)

    def peaks(self, samples: NDArray[Any]) -> tuple[NDArray[np.float64], NDArray[np.complex128]]:
        """Each channel's peak near the cell: where it lies, and its value there."""
        steady = samples.mean(axis=1) @ np.array([1, 1j])
        steady -= steady @ self._leakage.conj() @ self._leakage.T
        spectrum = (fft.fft(steady, self._size) if self._size else steady) * self._weights
        near = np.abs(spectrum @ np.exp(2j * np.pi * np.outer(self._frequency, self._cell + _FINE)))
        best = near[:, 1:-1].argmax(axis=1) + 1
        before, top, after = np.take_along_axis(near, best[:, None] + [-1, 0, 1], 1).T
        vertex = (before - after) / (2 * np.minimum(before - 2 * top + after, -1e-30))
        cells = self._cell + _FINE[best] + vertex.clip(-1, 1) * (_FINE[1] - _FINE[0])
        return cells, np.sum(spectrum * np.exp(2j * np.pi * np.outer(cells, self._frequency)), 1)


def sound(profile: Profile, setup: Setup, bursts: Iterable[Burst], cells: range) -> Sounding:
    """Measure the strongest steady echo among these cells, in the pulses that no burst struck."""
    taper: Taper = "hann" if profile.waveform.kind in _TAPERED else "none"
    compress = MatchedFilter(replace(setup, calibration=None), taper)
    seen = Flag.NONE
    places = []
    values = []
    noises = []
    sounder = None
    for burst in bursts:
        seen |= burst.flags
        if burst.flags & ~Flag.GAP:
            continue
        data = compress(burst.samples)
        quiet = _quiet_pulses(data)
        data = data[:, quiet]
        if sounder is None:
            steady = np.sum(np.abs(data.mean(axis=1)) ** 2, axis=0)
            peak = cells[int(steady[cells.start : cells.stop].argmax())]
            sounder = _Sounder(profile, setup, peak)
        place, value = sounder.peaks(burst.samples[:, quiet])
        places.append(place)
        values.append(value)
        noises.append(_noise(data))
        offset = burst.offset
    if sounder is None:
        raise RunError(_no_sound_cpi(seen))

    quiet = quiet_in(np.sum(noises, axis=1))  # one burst can cover all of a short CPI
    place = np.array(places)[quiet]
    value = np.array(values)[quiet] + 1e-30
    noise = np.array(noises)[quiet].mean(axis=0)
    ratios = value / value[:, :1]
    power = np.mean(np.abs(value) ** 2, axis=0)
    phases = np.angle(ratios.mean(axis=0))
    scatter = np.angle(ratios * np.exp(-1j * phases)).std(axis=0) / max(len(ratios) - 1, 1) ** 0.5
    around = peak + _NEIGHBOURS
    surroundings = steady[around[(around >= 0) & (around < len(steady))]]
    return Sounding(
        cell=float(place[:, 0].mean()),
        lags=np.mean(place - place[:, :1], axis=0),
        gains=np.sqrt(power / power[0]) * np.exp(1j * phases),
        snr_db=10 * np.log10(power / sounder.taper_loss / (noise + 1e-3)),
        phase_error_deg=float(np.degrees(scatter.max())),
        contrast_db=float(10 * np.log10((steady[peak] + 1e-9) / (np.mean(surroundings) + 1e-9))),
        cpis=len(value),
        offset=offset,
    )


def sound_leakage(profile: Profile, settings: RadioSettings, bursts: Sequence[Burst]) -> Sounding:
    """Measure the direct signal. A pulsed radar's profile must have its window at range zero.

    A Phaser's range zero is the start of its ramp, so its cables put the leakage a few cells out.
    It is then the earliest of the strong peaks there.
    """
    profile = profile.at_range_zero()
    setup = Setup.of_radio(profile, settings)
    cells = range(2)
    if profile.fmcw and (whole := [each for each in bursts if not each.flags & ~Flag.GAP]):
        compress = MatchedFilter(setup, "hann")
        steady = sum(np.sum(np.abs(compress(x.samples).mean(axis=1)) ** 2, axis=0) for x in whole)
        near = np.r_[np.asarray(steady)[: math.ceil(LONGEST_CABLES_M / profile.cell_m) + 1], 0]
        peaks = (near[:-1] >= near[1:]) & (near[:-1] >= _STRONG_PEAK * near.max())
        cells = range(first := int(peaks.argmax()), first + 1)
    return sound(profile, setup, bursts, cells)


def _quiet_pulses(data: NDArray[np.complex64]) -> NDArray[np.bool_]:
    """A burst changes most cells from one pulse to the next, and a mover only a few."""
    changes = np.median(np.sum(np.abs(data - np.roll(data, 1, axis=1)) ** 2, axis=0), axis=1)
    return quiet_in(np.minimum(changes, np.roll(changes, -1)))


def _noise(data: NDArray[np.complex64]) -> NDArray[np.float64]:
    """Each channel's power from pulse to pulse, in the cells where nothing moves."""
    spread = data.var(axis=1, ddof=1) if data.shape[1] > 1 else np.abs(data[:, 0]) ** 2
    typical = spread <= 4 * np.median(spread, axis=1, keepdims=True)
    return np.asarray(np.mean(spread, axis=1, where=typical), float)


def _no_sound_cpi(flags: Flag) -> str:
    if Flag.CLIPPED in flags:
        return "the receivers clip; add attenuation, or lower rx_gain_db or tx_gain_db"
    if Flag.DRIFT in flags:
        return "the pulses drift in time or frequency; run 'hil doctor' to measure by how much"
    if Flag.NO_RANGE_ZERO in flags:
        return "the pulse does not reach the receivers; check the cables, or lower the attenuation"
    if Flag.PHASE_JUMP in flags:
        return "the phase jumps in every CPI; check the board's supply and its clock"
    return "every CPI lost or repeated samples; close other programs, and use no USB hub"
