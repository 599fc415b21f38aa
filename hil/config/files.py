"""Finding and reading the TOML files that people write, however their editor saved them."""

import tomllib
from pathlib import Path
from typing import Any

from hil.errors import InputError
from hil.formats.text import at_home, decode, read_bytes

MAX_BYTES = 1 << 20

_PACKAGE = Path(__file__).parents[1]
# Inside the package in a wheel, beside it in a checkout.
SHIPPED = _PACKAGE / "firmware_configs"
if not SHIPPED.is_dir():
    SHIPPED = _PACKAGE.parent / "firmware_configs"


def shipped(name: str | Path, folder: Path, kind: str, choices: str = "") -> Path:
    """The shipped file of that name, whatever the working folder holds.

    `choices` says what else the user could have given.
    """
    known = {each.stem: each for each in sorted(folder.glob("*.toml"))}
    try:
        return known[str(name).strip().lower()]
    except KeyError:
        raise InputError(f"no {kind} '{name}': give {choices}one of {', '.join(known)}") from None


def locate(name_or_file: str | Path, folder: Path, kind: str) -> Path:
    """The file that the user typed if there is one, otherwise the shipped file of that name."""
    path = at_home(name_or_file)
    if path.exists() and not path.is_dir():
        return path
    return shipped(name_or_file, folder, kind, "a TOML file or ")


def beside(path: Path, name: str) -> Path:
    """A file that the one at `path` names, with either kind of slash."""
    return (path.parent / at_home(name.replace("\\", "/"))).absolute()


def near(path: Path, key: str, name: object, folder: Path, kind: str) -> Path:
    """What a key of the file at `path` names: a file beside that one, or else a shipped one.

    The working folder is never searched, since a stray profile there could have any TX gain.
    """
    if not isinstance(name, str):
        raise InputError(f"{path}: {key} must be a name or a file, in quotes")
    if (file := beside(path, name)).is_file():
        return file
    return shipped(name, folder, kind, f"as {key} a TOML file, by its path from {path}, or ")


def _lower_keys(value: Any, path: Path) -> Any:
    if isinstance(value, list):
        return [_lower_keys(each, path) for each in value]
    if isinstance(value, str) and "\N{REPLACEMENT CHARACTER}" in value:
        raise InputError(f"{path}: the text {value!a:.60} is not Unicode; save the file as UTF-8")
    if not isinstance(value, dict):
        return value
    table: dict[str, Any] = {}
    for key, each in value.items():
        if key.lower() in table:
            raise InputError(f"{path}: {key.lower()} is given twice, in different letter case")
        table[key.lower()] = _lower_keys(each, path)
    return table


def read_toml(path: Path, newest_format: int) -> dict[str, Any]:
    """The file's table, with keys in lower case."""
    raw = read_bytes(path, MAX_BYTES, "a settings file")
    try:
        table: dict[str, Any] = _lower_keys(tomllib.loads(decode(raw)), path)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None
    if not table:
        raise InputError(f"{path} is empty")
    version = table.get("format", 1)
    if isinstance(version, int) and version > newest_format:
        raise InputError(
            f"{path} has format {version}, but this release reads up to {newest_format}; "
            "upgrade sdr-hil"
        )
    return table
