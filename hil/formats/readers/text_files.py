"""Tables of numbers in text, read a block at a time into a binary copy."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from hil.errors import InputError
from hil.formats import columns, text_tables
from hil.formats.arrays import Contents, Index, Variable, describe
from hil.formats.mapped import Spool
from hil.formats.protocol import Candidate, Evidence, Format
from hil.formats.text import encoding_of, is_text, tidy

_BLOCK_CHARACTERS = 1 << 16  # the first block decides how the file is read
_FEWEST_LINES = 8  # in a block, so that a header is seen beside some rows
_LONGEST_LINE = 32 << 20
_FEWEST_SAMPLES = 32  # fewer columns than this are more likely to be channels than a pulse
_MOST_NAMED = 64  # columns that are offered by name as well

_PAIR = re.compile(r"\(([+-]?[\d.][\d.eE+-]*), ?([+-]?[\d.][\d.eE+-]*)\)")
_LIST = re.compile(r'(?<![^\s,;:=])"?\[\s*([(+\-.]*\d[^\[\]]*)\]"?[,;\s]*$')
_TUPLE = re.compile(r"\(([^(),]+, [^()]*)\),?\s*")


@dataclass(frozen=True)
class _Column:
    table: Any
    number: int

    def __getitem__(self, index: Index) -> NDArray[Any]:
        return np.asarray(self.table[index[0], self.number])


def _unbracketed(line: str) -> str:
    """A row that Python printed as a list or a tuple, or that Octave or C++ did as (I,Q) pairs."""
    if "[" in line and (row := _LIST.search(line)) and re.search(r"[,\s]", row[1]):
        label = line[: row.start()].strip(" \t,;")
        line = (", " if "," in row[1] else " ").join(filter(None, [label, row[1]]))
    if "(" not in line:
        return line
    # One pair alone, or among other numbers, may be a spreadsheet's negative with a decimal comma.
    rest, n_pairs = _PAIR.subn("", line)
    if n_pairs > 1 and not rest.strip(" \t,;"):
        return _PAIR.sub(r"\1+\2j", line)
    return row[1] if (row := _TUPLE.fullmatch(line)) else line


def _blocks(handle: IO[str], skip_lines: int) -> Iterator[list[str]]:
    lines = iter(partial(handle.readline, _LONGEST_LINE), "")
    block = []
    size = 0
    for line in itertools.islice(lines, skip_lines, None):
        if len(line) == _LONGEST_LINE:
            raise text_tables.TableError(f"a line is past the limit of {_LONGEST_LINE >> 20} MiB")
        block.append(_unbracketed(tidy(line.rstrip("\n"))))
        size += len(line)
        if size >= _BLOCK_CHARACTERS and len(block) >= _FEWEST_LINES:
            yield block
            block = []
            size = 0
    yield block


def _kept_columns(names: list[str], rows: NDArray[Any]) -> list[int]:
    """All but times and row numbers, with I before Q."""
    if not names:
        return list(range(rows.shape[1]))
    kept = [k for k, name in enumerate(names) if not columns.is_counter(name, rows[:, k])]
    return kept[::-1] if [columns.role_of(names[k]) for k in kept] == ["q", "i"] else kept


def _notes(dialect: text_tables.Dialect, names: list[str], kept: list[int]) -> Iterator[str]:
    yield from dialect.remarks()
    if text := [str(k) for k, numeric in enumerate(dialect.numeric, 1) if not numeric]:
        yield f"column {', '.join(text[:8])} holds no numbers, and was left out"
    for name in (name for k, name in enumerate(names) if k not in kept):
        yield f"column '{name or 'index'}' was left out"
    if kept != sorted(kept):
        yield "I was put before Q"
    for name in names:
        if columns.role_of(name) == "phase":
            yield f"column '{name}' is read as plain values; save I and Q for complex samples"


def _parse(file: Candidate, handle: IO[str]) -> Contents:
    skipped = file.layout.skip_lines
    blocks = _blocks(handle, file.layout.skip_lines)
    lines = next(blocks)
    mark = {"point": ".", "comma": ",", None: None}[file.layout.decimal]
    dialect = text_tables.sniff(lines, mark, skipped + 1)
    first = dialect.rows(lines[dialect.first_row :], skipped + dialect.first_row + 1)
    names = list(itertools.compress(dialect.names, dialect.numeric))
    kept = _kept_columns(names, first)
    dtype = np.dtype(complex if dialect.is_complex else float)

    spool = Spool(file.scratch)
    n_rows = len(first)
    number = skipped + len(lines) + 1
    spool.write(first[:, kept].astype(dtype).tobytes())
    for lines in blocks:
        rows = dialect.rows(lines, number)
        if not np.can_cast(rows.dtype, dtype):
            raise text_tables.TableError(
                f"its values are real at first, and complex after line {number}"
            )
        spool.write(rows[:, kept].astype(dtype).tobytes())
        n_rows = n_rows + len(rows)
        number = number + len(lines)

    shape = (n_rows, len(kept))
    kind = describe(dtype)
    table = spool.array(dtype, shape)
    variables = [Variable("table", shape, kind, lambda: table)]
    notes = list(_notes(dialect, names, kept))
    if 1 < len(kept) <= _MOST_NAMED and names:
        variables += [
            Variable(names[k], shape[:1], kind, partial(_Column, table, place), part_of="table")
            for place, k in enumerate(kept)
        ]
    if not names and min(first.shape) > 1 and len(first) > 3 and columns.rises_evenly(first[:, 0]):
        notes.append(
            "column 1 rises evenly, but was kept; --first-sample or --use-channels can drop it"
        )
    if shape[1] >= _FEWEST_SAMPLES and shape[0] > 1:
        guess = "each row is taken for a pulse; --axes says otherwise"
        return Contents(variables, axes="pulse,sample", axes_note=guess, notes=tuple(notes))
    if file.samples and min(shape) == 1 and (shape[0] > 1 or shape[1] >= _FEWEST_SAMPLES):
        return Contents(variables, axes="sample", notes=tuple(notes))
    is_iq = bool(names) and [columns.role_of(names[k]) for k in kept] == ["i", "q"]
    return Contents(variables, axes="sample,iq" if is_iq else None, notes=tuple(notes))


def _read(file: Candidate) -> Contents:
    try:
        with file.path.open(encoding=encoding_of(file.head), errors="replace") as handle:
            return _parse(file, handle)
    except text_tables.AmbiguousError as error:
        raise InputError(f"{file.path}: {error}; add --decimal point or --decimal comma") from None
    except text_tables.TableError as error:
        raise InputError(
            f"{file.path} is text, but not a table: {error}. Mend that, or pass over a heading "
            "with --skip-lines."
        ) from None


def _recognises(file: Candidate) -> bool:
    """Binary samples may follow a text header, which the user then skips."""
    return not file.layout.skip_bytes and is_text(file.head)


FORMAT = Format("text", Evidence.TEXT, _recognises, _read, ("decimal", "skip_lines"))
