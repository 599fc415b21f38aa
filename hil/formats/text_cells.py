"""The cells of a line of text, and the ways that a number is spelt in one."""

import csv
import re
import unicodedata

BLANKS = " "  # the delimiter of a table whose cells any blanks part
ONE_COLUMN = ""  # the delimiter of a table that needs none

COMMENT = re.compile(r"(^|\s)(#|%|//)(\s.*|$)")
DATE_OR_TIME = re.compile(r"\d[-/.]\d+[-/.]\d|\d:\d")
WITH_DECIMAL_COMMA = re.compile(r"[+-]?(\d+|[1-9]\d{0,2}(\.\d{3})+)(,\d+)?([eE][+-]?\d+)?")

_PLAIN_END = re.compile(r"\d(j\)?)?$")
_WORD = re.compile(r'"[^"]*"|\S+(?: [(\[][^\d\s]*[)\]])?')  # a unit in brackets stays with its name
_GROUPED = {
    decimal: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{other}'\u2019 ]\d{{3}})+([{decimal}]\d*)?")
    for decimal, other in (".,", ",.")
}

_SIZE = r"(?:(?:\d+(?:[.,]\d*)?|\.\d+)(?:e[+-]?\d+)?|nan|inf)"
_IMAGINARY_PART = re.compile(
    rf"(?<=[\d.nf])(?P<signs> *[+-] *(?:[+-] *)?| +)(?P<size>{_SIZE}) *\*?(?:im|[ij])(?!\w)", re.I
)
_UNIT_FIRST = re.compile(rf"(?<=[\d.]) *([+-]) *[ij] ?\*?({_SIZE})", re.I)
_LOOSELY_SPELT = re.compile(
    r"[ *+-][ijIJ]|[ijIJ]m|[+-][ +]|-[-]|\d\.? +[+-]?[\d.,]+\S?[+-]?\d*[ijIJ]"
)
_PADDED_BRACKET = re.compile(r"(?<=\() +(?=[+-]?(?:[\d.]|nan|inf))|(?<=j) +(?=\))")
_PAIR = re.compile(r"\(([+-]?[\d.][\d.eE+-]*),( ?)([+-]?[\d.][\d.eE+-]*)\)")
_LIST = re.compile(r'(?<![^\s,;:=])"?\[\s*([(+\-.]*\d[^\[\]]*)\]"?[,;\s]*$')
_TUPLE = re.compile(r"\(([^(),]+, [^()]*)\),?\s*")


class TableError(ValueError):
    """The lines are not a table of numbers."""


class AmbiguousError(TableError):
    """The marks in the numbers can be read two ways."""


def cells_of(line: str, delimiter: str) -> list[str]:
    line = COMMENT.sub("", line).rstrip(f"; \t\n{delimiter}")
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


def number_in(cell: str, decimal: str) -> complex | None:
    if decimal == "." and "," not in cell and _PLAIN_END.search(cell[-3:]):
        try:  # most cells are as Python writes them, and this is several times as quick
            return complex(cell)
        except ValueError:
            pass
    return _respelt(cell, decimal)


def number_either_way(cell: str) -> complex | None:
    """For use before the decimal mark is known."""
    value = number_in(cell, ".")
    return number_in(cell, ",") if value is None else value


def _respelt(cell: str, decimal: str) -> complex | None:
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell)
    if _GROUPED[decimal].fullmatch(cell):
        cell = re.sub(rf"[^\d+\-{decimal}]", "", cell)
    elif ("," if decimal == "." else ".") in cell:
        return None
    cell = cell.lower().replace(",", ".").replace("+-", "-")
    # np.savetxt brackets a complex number. A spreadsheet brackets a negative one.
    if cell in ("i", "j") or (cell.startswith("(") and not cell.endswith(("j)", "i)"))):
        return None
    try:
        return complex(f"{cell[:-1]}j" if cell.endswith("i") else cell.replace("i)", "j)"))
    except ValueError:
        return None


def with_complex_joined(text: str) -> str:
    """With each complex number as one word, from such spellings as ( 1 + -2 i), 1 2j and 1+j2."""

    def imaginary(part: re.Match[str]) -> str:
        return f"{'-' if part['signs'].count('-') == 1 else '+'}{part['size']}j"

    if _LOOSELY_SPELT.search(text):
        text = _IMAGINARY_PART.sub(imaginary, _UNIT_FIRST.sub(r"\1\2j", text))
    return _PADDED_BRACKET.sub("", text) if "( " in text or " )" in text else text


def has_sure_pair(text: str) -> bool:
    """Whether it has an (I,Q) that cannot be a spreadsheet's negative with a decimal comma."""
    spelt = (f"{real},{imaginary}" for real, blank, imaginary in _PAIR.findall(text) if not blank)
    return any(
        each == "0,0" or each[0] in "+-" or not WITH_DECIMAL_COMMA.fullmatch(each) for each in spelt
    )


def unbracketed(line: str, *, pairs: bool) -> str:
    """A row that Python printed as a list or a tuple, or that Octave or C++ did as (I,Q) pairs.

    Args:
        line: The row.
        pairs: Whether the table is known to hold such pairs.
    """
    if "[" in line and (row := _LIST.search(line)) and re.search(r"[,\s]", row[1]):
        label = line[: row.start()].strip(" \t,;")
        line = (", " if "," in row[1] else " ").join(filter(None, [label, row[1]]))
    if "(" not in line:
        return line
    rest, n_pairs = _PAIR.subn("", line)
    if n_pairs > 1 and not rest.strip(" \t,;"):
        return _PAIR.sub(r"\1+\3j", line)
    if row := _TUPLE.fullmatch(line):
        return row[1]
    if n_pairs and pairs:
        return _PAIR.sub(lambda pair: pair[0] if pair[2] else f"{pair[1]}+{pair[3]}j", line)
    return line
