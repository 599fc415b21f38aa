"""How far an external transmitter is from the profile's carrier and PRT."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft, optimize

from hil.config.profile import Profile
from hil.radio.timing import Leakage, Phasors, Timing
from hil.radio.windows import Counts, cut_complex

_MOST_TURN = np.radians(30)  # over a CPI; clutter 20 dB over the noise then shows through an MTI
_EDGE = 16  # samples kept each side of a pulse, since an offset moves a chirp's peak
_SEARCHED = np.linspace(-8, 8, 65)  # cycles over one pulse
_RESOLUTION = 0.03  # cycles over one pulse: three deviations, with echoes 25 dB under the signal


@dataclass(frozen=True)
class Offsets:
    frequency_hz: float
    uncertainty_hz: float  # 0 where the phase from pulse to pulse has settled it
    prt_ppm: float

    def __str__(self) -> str:
        margin = f" (give or take {self.uncertainty_hz:.0f} Hz)" if self.uncertainty_hz else ""
        return (
            f"the external transmitter has a frequency offset of {self.frequency_hz:+.0f} Hz"
            f"{margin} and a PRT error of {self.prt_ppm:+.2f} ppm"
        )


def _weighted(leakage: Leakage) -> Phasors:
    """The direct signal in each pulse, which counts for less where a burst has struck it."""
    weights = np.ones(len(leakage.shifts))
    np.divide(leakage.noise**2, leakage.noises**2, out=weights, where=~leakage.quiet)
    return np.asarray(leakage.phasors * weights, np.complex64)


def _turn(leakage: Leakage) -> float:
    """The direct signal's mean change of phase from one pulse to the next, in radians."""
    phasors = _weighted(leakage)
    return float(np.angle(np.vdot(phasors[:, :-1], phasors[:, 1:])))


def off_frequency(leakage: Leakage) -> bool:
    """Whether the direct signal's phase runs away over the CPI, by more than noise explains."""
    total = abs(_turn(leakage)) * (leakage.phasors.shape[1] - 1)
    return bool(total > _MOST_TURN + 8 * leakage.noise / max(leakage.strength, 1e-9))


def measure_offsets(profile: Profile, block: Counts, timing: Timing, leakage: Leakage) -> Offsets:
    """The phase from pulse to pulse gives the frequency exactly, but only modulo the PRF.

    One pulse gives it roughly. If that agrees with a single crystal behind both the carrier and
    the PRT, as in most transmitters, the PRT's error gives it far better.
    """
    rate_hz = profile.radio.sample_rate_hz
    pulse = profile.pulse()
    prf_hz = rate_hz / (profile.period_samples + timing.drift)
    cycle_hz = rate_hz / len(pulse)
    rough_hz = cycle_hz * _cycles_in(_mean_pulse(block, timing, leakage, len(pulse)), pulse)
    uncertainty_hz = _RESOLUTION * cycle_hz
    prt_error = timing.drift / profile.period_samples
    if abs(rough_hz + prt_error * profile.radio.carrier_hz) < uncertainty_hz:
        rough_hz = -prt_error * profile.radio.carrier_hz
    fine_hz = prf_hz * _turn(leakage) / (2 * np.pi)
    return Offsets(
        fine_hz + prf_hz * round((rough_hz - fine_hz) / prf_hz),
        0.0 if prf_hz > 2 * uncertainty_hz else uncertainty_hz,
        1e6 * prt_error,
    )


def _mean_pulse(block: Counts, timing: Timing, leakage: Leakage, length: int) -> NDArray[Any]:
    """The direct signal, added up in time and phase over every pulse and channel."""
    spectra = fft.fft(cut_complex(block, timing.starts - _EDGE, length + 2 * _EDGE))
    lags = leakage.shifts - leakage.shifts[leakage.quiet].mean()
    spectra = spectra * np.exp(2j * np.pi * np.outer(lags, fft.fftfreq(spectra.shape[2])))
    return np.asarray(fft.ifft(np.tensordot(_weighted(leakage).conj(), spectra)))


def _cycles_in(received: NDArray[Any], pulse: NDArray[np.complex64]) -> float:
    """The likeliest offset, in cycles over the pulse.

    For a chirp, an offset looks like a delay everywhere but at its ends, so both are fitted.
    Echoes pile up along the pulse, so each sample counts for less than the one before.
    """
    times = np.arange(len(received))
    size = fft.next_fast_len(len(received) + 2 * _EDGE)
    replica = fft.fft(pulse.astype(complex), size)
    frequency = fft.fftfreq(size)
    weights = 1 / np.maximum(times - _EDGE, 1)

    def misfit(cycles: float) -> float:
        turned = received * np.exp(-2j * np.pi * cycles * times / len(pulse))
        near = int(np.abs(fft.ifft(fft.fft(turned, size) * replica.conj())).argmax())

        def at(delay: float) -> float:
            sent = fft.ifft(replica * np.exp(-2j * np.pi * frequency * delay))[: len(times)]
            return float(
                -(abs(np.vdot(sent, weights * turned)) ** 2) / (weights @ np.abs(sent) ** 2)
            )

        return float(optimize.minimize_scalar(at, bounds=(near - 1, near + 1)).fun)

    best = min(_SEARCHED, key=misfit)
    step = _SEARCHED[1] - _SEARCHED[0]
    return float(optimize.minimize_scalar(misfit, bounds=(best - step, best + step)).x)
