"""A track's points. They spill to a temporary file, so that memory stays flat."""

import json
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, overload

from hil.spool import Spool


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


class Points(Sequence[TrackPoint]):
    """One track's, in a spool that a run's tracks share. It reads like a list."""

    def __init__(self, spool: Spool) -> None:
        self._spool = spool
        self._positions: list[tuple[int, int]] = []  # of each run of points, in the spool
        self._starts = [0]

    def extend(self, points: Sequence[TrackPoint]) -> None:
        if points:
            run = json.dumps([[*vars(each).values()] for each in points]).encode()
            end = self._spool.append(run)
            self._positions.append((end - len(run), end))
            self._starts.append(len(self) + len(points))

    def _read(self, position: tuple[int, int]) -> list[TrackPoint]:
        return [TrackPoint(*each) for each in json.loads(self._spool.read(*position))]

    def since(self, cpi: int) -> list[TrackPoint]:
        """Those from this CPI on. Only they are read."""
        found: list[TrackPoint] = []
        for position in reversed(self._positions[:]):
            found = self._read(position) + found
            if found[0].cpi <= cpi:
                break
        return [each for each in found if each.cpi >= cpi]

    def __len__(self) -> int:
        return self._starts[-1]

    def __iter__(self) -> Iterator[TrackPoint]:
        for position in self._positions:
            yield from self._read(position)

    @overload
    def __getitem__(self, index: int) -> TrackPoint: ...
    @overload
    def __getitem__(self, index: slice) -> list[TrackPoint]: ...
    def __getitem__(self, index: int | slice) -> TrackPoint | list[TrackPoint]:
        if isinstance(index, slice):
            return [self[each] for each in range(len(self))[index]]
        index = range(len(self))[index]
        run = bisect_right(self._starts, index) - 1
        return self._read(self._positions[run])[index - self._starts[run]]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and list(self) == list(other)

    def __repr__(self) -> str:
        return f"<{len(self)} points>"

    def __reduce__(self) -> tuple[Any, ...]:
        return list, (list(self),)
