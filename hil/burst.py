"""What every source hands on: one set-up, then a burst for each CPI."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntFlag
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from hil.config.beamformer import Weights
from hil.config.boards import BOARDS, BoardSpec
from hil.config.calibration import Calibration
from hil.config.processing import Processing
from hil.config.profile import Profile
from hil.config.sampling import Sampling
from hil.config.scene import Target
from hil.config.settings import RadioSettings


class Flag(IntFlag):
    """Why a CPI may not be trusted. The values are part of the recording format."""

    NONE = 0
    OVERFLOW = 1  # the radio dropped samples while this CPI was taken
    CLIPPED = 2  # a kept sample is at the ADC's limit
    NO_RANGE_ZERO = 4  # no leakage was found, so the cells have no known range
    GAP = 8  # the link failed before this CPI, and CPIs were lost; its own samples are sound
    PHASE_JUMP = 16  # a channel's phase stepped within this CPI, or has left its calibration
    DRIFT = 32  # the pulses do not keep the profile's PRT or frequency
    REPEATED = 64  # the radio sent these samples before

    @property
    def spoilt(self) -> bool:
        """Whether the samples themselves are in doubt."""
        return bool(self & ~(Flag.NO_RANGE_ZERO | Flag.GAP))


_FLAG_WARNINGS = {
    Flag.OVERFLOW: "the radio dropped samples",
    Flag.CLIPPED: "the samples are clipped; the gain is too high",
    Flag.NO_RANGE_ZERO: "no transmit leakage was found, so ranges are unknown",
    Flag.GAP: "the link had just been lost and restored, so there is a gap in time before it",
    Flag.PHASE_JUMP: "the phase jumped, which lets clutter through and spoils angles",
    Flag.DRIFT: "the pulses drifted in time or frequency, which makes clutter look like movers",
    Flag.REPEATED: "the radio sent an earlier block again",
}
_NOTHING_SENT = (
    f"{_FLAG_WARNINGS[Flag.NO_RANGE_ZERO]}. The radio only listened: capture with --transmit, or "
    "transmit=True, to send the pulse"
)


class FlagCounts:
    """How many CPIs had each flag."""

    def __init__(self) -> None:
        self.cpis = 0
        self._counts = Counter[Flag]()

    def add(self, flags: Flag) -> None:
        self.cpis += 1
        self._counts.update(flags)

    def by_name(self) -> dict[str, int]:
        return {str(flag.name).lower(): self._counts[flag] for flag in Flag}

    def warnings(self, setup: "Setup") -> list[str]:
        words = _FLAG_WARNINGS | ({Flag.NO_RANGE_ZERO: _NOTHING_SENT} if setup.unlit else {})
        counts = dict(self._counts).items()
        return [f"in {n} of {self.cpis} CPIs, {words[flag]}" for flag, n in counts]


def clipping(samples: NDArray[np.int16], adc_bits: int) -> Flag:
    full_scale = 1 << adc_bits - 1
    at_limit = samples.min() <= -full_scale or samples.max() >= full_scale - 1
    return Flag.CLIPPED if at_limit else Flag.NONE


@dataclass(frozen=True)
class Burst:
    """One CPI as the radio gave it, cut to the range window."""

    index: int
    time_s: float  # Unix time of the first pulse; NaN if unknown
    samples: NDArray[Any]  # Sampling.shape, at the native width
    flags: Flag = Flag.NONE
    offset: int = 0  # the sample of the radio's block at which the first pulse left
    truth: tuple[Target, ...] = ()  # simulated targets, as they are at the first pulse


@dataclass(frozen=True)
class Setup:
    """All that stays the same from one burst to the next."""

    sampling: Sampling
    processing: Processing
    replica: NDArray[np.complex64] | None = None  # the transmitted pulse, for the raw domain
    dtype: np.dtype[Any] = field(default_factory=lambda: np.dtype("<i2"))
    n_targets: int | None = None  # None where there is no truth
    provenance: Mapping[str, Any] = field(default_factory=dict)  # JSON: profile, scene or import
    calibration: Calibration | None = None
    settings: RadioSettings | None = None  # None unless a radio took the samples

    @property
    def radio(self) -> RadioSettings:
        """The settings of a source that is known to be a radio."""
        assert self.settings
        return self.settings

    def _of_the_radio(self, key: str) -> object:
        """A key of the profile's [radio] table, where a profile was recorded."""
        match self.provenance:
            case {"profile": {"radio": dict(radio)}}:
                return radio.get(key)
        return None

    @property
    def board(self) -> BoardSpec | None:
        """The kind of board that took the samples, if one did."""
        return BOARDS.get(str(self._of_the_radio("board"))) if self.settings else None

    @property
    def unlit(self) -> bool:
        """Whether a radio took the samples with no transmitter on, its own or another."""
        external = self._of_the_radio("transmitter") == "external"
        return bool(self.settings and not self.settings.transmit and not external)

    @property
    def full_scale(self) -> float | None:
        """The largest size that a sample's part can have, where the source tells its bit depth."""
        if self.settings:
            return float(1 << self.settings.adc_bits - 1)
        return float(np.iinfo(self.dtype).max) if self.dtype.kind in "iu" else None

    def stored_provenance(self) -> dict[str, Any]:
        """As a recording has it, with the radio's settings among the rest."""
        if not self.settings:
            return dict(self.provenance)
        return {**self.provenance, "settings": self.settings.model_dump(exclude_unset=True)}

    @property
    def is_circular(self) -> bool:
        """Whether the replica fills the period, so that an echo's tail wraps to its start."""
        length = None if self.replica is None else len(self.replica)
        return self.sampling.domain == "raw" and length == self.sampling.samples

    @property
    def n_cells(self) -> int:
        """The range cells in a cube. Raw pulses give only those whose whole echo was recorded."""
        sampling = self.sampling
        if sampling.domain == "raw" and self.replica is not None and not self.is_circular:
            return sampling.samples - len(self.replica) + 1
        if sampling.domain == "fmcw":
            return sampling.bins or sampling.samples // (2 if sampling.real else 1)
        return sampling.samples

    @property
    def burst_bytes(self) -> int:
        return math.prod(self.sampling.shape) * self.dtype.itemsize

    @classmethod
    def of_radio(
        cls,
        profile: Profile,
        settings: RadioSettings | None,
        calibration: Calibration | None = None,
    ) -> "Setup":
        """The set-up of a board that runs `profile`. With no settings, it does as it is asked."""
        tuned = settings or profile.radio
        return cls(
            profile.sampling(tuned.carrier_hz, tuned.sample_rate_hz),
            profile.processing,
            None if profile.fmcw else profile.pulse(),
            provenance={"profile": profile.model_dump(mode="json")},
            calibration=calibration,
            settings=settings,
        )

    @classmethod
    def planned(cls, profile: Profile) -> "Setup":
        return cls.of_radio(profile, None)


class Source(Protocol):
    """An open radio, simulated board or recording. Each is opened by a context manager."""

    @property
    def setup(self) -> Setup: ...

    def __iter__(self) -> Iterator[Burst]: ...


class StoredSource(Source, Protocol):
    """A source whose bursts are all at hand."""

    @property
    def thresholds(self) -> Mapping[str, float]:
        """The live run's thresholds, each under a hash of what it depends on."""

    @property
    def damaged(self) -> Sequence[int]:
        """The CPIs that the latest pass could not give."""

    def __len__(self) -> int: ...

    def read(self, index: int) -> Burst | None:
        """The CPI, or None if it is damaged."""


class Transceiver(Source, Protocol):
    """A source that transmits.

    Attributes:
        notes: What it has found in the data and done about it, in sentences for the user.
    """

    notes: list[str]

    def point(self, weights: Weights) -> None:
        """Give a Phaser's elements these weights in place of the profile's."""

    def hold_frequency(self) -> None:
        """Stop a Phaser's PLL from ramping."""

    def play(self, period: NDArray[np.complex64]) -> None:
        """Send these (channel, sample) DAC counts in place of the profile's PRT."""
