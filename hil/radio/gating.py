"""From a block to a burst: each pulse's range gate, and flags for whatever the data show wrong."""

import numpy as np

from hil.burst import Burst, Flag, clipping
from hil.config.calibration import Calibration
from hil.config.profile import Profile
from hil.config.settings import RadioSettings
from hil.radio import external
from hil.radio.block import Block
from hil.radio.interference import Values, quiet_in
from hil.radio.phase import ChipWatch, phase_jumped
from hil.radio.ramps import RampChecker
from hil.radio.repeats import RepeatFinder
from hil.radio.timing import Leakage, Phasors, PulseLocator, Timing, Verdict
from hil.radio.windows import Counts, cut

_LATENCY_DRIFT = 16  # samples past a calibrated latency; a later peak is an echo
_STILL_THERE = 0.5  # of the leakage's amplitude; halfway between all of it and none
_FLAGS = {
    Verdict.NO_LEAKAGE: Flag.NO_RANGE_ZERO,
    Verdict.DRIFTING: Flag.DRIFT,
    Verdict.LOST_SAMPLES: Flag.OVERFLOW,
}


class Gate:
    """Cuts each pulse's range window from a block, and checks it. Blocks must come in order.

    Attributes:
        offsets: Those of an external transmitter, once it has been seen to drift.
    """

    def __init__(
        self, profile: Profile, settings: RadioSettings, calibration: Calibration | None
    ) -> None:
        self._profile = profile
        self._rate_hz = settings.sample_rate_hz
        self._triggered = settings.range_zero == "tdd"
        self._external = profile.radio.transmitter == "external"
        self._lit = settings.transmit or self._external
        self._adc_bits = settings.adc_bits
        self._nominal = profile.layout.starts()
        self._locator = RampChecker(profile) if profile.fmcw else PulseLocator(profile)
        self._repeats = RepeatFinder()
        self._chips = ChipWatch() if calibration and profile.radio.spec.chips > 1 else None
        # Under TDD, range zero hardly moves: a calibration or the first leakage tells where it is.
        known = calibration.latency_samples if calibration and self._triggered else None
        self._latency = known if known is not None and known < profile.period_samples else None
        self._latest = None if self._latency is None else self._latency + _LATENCY_DRIFT
        self._strength = np.inf
        self._heard = False
        self.offsets: external.Offsets | None = None

    @property
    def blindness(self) -> str | None:
        """Why a Phaser seems to see nothing. Any other board shows that by losing range zero."""
        ramps = self._locator
        if not isinstance(ramps, RampChecker) or ramps.heard_echoes:
            return None
        if ramps.heard_leakage:
            return "the Phaser hears its leakage but no static echo, so its PLL may not be ramping"
        return "the Phaser hears only noise, and not even its own leakage"

    def restart(self, *, retuned: bool) -> None:
        """The board may have rebooted, so the latency must be measured again."""
        self._strength = np.inf
        if self._chips:
            self._chips.lost |= retuned

    def __call__(self, index: int, block: Block) -> tuple[Burst, Timing]:
        flags = block.flags | (Flag.REPEATED if self._repeats(block.samples) else Flag.NONE)
        first, leakage = self._range_zero(block.samples)
        verdict = Verdict.NO_LEAKAGE if first is None else Verdict.UNCHECKED
        timing = Timing(verdict, (first or 0) + self._nominal)
        samples = self._gates(block.samples, timing)
        flags |= clipping(samples, self._adc_bits)
        if first is not None and not flags.spoilt:
            assumed = timing
            timing, pulses = self._locate(block.samples, assumed, leakage)
            if not np.array_equal(timing.starts, assumed.starts):
                samples = self._gates(block.samples, timing)
                flags |= clipping(samples, self._adc_bits)
            if pulses and timing.verdict not in _FLAGS:
                flags |= self._phase_flag(*pulses)
            if leakage and timing.verdict is Verdict.ON_TIME and not flags.spoilt:
                self._latency = first
                self._strength = leakage.strength
                self._heard = True
        flags |= _FLAGS.get(timing.verdict, Flag.NONE)
        if self._chips and self._chips.lost:
            flags |= Flag.PHASE_JUMP
        offset = int(timing.starts[0])
        return Burst(index, block.time_s + offset / self._rate_hz, samples, flags, offset), timing

    def _gates(self, block: Counts, timing: Timing) -> Counts:
        return cut(block, timing.starts + self._profile.first_sample, self._profile.gate_samples)

    def _range_zero(self, block: Counts) -> tuple[int | None, Leakage | None]:
        """Find the sample at which the first pulse left, or None.

        The leakage is returned too, if that is how the sample was found.
        """
        locator = self._locator
        held = self._latency if self._triggered else None
        if not self._lit or isinstance(locator, RampChecker):
            return 0 if self._lit else None, None
        if held is not None:
            leakage = locator.leakage(block, held + self._nominal)
            if leakage.strength > _STILL_THERE * self._strength:
                # The latency varies by a sample from one trigger to the next.
                if slip := round(float(np.median(leakage.shifts[leakage.quiet]))):
                    leakage = locator.leakage(block, held + slip + self._nominal)
                return held + slip, leakage
        found = locator.range_zero.find(block, by=self._latest)
        if found is None:  # pulses that drift, or turn in phase, cancel when they are added up
            found = locator.range_zero.find(block[: self._profile.period_samples], by=self._latest)
        if found is None:  # if leakage was there and has gone, so has the transmitter
            return None if self._heard else held, None
        return found, locator.leakage(block, found + self._nominal)

    def _locate(
        self, block: Counts, assumed: Timing, leakage: Leakage | None
    ) -> tuple[Timing, tuple[Phasors, Values] | None]:
        """The pulses' timing, and the leakage and own noise of each where those are known."""
        locator = self._locator
        if isinstance(locator, RampChecker):
            timing, phasors, noise = locator(block)
            return timing, (phasors, noise)
        if leakage is None:
            return assumed, None
        timing = locator.locate(block, int(assumed.starts[0]), leakage)
        if not np.array_equal(timing.starts, assumed.starts):
            leakage = locator.leakage(block, timing.starts)
        if self._external and timing.verdict is Verdict.ON_TIME and external.off_frequency(leakage):
            timing = Timing(Verdict.DRIFTING, timing.starts)
        if self._external and timing.verdict is Verdict.DRIFTING and not self.offsets:
            self.offsets = external.measure_offsets(self._profile, block, timing, leakage)
        return timing, (leakage.phasors, leakage.own_noise)

    def _phase_flag(self, phasors: Phasors, noise: Values) -> Flag:
        jumped = phase_jumped(phasors, noise)
        if self._chips:
            jumped = self._chips.parted(phasors[:, quiet_in(noise)], jumped=jumped)
        return Flag.PHASE_JUMP if jumped else Flag.NONE
