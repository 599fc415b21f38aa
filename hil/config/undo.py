"""The bootloader variables that `hil board setup` replaced, kept so that it can be undone."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Literal

import platformdirs
from pydantic import AfterValidator

from hil.config import files
from hil.config.profile import check_variables
from hil.validation import Model

FORMAT = 1


class Undo(Model):
    format: Literal[1] = 1
    serial: str
    variables: Annotated[dict[str, str], AfterValidator(check_variables)]  # "" was not set

    @classmethod
    def of(cls, serial: str | None, variables: Mapping[str, str | None]) -> "Undo":
        table = {"serial": serial or "", "variables": {k: v or "" for k, v in variables.items()}}
        return cls.parse(table, "the board's old values cannot be kept, so nothing was changed")


def usual_path(serial: str | None) -> Path:
    name = re.sub(r"[^\w-]", "_", serial or "unknown")[:100]
    return platformdirs.user_state_path("sdr-hil") / f"before-setup-{name}.toml"


def load_undo(path: Path) -> Undo:
    return Undo.parse(files.read_toml(path, FORMAT), str(path))
