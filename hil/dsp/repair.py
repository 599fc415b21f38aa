"""Range compression that first takes out bursts of interference and each pulse's errors."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.burst import Setup
from hil.dsp.excision import Exciser
from hil.dsp.interference import Mask
from hil.dsp.matched_filter import Data, MatchedFilter
from hil.dsp.pulse_correction import PulseCorrector, PulseErrors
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
        uncorrected: Whether the strongest static return's phase is unsteady, with no other return
            to tell whether it or the radar moved.
    """

    excised: float = 0.0
    burst_db: float = 0.0
    kept: float = 1.0
    jitter_deg: float = 0.0
    jitter_db: float = 0.0
    jitter_samples: float = 0.0
    uncorrected: bool = False


_NOTHING = Repairs()


class Compressor:
    """A matched filter that repairs each CPI by itself, so threads may share it.

    Args:
        tested: The cells that detectors test. A return before the first is taken to be leakage.
    """

    def __init__(self, setup: Setup, matched_filter: MatchedFilter, tested: Mask) -> None:
        self._sampling = setup.sampling
        self._matched_filter = matched_filter
        self._screen = Screen(setup, tested)
        self._exciser = Exciser(setup, tapered=matched_filter.tapered)
        self._corrector = PulseCorrector(setup, tested)

    def __call__(self, samples: NDArray[Any]) -> tuple[Data, Repairs]:
        """(channel, pulse, sample, part) to (channel, pulse, cell), with the static returns in.

        If nothing needs repair, the data are exactly the matched filter's.
        """
        with np.errstate(invalid="ignore", over="ignore"):
            data = self._matched_filter(samples)
        if self._sampling.pulses < _FEWEST_PULSES:
            return data, _NOTHING
        bursts, jitter = self._screen(samples, data)
        if not (bursts or jitter):
            return data, _NOTHING
        largest = max(float(samples.max()), -float(samples.min()))
        if not np.finfo(np.float32).tiny < largest < np.finfo(np.float32).max:
            return data, _NOTHING
        scaled = np.zeros((*samples.shape[:3], 2), np.float32)
        np.divide(samples, np.float32(largest), out=scaled[..., : samples.shape[3]])
        quantum = 1 / largest if samples.dtype.kind in "iu" else 0.0
        least_power = _ROUNDING + quantum**2 / 12
        repaired, repairs = self._repair(scaled.view(np.complex64)[..., 0], least_power, bursts)
        if repaired is not None:
            with np.errstate(invalid="ignore", over="ignore"):
                data = self._matched_filter(self._parts(repaired) * np.float32(largest))
        return data, repairs

    def _parts(self, samples: Data) -> NDArray[np.float32]:
        return samples[..., None].view(np.float32)[..., : self._sampling.shape[3]]

    def _repair(
        self, samples: Data, least_power: float, bursts: bool
    ) -> tuple[Data | None, Repairs]:
        """Jitter hides weak bursts and bursts blur the jitter, so it is measured on both sides."""
        none = PulseErrors(np.zeros(samples.shape[1], complex), np.zeros(samples.shape[1]))
        start = [none] * self._sampling.transmitters
        samples, errors, doubtful = self._steadied(samples, least_power, start)
        if errors != start:
            parts = self._parts(samples)
            bursts = self._screen(parts, self._matched_filter(parts))[0]
        excised = self._exciser(samples, least_power) if bursts else None
        if excised:
            samples, errors, doubtful = self._steadied(excised.samples, least_power, errors)
        log_gain = np.array([each.log_gain for each in errors])
        repairs = Repairs(
            jitter_deg=float(np.degrees(log_gain.imag.std())),
            jitter_db=float(20 / np.log(10) * log_gain.real.std()),
            jitter_samples=float(np.std([each.advance for each in errors])),
            uncorrected=doubtful,
        )
        if excised:
            repairs = replace(
                repairs, excised=excised.share, burst_db=excised.level_db, kept=excised.kept
            )
        return samples if excised or errors != start else None, repairs

    def _steadied(
        self, samples: Data, least_power: float, so_far: list[PulseErrors]
    ) -> tuple[Data, list[PulseErrors], bool]:
        """Correct each transmitter's channels apart, since they take their pulses in turn."""
        groups = np.split(samples, len(so_far))
        errors = list(so_far)
        doubtful = False
        for index, group in enumerate(groups):
            for _ in range(_MOST_PASSES):
                measurement = self._corrector.measure(group, least_power)
                if measurement.errors is None:
                    break
                group[:] = self._corrector.correct(group, measurement.errors)
                errors[index] += measurement.errors
            doubtful |= measurement.doubtful
        return samples, errors, doubtful
