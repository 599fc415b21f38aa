"""Antenna geometry: x runs along the array, y toward boresight, and angles turn from y to x."""

from collections.abc import Mapping
from typing import Annotated, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import BeforeValidator, Field, model_validator

from hil.options import values
from hil.validation import Count, Model, Number, Positive

MAX_CHANNELS = 256
GEOMETRY_KEYS = ("spacing_wavelengths", "positions_wavelengths", "positions_m")


_Coordinate = Annotated[Number, Field(ge=-1e6, le=1e6)]
Point = tuple[_Coordinate, _Coordinate]
Points = Annotated[tuple[Point, ...], BeforeValidator(values.positions)]


def height_notes(table: object) -> list[str]:
    """What becomes of the antennas' heights in these keys, which have been checked."""
    given = table if isinstance(table, Mapping) else {}
    lists = (given.get(key) for key in GEOMETRY_KEYS if key.startswith("positions"))
    return [note for each in lists if each is not None and (note := values.height_note(each))]


class Array(Model):
    """A uniform line, half a wavelength apart unless one of the other keys says otherwise."""

    channels: Count = Field(ge=1, le=MAX_CHANNELS)
    spacing_wavelengths: Positive | None = None
    positions_wavelengths: Points | None = None
    positions_m: Points | None = None

    @model_validator(mode="after")
    def _one_geometry(self) -> Self:
        lists = [
            each for each in (self.positions_wavelengths, self.positions_m) if each is not None
        ]
        if len(lists) + (self.spacing_wavelengths is not None) > 1:
            raise ValueError("give one of spacing_wavelengths, positions_wavelengths, positions_m")
        if lists and len(lists[0]) != self.channels:
            raise ValueError(f"{len(lists[0])} positions are given for {self.channels} channels")
        return self

    def in_wavelengths(self, wavelength_m: float) -> tuple[Point, ...]:
        if self.positions_m is not None:
            return tuple((x / wavelength_m, y / wavelength_m) for x, y in self.positions_m)
        spacing = self.spacing_wavelengths or 0.5
        return self.positions_wavelengths or tuple((i * spacing, 0.0) for i in range(self.channels))


def steering(positions_wavelengths: ArrayLike, angle_deg: ArrayLike) -> NDArray[np.complex128]:
    """(..., channel) responses to plane waves. At a positive angle, phase grows with x."""
    x, y = np.transpose(positions_wavelengths)
    angle = np.radians(angle_deg)[..., None]
    return np.asarray(np.exp(2j * np.pi * (x * np.sin(angle) + y * np.cos(angle))))
