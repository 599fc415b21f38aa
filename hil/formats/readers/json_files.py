"""JSON, and JSON Lines: nested lists of numbers, at any depth of objects."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.errors import InputError
from hil.formats.arrays import Contents, Variable, describe
from hil.formats.protocol import Candidate, Evidence, Format
from hil.formats.readers import raw_files
from hil.formats.text import decode, read_bytes, tidy
from hil.formats.text_cells import number_in, with_complex_joined

_MAX_BYTES = 256 << 20  # Python's lists take up to ten times as much
_DEEPEST = 16
_MOST_LATER_KEYS = (
    64  # besides those of the first object, since each key takes a pass over them all
)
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


def _number(value: Any) -> complex:
    try:
        return complex(np.nan if value is None else value)
    except ValueError:
        number = number_in(with_complex_joined(tidy(value).strip()), ".")
        if number is None or "," in value:  # nothing says which kind of mark a comma is
            raise
        return number


def _numbers(value: list[Any]) -> NDArray[Any] | None:
    """None if the lists differ in length, or hold something else. A null becomes NaN."""
    with suppress(ValueError, TypeError, OverflowError):
        values = np.array(value)
        if values.dtype.kind == "i" and np.array_equal(narrow := values.astype(np.int16), values):
            return narrow
        if values.dtype.kind in "UO":  # JSON has no complex numbers, so scripts save them as text
            values = np.array([_number(each) for each in values.flat]).reshape(values.shape)
            return values if values.imag.any() else values.real
        return None if values.dtype.kind == "b" else np.array(value, float)
    return None


def _member(value: Any, key: str) -> Any:
    """One key of every object in nested lists, such as the samples of each frame."""
    if isinstance(value, list):
        return [_member(each, key) for each in value]
    return value.get(key) if isinstance(value, dict) else None


def _first_row(value: Any) -> list[Any]:
    """The first of the innermost lists."""
    row = [value]
    while row and isinstance(row[0], list):
        row = row[0]
    return row


def _is_like_a_number(value: Any) -> bool:
    if isinstance(value, str):
        return number_in(value, ".") is not None
    return isinstance(value, int | float) and not isinstance(value, bool)


def _records_with(key: str, records: list[Any]) -> list[Any]:
    """Without the records of another kind, such as a log's settings. A missing number stays."""
    holders = [each for each in records if isinstance(each, dict) and key in each]
    if isinstance(holders[0][key], list | dict):
        return holders
    keys = holders[0].keys()
    return [each for each in records if isinstance(each, dict) and not keys.isdisjoint(each)]


def _record_arrays(name: str, records: list[Any], notes: list[str], depth: int) -> list[Variable]:
    """The arrays in a list of objects that need not all have the same keys."""
    objects = [each for each in records if isinstance(each, dict)]
    counts = Counter(key for each in objects for key in each)
    keys = dict.fromkeys([*objects[0], *dict(counts.most_common(_MOST_LATER_KEYS))])
    found = []
    for key in [*keys, None]:
        if key is None:  # bare rows may follow the settings
            member = [each for each in records if isinstance(each, list)]
        else:
            member = _member(_records_with(key, records), key)
        shown = name if key is None else f"{name}.{key}".lstrip(".")
        arrays = list(_arrays(shown, member, notes, depth + 1)) if member else []
        if arrays and 1 < len(member) < len(records):
            n_others = len(records) - len(member)
            notes.append(f"{n_others} record(s) have no '{shown or 'data'}', and were left out")
        found += arrays
    return found


def _arrays(name: str, value: Any, notes: list[str], depth: int = 0) -> Iterator[Variable]:
    row = _first_row(value)
    first = row[0] if row else None
    if isinstance(first, dict) and depth >= _DEEPEST:
        return
    if isinstance(value, list) and value and isinstance(value[0], dict):
        yield from _record_arrays(name, value, notes, depth)
    elif isinstance(first, dict):
        for key in first:
            yield from _arrays(f"{name}.{key}".lstrip("."), _member(value, key), notes, depth + 1)
    elif isinstance(value, list):
        if (values := _numbers(value)) is not None:
            yield Variable(name or "data", values.shape, describe(values.dtype), lambda: values)
        elif any(map(_is_like_a_number, row)):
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
    is_bare = file.layout.dtype or file.suffix in raw_files.EIGHT_BIT_SUFFIXES
    looks_so = not is_bare and _OPENING.match(decode(file.head))
    return file.suffix in (".json", ".jsonl") or bool(looks_so)


FORMAT = Format("JSON", Evidence.SYNTAX, _recognises, _read)
