"""Range compression that first takes out bursts of interference and each pulse's errors."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.burst import Setup
from hil.dsp.excision import Exciser
from hil.dsp.interference import Mask
from hil.dsp.matched_filter import Data, MatchedFilter
from hil.dsp.pulse_correction import PulseCorrector
from hil.dsp.screening import Screen

_FEWEST_PULSES = 6  # with fewer, nothing shows what is usual
_MOST_PASSES = 4  # of pulse correction: one for a large phase, and the rest to refine it
_ROUNDING = 1e-12  # the power of single precision's errors, relative to the largest sample's


@dataclass(frozen=True)
class Repairs:
    """What was done to one CPI. The defaults mean that nothing was.

    Attributes:
        excised: The share of the samples that bursts covered.
        burst_db: Their mean power over the noise.
        kept: The share of a dim target's SNR that is left after excision, averaged over angles.
            The noise floor falls by about the same factor.
        jitter_deg: The rms phase that was corrected.
        jitter_db: The rms gain that was corrected.
        jitter_samples: The rms timing that was corrected.
    """

    excised: float = 0.0
    burst_db: float = 0.0
    kept: float = 1.0
    jitter_deg: float = 0.0
    jitter_db: float = 0.0
    jitter_samples: float = 0.0


_NOTHING = Repairs()


class Compressor:
    """A matched filter that repairs each CPI by itself, so threads may share it.

    Args:
        tested: The cells that detectors test. A return before the first is taken to be leakage.
    """

    def __init__(self, setup: Setup, matched_filter: MatchedFilter, tested: Mask) -> None:
        self._sampling = setup.sampling
        self._dtype = setup.dtype
        self._matched_filter = matched_filter
        self._screen = Screen(setup, tested)
        self._exciser = Exciser(setup, matched_filter)
        self._corrector = PulseCorrector(setup, tested)

    def __call__(self, samples: NDArray[Any]) -> tuple[Data, Repairs]:
        """(channel, pulse, sample, part) to (channel, pulse, cell), with the static returns in.

        If nothing needs repair, the data are exactly the matched filter's.
        """
        with np.errstate(invalid="ignore", over="ignore"):
            data = self._matched_filter(samples)
        if self._sampling.pulses < _FEWEST_PULSES:
            return data, _NOTHING
        if not any(self._screen(samples, data)):
            return data, _NOTHING
        largest = max(float(samples.max()), -float(samples.min()))
        if not np.finfo(np.float32).tiny < largest < np.finfo(np.float32).max:
            return data, _NOTHING
        scaled = np.zeros((*samples.shape[:3], 2), np.float32)
        np.divide(samples, np.float32(largest), out=scaled[..., : samples.shape[3]])
        quantum = 1 / largest if samples.dtype.kind in "iu" else 0.0
        least_power = _ROUNDING + quantum**2 / 12
        repaired, repairs = self._repair(scaled.view(np.complex64)[..., 0], least_power)
        if repaired is not None:
            with np.errstate(invalid="ignore", over="ignore"):
                data = self._matched_filter(self._parts(repaired) * np.float32(largest))
        return data, repairs

    def rehearse(self) -> None:
        """Compile the kernels now, so that the first spoilt CPI of a live run need not wait."""
        rng = np.random.default_rng(0)
        shape = self._sampling.shape
        samples = 2 * rng.standard_normal(shape) + 20 * rng.standard_normal(shape[2:])
        self(samples.astype(self._dtype))
        samples[:, 0] += 100 * rng.standard_normal(shape[2:])  # a burst
        self(samples.astype(self._dtype))

    def _parts(self, samples: Data) -> NDArray[np.float32]:
        return samples[..., None].view(np.float32)[..., : self._sampling.shape[3]]

    def _look_again(self, samples: Data) -> tuple[bool, bool]:
        parts = self._parts(samples)
        return self._screen(parts, self._matched_filter(parts))

    def _repair(self, samples: Data, least_power: float) -> tuple[Data | None, Repairs]:
        """Jitter hides weak bursts and bursts blur the jitter, so it is measured on both sides."""
        errors = np.zeros((self._sampling.transmitters, 3, self._sampling.pulses))
        bursts, _ = self._steady(samples, least_power, errors) or self._look_again(samples)
        excised = self._exciser(samples, least_power) if bursts else None
        repairs = _NOTHING
        if excised:
            samples = excised.samples
            repairs = Repairs(excised.share, excised.level_db, excised.kept)
            if errors.any() or self._look_again(samples)[1]:
                self._steady(samples, least_power, errors)
        gain, phase, advance = np.sqrt(errors.var(axis=2).mean(axis=0)).tolist()
        repairs = replace(
            repairs,
            jitter_deg=math.degrees(phase),
            jitter_db=20 / math.log(10) * gain,
            jitter_samples=advance,
        )
        return samples if excised or errors.any() else None, repairs

    def _steady(
        self, samples: Data, least_power: float, errors: NDArray[np.float64]
    ) -> tuple[bool, bool] | None:
        """Correct the samples in place, and add to each transmitter's (gain, phase, advance).

        Transmitters take their pulses in turn, so each has errors of its own. The result is the
        screen's last look at the corrected samples, or None if they needed no correction.
        """
        groups = np.split(samples, len(errors))
        seen = None
        for _ in range(_MOST_PASSES):
            measurements = [self._corrector.measure(group, least_power) for group in groups]
            if not any(measurements):
                break
            for group, total, found in zip(groups, errors, measurements, strict=True):
                if found:
                    group[:] = self._corrector.correct(group, found)
                    total += found.log_gain.real, found.log_gain.imag, found.advance
            if not any(seen := self._look_again(samples)):
                break
        return seen
