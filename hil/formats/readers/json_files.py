"""JSON, and JSON Lines: nested lists of numbers, at any depth of objects."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.errors import InputError
from hil.formats.arrays import Contents, Variable, describe
from hil.formats.protocol import Candidate, Evidence, Format
from hil.formats.text import decode, read_bytes

_MAX_BYTES = 256 << 20  # Python's lists take up to ten times as much
_DEEPEST = 16
_MOST_BY_NAME = 15  # so few numbered keys, as in rx1 to rx4, are still offered one by one
_OPENING = re.compile(r'\s*(\[\s*)*([{\[]\s*"|\[\s*-?\d+(\.\d*)?([eE][+-]?\d+)?\s*[,\]])')


def _listed(members: dict[str, Any]) -> Any:
    """Pandas saves a list as an object with the keys 0, 1, .., and scripts write frame0, frame1."""
    if len(members) <= _MOST_BY_NAME:
        return members
    stem = next(iter(members)).rstrip("0123456789")
    if not all(key.startswith(stem) and key[len(stem) :].isdecimal() for key in members):
        return members
    return [members[key] for key in sorted(members, key=lambda key: (len(key), key))]


def _documents(text: str) -> Iterator[Any]:
    decoder = json.JSONDecoder(object_hook=_listed)
    gap = re.compile(r"[\s,]*")
    position = 0
    while (blank := gap.match(text, position)) and blank.end() < len(text):
        document, position = decoder.raw_decode(text, blank.end())
        yield document


def _numbers(value: list[Any]) -> NDArray[Any] | None:
    """None if the lists differ in length, or hold something else. A null becomes NaN."""
    with suppress(ValueError, TypeError, OverflowError):
        values = np.array(value)
        if values.dtype.kind == "i" and np.array_equal(narrow := values.astype(np.int16), values):
            return narrow
        if values.dtype.kind == "U":  # JSON has no complex numbers, so scripts save them as text
            values = np.array([complex(each) for each in values.flat]).reshape(values.shape)
            return values if values.imag.any() else values.real
        return None if values.dtype.kind == "b" else np.array(value, float)
    return None


def _member(value: Any, key: str) -> Any:
    """One key of every object in nested lists, such as the samples of each frame."""
    if isinstance(value, list):
        return [_member(each, key) for each in value]
    return value.get(key) if isinstance(value, dict) else None


def _arrays(name: str, value: Any, notes: list[str], depth: int = 0) -> Iterator[Variable]:
    first = value
    while isinstance(first, list) and first:
        first = first[0]
    if isinstance(first, dict):
        for key in first if depth < _DEEPEST else ():
            yield from _arrays(f"{name}.{key}".lstrip("."), _member(value, key), notes, depth + 1)
    elif isinstance(value, list):
        if (values := _numbers(value)) is not None:
            yield Variable(name or "data", values.shape, describe(values.dtype), lambda: values)
        elif isinstance(first, int | float) and not isinstance(first, bool):
            notes.append(f"'{name or 'data'}' is not read: its rows are not numbers of one length")


def _read(file: Candidate) -> Contents:
    text = decode(read_bytes(file.path, _MAX_BYTES, "JSON; save it as .npy or CSV"))
    documents = list(_documents(text))
    notes: list[str] = []
    try:
        variables = list(_arrays("", documents[0] if len(documents) == 1 else documents, notes))
    except RecursionError:
        raise InputError(f"{file.path} is nested too deeply") from None
    return Contents(variables, notes=tuple(notes))


def _recognises(file: Candidate) -> bool:
    looks_so = not file.layout.dtype and _OPENING.match(decode(file.head))
    return file.suffix in (".json", ".jsonl") or bool(looks_so)


FORMAT = Format("JSON", Evidence.SYNTAX, _recognises, _read)
