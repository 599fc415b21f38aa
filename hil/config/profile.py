"""A profile: a radar that its board can run, and how its echoes are processed."""

import logging
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from hil.config import boards, files, limits
from hil.config.array import height_notes
from hil.config.inheritance import Overrides, overridden, read_with_ancestors
from hil.config.processing import Processing
from hil.config.radar import Radar
from hil.config.waveform import UNTAPERED

log = logging.getLogger(__name__)

FORMAT = 3


def check_variables(variables: dict[str, str]) -> dict[str, str]:
    """Refuse bootloader variables that are not fit to type at a console."""
    for name, value in variables.items():
        if not re.fullmatch(r"[a-z_][a-z0-9_]{0,63}", name):
            raise ValueError(f"{name!r} is not a variable's name")
        if "pwd" in name or "pass" in name:
            raise ValueError(f"{name} looks like a password, and recordings keep the profile")
        if not re.fullmatch(r"(?!-)[ -~]{0,200}", value):
            raise ValueError(f"{name} must be at most 200 printable characters, not led by -")
    return variables


class Profile(Radar):
    format: Literal[1, 2, 3] = 3
    processing: Processing = Processing()
    scene: str | None = Field(default=None, pattern=r"^[\w-]{1,64}$")  # a shipped one, for sim:
    firmware: Annotated[dict[str, str], AfterValidator(check_variables)] = Field(
        default={}, max_length=32
    )

    @property
    def variables(self) -> Mapping[str, str]:
        """What `hil board setup` tells the bootloader."""
        return {**self.radio.spec.variables, **self.firmware}

    @field_validator("firmware")
    @classmethod
    def _as_the_bootloader_spells_them(cls, variables: dict[str, str]) -> dict[str, str]:
        known = boards.BOARDS["pluto-2r2t"].variables
        return {name: text.lower() if name in known else text for name, text in variables.items()}

    def warnings(self) -> Iterator[str]:
        if warning := self.migration_warning():
            yield warning
        if self.waveform.kind == "barker" and self.processing.taper != "none":
            yield 'a taper raises a Barker code\'s sidelobes; set processing.taper = "none"'
        needed = self.radio.sample_rate_hz * self.array.channels * boards.BYTES_PER_SAMPLE
        if self.radio.stream and needed > self.radio.spec.link_bytes_per_s:
            yield (
                f"streaming needs {needed / 1e6:.3g} MB/s, more than the usual link's "
                f"{self.radio.spec.link_bytes_per_s / 1e6:.3g}; expect overflows"
            )

    @model_validator(mode="before")
    @classmethod
    def _codes_are_not_tapered(cls, data: Any) -> Any:
        match data:
            case {"waveform": {"kind": str(kind)}} if kind.strip().lower() in UNTAPERED:
                if isinstance(processing := data.get("processing", {}), dict):
                    return {**data, "processing": {"taper": "none", **processing}}
        return data

    @model_validator(mode="after")
    def _board_can_run_it(self) -> Self:
        limits.check_board(self)
        limits.check_waveform(self)
        return self


def read_profile(
    name_or_file: str | Path, overrides: Overrides = ()
) -> tuple[dict[str, Any], list[Path]]:
    """A profile's table, not yet checked, and the files that it came from, its own first."""
    table, paths = read_with_ancestors(files.locate(name_or_file, files.SHIPPED, "profile"), FORMAT)
    return overridden(table, overrides), paths


def shipped_profile(name: str, overrides: Overrides = ()) -> Profile:
    """For a name that the user did not type, which no file in the working folder may shadow."""
    return load_profile(files.shipped(name, files.SHIPPED, "profile"), overrides)


def load_profile(name_or_file: str | Path, overrides: Overrides = ()) -> Profile:
    table, paths = read_profile(name_or_file, overrides)
    profile = Profile.parse(table, f"{paths[0]}, with --set" if overrides else str(paths[0]))
    warn_of_heights(table)
    return profile


def warn_of_heights(table: Mapping[str, Any]) -> None:
    for note in height_notes(table.get("array") or table.get("sensor")):
        log.warning("%s", note)
