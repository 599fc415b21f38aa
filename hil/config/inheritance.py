"""A profile that extends another, and keys that the command line overrides."""

import tomllib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from hil.config import files
from hil.config.array import GEOMETRY_KEYS
from hil.config.waveform import KEYS_OF_KIND, UNTAPERED
from hil.errors import InputError

Table = dict[str, Any]
# {"waveform.pulses": 32}, {"waveform": {"pulses": 32}}, "waveform.pulses=32", or several such texts
Overrides = Mapping[str, object] | Iterable[str]

_MOST_ANCESTORS = 16  # more than anyone would write, so a longer line is a circle


def read_with_ancestors(path: Path, newest_format: int) -> tuple[Table, list[Path]]:
    """The profile's table over those that it extends, and every file that was read."""
    tables: list[Table] = []
    paths = [path]
    while True:
        table = files.read_toml(paths[-1], newest_format)
        match table:
            case {"waveform": {"file": str(name)} as waveform}:  # beside the file that names it
                waveform["file"] = str(files.beside(paths[-1], name))
        tables.append(table)
        if "extends" not in table:
            break
        parent = table.pop("extends")
        paths.append(files.near(paths[-1], "extends", parent, files.SHIPPED, "profile"))
        if len(paths) > _MOST_ANCESTORS:
            raise InputError(f"{path} extends itself, or more than {_MOST_ANCESTORS} profiles")
    merged: Table = {}
    for table in reversed(tables):
        merged = _merged(merged, table)
    return merged, paths


def overridden(table: Table, overrides: Overrides) -> Table:
    """The table with the keys that `--set` gives."""
    changes: Table = {}
    for key, value in _assignments(overrides):
        section, dot, name = str(key).strip().lower().partition(".")
        if not (section and dot and name):
            raise _malformed(key)
        changes.setdefault(section, {})[name] = value
    return _merged(table, changes)


def _assignments(overrides: Overrides) -> Iterator[tuple[str, object]]:
    if not isinstance(overrides, Mapping):
        yield from map(_parsed, [overrides] if isinstance(overrides, str) else overrides)
        return
    for key, value in overrides.items():
        if isinstance(value, Mapping):
            yield from ((f"{key}.{name}", each) for name, each in value.items())
        else:
            yield key, value


def _malformed(text: object) -> InputError:
    return InputError(f"--set takes TABLE.KEY=VALUE, such as waveform.pulses=32, not '{text}'")


def _parsed(assignment: str) -> tuple[str, object]:
    key, equals, text = str(assignment).partition("=")
    if not equals:
        raise _malformed(assignment)
    with suppress(ValueError):  # it is not one TOML value
        (value,) = tomllib.loads(f"value = {text}").values()
        return key, value
    return key, text.strip()  # a shell has usually taken the quotes off a word


def _merged(base: Table, changes: Table) -> Table:
    merged = dict(base)
    if _is_untapered(changes) and not _is_untapered(base):
        match base:
            case {"processing": dict(processing)}:  # its taper was chosen for a chirp
                merged["processing"] = {k: v for k, v in processing.items() if k != "taper"}
    for name, new in changes.items():
        old = merged.get(name)
        if isinstance(old, dict) and isinstance(new, dict):
            new = {k: v for k, v in old.items() if not _displaced(k, new)} | new
        merged[name] = new
    return merged


def _is_untapered(table: Table) -> bool:
    match table:
        case {"waveform": {"kind": str(kind)}}:
            return kind.strip().lower() in UNTAPERED
    return False


def _displaced(key: str, new: Table) -> bool:
    """Whether the new keys of a table leave no place for this old one."""
    if key in GEOMETRY_KEYS:
        return any(other in new for other in GEOMETRY_KEYS)
    needed = KEYS_OF_KIND.get(str(new.get("kind")).strip().lower())
    return bool(needed and key not in needed and any(key in each for each in KEYS_OF_KIND.values()))
