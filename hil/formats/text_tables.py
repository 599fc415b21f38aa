"""Tables of numbers, as spreadsheets, instruments and scripts save them.

Such a file does not say what parts its cells, whether a comma is a decimal mark, or where its title
ends. `sniff` settles that from the lines themselves, and refuses lines that can be read two ways.
Pandas and `csv.Sniffer` guess instead, and read 0,25 as two columns.
"""

import itertools
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.formats.columns import role_of
from hil.formats.decimal_marks import DecimalMark
from hil.formats.text_cells import (
    BLANKS,
    COMMENT,
    DATE_OR_TIME,
    ONE_COLUMN,
    WITH_DECIMAL_COMMA,
    AmbiguousError,
    TableError,
    cells_of,
    number_either_way,
    number_in,
)
from hil.formats.text_headers import Header, header_above, numbered_header

_BARE = re.compile(r"[+-]?\d[\d.,]*([eE][+-]?\d+)?")
_NO_PAIR = re.compile(r"^-0,|,0\d|,\d+[eE]")  # nobody writes two whole numbers like these
# The first that most rows have wins. The comma of an interval, as in (0, 1], parts no cells.
_DELIMITERS = ((";", ";"), (r"\|", "|"), (r',\s(?!\S+[\])]\t)|",|,"', ","), ("\t", "\t"))

# A row's shape has one of these letters for each cell.
_NUMBER = "n"
_DATE = "d"
_TEXT = "t"
_EMPTY = "-"


@dataclass(frozen=True)
class Dialect:
    """How a table is written.

    Attributes:
        first_row: How many lines come before the numbers.
        numeric: For each column. The others hold such things as dates.
        widths: How many cells a row may have, since a column of remarks may be left empty.
        heading: The first cell of each line before the numbers, by which a repeat is known.
    """

    delimiter: str
    decimal: DecimalMark
    first_row: int
    numeric: tuple[bool, ...]
    is_complex: bool
    widths: range
    header: Header = field(default_factory=Header)
    heading: frozenset[str] = frozenset()

    def remarks(self) -> list[str]:
        """What a user should know of how the lines were read."""
        lines = "line 1 is" if self.first_row == 1 else f"lines 1 to {self.first_row} are"
        said = [f"{lines} a header or title"] if self.first_row else []
        return said + (["commas are decimal marks"] if self.decimal.mark == "," else [])

    def rows(self, lines: Sequence[str], first_number: int) -> tuple[NDArray[Any], int]:
        """(row, numeric column), real if it can be; and how many lines repeated the heading.

        The lines are numbered from `first_number`.
        """
        if (quick := self._plain_rows(lines)) is not None:
            return quick, 0
        rows = []
        n_repeats = 0
        mark = self.decimal.mark
        for number, line in enumerate(lines, first_number):
            if not (cells := cells_of(line, self.delimiter)):
                continue
            if cells[0] in self.heading:
                n_repeats += 1
                continue
            remarks = cells[len(self.numeric) :]
            if len(cells) not in self.widths or (remarks and _NUMBER in _shape(remarks, mark)):
                raise TableError(f"line {number} has {len(cells)} values, not {len(self.numeric)}")
            wanted = list(itertools.compress(cells, self.numeric))
            rows.append([number_in(cell, mark) for cell in wanted])
            if None in rows[-1]:
                bad = wanted[rows[-1].index(None)]
                raise TableError(f"line {number} is not numbers: it has {bad[:40]!r}")
        table = np.array(rows, complex).reshape(len(rows), sum(self.numeric))
        return table if table.imag.any() else table.real, n_repeats

    def _plain_rows(self, lines: Sequence[str]) -> NDArray[np.float64] | None:
        """NumPy's parser is over ten times as quick, on lines that hold nothing unusual."""
        plain = [kept for line in lines if (kept := line.rstrip(f"; \t\n{self.delimiter}"))]
        if self.decimal.mark == ",":
            if self.delimiter == "," or any("." in line for line in plain):
                return None
            plain = [line.replace(",", ".") for line in plain]
        if plain and all(self.numeric):
            with suppress(ValueError):
                table = np.loadtxt(
                    plain, delimiter=self.delimiter.strip(" ") or None, comments=None, ndmin=2
                )
                return table if table.shape[1] == len(self.numeric) else None
        return None


def sniff(lines: Sequence[str], decimal: str | None = None, first_number: int = 1) -> Dialect:
    """From a table's first lines, or all of them. A `decimal` mark that is known is taken as so."""
    body = [
        line.strip().rstrip(";")
        for line in (COMMENT.sub("", each) for each in lines)
        if sum(map(str.isdigit, line)) > sum(map(str.isalpha, line)) // 2
    ]
    if not body:
        raise TableError("it has no rows of numbers")
    delimiter = _delimiter(lines, body, decimal)
    rows = [cells_of(line, delimiter) for line in lines]
    mark = DecimalMark(decimal or ".", settled=bool(decimal))
    shapes = [_shape(row, decimal) for row in rows]
    if not (usual := _usual_shape(shapes)):
        raise TableError(f"it has no rows of numbers, but such lines as {body[0][:40]!r}")
    numeric = tuple(letter == _NUMBER for letter in usual)
    first = _first_row(shapes, usual, remarks=delimiter != BLANKS)
    below = [row for row in rows[first + 1 :] if row]
    if header := numbered_header(rows[first], below):
        first += 1
    else:
        above = list(enumerate(lines[:first], first_number))
        header = header_above(above, [rows[first], *below], delimiter, len(usual))
    # A heading's numbers, such as a version of 0.92, need not be written as the table's are.
    table = [list(itertools.compress(row, numeric)) for row in rows[first:]]
    mark = mark.after(table, delimiter)
    is_complex = any(re.search(r"[\d.][ij]\b", line, re.I) for line in lines[first:])
    narrowest = usual.rindex(_NUMBER) + 1 if header.names else len(usual)
    widths = range(narrowest, len(usual) + header.n_spare + 1)
    heading = frozenset(
        row[0]
        for row, shape in zip(rows[:first], shapes, strict=False)
        if header.names and shape.startswith(_TEXT) and usual[0] != _TEXT
    )
    return Dialect(delimiter, mark, first, numeric, is_complex, widths, header, heading)


def _shape(cells: Sequence[str], decimal: str | None) -> str:
    def letter(cell: str) -> str:
        if (number_in(cell, decimal) if decimal else number_either_way(cell)) is not None:
            return _NUMBER
        return _DATE if DATE_OR_TIME.search(cell) else _TEXT if cell else _EMPTY

    return "".join(map(letter, cells))


def _numbers_only(shape: str) -> str:
    return re.sub(f"[^{_NUMBER}]", _EMPTY, shape)


def _usual_shape(shapes: Sequence[str]) -> str:
    """The commonest places for numbers, and the commonest shape that has them there."""
    counts = Counter(shape for shape in shapes if _NUMBER in shape)
    places: Counter[str] = Counter()
    for shape, count in counts.items():
        places[_numbers_only(shape)] += count

    def rank(shape: str) -> tuple[int, int, int]:
        return places[_numbers_only(shape)], shape.count(_NUMBER), counts[shape]

    return max(counts, key=rank, default="")


def _first_row(shapes: Sequence[str], usual: str, *, remarks: bool) -> int:
    """The first row of the usual shape, or the first of the rows that run on into it.

    Those differ only beside the numbers. An oscilloscope puts its settings in columns that are
    otherwise empty, and LabVIEW puts a remark after the first row.
    """
    width = usual.rindex(_NUMBER) + 1

    def fits(shape: str) -> bool:
        return len(shape) >= width and all(
            want == _EMPTY
            or ((got == _NUMBER) == (want == _NUMBER) and got + want != _TEXT + _DATE)
            for got, want in zip(shape, usual, strict=False)
        )

    first = shapes.index(usual)
    for number in reversed(range(first)):
        if not (shape := shapes[number]):
            continue
        remarked = remarks and _NUMBER not in shape[width:]
        if not (fits(shape) and (len(shape) == len(usual) or remarked)):
            break
        first = number
    return first


def _delimiter(lines: Sequence[str], body: Sequence[str], decimal: str | None) -> str:
    def usual(pattern: str) -> bool:
        return 2 * sum(bool(re.search(pattern, line)) for line in body) >= len(body)

    # LabVIEW's only tab may be the one that starts each row.
    if any(line.startswith("X_Value\t") for line in lines):
        return "\t"
    for pattern, delimiter in _DELIMITERS:
        if usual(pattern):
            return delimiter
    if not usual(","):
        return BLANKS
    if decimal:
        return "," if decimal == "." else BLANKS
    if usual(r"^\S+\s") and not usual(r",\S*[,.]|[:/]"):
        return BLANKS
    bare = [line for line in body if _BARE.fullmatch(line)]
    if 2 * len(bare) > len(body) and all(map(WITH_DECIMAL_COMMA.fullmatch, bare)):
        filled = [kept for line in lines if (kept := COMMENT.sub("", line).strip().rstrip(";"))]
        first = filled.index(bare[0])
        if all(_BARE.fullmatch(line) or "," not in line for line in filled[first:]):
            return _one_column_or_two(bare, _line_above(lines, bare[0]))
    return ","


def _line_above(lines: Sequence[str], row: str) -> str:
    above = itertools.takewhile(lambda line: not line.strip().startswith(row), lines)
    return ["", *filter(str.strip, above)][-1]


def _one_column_or_two(bare: Sequence[str], header: str) -> str:
    """For lines such as 1,5."""
    without_comma = sum("," not in line for line in bare)
    if header.count(",") == 1:
        return ","
    if without_comma > 1 or any(map(_NO_PAIR.search, bare)) or role_of(header):
        return ONE_COLUMN
    if without_comma or all(line.endswith(",0") for line in bare):
        return ","
    example = next(line for line in bare if not line.endswith(",0"))
    raise AmbiguousError(f"{example!r} may be two numbers, or one with a decimal comma")
