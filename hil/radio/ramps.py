"""Whether a Phaser's ramps kept their places in a block.

Its leakage is a steady tone, which tells no time. Static echoes do: a ramp that starts late turns
each of them in proportion to its range.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from hil.config.profile import Profile
from hil.radio.timing import Phasors, Timing, Verdict
from hil.radio.windows import Counts, cut_complex

Spectra = NDArray[np.complex64]  # (channel, ramp, beat)

_LEAKAGE_BINS = 2  # the main lobe of a Hann window, each side
_OVER_NOISE = 10.0  # an echo 10 dB over the noise has a phase steady enough to time the ramps
_WATCHED_BEATS = 8  # the strongest; several, so that one fading echo is not taken for a step
# A step must be this many times the third largest change. A Swerling II echo passes that in fewer
# than 1 in 10^4 CPIs of 8 ramps, and 1 in 10^8 of 16.
_STEP_OVER_USUAL, _FEWEST_RAMPS = 30.0, 8
_DRIFTS = np.arange(-16, 17) / 2  # samples a ramp; the TDD engine ticks twice a sample
_EXPLAINED = 0.25  # the least share of the echoes' change that a drift must account for
_DEAD_TIME = 32, 1024  # the fewest and the most samples between ramps to judge by


class RampChecker:
    def __init__(self, profile: Profile) -> None:
        self._starts, self._first = profile.layout.starts(), profile.first_sample
        self._window = np.hanning(profile.gate_samples).astype(np.float32)
        self._window /= np.linalg.norm(self._window)
        tone = np.exp(-2j * np.pi * profile.tone_turns * np.arange(profile.period_samples))
        self._taps = (self._window * tone[self._first : profile.pulse_samples]).astype(np.complex64)
        self._beats = fft.fftfreq(profile.gate_samples)
        # The middle of the dead time is clear of the flyback, and of a next ramp that comes early.
        dead = profile.period_samples - profile.pulse_samples
        self._rest = profile.pulse_samples + dead // 4
        self._rest_taps = tone[self._rest :][: min(dead // 2, _DEAD_TIME[1])].astype(np.complex64)

    def __call__(self, block: Counts) -> tuple[Timing, Phasors]:
        """Check a block's ramps. Returns their timing, and the leakage in each."""
        gates = cut_complex(block, self._starts + self._first, len(self._taps))
        spectra: Spectra = fft.fft(gates * self._taps, overwrite_x=True)
        leakage, power = spectra[..., 0], np.mean(np.abs(spectra) ** 2, axis=(0, 1))
        noise = float(np.median(power))
        clear = np.abs(self._beats) * len(power) > _LEAKAGE_BINS
        beats = np.flatnonzero(clear & (power > _OVER_NOISE * noise))
        if len(self._starts) < _FEWEST_RAMPS or not len(beats):
            return Timing(Verdict.UNCHECKED, self._starts), leakage
        if _stepped(spectra[..., beats[np.argsort(power[beats])[-_WATCHED_BEATS:]]], leakage):
            return Timing(Verdict.LOST_SAMPLES, self._starts), leakage
        drift = self._drift(block, spectra[..., beats], self._beats[beats], noise)
        return Timing(Verdict.DRIFTING if drift else Verdict.ON_TIME, self._starts, drift), leakage

    def _drift(
        self, block: Counts, echoes: Spectra, beats: NDArray[np.floating], noise: float
    ) -> float:
        """The samples by which each ramp is later than the last, if that is why the echoes turn."""
        n_channels, n_ramps, n_beats = echoes.shape
        lagged = np.mean(echoes[:, 1:] * echoes[:, :-1].conj(), axis=(0, 1), dtype=complex)
        change = float(np.sum(np.abs(np.diff(echoes, axis=1)) ** 2)) / (n_channels * (n_ramps - 1))
        explained = 2 * (np.exp(2j * np.pi * np.outer(_DRIFTS, beats)) @ lagged - lagged.sum()).real
        best = int(explained.argmax())
        by_one_doppler = 2 * (abs(lagged.sum()) - lagged.sum().real)
        if (
            change < 3 * 2 * noise * n_beats  # a difference has twice the noise
            or explained[best] < max(_EXPLAINED * change, 0.9 * by_one_doppler)
            or len(self._rest_taps) < _DEAD_TIME[0]
        ):
            return 0.0
        # Between ramps the radar is a CW one, where a mover still turns and a late ramp does not.
        count = len(self._rest_taps)
        resting = (
            cut_complex(block, self._starts[:-1] + self._rest, count) @ self._rest_taps / count
        )
        moving = np.mean(np.abs(np.diff(resting, axis=1)) ** 2) - 2 * noise / count
        return (
            float(_DRIFTS[best]) if moving < _EXPLAINED * explained[best] / len(self._taps) else 0.0
        )


def _stepped(echoes: Spectra, leakage: Phasors) -> bool:
    """Whether an echo changes at one ramp, in a way that a jump in the LO cannot explain."""
    changes = np.sum(np.abs(np.diff(echoes, axis=1)) ** 2, axis=0)
    limits = _STEP_OVER_USUAL * np.sort(changes, axis=0)[-3]
    for beat in np.flatnonzero(changes.max(axis=0) > limits):
        # The ramp in which it happened is itself broken, so compare those on either side.
        at = int(changes[:, beat].argmax())
        before, after = max(at - 1, 0), min(at + 2, len(changes))
        turn = np.exp(1j * np.angle(leakage[:, after] * leakage[:, before].conj()))
        misfit = np.sum(np.abs(echoes[:, after, beat] - turn * echoes[:, before, beat]) ** 2)
        if misfit > limits[beat]:
            return True
    return False
