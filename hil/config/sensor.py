"""The physical parameters of someone else's radar or sonar. Every one is optional."""

import math
from pathlib import Path
from typing import Literal

from hil.config.array import GEOMETRY_KEYS, Array
from hil.config.plausibility import check_scales
from hil.config.processing import Processing
from hil.config.profile import Profile, read_profile, warn_of_heights
from hil.config.sampling import Sampling
from hil.errors import InputError
from hil.options.sensor import SensorKeys
from hil.validation import Count, Model, Number


class Sensor(Model, SensorKeys):
    """The user's keys are declared in `hil.options.sensor`. These come only from a profile."""

    first_bin: Number = 0.0
    bins: Count | None = None
    look_deg: Number = 0.0

    def _cell_m(self, domain: str, n_samples: int) -> float | None:
        if self.cell_m or not self.sample_rate_hz:
            return self.cell_m
        if n_samples == 1:  # a continuous-wave radar measures no range
            return None
        if domain != "fmcw":
            return self.speed_mps / (2 * self.sample_rate_hz)
        sweep_hz = (self.slope_hz_per_s or 0) * n_samples / self.sample_rate_hz
        return self.speed_mps / (2 * sweep_hz) if sweep_hz else None

    def if_turns(self) -> float:
        """The IF's cycles in one sample."""
        if self.if_hz and not self.sample_rate_hz:
            raise InputError("--if-hz needs --sample-rate-hz")
        return (self.if_hz or 0.0) / (self.sample_rate_hz or 1.0)

    def _beats(self, n_samples: int, *, real: bool) -> dict[str, float]:
        """For a dechirped ramp, whose cell 0 is at the IF. Real samples end at half the rate."""
        first_bin = self.if_turns() * n_samples
        if real and not 0 <= first_bin <= n_samples // 2 - 2:
            raise InputError("for real samples, --if-hz must be from 0 to half the sample rate")
        bins = {"bins": n_samples // 2 - math.ceil(first_bin)} if real else {}
        return {"first_bin": first_bin, **bins}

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
            **self.model_dump(
                exclude={"cell_m", "frame_s", "slope_hz_per_s", "if_hz", *GEOMETRY_KEYS}
            ),
        }
        if self.if_hz and domain == "fmcw":
            description |= self._beats(samples, real=n_parts == 1)
        check_scales(sampling := Sampling.parse(description, origin))
        return sampling

    @classmethod
    def of_profile(cls, profile: Profile) -> "Sensor":
        sampling = profile.sampling(profile.radio.carrier_hz, profile.radio.sample_rate_hz)
        keys = sampling.model_dump(include=set(cls.model_fields) - {"cell_m"})
        slope_hz_per_s = profile.slope_hz_per_s if profile.fmcw else None
        return cls.parse(keys | {"slope_hz_per_s": slope_hz_per_s}, "the profile")


class SensorProfile(Model):
    format: Literal[1, 2, 3] = 3
    sensor: Sensor = Sensor()
    processing: Processing = Processing()


def load_any_profile(name_or_file: str | Path) -> Profile | SensorProfile:
    """A board's profile, or one with a [sensor] table in place of its radio."""
    table, paths = read_profile(name_or_file)
    profile = (Profile if "radio" in table else SensorProfile).parse(table, str(paths[0]))
    warn_of_heights(table)
    return profile
