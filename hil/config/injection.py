"""Targets to add to a recording. A scene file serves, and these keys suit data with no scales."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from hil.config import files
from hil.config.scene import FORMAT, Level, Range, Rate, Scene
from hil.validation import Angle, AnyCase, Count, Model, Number, Positive


class Injected(Model):
    """With neither range_m nor cell, it starts at a new random place in every CPI."""

    range_m: Range | None = None
    cell: Range | None = None
    velocity_mps: Rate | None = None
    cells_per_cpi: Number | None = Field(default=None, ge=-64, le=64)
    acceleration_mps2: Rate = 0.0
    weave_m: Range = 0.0
    weave_period_s: Positive = 4.0
    kind: Annotated[Literal["point"], AnyCase] = "point"  # only the simulator has walkers
    doppler: Number | None = Field(default=None, ge=-0.5, le=0.5)  # as a fraction of the PRF
    angle_deg: Angle = 0.0
    sinr_db: Level | None = None
    snr_db: Level | None = None  # of one channel: the SINR less the array's gain
    swerling: Literal[0, 1, 2] = 2

    @model_validator(mode="after")
    def _no_rivals(self) -> Self:
        for pair in ("range_m", "cell"), ("velocity_mps", "cells_per_cpi"), ("sinr_db", "snr_db"):
            if all(getattr(self, key) is not None for key in pair):
                raise ValueError(f"give {pair[0]} or {pair[1]}, not both")
        return self


class Injection(Model):
    format: Literal[1, 2, 3] = 3
    seed: Count = Field(default=0, ge=0)
    repeat_s: Positive | None = None
    targets: tuple[Injected, ...] = Field(min_length=1, max_length=64)


def load_injection(
    name_or_file: str | Path, sinr_db: float | None = None, seed: int | None = None
) -> Injection:
    """`sinr_db` replaces every target's level."""
    path = files.locate(name_or_file, files.SHIPPED / "scenes", "scene")
    not_injected = Scene.model_fields.keys() - Injection.model_fields.keys()
    table = {k: v for k, v in files.read_toml(path, FORMAT).items() if k not in not_injected}
    injection = Injection.parse(table, str(path))
    if sinr_db is None:
        return injection.changed({"seed": seed}, "--seed")
    level = {"sinr_db": sinr_db, "snr_db": None}
    targets = [target.model_dump() | level for target in injection.targets]
    return injection.changed({"seed": seed, "targets": targets}, "--sinr-db")
