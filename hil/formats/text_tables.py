"""Tables of numbers, as spreadsheets, instruments and scripts save them.

Such a file does not say what parts its cells, whether a comma is a decimal mark, or where its title
ends. `sniff` settles that from the lines themselves, and refuses lines that can be read two ways.
Pandas and `csv.Sniffer` guess instead, and read 0,25 as two columns.
"""

import csv
import itertools
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.formats.columns import is_unit, role_of

BLANKS = " "  # the delimiter of a table whose cells any blanks part
ONE_COLUMN = ""  # the delimiter of a table that needs none

_COMMENT = re.compile(r"(^|\s)(#|%|//)(\s.*|$)")
_COMMENT_MARK = re.compile(r"^\s*(#\s|#(?=[a-z])|%|//)\s*")  # np.savetxt puts one before a header
_SPACED_SIGN = re.compile(r"(?<=[\d.]) ([+-]) (?=[\d.])")  # as in 1 + 2i
_WORD = re.compile(r'"[^"]*"|\S+(?: [(\[][^\d\s]*[)\]])?')  # a unit in brackets stays with its name
_BARE = re.compile(r"[+-]?\d[\d.,]*([eE][+-]?\d+)?")
_WITH_DECIMAL_COMMA = re.compile(r"[+-]?(\d+|[1-9]\d{0,2}(\.\d{3})+)(,\d+)?([eE][+-]?\d+)?")
_NO_PAIR = re.compile(r"^-0,|,0\d|,\d+[eE]")  # nobody writes two whole numbers like these
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}([.,]\d{3})+")
_GROUPED = {
    decimal: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{other}'\u2019 ]\d{{3}})+([{decimal}]\d*)?")
    for decimal, other in (".,", ",.")
}
_NOT_A_NAME = re.compile(
    r"#[A-Z/0]+[!?]?|n/?a|null|none|err(or)?\b.*|[^a-z]*|.?[\d.,+-]{2}.*", re.I
)


class TableError(ValueError):
    """The lines are not a table of numbers."""


class AmbiguousError(TableError):
    """The marks in the numbers can be read two ways."""


def _cells(line: str, delimiter: str) -> list[str]:
    line = _SPACED_SIGN.sub(r"\1", _COMMENT.sub("", line)).rstrip(f"; \t\n{delimiter}")
    if delimiter == BLANKS:
        cells = _WORD.findall(line)
    elif delimiter == ONE_COLUMN:
        cells = [line]
    elif '"' in line:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(delimiter)
    cells = [cell.strip(" \t\"'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _number(cell: str, decimal: str) -> complex | None:
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell)
    if _GROUPED[decimal].fullmatch(cell):
        cell = re.sub(rf"[^\d+\-{decimal}]", "", cell)
    elif ("," if decimal == "." else ".") in cell:
        return None
    cell = cell.lower().replace(",", ".").replace("+-", "-")
    # np.savetxt brackets a complex number. A spreadsheet brackets a negative one.
    if cell in ("i", "j") or (cell.startswith("(") and not cell.endswith("j)")):
        return None
    try:
        return complex(f"{cell[:-1]}j" if cell.endswith("i") else cell)
    except ValueError:
        return None


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    decimal: str
    first_row: int  # how many lines come before the numbers
    numeric: tuple[bool, ...]  # for each column; the others hold such things as dates
    is_complex: bool
    names: tuple[str, ...] = ()  # of every column, if there is a header
    title: str = ""  # the last line before the numbers, if that is not a header

    def remarks(self) -> list[str]:
        """What a user should know of how the lines were read."""
        lines = "line 1 is" if self.first_row == 1 else f"lines 1 to {self.first_row} are"
        said = [f"{lines} a header or title"] if self.first_row else []
        return said + (["commas are decimal marks"] if self.decimal == "," else [])

    def rows(self, lines: Sequence[str], first_number: int) -> NDArray[Any]:
        """(row, numeric column), real if it can be. The lines are numbered from `first_number`."""
        if (quick := self._plain_rows(lines)) is not None:
            return quick
        rows = []
        for number, line in enumerate(lines, first_number):
            if not (cells := _cells(line, self.delimiter)):
                continue
            if len(cells) != len(self.numeric):
                raise TableError(f"line {number} has {len(cells)} values, not {len(self.numeric)}")
            wanted = [cell for cell, numeric in zip(cells, self.numeric, strict=True) if numeric]
            rows.append([_number(cell, self.decimal) for cell in wanted])
            if None in rows[-1]:
                bad = wanted[rows[-1].index(None)]
                raise TableError(f"line {number} is not numbers: it has {bad[:40]!r}")
        table = np.array(rows, complex).reshape(len(rows), sum(self.numeric))
        return table if table.imag.any() else table.real

    def _plain_rows(self, lines: Sequence[str]) -> NDArray[np.float64] | None:
        """NumPy's parser is over ten times as quick, on lines that hold nothing unusual."""
        plain = [kept for line in lines if (kept := line.rstrip(f"; \t\n{self.delimiter}"))]
        if self.decimal == ",":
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
        for line in (_COMMENT.sub("", each) for each in lines)
        if sum(map(str.isdigit, line)) > sum(map(str.isalpha, line)) // 2
    ]
    if not body:
        raise TableError("it has no rows of numbers")
    delimiter = _delimiter(lines, body, decimal)
    decimal = decimal or _decimal_mark([c for line in body for c in _cells(line, delimiter)])
    rows = [_cells(line, delimiter) for line in lines]
    kinds = [tuple(_number(cell, decimal) is not None for cell in row) for row in rows]
    counts = Counter(kind for kind in kinds if any(kind))
    if not counts:
        raise TableError(f"it has no rows of numbers, but such lines as {body[0][:40]!r}")
    numeric = max(counts, key=lambda kind: (counts[kind], sum(kind)))
    first = kinds.index(numeric)
    is_complex = any(re.search(r"[\d.][ij]", line, re.I) for line in lines[first:])
    found = Dialect(delimiter, decimal, first, numeric, is_complex)
    if _numbers_its_columns(rows[first], rows[first + 1 :]):
        return replace(found, first_row=first + 1, names=tuple(rows[first]))
    names, title = _header(list(enumerate(lines[:first], first_number)), found)
    return replace(found, names=names, title=title)


def _delimiter(lines: Sequence[str], body: Sequence[str], decimal: str | None) -> str:
    def usual(pattern: str) -> bool:
        return 2 * sum(bool(re.search(pattern, line)) for line in body) >= len(body)

    for pattern, delimiter in (";", ";"), (r"\|", "|"), (r',\s|",|,"', ","), ("\t", "\t"):
        if usual(pattern):
            return delimiter
    if not usual(","):
        return BLANKS
    if decimal:
        return "," if decimal == "." else BLANKS
    if usual(r"^\S+\s") and not usual(r",\S*,|[:/]"):
        return BLANKS
    bare = [line for line in body if _BARE.fullmatch(line)]
    if 2 * len(bare) > len(body) and all(map(_WITH_DECIMAL_COMMA.fullmatch, bare)):
        filled = [kept for line in lines if (kept := _COMMENT.sub("", line).strip().rstrip(";"))]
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


def _decimal_mark(cells: Sequence[str]) -> str:
    numbers = [
        cell for cell in cells if _number(cell, ".") is not None or _number(cell, ",") is not None
    ]
    marked = [cell for cell in numbers if "." in cell or "," in cell]
    if telling := [cell for cell in marked if not _THOUSANDS.fullmatch(cell)]:
        return Counter(max(".,", key=cell.rfind) for cell in telling).most_common(1)[0][0]
    if not marked:
        return "."
    if twice := [cell for cell in marked if len(re.findall("[.,]", cell)) > 1]:
        return "," if _number(twice[0], ".") is None else "."
    # If every number has the mark, the other reading differs only in scale.
    whole = {cell.lstrip("+-") for cell in set(numbers) - set(marked)} - {"0"}
    if whole and all(len(cell) <= 3 for cell in whole):
        raise AmbiguousError(f"the mark in {marked[0]!r} may be a decimal or a thousands mark")
    return marked[0][-4]


def _numbers_its_columns(first: Sequence[str], rest: Sequence[Sequence[str]]) -> bool:
    """Whether the first row is a header: pandas gives 0,1,.. and people write 1,2,.."""
    if len(first) > 3 and list(first) == [str(column + 1) for column in range(len(first))]:
        return any(rest)
    if list(first) != [str(column) for column in range(len(first))] or not any(rest):
        return False
    if len(first) > 3:
        return True
    cells = [cell for row in rest for cell in row]
    if any(cell.lstrip("+-").isdigit() for cell in cells):
        return False
    if any(cell.endswith((".0", "j)")) for cell in cells):  # so its samples would be 0.0 and 1.0
        return True
    if len(first) > 1:
        raise TableError("its first row may be samples, or number the columns; add a header line")
    return False


def _header(above: Sequence[tuple[int, str]], dialect: Dialect) -> tuple[tuple[str, ...], str]:
    """The columns' names, with their units if those have a line of their own; or else a title."""
    width = len(dialect.numeric)
    lines = []
    for number, line in above:
        text = _COMMENT_MARK.sub("", line)
        if cells := _cells(text, dialect.delimiter):
            lines.append((number, line, text, cells))
    if not lines:
        return (), ""
    number, line, text, cells = lines[-1]
    if cells == ["", *map(str, range(width - 1))]:  # pandas, with its index
        return tuple(cells), ""
    higher = lines[-2][3] if len(lines) > 1 and len(lines[-2][3]) == width == len(cells) else []
    if higher and all(is_unit(cell) or cell in ("", "-") for cell in cells):
        return tuple(f"{name} {unit}" for name, unit in zip(higher, cells, strict=True)), ""
    if dialect.delimiter != BLANKS and any(map(role_of, cells[:width])):
        cells = cells[:width]  # the other columns are empty
    values = [_number(cell, dialect.decimal) is not None for cell in cells]
    if text == line:  # a bad first row must not pass for a title
        if all(values) and len(cells) != width:
            raise TableError(f"line {number} has {len(cells)} values, not {width}")
        under_a_header = any(map(role_of, higher)) and not any(map(role_of, cells))
        unnamed = all(_NOT_A_NAME.fullmatch(cell) for cell in cells)
        if len(cells) == width and (any(values) or unnamed or under_a_header):
            raise TableError(f"line {number} is not numbers, nor a header: {line[:40]!r}")
    return (tuple(cells), "") if len(cells) == width and not any(values) else ((), text.strip())
