"""A scene: what the simulated board sees.

Echo levels are per channel and pulse, over thermal noise, after an untapered matched filter, when
the profile's pulse is sent at the profile's TX gain. Any other transmission scales them.
"""

from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from hil.config import files
from hil.config.beamformer import N_ELEMENTS
from hil.config.profile import Profile
from hil.validation import Angle, AnyCase, Count, Model, Number, Positive

FORMAT = 3
SHIPPED = files.SHIPPED / "scenes"
SURROUNDINGS = ("targets", "clutter", "jammers", "bursts", "radars")  # what antennas let in
_DEFAULTS = {"phaser": "yard", "ideal": "paper"}

Level = Annotated[Number, Field(ge=-100, le=150)]
Range = Annotated[Number, Field(ge=0, le=1e7)]
Rate = Annotated[Number, Field(ge=-1e5, le=1e5)]
Chance = Annotated[Number, Field(ge=0, le=1)]
Wiring = Annotated[Literal["splitter", "pairs"], AnyCase]
Duration = Annotated[Number, Field(ge=1e-6, le=1e6)]
_Time = TypeVar("_Time", float, NDArray[np.float64])


class Target(Model):
    """A point, or a walker's torso. Positive velocity is away from the radar.

    A weave adds a sine to the range: `weave_m` each way, once in `weave_period_s`.
    """

    range_m: Annotated[Number, Field(ge=-1e12, le=1e12)]
    velocity_mps: Rate = 0.0
    acceleration_mps2: Rate = 0.0
    angle_deg: Angle = 0.0
    snr_db: Level
    swerling: Literal[0, 1, 2] = 2
    kind: Annotated[Literal["point", "walker"], AnyCase] = "point"
    weave_m: Range = 0.0
    weave_period_s: Positive = 4.0

    @model_validator(mode="before")
    @classmethod
    def _walkers_are_steady(cls, keys: Any) -> Any:
        """A walker fades by itself, as the echoes of its limbs beat."""
        walks = isinstance(keys, dict) and str(keys.get("kind")).strip().lower() == "walker"
        return {"swerling": 0} | keys if walks else keys

    @property
    def _weave_rad_per_s(self) -> float:
        return 2 * np.pi / self.weave_period_s

    def _weave_at(self, time_s: _Time) -> _Time:
        weave_m: _Time = self.weave_m * np.sin(self._weave_rad_per_s * time_s)
        return weave_m

    def range_at(self, time_s: _Time) -> _Time:
        travelled_m = (self.velocity_mps + self.acceleration_mps2 * time_s / 2) * time_s
        return self.range_m + travelled_m + self._weave_at(time_s)

    def velocity_at(self, time_s: _Time) -> _Time:
        weave_mps = self._weave_rad_per_s * self._weave_at(time_s + self.weave_period_s / 4)
        return self.velocity_mps + self.acceleration_mps2 * time_s + weave_mps

    def after(self, time_s: float) -> Self:
        """Its state that much later. A weave becomes its acceleration at that moment."""
        weave_mps2 = -(self._weave_rad_per_s**2) * self._weave_at(time_s)
        state = {
            "range_m": float(self.range_at(time_s)),
            "velocity_mps": float(self.velocity_at(time_s)),
            "acceleration_mps2": float(self.acceleration_mps2 + weave_mps2),
        }
        return self.model_copy(update=state | {"weave_m": 0.0})


class Clutter(Model):
    """Clutter over a span of range, with Gaussian spectra in angle and velocity.

    It is Gaussian, or K-distributed if it has a `shape`. Its power is then scaled by a texture,
    which is gamma-distributed with a mean of 1.
    """

    from_m: Range = 0.0
    to_m: Range
    cnr_db: Level
    angle_deg: Angle = 0.0
    spread_deg: Number = Field(default=20.0, ge=0, le=180)
    velocity_mps: Rate = 0.0
    spread_mps: Number = Field(default=0.0, ge=0, le=1e3)
    shape: Number | None = Field(default=None, ge=0.05, le=1e3)  # the smaller, the spikier
    texture_s: Duration | None = None  # how long the texture lasts; by default, a second
    texture_m: Positive | None = None  # how far one value of it extends; by default, a cell

    @model_validator(mode="after")
    def _texture_has_a_shape(self) -> Self:
        if not self.shape and (self.texture_s or self.texture_m):
            raise ValueError("a texture needs a shape, such as shape = 0.5 for spiky clutter")
        return self

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.to_m < self.from_m:
            raise ValueError(f"to_m = {self.to_m:g} is less than from_m = {self.from_m:g}")
        return self


class Jammer(Model):
    """White noise from one direction. Its level does not depend on the transmitter."""

    angle_deg: Angle
    jnr_db: Level


class BurstSource(Model):
    """Bursts of noise from one direction at random times, as Wi-Fi sends them."""

    inr_db: Level  # during a burst, over the thermal noise in the same band
    duration_s: Duration = 1e-3
    duty: Number = Field(default=0.1, gt=0, lt=1)
    angle_deg: Angle = 0.0
    carrier_hz: Positive | None = None  # by default, the profile's
    bandwidth_hz: Positive | None = None  # by default, it is heard at any carrier

    @model_validator(mode="after")
    def _band_has_a_width(self) -> Self:
        if self.carrier_hz and not self.bandwidth_hz:
            raise ValueError("carrier_hz needs a bandwidth_hz, such as 20e6 for Wi-Fi")
        return self


class OtherRadar(Model):
    """Another radar's rising chirps, from one direction."""

    inr_db: Level  # while its frequency is in the receiver's band
    bandwidth_hz: Positive
    duration_s: Duration
    prt_s: Duration | None = None  # by default, each chirp follows the last at once
    angle_deg: Angle = 0.0
    carrier_hz: Positive | None = None  # the middle of its sweep; by default, the profile's

    @model_validator(mode="after")
    def _chirp_fits(self) -> Self:
        if self.prt_s and self.prt_s < self.duration_s:
            raise ValueError(
                f"prt_s = {self.prt_s:g} is less than duration_s = {self.duration_s:g}"
            )
        return self


class PhaseNoise(Model):
    """The oscillator's phase error. Its spectrum is flat up to `bandwidth_hz`, and then falls."""

    rms_deg: Number = Field(ge=0, le=45)
    bandwidth_hz: Number = Field(default=1e3, ge=0.01, le=1e6)
    shared: bool = False  # by TX and RX, so that it cancels at short range


class IqImbalance(Model):
    """Each receiver's Q branch against its I branch."""

    gain_db: Number = Field(default=0.0, ge=-6, le=6)
    phase_deg: Number = Field(default=0.0, ge=-45, le=45)


class Leakage(Model):
    """The direct path from the transmitter, at range zero."""

    snr_db: Level = 55.0
    fluctuation_db: Number | None = Field(
        default=None, ge=-150, le=0
    )  # from pulse to pulse, in dBc


class Receiver(Model):
    """Standard deviations of each channel's fixed error."""

    gain_error_db: Number = Field(default=0.0, ge=0, le=20)
    phase_error_deg: Number = Field(default=0.0, ge=0, le=360)
    delay_error_ns: Number = Field(default=0.0, ge=0, le=1e4)
    element_gain_error_db: Number = Field(default=0.0, ge=0, le=20)  # these two are a Phaser's
    element_phase_error_deg: Number = Field(default=0.0, ge=0, le=360)


class PhaserFaults(Model):
    """What sets one real Phaser apart from the ideal."""

    element_phases_deg: tuple[Annotated[Number, Field(ge=-360, le=360)], ...] = Field(
        default=(0.0,) * N_ELEMENTS, min_length=N_ELEMENTS, max_length=N_ELEMENTS
    )
    cable_delay_ns: Number = Field(default=0.0, ge=0, le=1e3)  # common to every echo
    highest_if_hz: Positive | None = None  # above it, the converter passes nothing
    ramps: bool = True  # if not, the PLL takes its settings and stays at its first frequency


class Transmitter(Model):
    """How far an external transmitter is from the profile's carrier and PRT."""

    frequency_offset_hz: Number = Field(default=0.0, ge=-1e8, le=1e8)
    prt_error_ppm: Number = Field(default=0.0, ge=-1e5, le=1e5)


class Cable(Model):
    """In place of the antennas: TX1 to every receiver, or each transmitter to its own."""

    wiring: Wiring
    attenuation_db: Number = Field(default=30.0, ge=0, le=200)


class Faults(Model):
    """The chance that each block meets the fault."""

    overflow: Chance = 0.0
    short_read: Chance = 0.0
    stall: Chance = 0.0
    late_reply: Chance = 0.0
    drop: Chance = 0.0
    restart: Chance = 0.0
    clipping: Chance = 0.0
    phase_jump: Chance = 0.0
    silent_loss: Chance = 0.0
    repeated_block: Chance = 0.0
    frame_length: Chance = 0.0

    @model_validator(mode="after")
    def _one_at_a_time(self) -> Self:
        if sum(self.model_dump().values()) > 1 + 1e-9:
            raise ValueError("the chances add up to more than 1")
        return self


class Scene(Model):
    format: Literal[1, 2, 3] = 3
    seed: Count = Field(default=0, ge=0)
    repeat_s: Positive | None = None  # the targets start over after this long
    receiver: Receiver = Receiver()
    transmitter: Transmitter = Transmitter()
    leakage: Leakage = Leakage()
    targets: tuple[Target, ...] = Field(default=(), max_length=64)
    clutter: tuple[Clutter, ...] = Field(default=(), max_length=64)
    jammers: tuple[Jammer, ...] = Field(default=(), max_length=64)
    cable: Cable | None = None
    faults: Faults = Faults()
    phase_noise: PhaseNoise | None = None  # this and the rest are since format 3
    iq_imbalance: IqImbalance | None = None
    bursts: tuple[BurstSource, ...] = Field(default=(), max_length=64)
    radars: tuple[OtherRadar, ...] = Field(default=(), max_length=64)
    phaser: PhaserFaults = PhaserFaults()

    @model_validator(mode="after")
    def _targets_ahead(self) -> Self:
        for index, target in enumerate(self.targets):
            if target.range_m < 0:
                raise ValueError(f"targets[{index}].range_m = {target.range_m:g} is negative")
        if self.cable and any(getattr(self, key) for key in SURROUNDINGS):
            raise ValueError("a cabled board sees no targets, clutter, jammers, bursts or radars")
        return self

    def emptied(self) -> Self:
        """The same board, with nothing in front of it."""
        return self.model_copy(update=dict.fromkeys(SURROUNDINGS, ()))

    def cabled(self, wiring: str, attenuation_db: float | None = None) -> Self:
        """The same board, with its antennas taken off."""
        cable = (self.cable or Cable(wiring="pairs")).changed(
            {"wiring": wiring, "attenuation_db": attenuation_db}, "bad cable"
        )
        return self.emptied().model_copy(update={"cable": cable})

    def target_time(self, time_s: float) -> float:
        """How long the targets have been moving when the scene's clock shows `time_s`."""
        return time_s % self.repeat_s if self.repeat_s else time_s


def load_scene(name_or_file: str | Path) -> Scene:
    path = files.locate(name_or_file, SHIPPED, "scene")
    return Scene.parse(files.read_toml(path, FORMAT), str(path))


def scene_for(profile: Profile, name_or_file: str | None = None, seed: int | None = None) -> Scene:
    """The named scene, or else the profile's own, or else the default one of its board."""
    own = profile.scene or _DEFAULTS.get(profile.radio.board, "road")
    scene = load_scene(name_or_file or files.shipped(own, SHIPPED, "scene"))
    return scene.changed({"seed": seed}, "--seed")
