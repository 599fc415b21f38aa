"""Whether a table's decimal mark is a point or a comma.

A number such as 1,234 does not say, and a table may start with many rows of zeros. So the question
stays open until a number settles it, however far down that is.
"""

import itertools
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from hil.formats.text_cells import AmbiguousError, number_either_way, number_in

_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}([.,]\d{3})+")


@dataclass(frozen=True)
class DecimalMark:
    """What the numbers so far have shown.

    Attributes:
        mark: The best reading yet.
        settled: Whether the other reading is ruled out.
        example: A number whose mark may be a decimal or a thousands mark.
        whole_digits: The length of the longest whole number but 0. Thousands marks leave 1 to 3.
    """

    mark: str = "."
    settled: bool = False
    example: str = ""
    whole_digits: int = 0

    def after(self, rows: Sequence[Sequence[str]], delimiter: str) -> "DecimalMark":
        """With what the cells of these rows show too."""
        if self.settled:
            return self
        with_marks = (cell for row in rows for cell in row if "." in cell or "," in cell)
        marked = [cell for cell in with_marks if number_either_way(cell) is not None]
        if telling := [cell for cell in marked if not _THOUSANDS.fullmatch(cell)]:
            votes = Counter(max(".,", key=cell.rfind) for cell in telling)
            return DecimalMark(votes.most_common(1)[0][0], settled=True)
        if twice := [cell for cell in marked if len(re.findall("[.,]", cell)) > 1]:
            return DecimalMark("," if number_in(twice[0], ".") is None else ".", settled=True)
        example = self.example or next(iter(marked), "")
        mark = example[-4] if example else self.mark
        whole = {cell.lstrip("+-") for cell in _without_counter(rows) if _is_whole(cell)} - {"0"}
        digits = max([self.whole_digits, *map(len, whole)])
        # Those who part their cells with commas do not group thousands with points.
        settled = bool(marked) and (digits > 3 or (delimiter, mark) == (",", "."))
        return DecimalMark(mark, settled, example, digits)

    def check(self) -> None:
        """At the table's end. If every number has the mark, the readings differ only in scale."""
        if self.example and self.whole_digits and not self.settled:
            raise AmbiguousError(
                f"the mark in {self.example!r} may be a decimal or a thousands mark"
            )


def _is_whole(cell: str) -> bool:
    return cell.lstrip("+-").isdecimal()


def _without_counter(rows: Sequence[Sequence[str]]) -> list[str]:
    """The cells, less a first column of row numbers, which says nothing of the samples."""
    firsts = [int(row[0]) for row in rows if len(row) > 1 and row[0].isdecimal()]
    counts = len(firsts) > 2 and all(b - a == 1 for a, b in itertools.pairwise(firsts))
    return [cell for row in rows for cell in row[int(counts) :]]
