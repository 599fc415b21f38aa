"""Measures each pulse's gain, phase and timing from the static returns, and undoes them.

Each return is compared with its own mean over the CPI, which gives one measurement of each error a
pulse. What the returns agree on is the radar's error. They are weighted anew in each band of
Doppler, so that wind-blown clutter counts only where it is quiet.
"""

import itertools
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from hil.burst import Setup
from hil.dsp.burst_search import BREAK_EVEN, power_of
from hil.dsp.common_mode import Real, common_mode
from hil.dsp.excision import median_pulse
from hil.dsp.interference import Mask
from hil.dsp.linear_prediction import Power
from hil.dsp.matched_filter import Data, MatchedFilter
from hil.dsp.static_returns import Returns, find_returns

_EVIDENCE_NATS = 10.0  # that an error must add to the likelihood; chance gives it once in 1e5
_STRENGTH = (
    12.0  # an estimate's power over its noise, which one chance swell of clutter stays under
)
_STEADY = 0.03  # a return whose residue is under this share of its power is static
_FEWEST_IN_BAND = 4  # Doppler terms from which a variance can be told
_LOWEST_BAND = 1 / 8  # of the Dopplers; wind-blown clutter seldom fills less
_MOST_GAIN = 2.0  # a pulse that is off by more than this factor is spoilt, not merely unsteady
_CROWD = 4  # returns that share one Doppler across half the range are not one moving body
PHASE_OVER_GAIN = 6.0  # in variance: an oscillator moves the phase alone, and an added echo both


@dataclass(frozen=True, eq=False)
class PulseErrors:
    """The natural logarithm of each pulse's complex gain, and its advance in samples."""

    log_gain: NDArray[np.complex128]
    advance: Real

    def __add__(self, other: "PulseErrors") -> "PulseErrors":
        return PulseErrors(self.log_gain + other.log_gain, self.advance + other.advance)


class Measurement(NamedTuple):
    errors: PulseErrors | None  # None if none is significant
    doubtful: bool  # a static return's phase is unsteady, and no other confirms it


class _Witnesses(NamedTuple):
    """What the returns say. Measurements are (return, pulse)."""

    gain: NDArray[np.complex128]  # over the return's mean, less 1
    advance: Real  # from the change in the return's shape alone
    beat: Real  # the phase that one sample of advance gives the return
    energy: Real  # of its mean
    slope_energy: Real  # of the change in its shape that one sample of advance gives
    stray: Real  # (band, return): the power in one value that no error of the pulse explains
    trust: Real  # (pulse,): under 1 where a burst has raised that power


def _bands(pulses: int) -> list[slice]:
    """Octaves of the cosine transform's terms. The first term is the static return."""
    edges = [pulses]
    while edges[-1] // 2 >= max(_FEWEST_IN_BAND + 1, _LOWEST_BAND * pulses):
        edges.append(edges[-1] // 2)
    return [slice(low, high) for high, low in itertools.pairwise([*edges, 1])]


def _power(values: NDArray[Any]) -> NDArray[Any]:
    return np.asarray(values.real**2 + values.imag**2)


def _trust(data: Data, returns: Returns, least_power: float) -> Power:
    """Each pulse's weight in amplitude: under 1 if most returns hold more than a gain explains."""
    static = median_pulse(data)
    gain = returns.total(data * static.conj()) / (returns.total(_power(static)) + least_power)
    stray = returns.total(_power(data - returns.spread(gain) * static)) + least_power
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

    def measure(self, samples: Data, least_power: float) -> Measurement:
        """The errors of (channel, pulse, sample) data, whose rounding error has `least_power`."""
        data = self._compress(samples)
        returns = find_returns(np.median(power_of(data), axis=0), self._filter)
        data = data.take(returns.cells, axis=2)
        if (phase := self._large_phase(data, returns, least_power)) is not None:
            return Measurement(PulseErrors(1j * phase, np.zeros(len(phase))), False)
        trust = _trust(data, returns, least_power)
        weights = trust**2 / (trust @ trust)
        mean = (weights @ samples)[:, None]
        slope = self._compress(fft.ifft(fft.fft(mean) * (1j * self._radians)))[..., returns.cells]
        witnesses = self._witnesses(data, slope, returns, trust, least_power)
        return self._small_errors(witnesses, returns.peaks < self._blind_cells)

    def _compress(self, samples: Data) -> Data:
        parts = np.ascontiguousarray(samples)[..., None].view(np.float32)
        return self._filter(parts[..., :1] if self._real else parts)

    def _large_phase(self, data: Data, returns: Returns, least_power: float) -> Real | None:
        """Each pulse's phase, if it is so far off that returns are static only without it."""
        power = np.median(returns.total(_power(data)), axis=0) + least_power
        data = data / returns.spread(np.sqrt(power))  # one vote for each, however bright

        def residue(phasor: Data) -> Real:
            turned = data * phasor.conj()[:, None]
            left = returns.total(_power(turned - turned.mean(axis=1, keepdims=True)))
            return np.asarray(np.median(left, axis=0))

        # The phase steps that the votes agree on give a start, which the votes' mean then refines.
        envelope = returns.total(_power(data))
        votes = returns.spread(1 / (envelope.var(axis=0) + _STEADY))
        steps = (data[:, 1:] * data[:, :-1].conj()).sum(axis=0) @ votes
        phasor = np.exp(1j * np.r_[0, np.cumsum(np.angle(steps))]).astype(np.complex64)
        for _ in range(2):
            static = (phasor.conj() @ data) * returns.spread(1 / (residue(phasor) + _STEADY) ** 2)
            sums = (data @ static.conj()[..., None]).sum(axis=(0, 2))
            phasor = np.exp(1j * np.angle(sums)).astype(np.complex64)
        before, after = residue(np.ones_like(phasor)), residue(phasor)
        gained = (after < _STEADY) & (before > 2 * _STEADY)
        lost = (before < _STEADY) & (after > 2 * _STEADY)
        blind = returns.peaks < self._blind_cells
        if gained.sum() <= (before < _STEADY).sum() or (lost & blind).any():
            return None
        peaks = returns.peaks[gained]
        if abs(np.vdot(phasor[:-1], phasor[1:])) > (len(phasor) - 1) / 2:  # as a mover's phase runs
            wide = len(peaks) >= max(_CROWD, len(gained) / _CROWD)
            wide = wide and np.ptp(peaks) > np.ptp(returns.peaks) / 2
            confirmed = wide or (len(peaks) > 1 and (gained & blind).any())
        else:
            confirmed = len(peaks) > 1 or (gained & blind).any()
        return np.angle(phasor * phasor.sum().conj()).astype(float) if confirmed else None

    def _witnesses(
        self, data: Data, slope: Data, returns: Returns, trust: Power, least_power: float
    ) -> _Witnesses:
        static = (trust**2 / (trust @ trust) @ data)[:, None]
        residue = data - static
        energy = returns.total(_power(static)) + least_power
        gain = returns.total(residue * static.conj()) / energy
        beat = returns.total(slope * static.conj()) / energy
        slope = slope - returns.spread(beat) * static
        slope_energy = returns.total(_power(slope)) + least_power
        advance = returns.total(residue * slope.conj()).real / slope_energy
        stray = residue - returns.spread(gain) * static
        if self._domain != "range":
            stray -= returns.spread(advance) * slope
        values = returns.total(np.ones(static.shape, np.float32))[0]
        spectrum = returns.total(_power(fft.dct(stray * trust[:, None], axis=1, norm="ortho")))
        moving = _power(fft.dct(gain * trust[:, None], axis=0, norm="ortho")) * energy
        # Neighbouring cells share their noise, and the fit has taken the part that they share.
        sharing = 1.0 if self._domain == "range" else 2.0
        levels = [
            sharing * spectrum[band].mean(axis=0) / np.maximum(values - sharing, 1)
            + returns.spill @ moving[band].mean(axis=0)
            for band in self._bands
        ]
        return _Witnesses(
            gain.T.astype(complex),
            advance.T.astype(float),
            beat[0].imag.astype(float),
            energy[0].astype(float),
            slope_energy[0].astype(float),
            np.array(levels, float) + least_power,
            trust.astype(float),
        )

    def _agreed(
        self, measured: Real, floors: Real, trust: Real, choices: list[Real]
    ) -> Real:
        """The (2, pulse) errors under the best of these loadings, or zeros if none is evident."""
        trusted = fft.dct(measured * trust, norm="ortho")
        best, best_nats = None, 0.0
        for loadings in choices:
            fits = [
                common_mode(trusted[:, band], loadings, floor)
                for band, floor in zip(self._bands, floors, strict=True)
            ]
            nats = sum(fit.evidence_nats for fit in fits if fit.strength > _STRENGTH)
            nats -= _EVIDENCE_NATS * loadings.any(axis=0).sum()
            if nats > best_nats:
                best, best_nats = fits, nats
        errors = np.zeros((2, len(trust)))
        if best is None:
            return errors
        # Wiener's weight for each pulse, whose noise a burst raises.
        strength = max(fit.strength for fit in best)
        terms = fft.dct(measured * strength / (strength + trust**-2 - 1), norm="ortho")
        for band, fit in zip(self._bands, best, strict=True):
            errors[:, band] = fit.weights @ terms[:, band]
        return np.asarray(fft.idct(errors, norm="ortho"))

    def _small_errors(self, seen: _Witnesses, blind: Mask) -> Measurement:
        ones = np.ones(len(blind))
        zeros = np.zeros(len(blind))
        alike = [np.column_stack([ones, zeros])]
        by_range = [np.column_stack([zeros, seen.beat]), np.column_stack([ones, seen.beat])]
        floors = seen.stray / (2 * seen.energy)
        choices = alike + by_range if self._domain == "fmcw" else alike
        phase, advance = self._agreed(seen.gain.imag, floors, seen.trust, choices)
        if phase.var() > 2 * _STEADY and not _is_erratic(phase):
            return Measurement(None, False)  # as a mover's phase runs, and `_large_phase` judges
        doubtful = False
        if not (phase.any() or advance.any()) and (lone := _lone_reference(seen)) is not None:
            if blind[lone]:
                phase = seen.gain[lone].imag
            doubtful = not blind[lone] and _is_erratic(seen.gain[lone].imag)
        # A return whose phase moves by itself is not static, so its gain is worth no more.
        own = seen.gain.imag - phase - np.outer(seen.beat, advance)
        own = fft.dct(own * seen.trust, norm="ortho") ** 2
        floors = np.maximum(floors, [own[:, band].mean(axis=1) for band in self._bands])
        gain = self._agreed(seen.gain.real, floors, seen.trust, alike)[0]
        if self._domain == "raw":
            floors = seen.stray / (2 * seen.slope_energy)
            advance = self._agreed(seen.advance, floors, seen.trust, alike)[0]
        factor = 1 + gain + 1j * phase
        sound = (np.abs(factor) > 1 / _MOST_GAIN) & (np.abs(factor) < _MOST_GAIN)
        log_gain = np.log(np.where(sound, factor, 1))
        errors = PulseErrors(log_gain if gain.any() else 1j * log_gain.imag, advance * sound)
        significant = errors.log_gain.any() or errors.advance.any()
        return Measurement(errors if significant else None, doubtful)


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
