"""What a burst's samples mean. Every source provides this, whether or not it has a profile."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from hil.config.array import MAX_CHANNELS, Points
from hil.options.sensor import LIGHT_MPS
from hil.validation import AnyCase, Count, Model, Number, Positive

MAX_PULSES = 4096
MAX_BURST_SAMPLES = 1 << 25

Domain = Annotated[Literal["raw", "fmcw", "range"], AnyCase]
DopplerSign = Annotated[Literal["positive", "negative"], AnyCase]


class Sampling(Model):
    """A burst's shape and its physical scales. A scale that is not known is None."""

    domain: Domain
    channels: Count = Field(ge=1, le=MAX_CHANNELS)
    pulses: Count = Field(ge=1, le=MAX_PULSES)
    samples: Count = Field(ge=1)
    real: bool = False
    positions_wavelengths: Points
    cell_m: Positive | None = None
    first_cell_m: Number = 0.0
    carrier_hz: Positive | None = None
    sample_rate_hz: Positive | None = None
    prt_s: Positive | None = None
    speed_mps: Positive = LIGHT_MPS
    first_bin: Number = 0.0  # FMCW: the beat of cell 0, in cycles a ramp
    bins: Count | None = Field(default=None, ge=2)  # FMCW: the cells kept, if not all
    look_deg: Number = Field(default=0.0, ge=-90, le=90)  # where analogue beamformers point
    doppler_sign: DopplerSign | None = None  # of a receding echo; None takes the domain's usual one
    transmitters: Count = Field(default=1, ge=1)  # that take turns, each with its run of channels

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if len(self.positions_wavelengths) != self.channels:
            raise ValueError(
                f"{len(self.positions_wavelengths)} positions for {self.channels} channels"
            )
        if self.channels % self.transmitters:
            raise ValueError(
                f"{self.transmitters} transmitters cannot share {self.channels} channels equally"
            )
        if (self.bins or 0) > self.samples // (2 if self.real else 1):
            raise ValueError(f"{self.samples} samples do not give {self.bins} bins")
        if self.channels * self.pulses * self.samples > MAX_BURST_SAMPLES:
            raise ValueError(
                f"a CPI of {self.channels} channels x {self.pulses} pulses x {self.samples} "
                f"samples is past the limit of {MAX_BURST_SAMPLES} values"
            )
        return self

    @property
    def shape(self) -> tuple[int, int, int, int]:
        """(channel, pulse, sample, part), where the parts are I and Q, or one real value."""
        return self.channels, self.pulses, self.samples, 1 if self.real else 2

    @property
    def receding_sign(self) -> int:
        """The sign of a receding echo's Doppler. A delay lowers phase, and dechirping flips it."""
        usual = "positive" if self.domain == "fmcw" else "negative"
        return 1 if (self.doppler_sign or usual) == "positive" else -1

    @property
    def is_unsigned(self) -> bool:
        """Whether each echo shows at both signs of Doppler, as with one real sample a pulse."""
        return self.real and self.domain == "range" and self.samples <= 2

    @property
    def turns_per_m(self) -> float | None:
        """How an echo's phase changes as its range grows."""
        if self.carrier_hz is None:
            return None
        return 2 * self.receding_sign * self.carrier_hz / self.speed_mps

    @property
    def doppler_per_mps(self) -> float | None:
        """The Doppler of an echo that recedes at 1 m/s, as a fraction of the PRF."""
        return self.turns_per_m * self.prt_s if self.turns_per_m and self.prt_s else None

    @property
    def cells_per_mps(self) -> float | None:
        """How far an echo that recedes at 1 m/s walks in a CPI."""
        return self.pulses * self.prt_s / self.cell_m if self.prt_s and self.cell_m else None

    def range_m(self, cell: float) -> float | None:
        return None if self.cell_m is None else self.first_cell_m + cell * self.cell_m
