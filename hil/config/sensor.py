"""The physical parameters of someone else's radar or sonar. Every one is optional."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field

from hil.config.array import GEOMETRY_KEYS, Array, Point
from hil.config.model import LIGHT_MPS, Count, Model, Number, Positive
from hil.config.processing import Processing
from hil.config.profile import Profile, read_profile
from hil.config.sampling import DopplerSign, Sampling
from hil.errors import InputError


class Sensor(Model):
    carrier_hz: Positive | None = None
    sample_rate_hz: Positive | None = None
    prt_s: Positive | None = None
    slope_hz_per_s: Annotated[Number, Field(gt=0, le=1e20)] | None = None
    cell_m: Positive | None = None
    first_cell_m: Number = 0.0
    speed_mps: Positive = LIGHT_MPS
    first_bin: Number = 0.0
    bins: Count | None = None
    look_deg: Number = 0.0
    doppler_sign: DopplerSign | None = None
    transmitters: Count = 1
    spacing_wavelengths: Positive | None = None
    positions_wavelengths: tuple[Point, ...] | None = None
    positions_m: tuple[Point, ...] | None = None

    def _cell_m(self, domain: str, n_samples: int) -> float | None:
        if self.cell_m or not self.sample_rate_hz:
            return self.cell_m
        if domain != "fmcw":
            return self.speed_mps / (2 * self.sample_rate_hz)
        sweep_hz = (self.slope_hz_per_s or 0) * n_samples / self.sample_rate_hz
        return self.speed_mps / (2 * sweep_hz) if sweep_hz else None

    def sampling(self, domain: str, shape: tuple[int, ...], origin: str) -> Sampling:
        """For CPIs of shape (channel, pulse, sample, part)."""
        channels, pulses, samples, n_parts = shape
        if self.positions_m and not self.carrier_hz:
            raise InputError("positions in metres need --carrier-hz; or give them in wavelengths")
        array = Array.parse(
            {"channels": channels, **self.model_dump(include=set(GEOMETRY_KEYS))}, origin
        )
        description = {
            "domain": domain,
            "channels": channels,
            "pulses": pulses,
            "samples": samples,
            "real": n_parts == 1,
            "positions_wavelengths": array.in_wavelengths(self.speed_mps / (self.carrier_hz or 1)),
            "cell_m": self._cell_m(domain, samples),
            **self.model_dump(exclude={"cell_m", "slope_hz_per_s", *GEOMETRY_KEYS}),
        }
        return Sampling.parse(description, origin)

    @classmethod
    def of_profile(cls, profile: Profile) -> "Sensor":
        sampling = profile.sampling(profile.radio.carrier_hz, profile.radio.sample_rate_hz)
        return cls(
            **sampling.model_dump(include=set(cls.model_fields) - {"cell_m"}),
            slope_hz_per_s=profile.slope_hz_per_s if profile.fmcw else None,
        )


class SensorProfile(Model):
    format: Literal[1, 2] = 2
    sensor: Sensor = Sensor()
    processing: Processing = Processing()


def load_any_profile(name_or_file: str | Path) -> Profile | SensorProfile:
    """A board's profile, or one with a [sensor] table in place of its radio."""
    table, paths = read_profile(name_or_file)
    return (Profile if "radio" in table else SensorProfile).parse(table, str(paths[0]))
