"""Telling a file's format from its contents, whatever it is called."""

import functools
import importlib
import pkgutil
from dataclasses import replace

from hil.errors import InputError
from hil.formats import readers
from hil.formats.arrays import Contents
from hil.formats.inputs import blaming, check_input
from hil.formats.payload import check_unpacked
from hil.formats.protocol import BARE_OPTIONS, Candidate, Format
from hil.formats.readers.raw_files import TYPE_HELP

_HEAD_BYTES = 4096


@functools.cache
def known_formats(more: tuple[Format, ...] = ()) -> list[Format]:
    modules = pkgutil.iter_modules(readers.__path__, f"{readers.__name__}.")
    found = [importlib.import_module(each.name).FORMAT for each in modules]
    return sorted([*found, *more], key=lambda each: each.evidence)


def _with_head(file: Candidate) -> Candidate:
    check_input(file.path)
    with blaming(file.path), file.path.open("rb") as handle:
        return replace(file, head=handle.read(_HEAD_BYTES))


def format_of(file: Candidate, more: tuple[Format, ...] = ()) -> Format:
    """`more` are formats to try besides the general ones."""
    file = _with_head(file)
    with blaming(file.path):
        found = next((each for each in known_formats(more) if each.recognises(file)), None)
    if found is None:
        check_unpacked(file.path, file.head)
        names = [each.name for each in known_formats(more) if "dtype" not in each.options]
        raise InputError(
            f"{file.path} is none of {', '.join(names)}. If it holds bare samples, add --channels "
            f"and --dtype: {TYPE_HELP}"
        )
    return found


def read_contents(file: Candidate, more: tuple[Format, ...] = ()) -> Contents:
    found = format_of(file, more)
    for key in file.layout.model_dump(exclude_defaults=True):
        if key not in found.options:
            kind = "bare files" if key in BARE_OPTIONS else "text tables"
            hint = "--use-channels chooses channels" if key == "channels" else "leave it out"
            raise InputError(
                f"--{key.replace('_', '-')} is for {kind}, and {file.path} is {found.name}; {hint}"
            )
    with blaming(file.path):
        return found.read(_with_head(file))
