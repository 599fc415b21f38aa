"""The names of a text table's columns, and telling them from a title or a damaged first row."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hil.formats.columns import Trend, is_unit, role_of, trend_of
from hil.formats.text_cells import BLANKS, DATE_OR_TIME, TableError, cells_of, number_either_way

_COMMENT_MARK = re.compile(r"^\s*(#\s|#(?=[^\W\d_A-Z])|%|//)\s*")  # as np.savetxt starts a header
# Letters in a legacy code page have been decoded as U+FFFD.
_NOT_A_NAME = re.compile(
    r"#[A-Z/0]+[!?]?|n/?a|null|none|err(or)?\b.*|(?!.*\ufffd{2})[\W\d_]*|.?[\d.,+-]{2}.*", re.I
)
_FEWEST_NUMBERED = 4  # fewer samples than this may count 0, 1, 2 by chance
_ROWS_JUDGED = 64

_Rows = Sequence[Sequence[str]]


@dataclass(frozen=True)
class Header:
    """What the lines before the numbers say.

    Attributes:
        names: Of every column, if there is a header.
        title: The last line before the numbers, if that is not a header.
        n_spare: How many more columns it names, such as one for remarks.
        index: The columns that have names where the samples' columns have numbers.
    """

    names: tuple[str, ...] = ()
    title: str = ""
    n_spare: int = 0
    index: frozenset[int] = frozenset()


def _trend(cells: Sequence[str]) -> Trend:
    return trend_of(
        np.array([np.nan if (v := number_either_way(cell)) is None else v for cell in cells])
    )


def _counts_from(start: int, cells: Sequence[str]) -> bool:
    return list(cells) == [str(start + column) for column in range(len(cells))]


def _labels_an_index(label: str, below: Sequence[str], *, has_fractions: bool) -> bool:
    """Whether a cell that is no number heads its column, and is not just the first of it.

    Args:
        label: The cell.
        below: The cells under it.
        has_fractions: Whether the samples below do, unlike numbers that count the columns.
    """
    if not (below and all(below)) or label in below:
        return False
    if not label or role_of(label) in ("time", "index") or _trend(below) is Trend.CLOCK:
        return True
    if any(map(str.isdigit, label)):
        return False
    are_keys = len(set(below)) == len(below) >= _FEWEST_NUMBERED
    return all(map(DATE_OR_TIME.search, below)) or (are_keys and has_fractions)


def numbered_header(first: Sequence[str], rest: _Rows) -> Header | None:
    """The row as a header, if it numbers its columns: pandas gives 0,1,.. and people 1,2,.."""
    labels = {k: cell for k, cell in enumerate(first) if number_either_way(cell) is None}
    numbers = [cell for k, cell in enumerate(first) if k not in labels]
    if not (rest and numbers) or any(_NOT_A_NAME.fullmatch(x) for x in labels.values() if x):
        return None
    header = Header(tuple(first), index=frozenset(labels))
    counted = _counts_from(0, numbers) or _counts_from(1, numbers)
    if counted and len(numbers) >= _FEWEST_NUMBERED:
        return header
    if not labels:
        return header if _counts_from(0, numbers) and _is_no_sample(numbers, rest) else None
    rest = rest[:_ROWS_JUDGED]
    below = {k: [row[k] for row in rest if k < len(row)] for k in range(len(first))}
    samples = [cell for k, column in below.items() if k not in labels for cell in column]
    has_fractions = not any(cell.lstrip("+-").isdecimal() for cell in samples)
    if not any(
        _labels_an_index(x, below[k], has_fractions=has_fractions) for k, x in labels.items()
    ):
        return None
    # The columns may also be named for their ranges or times, or anyhow over an index of dates.
    over_dates = not first[0] and all(map(DATE_OR_TIME.search, below[0]))
    return header if counted or over_dates or _trend(numbers) is Trend.CLOCK else None


def _is_no_sample(numbers: Sequence[str], rest: _Rows) -> bool:
    """For a first row as short as 0,1."""
    cells = [cell for row in rest for cell in row]
    if any(cell.lstrip("+-").isdigit() for cell in cells):
        return False
    if any(cell.endswith((".0", "j)")) for cell in cells):  # so its samples would be 0.0 and 1.0
        return True
    if len(numbers) > 1:
        raise TableError("its first row may be samples, or number the columns; add a header line")
    return False


def _are_names(cells: Sequence[str]) -> bool:
    numbered = len(cells) > 1 and all(re.fullmatch(r"[^\W\d]\d+", cell) for cell in cells)
    return numbered or not all(map(_NOT_A_NAME.fullmatch, cells))


def header_above(
    above: Sequence[tuple[int, str]], rows: _Rows, delimiter: str, width: int
) -> Header:
    """From the numbered lines before the rows. Units on a line of their own join the names."""
    lines = []
    for number, line in above:
        text = _COMMENT_MARK.sub("", line)
        if cells := cells_of(text, delimiter):
            lines.append((number, line, text, cells))
    if not lines:
        return Header()
    number, line, text, cells = lines[-1]
    # Between blanks, the empty name that pandas and R give their index cannot be seen.
    if len(cells) == width - 1 and line.startswith((" ", '"')):
        firsts = [row[0] for row in rows[:_ROWS_JUDGED]]
        if _counts_from(0, cells) or _counts_from(0, firsts) or _counts_from(1, firsts):
            cells = ["", *cells]
    values = [number_either_way(cell) is not None for cell in cells]
    if len(cells) == width and not all(values) and (header := numbered_header(cells, rows)):
        return header
    higher = lines[-2][3] if len(lines) > 1 and len(lines[-2][3]) == width == len(cells) else []
    if higher and all(is_unit(cell) or cell in ("", "-") for cell in cells):
        return Header(tuple(f"{a} {unit}".strip() for a, unit in zip(higher, cells, strict=True)))
    n_spare = 0
    is_prose = width == 1 or f"{delimiter} " in text or any(values[:width])
    if delimiter != BLANKS and (any(map(role_of, cells[:width])) or not is_prose):
        n_spare = max(len(cells) - width, 0)
        cells = cells[:width]
        values = values[:width]
    if text == line:  # a bad first row must not pass for a title
        if all(values) and len(cells) != width:
            raise TableError(f"line {number} has {len(cells)} values, not {width}")
        under_a_header = any(map(role_of, higher)) and not any(map(role_of, cells))
        if len(cells) == width and (any(values) or not _are_names(cells) or under_a_header):
            raise TableError(f"line {number} is not numbers, nor a header: {line[:40]!r}")
    if len(cells) == width and not any(values):
        return Header(tuple(cells), n_spare=n_spare)
    return Header(title=text.strip())
