"""Where each pulse of a block really lies, found from its leakage into the receivers.

Pulses that drift mean a wrong PRT. A step, or a missing pulse, means lost samples. Each pulse is
judged against its own noise, so a burst of interference is neither.
"""

from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from hil.config.profile import Profile
from hil.radio.interference import NOISE_REACH, Values, highest_quiet, quiet_in
from hil.radio.pulse_noise import PulseNoise
from hil.radio.range_zero import OVER_NOISE, RangeZero, leakage_filter
from hil.radio.windows import Counts, Starts, cut_complex

Phasors = NDArray[np.complex64]  # (channel, pulse)

_LAGS = np.arange(-2, 3)  # around the leakage, in half-widths of its main lobe
_IN_PLACE = 0.4  # half-widths; under the one sample by which a pulse of our own can move
_DEVIATIONS = 5.0  # noise moves a pulse's position this far about once in a million
_MISSING = 0.3  # of the strongest pulse's amplitude; leakage seldom fades so far
_ECHO_REACH = 3.0  # half-widths by which a strong mover beside the leakage can pull its peak
_STEADY = 0.1  # the share of its power by which steady leakage may vary
_FEWEST_FOR_DRIFT = 4  # pulses; with fewer, a step also lies on a line
_MOST_CORRECTED = 1e-3  # of the PRT; a larger error would show in velocities
_NOISE_SAMPLES = 4096  # their median gives the noise's power within a few percent


class Verdict(Enum):
    UNCHECKED = auto()
    NO_LEAKAGE = auto()
    ON_TIME = auto()
    CORRECTED = auto()  # the pulses drift, and `starts` follows them exactly
    DRIFTING = auto()
    LOST_SAMPLES = auto()


@dataclass(frozen=True)
class Timing:
    verdict: Verdict
    starts: Starts  # the sample at which to cut each pulse
    drift: float = 0.0  # samples by which the true PRT is longer than the profile's


@dataclass(frozen=True)
class Leakage:
    """The matched filter's output around where each pulse is expected."""

    phasors: Phasors  # at the expected place
    amplitudes: Values  # (pulse): of each peak, over all channels
    shifts: Values  # (pulse): samples from the expected place to the peak
    noise: float  # the RMS amplitude of noise alone, between bursts
    own_noise: Values  # (pulse): the power of what does not repeat in each
    displaced: bool  # whether some pulse's echoes lie elsewhere than its neighbours'

    @cached_property
    def quiet(self) -> NDArray[np.bool_]:
        return quiet_in(self.own_noise)

    @property
    def interference(self) -> Values:
        """(pulse): the power of the burst that struck it, or 0."""
        return np.where(self.quiet, 0, self.own_noise)

    @property
    def strength(self) -> float:
        return float(np.median(self.amplitudes))

    @property
    def strongest(self) -> float:
        """The largest amplitude that is not a burst's doing."""
        sure = self.amplitudes - NOISE_REACH * np.sqrt(self.interference)
        return max(float(sure.max()), self.strength, 1e-9)

    @property
    def noises(self) -> Values:
        """(pulse) RMS amplitudes of noise and interference together."""
        return np.sqrt(self.noise**2 + self.interference)

    @property
    def faint(self) -> NDArray[np.bool_]:
        """Which pulses are missing."""
        return self.amplitudes < np.minimum(
            _MISSING * self.strongest, self.strongest - NOISE_REACH * self.noises
        )

    @property
    def drowned(self) -> NDArray[np.bool_]:
        """Which pulses lie under a burst in which they could not be found."""
        return OVER_NOISE * self.interference > self.strongest**2


def _agree(places: Values, margins: Values) -> bool:
    """Whether one place lies within every pulse's margin."""
    return bool(np.max(places - margins) <= np.min(places + margins))


class PulseLocator:
    def __init__(self, profile: Profile) -> None:
        pulse = profile.pulse()
        self._period = profile.period_samples
        self._nominal = profile.layout.starts()
        self._needed = profile.first_sample + profile.gate_samples
        self._own_clock = profile.radio.transmitter == "own"
        self.range_zero = RangeZero(pulse, self._period, profile.waveform.pulses, self._needed)
        taps = leakage_filter(pulse)
        self._width = self.range_zero.half_width
        self._filters = np.zeros((len(taps) + 4 * self._width, len(_LAGS)), np.complex64)
        for column in range(len(_LAGS)):
            self._filters[column * self._width :, column][: len(taps)] = taps.conj()
        self._filters /= np.linalg.norm(taps)
        self._pulse_noise = PulseNoise(taps, self._needed)

    def leakage(self, block: Counts, starts: Starts) -> Leakage:
        outputs = cut_complex(block, starts - 2 * self._width, len(self._filters)) @ self._filters
        profiles = np.linalg.norm(outputs, axis=0).astype(float)
        best = profiles[:, 1:-1].argmax(axis=1) + 1
        before, peak, after = np.take_along_axis(profiles, best[:, None] + [-1, 0, 1], 1).T
        vertex = (before - after) / (2 * np.minimum(before - 2 * peak + after, -1e-30))
        shifts = self._width * (_LAGS[best] + vertex.clip(-1, 1))
        # An odd stride keeps the sample from meeting the pulses in step.
        parts = np.square(block[:: len(block) // _NOISE_SAMPLES | 1], dtype=np.float32)
        powers = parts[..., 0] + parts[..., 1]
        floor = np.median(powers, axis=0).sum() / np.log(2)
        own, displaced = self._pulse_noise(block, starts)
        if len(starts) > 1:  # bursts can fill most of a short block
            floor = min(floor, highest_quiet(own))
        return Leakage(
            outputs[..., len(_LAGS) // 2], peak, shifts, float(np.sqrt(floor)), own, displaced
        )

    def locate(self, block: Counts, first: int, leakage: Leakage) -> Timing:
        """Check the pulses that should follow one at sample `first`, given their leakage there."""
        in_place = _agree(leakage.shifts, self._margins(leakage))
        if in_place and not (leakage.displaced or leakage.faint.any()):
            return Timing(Verdict.ON_TIME, first + self._nominal)
        return self._search(block, first + self._nominal)

    def _margins(self, leakage: Leakage) -> Values:
        """How far each pulse may seem to lie from its true place, in samples."""
        return self._width * (_IN_PLACE / 2 + _DEVIATIONS * leakage.noises / leakage.strongest)

    def _search(self, block: Counts, expected: Starts) -> Timing:
        """Seek each pulse over a whole PRT. This is slow, so it follows only a failed check."""
        pulses = np.arange(len(expected))
        starts, found = self._find_each(block, expected[0])
        # What was found under a burst may be the burst, so the other pulses say where to look.
        leakage = self.leakage(block, starts)
        sure = found & leakage.quiet & ~leakage.faint
        if sure.sum() < min(2, len(pulses)):
            return Timing(Verdict.LOST_SAMPLES, expected)
        if not sure.all():
            line = np.polyval(np.polyfit(pulses[sure], starts[sure], 1), pulses)
            starts = np.where(sure, starts, np.rint(line).astype(np.int64))
            leakage = self.leakage(block, starts)
        nominal = starts[0] + self._nominal
        if leakage.faint[~sure].any():
            return Timing(Verdict.LOST_SAMPLES, expected)
        moved = starts + leakage.shifts - nominal
        margins = self._margins(leakage)
        if _agree(moved, margins) or self._pulled_by_an_echo(moved, leakage):
            return Timing(Verdict.ON_TIME, expected)
        drift, intercept = np.polyfit(pulses, moved, 1, w=1 / margins)
        # Our own pulses start on whole samples, and a frame is wrong by half a sample at least.
        rounding, least = (0.5, _IN_PLACE) if self._own_clock else (0.0, 0.0)
        on_a_line = np.all(np.abs(moved - intercept - drift * pulses) <= margins + rounding)
        if len(starts) < _FEWEST_FOR_DRIFT or abs(drift) < least or not on_a_line:
            return Timing(Verdict.LOST_SAMPLES, nominal)
        # A shift by whole samples moves the echoes with their pulse, and so loses nothing.
        shifts = np.rint(moved - moved[0]).astype(np.int64)
        whole = self._own_clock and _agree(moved - shifts, margins / 2)
        whole &= not leakage.drowned.any()
        inside = nominal[-1] + shifts[-1] + self._needed <= len(block)
        if whole and inside and abs(drift) <= _MOST_CORRECTED * self._period:
            return Timing(Verdict.CORRECTED, nominal + shifts, float(drift))
        return Timing(Verdict.DRIFTING, starts, float(drift))

    def _find_each(self, block: Counts, first: int) -> tuple[Starts, NDArray[np.bool_]]:
        """Each pulse's sample, and whether it was found there or only expected."""
        period = self._period
        starts: list[int] = []
        found: list[bool] = []
        for _ in self._nominal:
            window = min(starts[-1] + period // 2, len(block) - period) if starts else 0
            place = self.range_zero.find(block[window : window + period])
            found.append(place is not None)
            expected = starts[-1] + period if starts else first
            if place is not None and starts:
                place = expected + (window + place - expected + period // 2) % period - period // 2
            starts.append(expected if place is None else place)
        return np.array(starts), np.array(found)

    def _pulled_by_an_echo(self, moved: Values, leakage: Leakage) -> bool:
        """Whether a moving echo beside the leakage has shifted its peak.

        Leakage that has only moved keeps its phase, but a moving echo turns it.
        """
        phasors = leakage.phasors[:, leakage.quiet]
        if not self._own_clock or np.ptp(moved[leakage.quiet]) > _ECHO_REACH * self._width:
            return False
        steady = phasors.mean(axis=1, keepdims=True)
        varying = np.median(np.sum(np.abs(phasors - steady) ** 2, axis=0))
        return bool(varying > _STEADY * np.sum(np.abs(steady) ** 2) + 4 * leakage.noise**2)
