"""From a block to a burst: range zero, each pulse's window, and whether the phase held."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from hil.burst import Burst, Flag, clipping
from hil.config.calibration import Calibration
from hil.config.profile import Profile
from hil.radio.blocks import Block
from hil.radio.range_zero import RangeZero, leakage_filter

Phasors = NDArray[np.complex128]

_LEAST_JUMP = np.radians(3)
_JUMP_OVER_SCATTER = 8.0
_CHIPS_APART = np.radians(15)
_LATENCY_DRIFT = 16  # samples past a calibrated latency; a later peak is an echo
_STILL_THERE = 0.5  # of the leakage's amplitude


def phase_jumped(leakage: Phasors) -> bool:
    """Whether one step in (channel, pulse) phasors stands out from how they otherwise scatter."""
    if leakage.shape[1] < 6 or not leakage.all():
        return False
    steps = leakage[:, 1:] / leakage[:, :-1]
    steps = np.log(steps / np.exp(1j * np.angle(np.sum(steps / np.abs(steps), 1, keepdims=True))))
    turns = np.sort(np.abs(steps.imag - np.median(steps.imag, axis=1, keepdims=True)), axis=1)
    # A jump within a pulse shows in the steps on both sides of it, and in its amplitude.
    rest = np.c_[turns[:, :-2], np.sort(np.abs(steps.real), axis=1)[:, :-2]]
    scatter = np.sqrt(np.mean(rest**2, axis=1))
    return bool(np.any(turns[:, -1] > np.maximum(_LEAST_JUMP, _JUMP_OVER_SCATTER * scatter)))


class Gate:
    def __init__(
        self, profile: Profile, settings: Mapping[str, Any], calibration: Calibration | None
    ) -> None:
        self._method, self._rate_hz = settings["range_zero"], settings["sample_rate_hz"]
        self._lit = settings["transmit"] or profile.radio.transmitter == "external"
        self._period, self._n_pulses = profile.period_samples, profile.waveform.pulses
        self._first, self._length = profile.first_sample, profile.gate_samples
        pulse = profile.pulse()
        self._leakage_at = self._first if profile.fmcw else 0
        self._taps = (
            pulse * np.hanning(len(pulse)) if profile.fmcw else leakage_filter(pulse)
        ).conj()
        self._range_zero = RangeZero(
            pulse, self._period, self._n_pulses, self._first + self._length
        )
        # Under TDD, range zero stays put: a calibration or the first leakage tells where.
        known = calibration and calibration.latency_samples
        self._latency = known if isinstance(known, int) and known < self._period else None
        self._latest = None if self._latency is None else self._latency + _LATENCY_DRIFT
        self._level, self._heard = np.inf, False
        self._parted = False
        self._watch_chips = bool(calibration) and profile.radio.spec.chips > 1
        self._signature: Phasors | None = None

    def restart(self, *, retuned: bool) -> None:
        """The board may have rebooted, so the latency must be measured again."""
        self._level = np.inf
        self._parted |= retuned and self._watch_chips

    def __call__(self, index: int, block: Block) -> Burst:
        found, measured = self._align(block.samples)
        offset = found or 0
        samples = self._cut(block.samples, offset + self._first, self._length)
        flags = clipping(samples) | (Flag.OVERFLOW if block.overflowed else Flag.NONE)
        if found is None or not self._lit:
            flags |= Flag.NO_RANGE_ZERO
        elif not flags:
            leakage = self._leakage(block.samples, offset)
            jumped = phase_jumped(leakage)
            if measured and not jumped:  # only a sound block may set the standard
                self._latency, self._heard = offset, True
                self._level = float(np.median(np.linalg.norm(leakage, axis=0)))
            self._parted |= jumped and self._watch_chips and self._signature is None
            if jumped or self._chips_parted(leakage):
                flags |= Flag.PHASE_JUMP
        if self._parted:
            flags |= Flag.PHASE_JUMP
        return Burst(index, block.time_s + offset / self._rate_hz, samples, flags, offset)

    def _align(self, block: NDArray[np.int16]) -> tuple[int | None, bool]:
        """The first pulse's sample, and whether that is a new measurement of the TDD latency."""
        if self._method == "ramp":
            return 0, False
        if self._method != "tdd":
            return self._range_zero.find(block), False
        held = self._latency
        if held is not None:
            strengths = np.linalg.norm(self._leakage(block, held), axis=0)
            if np.median(strengths) > _STILL_THERE * self._level:
                return held, False
        found = self._range_zero.find(block, by=self._latest)
        if found is None:  # if leakage was there and has gone, so has the transmitter
            return None if self._heard else held, False
        return found, True

    def _cut(self, block: NDArray[np.int16], start: int, length: int) -> NDArray[np.int16]:
        """(channel, pulse, sample, I/Q)."""
        pairs = block.view(np.int32)[start:, :, 0]  # I and Q move as one
        windows = sliding_window_view(pairs, length, axis=0)[:: self._period][: self._n_pulses]
        return np.ascontiguousarray(windows.transpose(1, 0, 2))[..., None].view(np.int16)

    def _leakage(self, block: NDArray[np.int16], offset: int) -> Phasors:
        parts = self._cut(block, offset + self._leakage_at, len(self._taps)).astype(np.float32)
        return np.asarray(parts.view(np.complex64)[..., 0] @ self._taps, complex)

    def _chips_parted(self, leakage: Phasors) -> bool:
        """Whether the phase between two chips has left where the first CPI found it."""
        if not self._watch_chips:
            return False
        signature = leakage.mean(axis=1)
        if self._signature is None:
            self._signature = signature
        first, second = np.sum((signature * self._signature.conj()).reshape(2, -1), axis=1)
        return bool(abs(np.angle(second * first.conjugate())) > _CHIPS_APART)
