"""Reading a text table a block at a time into a binary copy, for imports and pulses alike."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from hil.formats import columns
from hil.formats.decimal_marks import DecimalMark
from hil.formats.mapped import Spool
from hil.formats.protocol import Candidate
from hil.formats.text import encoding_of, tidy
from hil.formats.text_cells import (
    TableError,
    cells_of,
    has_sure_pair,
    unbracketed,
    with_complex_joined,
)
from hil.formats.text_tables import Dialect, sniff

_BLOCK_CHARACTERS = 1 << 16  # the first block decides the delimiter and the header
_FEWEST_LINES = 8  # in a block, so that a header is seen beside some rows
_LONGEST_LINE = 32 << 20
_MOST_JUDGED = 64  # columns at either end, since a counter is never among a pulse's samples
_START_VALUES = 1 << 16
_OUTLINE_ROWS = 32
_MARKS = {"point": ".", "comma": ",", None: None}


@dataclass(frozen=True)
class Table:
    """Attributes:
    values: (row, numeric column), which can be sliced.
    n_repeats: How many lines repeated the heading.
    """

    dialect: Dialect
    values: Any
    shape: tuple[int, int]
    dtype: np.dtype[Any]
    n_repeats: int

    @cached_property
    def names(self) -> list[str]:
        """Of the numeric columns, if there is a header."""
        return list(itertools.compress(self.dialect.header.names, self.dialect.numeric))

    @cached_property
    def start(self) -> NDArray[Any]:
        """The first rows."""
        n_rows = max(_START_VALUES // self.shape[1], 2 * _FEWEST_LINES)
        return np.asarray(self.values[slice(n_rows), slice(None)])

    @cached_property
    def trends(self) -> list[columns.Trend]:
        n_rows, width = self.shape
        step = max((n_rows - len(self.start)) // _OUTLINE_ROWS, 1)
        # Each row is read alone, since one map of them all would hold the pages between.
        rows = [
            self.values[slice(k, k + 1), slice(None)] for k in range(len(self.start), n_rows, step)
        ]
        outline = np.concatenate([self.start[:0], *rows])
        return [
            columns.trend_of(self.start[:, k], outline[:, k])
            if min(k, width - k) < _MOST_JUDGED
            else columns.Trend.SIGNAL
            for k in range(width)
        ]

    @cached_property
    def counters(self) -> list[int]:
        """The numeric columns that hold times or row numbers. With no header, none is taken to."""
        if not self.names:
            return []
        places = itertools.compress(itertools.count(), self.dialect.numeric)
        index = [k for k, place in enumerate(places) if place in self.dialect.header.index]
        return index or columns.counters(self.names, self.trends, self.start)


def _blocks(handle: IO[str], skip_lines: int, characters: int) -> Iterator[list[str]]:
    lines = iter(partial(handle.readline, _LONGEST_LINE), "")
    block = []
    size = 0
    for line in itertools.islice(lines, skip_lines, None):
        if len(line) == _LONGEST_LINE:
            raise TableError(f"a line is past the limit of {_LONGEST_LINE >> 20} MiB")
        block.append(line.rstrip("\n"))
        size += len(line)
        if size >= characters and len(block) >= _FEWEST_LINES:
            yield block
            block = []
            size = 0
    yield block


def _plain_blocks(file: Candidate, characters: int) -> Iterator[list[str]]:
    """The file's lines, without the brackets round rows or the blanks within complex numbers."""
    pairs = file.layout.decimal == "point"
    with file.path.open(encoding=encoding_of(file.head), errors="replace") as handle:
        for lines in _blocks(handle, file.layout.skip_lines, characters):
            text = "\n".join(lines)
            if not text.isascii() or "\x1a" in text:
                text = "\n".join(map(tidy, lines))
                lines[:] = text.split("\n")
            if any(unit in text for unit in "ijIJ"):
                lines[:] = with_complex_joined(text).split("\n")
            if "(" in text or "[" in text:
                pairs = pairs or has_sure_pair(text)
                lines[:] = [unbracketed(line, pairs=pairs) for line in lines]
            yield lines


def _mark_after(dialect: Dialect, lines: list[str]) -> DecimalMark:
    """Counting the marks spares most blocks a look at each cell."""
    decimal = dialect.decimal
    if decimal.settled:
        return decimal
    text = "\n".join(lines)
    has_commas = "," in text and (dialect.delimiter != "," or '"' in text)
    if not (has_commas or "." in text):
        if decimal.whole_digits or not any(digit in text for digit in "123456789"):
            return decimal
    elif decimal.example and _all_have(decimal.mark, dialect, text):
        return decimal
    rows = (cells_of(line, dialect.delimiter) for line in lines)
    numbers = [list(itertools.compress(row, dialect.numeric)) for row in rows]
    return decimal.after(numbers, dialect.delimiter)


def _all_have(mark: str, dialect: Dialect, text: str) -> bool:
    n_cells = (text.count("\n") + 1) * sum(dialect.numeric)
    return text.count(mark) == n_cells and ("," if mark == "." else ".") not in text


def _copy(file: Candidate, dialect: Dialect, blocks: Iterator[list[str]]) -> Table | Dialect:
    """The table; or else a better dialect, if later rows show that earlier ones were misread."""
    dtype = np.dtype(complex if dialect.is_complex else float)
    spool = Spool(file.scratch)
    n_rows = 0
    n_repeats = 0
    number = file.layout.skip_lines + dialect.first_row + 1
    for count, block in enumerate(blocks):
        lines = block if count else block[dialect.first_row :]
        if count and (decimal := _mark_after(dialect, lines)) != dialect.decimal:
            misread = dialect.decimal.example and decimal.mark != dialect.decimal.mark
            dialect = replace(dialect, decimal=decimal)
            if misread:
                return dialect
        rows, repeats = dialect.rows(lines, number)
        if not np.can_cast(rows.dtype, dtype):
            return replace(dialect, is_complex=True)
        spool.write(rows.astype(dtype).tobytes())
        n_rows += len(rows)
        n_repeats += repeats
        number += len(lines)
    dialect.decimal.check()
    shape = (n_rows, sum(dialect.numeric))
    return Table(dialect, spool.array(dtype, shape), shape, dtype, n_repeats)


def read_table(file: Candidate, block_characters: int = _BLOCK_CHARACTERS) -> Table:
    blocks = _plain_blocks(file, block_characters)
    first = next(blocks)
    dialect = sniff(first, _MARKS[file.layout.decimal], file.layout.skip_lines + 1)
    found = _copy(file, dialect, itertools.chain([first], blocks))
    while isinstance(found, Dialect):
        found = _copy(file, found, _plain_blocks(file, block_characters))
    return found
