"""Measures each pulse's gain, phase and timing from the static returns, and undoes them.

Each return is compared with its own mean over the CPI, which gives one measurement of each error a
pulse. What the returns agree on is the radar's error. They are weighted anew in each band of
Doppler, so that wind-blown clutter counts only where it is quiet.
"""

import itertools
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from hil.burst import Setup
from hil.dsp.burst_search import BREAK_EVEN, power_of
from hil.dsp.common_mode import Real, common_mode
from hil.dsp.excision import median_pulse
from hil.dsp.interference import Mask
from hil.dsp.large_phase import STEADY, large_phase
from hil.dsp.linear_prediction import Power
from hil.dsp.matched_filter import Data, MatchedFilter
from hil.dsp.static_returns import Returns, find_returns, squared

_EVIDENCE_NATS = 10.0  # that an error must add to the likelihood; chance gives it once in 1e5
_STRENGTH = 12.0  # an estimate's power over its noise; a chance swell of clutter has less
_FEWEST_IN_BAND = 4  # Doppler terms from which a variance can be told
_LOWEST_BAND = 1 / 8  # of the Dopplers; wind-blown clutter seldom fills less
_MOST_RESIDUE = 3.0  # over a return's static power; the mean of noise or of a mover has more
_MOST_GAIN = 2.0  # a pulse that is off by more than this factor is spoilt, not merely unsteady
PHASE_OVER_GAIN = 6.0  # in variance: an oscillator moves the phase alone, and an added echo both


class PulseErrors(NamedTuple):
    """The natural logarithm of each pulse's complex gain, and its advance in samples."""

    log_gain: NDArray[np.complex128]
    advance: Real


class _Witnesses(NamedTuple):
    """What the returns say. Measurements are (return, pulse)."""

    gain: NDArray[np.complex128]  # over the return's mean, less 1
    advance: Real  # from the change in the return's shape alone
    beat: Real  # the phase that one sample of advance gives the return
    energy: Real  # of its mean
    slope_energy: Real  # of the change in its shape that one sample of advance gives
    stray: Real  # (band, return): the power in one value that no error of the pulse explains
    unrest: Real  # (band,): all of that power over the mean's, for a typical return
    blind: Mask  # whether it lies before the tested cells
    trust: Real  # (pulse,): under 1 where a burst has raised that power


def _bands(pulses: int) -> list[slice]:
    """Octaves of the cosine transform's terms. The first term is the static return."""
    edges = [pulses]
    while edges[-1] // 2 >= max(_FEWEST_IN_BAND + 1, _LOWEST_BAND * pulses):
        edges.append(edges[-1] // 2)
    return [slice(low, high) for high, low in itertools.pairwise([*edges, 1])]


def _trust(data: Data, returns: Returns, least_power: float) -> Power:
    """Each pulse's weight in amplitude: under 1 if most returns hold more than a gain explains."""
    static = median_pulse(data)
    gain = returns.total(data * static.conj()) / (returns.total(squared(static)) + least_power)
    stray = returns.total(squared(data - returns.spread(gain) * static)) + least_power
    raised = np.median(stray / np.median(stray, axis=0), axis=1)
    return np.asarray(1 / np.sqrt(np.maximum(raised / BREAK_EVEN, 1)))


class PulseCorrector:
    """Works on the channels of one transmitter, and keeps nothing from one CPI to the next."""

    def __init__(self, setup: Setup, tested: Mask) -> None:
        sampling = setup.sampling
        self._real = sampling.real
        self._domain = sampling.domain
        self._bands = _bands(sampling.pulses)
        # Whatever taper the user chose, returns are told apart best with low sidelobes.
        alone = replace(
            setup, sampling=sampling.model_copy(update={"transmitters": 1}), calibration=None
        )
        self._filter = MatchedFilter(alone, "hann")
        self._blind_cells = int(tested.argmax())
        turns = fft.fftfreq(sampling.samples)
        if sampling.domain == "fmcw" and not sampling.real:
            # Beats run up from cell 0. The cells that are not kept are shared between both ends.
            spare = (sampling.samples - setup.n_cells + 1) / 2
            lowest = (sampling.first_bin - spare) / sampling.samples
            turns = (turns - lowest) % 1 + lowest
        self._radians = (2 * np.pi * turns).astype(np.float32)  # a sample, at each frequency

    def correct(self, samples: Data, errors: PulseErrors) -> Data:
        """Undo the errors in (channel, pulse, sample) data."""
        log_gain = errors.log_gain[:, None].astype(np.complex64)
        if not self._real and not errors.advance.any():
            return np.asarray(samples * np.exp(-log_gain))
        phase = errors.advance[:, None].astype(np.float32) * self._radians
        phase += log_gain.imag * (np.sign(self._radians) if self._real else 1)
        undo = (np.cos(phase) - 1j * np.sin(phase)) * np.exp(-log_gain.real)
        return np.asarray(fft.ifft(fft.fft(samples) * undo, overwrite_x=True))

    def measure(self, samples: Data, least_power: float) -> PulseErrors | None:
        """The errors of (channel, pulse, sample) data, whose rounding error has `least_power`."""
        data = self._compress(samples)
        returns = find_returns(np.sort(power_of(data), axis=0)[data.shape[1] // 2], self._filter)
        data = data.take(returns.cells, axis=2)
        phase = large_phase(data, returns, self._blind_cells, least_power)
        if phase is not None:
            return PulseErrors(np.asarray(1j * phase, np.complex128), np.zeros(len(phase)))
        trust = _trust(data, returns, least_power)
        weights = trust**2 / (trust @ trust)
        mean = (weights @ samples)[:, None]
        derivative = np.asarray(fft.ifft(fft.fft(mean) * (1j * self._radians)), np.complex64)
        slope = self._compress(derivative)[..., returns.cells]
        seen = self._witnesses(data, slope, returns, trust, least_power)
        return self._small_errors(seen) if len(seen.blind) else None

    def _compress(self, samples: Data) -> Data:
        parts = np.ascontiguousarray(samples)[..., None].view(np.float32)
        return self._filter(parts[..., :1] if self._real else parts)

    def _witnesses(
        self, data: Data, slope: Data, returns: Returns, trust: Power, least_power: float
    ) -> _Witnesses:
        static = (trust**2 / (trust @ trust) @ data)[:, None]
        residue = data - static
        energy = returns.total(squared(static)) + least_power
        gain = returns.total(residue * static.conj()) / energy
        beat = returns.total(slope * static.conj()) / energy
        slope = slope - returns.spread(beat) * static
        slope_energy = returns.total(squared(slope)) + least_power
        advance = returns.total(residue * slope.conj()).real / slope_energy
        stray = residue - returns.spread(gain) * static
        if self._domain != "range":
            stray -= returns.spread(advance) * slope
        values = returns.total(np.ones(static.shape, np.float32))[0]
        spectrum = returns.total(squared(fft.dct(stray * trust[:, None], axis=1, norm="ortho")))
        # Neighbouring cells share their noise, and the fit has taken the part that they share.
        sharing = 1.0 if self._domain == "range" else 2.0
        in_bands = np.array([spectrum[band].mean(axis=0) for band in self._bands]) + least_power
        levels = sharing * in_bands / np.maximum(values - sharing, 1)
        unsteady = returns.total(squared(residue * trust[:, None])).mean(axis=0)
        fixed = unsteady < _MOST_RESIDUE * energy[0]
        return _Witnesses(
            gain.T[fixed].astype(complex),
            advance.T[fixed].astype(float),
            beat[0, fixed].imag.astype(float),
            energy[0, fixed].astype(float),
            slope_energy[0, fixed].astype(float),
            levels[:, fixed].astype(float),
            fixed.sum() / ((energy / in_bands)[:, fixed].sum(axis=1) + least_power),
            returns.peaks[fixed] < self._blind_cells,
            trust.astype(float),
        )

    def _agreed(
        self, seen: _Witnesses, measured: Real, floors: Real, choices: list[Real], bias: Real
    ) -> Real:
        """The (2, pulse) errors under the best of these loadings, or zeros if none is evident.

        An error counts only in the bands where its power is over their `bias`.
        """
        trusted = fft.dct(measured * seen.trust, norm="ortho")
        errors = np.zeros((2, len(seen.trust)))
        best = []
        best_nats = 0.0
        for loadings in choices:
            fits = []
            for band, floor, least in zip(self._bands, floors, bias, strict=True):
                fit = common_mode(trusted[:, band], loadings, floor)
                if ((loadings @ fit.weights @ trusted[:, band]) ** 2).mean() > least:
                    fits.append((band, fit))
            nats = sum(fit.evidence_nats for _, fit in fits if fit.strength > _STRENGTH)
            nats -= _EVIDENCE_NATS * loadings.any(axis=0).sum()
            if nats > best_nats:
                best = fits
                best_nats = nats
        if not best:
            return errors
        # Wiener's weight for each pulse, whose noise a burst raises.
        strength = max(fit.strength for _, fit in best)
        terms = fft.dct(measured * strength / (strength + seen.trust**-2 - 1), norm="ortho")
        for band, fit in best:
            errors[:, band] = fit.weights @ terms[:, band]
        return np.asarray(fft.idct(errors, norm="ortho"))

    def _small_errors(self, seen: _Witnesses) -> PulseErrors | None:
        ones = np.ones(len(seen.blind))
        zeros = np.zeros(len(seen.blind))
        alike = [np.column_stack([ones, zeros])]
        by_range = [np.column_stack([zeros, seen.beat]), np.column_stack([ones, seen.beat])]
        floors = seen.stray / (2 * seen.energy)
        unbiased = np.zeros(len(self._bands))
        choices = alike + by_range if self._domain == "fmcw" else alike
        phase, advance = self._agreed(seen, seen.gain.imag, floors, choices, unbiased)
        if phase.var() > 2 * STEADY and not _is_erratic(phase):
            return None  # as a mover's phase runs, and `large_phase` judges
        lone = None if phase.any() or advance.any() else _lone_reference(seen)
        if lone is not None and seen.blind[lone]:
            phase = seen.gain[lone].imag
        # A return whose phase moves by itself is not static, so its gain is worth no more.
        own = seen.gain.imag - phase - np.outer(seen.beat, advance)
        own = fft.dct(own * seen.trust, norm="ortho") ** 2
        floors = np.maximum(floors, [own[:, band].mean(axis=1) for band in self._bands])
        # Against its own mean, moving clutter seems to swell everywhere at once, by up to this.
        bias = seen.unrest * seen.unrest.max()
        gain = self._agreed(seen, seen.gain.real, floors, alike, bias)[0]
        if self._domain == "raw":
            floors = seen.stray / (2 * seen.slope_energy)
            advance = self._agreed(seen, seen.advance, floors, alike, unbiased)[0]
        factor = 1 + gain + 1j * phase
        sound = (np.abs(factor) > 1 / _MOST_GAIN) & (np.abs(factor) < _MOST_GAIN)
        log_gain = np.log(np.where(sound, factor, 1))
        errors = PulseErrors(log_gain if gain.any() else 1j * log_gain.imag, advance * sound)
        significant = errors.log_gain.any() or errors.advance.any()
        return errors if significant else None


def _is_erratic(phase: Real) -> bool:
    """Whether it changes from pulse to pulse more as white noise does than as a body moves."""
    return bool((np.diff(phase) ** 2).mean() > phase.var())


def _lone_reference(seen: _Witnesses) -> int | None:
    """The strongest static return, if its phase alone is unsteady and no other says otherwise."""
    lone = int(seen.energy.argmax())
    gain = seen.gain * seen.trust
    phase = gain[lone].imag
    noise = seen.stray[:, lone].mean() / (2 * seen.energy[lone])
    if not phase.var() > max(PHASE_OVER_GAIN * gain[lone].real.var(), _STRENGTH * noise):
        return None
    others = np.delete(gain.imag, lone, axis=0)
    tiny = np.finfo(np.float32).tiny
    harm = np.log(((others - phase).var(axis=1) + tiny) / (others.var(axis=1) + tiny))
    return lone if harm.sum() * len(phase) / 2 < _EVIDENCE_NATS / 2 else None
