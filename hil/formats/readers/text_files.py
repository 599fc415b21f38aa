"""Tables of numbers in text, less their columns of times and row numbers."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.errors import InputError
from hil.formats import columns
from hil.formats.arrays import Contents, Index, Variable, describe
from hil.formats.protocol import Candidate, Evidence, Format
from hil.formats.readers import raw_files
from hil.formats.table_reader import Table, read_table
from hil.formats.text import TEXT_SUFFIXES, is_surely_text, is_text
from hil.formats.text_cells import AmbiguousError, TableError

_FEWEST_SAMPLES = 32  # fewer columns than this are more likely to be channels than a pulse
_MOST_NAMED = 64  # columns that are offered by name as well
_MOST_NOTED = 4  # columns, in each kind of note


@dataclass(frozen=True)
class _Column:
    table: Any
    number: int

    def __getitem__(self, index: Index) -> NDArray[Any]:
        return np.asarray(self.table[index[0], self.number])


@dataclass(frozen=True)
class _Columns:
    table: Any
    numbers: NDArray[np.intp]

    def __getitem__(self, index: Index) -> NDArray[Any]:
        wanted = self.numbers[index[1]]
        first = wanted.min()
        block = self.table[index[0], slice(first, wanted.max() + 1)]
        in_order = (np.diff(wanted) == 1).all()
        return np.asarray(block if in_order else block.take(wanted - first, axis=1))


def _kept_columns(table: Table) -> list[int]:
    """All but times and row numbers, with I before Q."""
    kept = [k for k in range(table.shape[1]) if k not in table.counters]
    return kept[::-1] if _roles(table, kept) == ["q", "i"] else kept


def _roles(table: Table, kept: list[int]) -> list[columns.Role | None]:
    return [columns.role_of(table.names[k]) for k in kept] if table.names else []


def _by_values(table: Table) -> list[int]:
    """The columns that were left out though their names did not call for it."""
    names = table.names
    return [k for k in table.counters if not columns.is_named_as_counter(names[k], table.trends[k])]


def _behaviour(table: Table, column: int) -> str:
    return "rises evenly" if columns.rises_evenly(table.start[:, column]) else "runs like a counter"


def _left_out(table: Table) -> Iterator[str]:
    if text := [str(k) for k, numeric in enumerate(table.dialect.numeric, 1) if not numeric]:
        yield f"column {', '.join(text[:8])} holds no numbers, and was left out"
    if table.n_repeats:
        yield f"{table.n_repeats} later line(s) repeat the heading, and were left out"
    guessed = _by_values(table)
    for k in table.counters:
        name = table.names[k]
        if k in guessed and table.trends[k] is not columns.Trend.SIGNAL:
            yield f"column '{name}' {_behaviour(table, k)}, and was left out; --var can choose it"
        else:
            yield f"column '{name or 'index'}' was left out"


def _doubts(table: Table, kept: list[int]) -> Iterator[str]:
    """What was kept, but may not be samples."""
    start = table.start
    labels = [f"'{name}'" for name in table.names] or range(1, table.shape[1] + 1)
    clocks = [
        k
        for k in kept
        if table.trends[k] is columns.Trend.CLOCK
        or (k == 0 and len(start) > 2 and table.trends[k] is columns.Trend.UNSURE)
        or (k == 0 and len(start) > 3 and columns.rises_evenly(start[:, 0]))
    ]
    for k in clocks[:_MOST_NOTED] if len(kept) > 1 else ():
        yield (
            f"column {labels[k]} {_behaviour(table, k)}, but was kept; --first-sample or "
            "--use-channels can drop it"
        )
    if not table.names and min(start.shape) > 3 and columns.rises_evenly(start[0, 1:]):
        yield "the first row rises evenly, but was kept; --skip-lines can drop it"
    imaginary = np.asarray(start.imag.any(axis=0) & ~start.real.any(axis=0))
    for k in [k for k in kept if imaginary[k]][:_MOST_NOTED]:
        yield f"column {labels[k]} has no real part; write each complex number in one cell"
    for name in table.names:
        if columns.role_of(name) == "phase":
            yield f"column '{name}' is read as plain values; save I and Q for complex samples"


def _contents(file: Candidate, table: Table) -> Contents:
    kept = _kept_columns(table)
    shape = (table.shape[0], len(kept))
    kind = describe(table.dtype)
    variables = [Variable("table", shape, kind, partial(_Columns, table.values, np.array(kept)))]
    named = _by_values(table)
    if table.names and len(kept) + len(named) > 1 and len(kept) <= _MOST_NAMED:
        named += kept
    variables += [
        Variable(table.names[k], shape[:1], kind, partial(_Column, table.values, k), "table")
        for k in named
    ]
    order = ["I was put before Q"] if kept != sorted(kept) else []
    notes = (*table.dialect.remarks(), *_left_out(table), *order, *_doubts(table, kept))
    if shape[1] >= _FEWEST_SAMPLES and shape[0] > 1:
        guess = "each row is taken for a pulse; --axes says otherwise"
        return Contents(variables, axes="pulse,sample", axes_note=guess, notes=notes)
    if file.samples and min(shape) == 1 and (shape[0] > 1 or shape[1] >= _FEWEST_SAMPLES):
        return Contents(variables, axes="sample", notes=notes)
    is_iq = _roles(table, kept) == ["i", "q"]
    return Contents(variables, axes="sample,iq" if is_iq else None, notes=notes)


def _read(file: Candidate) -> Contents:
    try:
        return _contents(file, read_table(file))
    except AmbiguousError as error:
        raise InputError(f"{file.path}: {error}; add --decimal point or --decimal comma") from None
    except TableError as error:
        raise InputError(
            f"{file.path} is text, but not a table: {error}. Mend that, or pass over a heading "
            "with --skip-lines."
        ) from None


def _recognises(file: Candidate) -> bool:
    """The look of the bytes is a guess, which yields to the user's flags and the file's type."""
    if file.layout.skip_bytes:  # binary samples may follow a text header
        return False
    if file.layout.dtype:
        return file.suffix in TEXT_SUFFIXES and is_surely_text(file.head)
    if file.suffix in raw_files.SUFFIXES:
        return file.suffix not in raw_files.EIGHT_BIT_SUFFIXES and is_surely_text(file.head)
    return is_text(file.head)


FORMAT = Format("text", Evidence.TEXT, _recognises, _read, ("decimal", "skip_lines"))
