"""Whether a Phaser's ramps kept their places in a block.

Its leakage is a steady tone, which tells no time. Static echoes do: a ramp that starts late turns
each of them in proportion to its range. Each ramp is judged against its own noise, so a burst of
interference is not taken for such a turn.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from hil.config.profile import Profile
from hil.radio.interference import NOISE_REACH, Pulses, Steps, Values, quiet_in
from hil.radio.timing import Phasors, Timing, Verdict
from hil.radio.windows import Counts, cut_complex

Spectra = NDArray[np.complex64]  # (channel, ramp, beat)

_LEAKAGE_BINS = 2  # the main lobe of a Hann window, each side
_OVER_NOISE = 10.0  # an echo 10 dB over the noise has a phase steady enough to time the ramps
_WATCHED_BEATS = 8  # the strongest; several, so that one fading echo is not taken for a step
# A step must be this many times the third largest change. A Swerling II echo passes that in fewer
# than 1 in 10^4 CPIs of 8 ramps, and 1 in 10^8 of 16.
_STEP_OVER_USUAL = 30.0
_FEWEST_RAMPS = 8
_SPAN_OVER_USUAL = 3.0  # times the squared span of a pair; a steady mover's change grows so
_DRIFTS = np.arange(-16, 17) / 2  # samples a ramp; the TDD engine ticks twice a sample
_EXPLAINED = 0.25  # the least share of the echoes' change that a drift must account for
_DEAD_TIME = 32, 1024  # the fewest and the most samples between ramps to judge by


class RampChecker:
    """Attributes:
    heard_leakage: Whether the sent tone has stood over the noise in any block so far.
    heard_echoes: Whether any other beat has.
    """

    def __init__(self, profile: Profile) -> None:
        self.heard_leakage = False
        self.heard_echoes = False
        self._starts = profile.layout.starts()
        self._first = profile.first_sample
        self._window = np.hanning(profile.gate_samples).astype(np.float32)
        self._window /= np.linalg.norm(self._window)
        tone = np.exp(-2j * np.pi * profile.tone_turns * np.arange(profile.period_samples))
        self._taps = (self._window * tone[self._first : profile.pulse_samples]).astype(np.complex64)
        self._beats = fft.fftfreq(profile.gate_samples)
        # The middle of the dead time is clear of the flyback, and of a next ramp that comes early.
        dead = profile.period_samples - profile.pulse_samples
        self._rest = profile.pulse_samples + dead // 4
        self._rest_taps = tone[self._rest :][: min(dead // 2, _DEAD_TIME[1])].astype(np.complex64)

    def __call__(self, block: Counts) -> tuple[Timing, Phasors, Values]:
        """Check a block's ramps. Returns their timing, and the leakage and noise power in each."""
        gates = cut_complex(block, self._starts + self._first, len(self._taps))
        spectra: Spectra = fft.fft(gates * self._taps, overwrite_x=True)
        # Most beats hold no echo, so their median is the ramp's own noise.
        powers = np.sum(np.abs(spectra) ** 2, axis=0)
        own_noise = np.median(powers, axis=1).astype(float) / np.log(2)
        power = powers[quiet_in(own_noise)].mean(axis=0) / len(spectra)
        return self._timing(block, spectra, power, own_noise), spectra[..., 0], own_noise

    def _timing(self, block: Counts, spectra: Spectra, power: Values, own_noise: Values) -> Timing:
        """`power` is each beat's mean over the channels and the quiet ramps."""
        noise = float(np.median(power))
        clear = np.abs(self._beats) * len(power) > _LEAKAGE_BINS
        beats = np.flatnonzero(clear & (power > _OVER_NOISE * noise))
        self.heard_leakage |= bool(power[~clear].max() > _OVER_NOISE * noise)
        self.heard_echoes |= bool(len(beats))
        if len(self._starts) < _FEWEST_RAMPS or not len(beats):
            return Timing(Verdict.UNCHECKED, self._starts)
        watched = spectra[..., beats[np.argsort(power[beats])[-_WATCHED_BEATS:]]]
        if _stepped(watched, spectra[..., 0], own_noise):
            return Timing(Verdict.LOST_SAMPLES, self._starts)
        ramps = _quiet_neighbours(own_noise)
        drift = self._drift(block, spectra[..., beats], ramps, self._beats[beats], noise)
        return Timing(Verdict.DRIFTING if drift else Verdict.ON_TIME, self._starts, drift)

    def _drift(
        self,
        block: Counts,
        echoes: Spectra,
        ramps: Pulses,
        beats: NDArray[np.floating],
        noise: float,
    ) -> float:
        """The samples by which each ramp is later than the last, if that is why the echoes turn.

        Each of `ramps` is compared with the next.
        """
        earlier = echoes[:, ramps]
        later = echoes[:, ramps + 1]
        lagged = np.mean(later * earlier.conj(), axis=(0, 1), dtype=complex)
        change = float(np.mean(np.abs(later - earlier) ** 2, axis=(0, 1)).sum())
        explained = 2 * (np.exp(2j * np.pi * np.outer(_DRIFTS, beats)) @ lagged - lagged.sum()).real
        best = int(explained.argmax())
        by_one_doppler = 2 * (abs(lagged.sum()) - lagged.sum().real)
        if (
            change < 3 * 2 * noise * len(beats)  # a difference has twice the noise
            or explained[best] < max(_EXPLAINED * change, 0.9 * by_one_doppler)
            or len(self._rest_taps) < _DEAD_TIME[0]
        ):
            return 0.0
        # Between ramps the radar is a CW one, where a mover still turns and a late ramp does not.
        still = self._change_at_rest(block, noise) < _EXPLAINED * explained[best] / len(self._taps)
        return float(_DRIFTS[best]) if still else 0.0

    def _change_at_rest(self, block: Counts, noise: float) -> float:
        """The power of the tone's change from one dead time to the next, less that of its noise."""
        count = len(self._rest_taps)
        resting = cut_complex(block, self._starts[:-1] + self._rest, count) * self._rest_taps
        # A mover hardly changes from sample to sample, and a burst does.
        quiet = _quiet_neighbours(np.diff(resting).var(axis=2).sum(axis=0))
        changes = np.diff(resting.mean(axis=2), axis=1)[:, quiet]
        return float(np.mean(np.abs(changes) ** 2)) - 2 * noise / count


def _quiet_neighbours(noise: Values) -> Pulses:
    """The quiet ramps whose next is quiet too, or else the first of the quietest pair."""
    pairs = Steps.between(noise)
    return pairs.earlier[pairs.quietest(1)]


def _stepped(echoes: Spectra, leakage: Phasors, noise: Values) -> bool:
    """Whether an echo changes at one ramp, in a way that a jump in the LO cannot explain."""
    pairs = Steps.between(noise)
    quiet = np.flatnonzero(quiet_in(noise))
    changes = np.sum(np.abs(echoes[:, pairs.later] - echoes[:, pairs.earlier]) ** 2, axis=0)
    by_bursts = np.where(pairs.quiet, 0, NOISE_REACH**2 * pairs.noise)
    usual = np.sort((changes - by_bursts[:, None])[pairs.spans == 1], axis=0)[-3]
    # Fewer than three pairs may be quiet enough to show a slow mover.
    by_movers = changes - np.where(pairs.quiet, pairs.noise, 0)[:, None]
    usual = np.maximum(usual, by_movers[pairs.quietest(1)].min(axis=0))

    def limits(earlier: Pulses, later: Pulses) -> Values:
        """(pair, beat) changes that are too large for movers or the ramps' own noise to make."""
        factors = np.maximum(_STEP_OVER_USUAL, _SPAN_OVER_USUAL * (later - earlier) ** 2)
        by_noise = _STEP_OVER_USUAL * (noise[earlier] + noise[later])
        return np.asarray(np.maximum(np.outer(factors, usual), by_noise[:, None]))

    suspect = np.flatnonzero((changes > limits(pairs.earlier, pairs.later)).any(axis=1))
    # The ramp in which it happened is itself broken, so compare quiet ones on either side.
    earlier = pairs.earlier[suspect]
    later = pairs.later[suspect]
    before = np.minimum(quiet.take(quiet.searchsorted(earlier) - 1, mode="clip"), earlier)
    after = np.maximum(quiet.take(quiet.searchsorted(later, "right"), mode="clip"), later)
    turns = np.exp(1j * np.angle(leakage[:, after] * leakage[:, before].conj()))[..., None]
    misfits = np.sum(np.abs(echoes[:, after] - turns * echoes[:, before]) ** 2, axis=0)
    return bool(
        np.any((changes[suspect] > limits(earlier, later)) & (misfits > limits(before, after)))
    )
