"""A track's points. They spill to a temporary file, so that memory stays flat."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, fields
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np

from hil.spool import Spool, SpooledList
from hil.tracking.space import Records


@dataclass(frozen=True)
class TrackPoint:
    """A target in the middle of one CPI. What the data's scales do not give is None."""

    cpi: int
    time_s: float | None  # since the recording's first pulse
    cell: float
    range_m: float | None
    velocity_mps: float | None  # positive away
    angle_deg: float | None
    cells_per_cpi: float  # the range rate, in cells in the length of a CPI
    doppler: float | None  # as a fraction of the pulse repetition frequency
    sinr_db: float | None  # of its detection, for one pulse
    coasted: bool  # True if the CPI had no detection of it
    x_m: float | None = None  # along the array
    y_m: float | None = None  # toward boresight
    angle_ambiguous: bool = False  # True if the array gives another angle the same response


_KEYS = [each.name for each in fields(TrackPoint)]
# A point, with NaN for None, and then what its track's kind is judged by.
_EVIDENCE = "bearing", "plot_cell", "plot_doppler", "plot_bearing", "plot_fixed"
POINT = np.dtype([(key, float) for key in (*_KEYS, *_EVIDENCE)])


def _unpacked(table: Records) -> list[TrackPoint]:
    columns: list[Any] = []
    for key in fields(TrackPoint):
        column = table[key.name]
        if key.type in (int, bool):
            columns.append(column.astype(key.type).tolist())
        else:
            columns.append(np.where(np.isnan(column), np.array(None), column).tolist())
    return list(map(TrackPoint, *columns))


class _Run(NamedTuple):
    start: int  # in the spool
    end: int
    until: int  # the points in it and in all runs before it
    first_cpi: int
    last_cpi: int


class Points(SpooledList[TrackPoint]):
    """One track's, in a spool that a run's tracks share."""

    def __init__(self, spool: Spool) -> None:
        self._spool = spool
        self._runs: list[_Run] = []

    def extend(self, table: Records) -> None:
        if len(table):
            end = self._spool.append(table.tobytes())
            cpis = table["cpi"][[0, -1]].astype(int).tolist()
            self._runs.append(_Run(end - table.nbytes, end, len(self) + len(table), *cpis))

    @property
    def span(self) -> range:
        """Its CPIs, from first to last."""
        return range(self._runs[0].first_cpi, self._runs[-1].last_cpi + 1) if self else range(0)

    def _read(self, run: _Run) -> Records:
        return np.frombuffer(self._spool.read(run.start, run.end), POINT)

    def runs(self) -> Iterator[Records]:
        """All of it, a little at a time."""
        return map(self._read, self._runs)

    def table(self, cpis: range) -> Records:
        """Its points in these CPIs. Only they are read, and another thread may ask."""
        runs = self._runs[bisect_left(self._runs, cpis.start, key=lambda each: each.last_cpi) :]
        found = [np.empty(0, POINT)]
        for table in map(self._read, takewhile(lambda each: each.first_cpi < cpis.stop, runs)):
            since = table["cpi"] - cpis.start
            found.append(
                table[(since >= 0) & (table["cpi"] < cpis.stop) & (since % cpis.step == 0)]
            )
        return np.concatenate(found)

    def __len__(self) -> int:
        return self._runs[-1].until if self._runs else 0

    def __iter__(self) -> Iterator[TrackPoint]:
        for table in self.runs():
            yield from _unpacked(table)

    def _item(self, position: int) -> TrackPoint:
        run = self._runs[bisect_right(self._runs, position, key=lambda each: each.until)]
        return _unpacked(self._read(run)[[position - run.until]])[0]

    def __repr__(self) -> str:
        return f"<{len(self)} points>"

    def __reduce__(self) -> tuple[Any, ...]:
        return list, (list(self),)
