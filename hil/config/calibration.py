"""A calibration: each channel's errors, and the board and settings that they hold for."""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, field_validator

from hil.config import files
from hil.config.array import MAX_CHANNELS
from hil.config.beamformer import N_ELEMENTS, Weights
from hil.config.boards import BoardSpec
from hil.config.profile import Profile
from hil.config.settings import RadioSettings
from hil.errors import InputError
from hil.options.sensor import LIGHT_MPS
from hil.validation import AnyCase, Count, Model, Number, Positive

FORMAT = 3
VALID_HOURS = 168.0  # a week: temperature is not tracked, so a calibration must not last for ever
_FIRST_IF_HZ = 2.1e9  # of every Phaser, before format 3
_SAME_HZ = 20  # a board reads back a frequency a few Hz off


class Gain(Model):
    """A complex gain."""

    gain_db: Number = Field(ge=-40, le=40)
    phase_deg: Number = Field(ge=-360, le=360)

    @staticmethod
    def keys_for(gain: complex) -> dict[str, float]:
        gain_db = 20 * np.log10(abs(gain))
        phase_deg = np.angle(gain, deg=True)
        return {"gain_db": round(float(gain_db), 3), "phase_deg": round(float(phase_deg), 3)}

    @property
    def value(self) -> complex:
        return complex(10 ** (self.gain_db / 20) * np.exp(1j * np.radians(self.phase_deg)))


class Channel(Gain):
    """One channel's errors, relative to channel 0. A positive delay is late."""

    delay_ns: Number = Field(ge=-1e6, le=1e6)


class Elements(Model):
    """A Phaser's element errors, each relative to its subarray. Its beamformers undo them."""

    shifters_delay: bool = False  # whether a positive phase setting delays the signal
    errors: tuple[Gain, ...] = Field(min_length=N_ELEMENTS, max_length=N_ELEMENTS)


def element_weights(profile: Profile, elements: Elements | None) -> Weights:
    """What to set the beamformers to, for the profile's beam."""
    errors = np.array([each.value for each in elements.errors]) if elements else None
    weights = profile.beamformer.weights(profile.wavelength_m, errors)
    return weights.conj() if elements and elements.shifters_delay else weights


class Conditions(Model):
    """The board and the settings that a calibration holds for. Changing one moves the errors."""

    serial: str
    carrier_hz: Positive
    sample_rate_hz: Positive
    rf_bandwidth_hz: Positive
    rx_gain_db: Number
    tuning: str | None = None  # on a board of two chips, new at each retune and each boot
    if_hz: Positive | None = None  # a Phaser's; since format 3

    @classmethod
    def of(cls, settings: RadioSettings) -> Self:
        return cls(
            serial=settings.serial,
            carrier_hz=settings.carrier_hz,
            sample_rate_hz=settings.sample_rate_hz,
            rf_bandwidth_hz=settings.rx_rf_bandwidth_hz,
            rx_gain_db=settings.rx_gain_db[0],
            tuning=settings.tuning,
            if_hz=settings.rx_lo_hz if settings.rx_lo_hz != settings.carrier_hz else None,
        )

    def differences(self, now: "Conditions") -> Iterator[str]:
        if self.serial.lower() != now.serial.lower():
            yield f"it is for board {self.serial!r}, not {now.serial!r}"
        elif self.tuning != now.tuning:
            yield "the board was retuned or restarted since, which moves its chips' phases"
        if now.if_hz and abs((then := self.if_hz or _FIRST_IF_HZ) - now.if_hz) > _SAME_HZ:
            yield f"it is for if_hz = {then:.10g}, not {now.if_hz:.10g}"
        for key in "carrier_hz", "sample_rate_hz", "rf_bandwidth_hz", "rx_gain_db":
            then = getattr(self, key)
            value = getattr(now, key)
            if abs(then - value) > (_SAME_HZ if key.endswith("hz") else 0.01):
                yield f"it is for {key} = {then:.10g}, not {value:.10g}"


class Calibration(Model):
    format: Literal[1, 2, 3] = 3
    method: Annotated[Literal["splitter", "reflector"], AnyCase]
    measured: datetime
    valid_hours: Number = Field(default=VALID_HOURS, gt=0, le=1e6)
    latency_samples: Count | None = Field(default=None, ge=0)  # from TX to RX, under TDD
    valid_for: Conditions
    channels: tuple[Channel, ...] = Field(min_length=1, max_length=MAX_CHANNELS)
    elements: Elements | None = None  # since format 2
    # How much too far a Phaser's cables make every echo seem; since format 3.
    range_offset_m: Number | None = Field(default=None, ge=-1e3, le=1e3)

    @field_validator("measured")
    @classmethod
    def _utc_unless_stated(cls, measured: datetime) -> datetime:
        return measured if measured.tzinfo else measured.replace(tzinfo=UTC)

    def gains(self) -> NDArray[np.complex128]:
        return np.array([channel.value for channel in self.channels])

    def delays_s(self) -> NDArray[np.float64]:
        """Each channel's own delay, and that of the cables which they share."""
        shared_s = 2 * (self.range_offset_m or 0) / LIGHT_MPS
        return np.array([shared_s + channel.delay_ns / 1e9 for channel in self.channels])

    def check(self, settings: RadioSettings) -> None:
        """Raise InputError if the calibration is stale for a board that reports these settings."""
        reasons = list(self.valid_for.differences(Conditions.of(settings)))
        if len(self.channels) != len(settings.rx_gain_db):
            reasons.append(f"it has {len(self.channels)} channel(s)")
        hours = (datetime.now(UTC) - self.measured) / timedelta(hours=1)
        if hours > self.valid_hours:
            reasons.append(f"it is {hours:.3g} hours old, and was valid for {self.valid_hours:g}")
        if reasons:
            raise InputError(
                f"the calibration is stale: {'; '.join(reasons)}. Run 'hil calibrate' again."
            )


def angle_doubt(board: BoardSpec, calibration: Calibration | None) -> str | None:
    """Why such a board's angles cannot be trusted with this calibration, if they cannot."""
    if board.chips > 1 and not calibration:
        return "the phase between the two chips is random; run 'hil calibrate' for angles"
    if board.front_end and not (calibration and calibration.elements):
        return (
            "a real Phaser's elements differ by over 100 degrees, so its angles are wrong until "
            "they are calibrated; run 'hil calibrate --elements' on a reflector, and capture with "
            "--calibration"
        )
    return None


def load_calibration(path: Path) -> Calibration:
    return Calibration.parse(files.read_toml(path, FORMAT), str(path))
