"""The count of crossings that neither a target nor a fixed return accounts for."""

from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import dataclass

from hil.chain.results import CpiResult
from hil.extraction.plots import Plot

_HINDSIGHT_CPIS = 64  # most fixed returns are known sooner than this
_NEAR_CELLS = (-1, 0, 1)


@dataclass
class _Cpi:
    crossings: int
    by_cell: Counter[int]  # those of them that belong to a plot


class Strays:
    """A return is known to be fixed only after some CPIs. Its earlier crossings are then let off.

    Attributes:
        cpis: Those that were added.
        total: Their stray crossings.
    """

    def __init__(self) -> None:
        self.cpis = 0
        self.total = 0
        self._squares = 0  # of each CPI's count
        self._recent: deque[_Cpi] = deque(maxlen=_HINDSIGHT_CPIS)
        self._fixed_cells: set[int] = set()

    @property
    def variance(self) -> float:
        """Of the count in one CPI."""
        return self._squares / self.cpis - (self.total / self.cpis) ** 2

    def add(self, result: CpiResult, targets: Sequence[Plot]) -> None:
        """`targets` are those of its plots that are taken to be real."""
        latest = _Cpi(0, Counter())
        crossings = result.crossings
        for plot in result.plots:
            if plot.fixed:
                self._let_off(round(plot.motion.cell))
            if plot.fixed or any(plot is each for each in targets):
                crossings -= plot.crossings
            else:
                latest.by_cell[round(plot.motion.cell)] += plot.crossings
        self._count(latest, crossings)
        self._recent.append(latest)
        self.cpis += 1

    def _let_off(self, cell: int) -> None:
        """Only once for each cell, or noise there would never count."""
        if cell not in self._fixed_cells:
            self._fixed_cells.add(cell)
            for cpi in self._recent:
                self._count(cpi, -sum(cpi.by_cell.pop(cell + step, 0) for step in _NEAR_CELLS))

    def _count(self, cpi: _Cpi, more: int) -> None:
        self.total += more
        self._squares += more * (2 * cpi.crossings + more)
        cpi.crossings += more
