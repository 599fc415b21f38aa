"""How bursts become detections. A recording keeps these, so that a replay repeats the live run."""

from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from hil.validation import Angle, AnyCase, Count, Model, Number

MAX_BEAMS = 512

Taper = Annotated[Literal["hann", "hamming", "blackman", "none"], AnyCase]
ClutterFilter = Annotated[Literal["mean", "background", "notch", "none"], AnyCase]


class Processing(Model):
    """A key left as None is chosen to suit the data."""

    detector: str = "m-tsa-1"  # a name, or FILE.py:FUNCTION if a flag gave that
    pfa: Number = Field(default=1e-4, gt=0, lt=1)
    taper: Taper = "hann"
    clutter: ClutterFilter = "mean"
    notch_width: Number = Field(default=0.1, gt=0, le=0.5)  # both as fractions of the PRF
    notch_centre: Number = Field(default=0.0, ge=-0.5, le=0.5)
    background_cpis: Count = Field(default=16, ge=3, le=256)
    blanking: bool = True
    cells: tuple[Count, Count] | None = None
    blind_m: Number = Field(default=0.0, ge=0)
    guard_cells: Count | None = Field(default=None, ge=0, le=256)
    training_cells: Count | None = Field(default=None, ge=1, le=256)
    training_snapshots: Count | None = Field(default=None, ge=1, le=8192)
    sector_deg: Number = Field(default=60.0, gt=0, le=180)
    # How far coherent and auto search. Data with no scales take cells and Doppler bins a CPI.
    max_speed_mps: Number | None = Field(default=None, ge=0, le=1e6)
    max_accel_mps2: Number | None = Field(default=None, ge=0, le=1e6)
    beams_deg: tuple[Angle, ...] | None = Field(default=None, min_length=1, max_length=MAX_BEAMS)

    @field_validator("detector")
    @classmethod
    def _any_case(cls, detector: str) -> str:
        return detector if ":" in detector else detector.strip().lower()

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.cells and not 0 <= self.cells[0] < self.cells[1]:
            raise ValueError(f"cells {self.cells[0]}:{self.cells[1]} must have 0 <= start < stop")
        return self
