"""Tracks, as the user gets them. Points spill to a temporary file, so memory stays flat."""

import json
import tempfile
import threading
import weakref
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import astuple, dataclass, fields
from typing import TYPE_CHECKING, Any, Literal, overload

from hil.extras import import_extra

if TYPE_CHECKING:
    import pandas

Kind = Literal["mover", "fixed"]

_IN_MEMORY_BYTES = 1 << 20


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


COLUMNS = ["id", *(each.name for each in fields(TrackPoint))]


class Spool:
    """Runs of points, which the tracks of one run share a file for."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115
        self._lock = threading.Lock()
        weakref.finalize(self, self._file.close)

    def write(self, points: Sequence[TrackPoint]) -> int:
        with self._lock:
            position = self._file.seek(0, 2)
            self._file.write(json.dumps([[*vars(p).values()] for p in points]).encode() + b"\n")
        return position

    def read(self, position: int) -> list[TrackPoint]:
        with self._lock:
            self._file.seek(position)
            line = self._file.readline()
        return [TrackPoint(*each) for each in json.loads(line)]


class Points(Sequence[TrackPoint]):
    """One track's. It reads like a list, and compares equal to one."""

    def __init__(self, spool: Spool) -> None:
        self._spool = spool
        self._positions: list[int] = []
        self._starts = [0]

    def extend(self, points: Sequence[TrackPoint]) -> None:
        if points:
            self._positions.append(self._spool.write(points))
            self._starts.append(len(self) + len(points))

    def since(self, cpi: int) -> list[TrackPoint]:
        """Those from this CPI on. Only they are read."""
        found: list[TrackPoint] = []
        for position in reversed(self._positions[:]):
            found = self._spool.read(position) + found
            if found[0].cpi <= cpi:
                break
        return [each for each in found if each.cpi >= cpi]

    def __len__(self) -> int:
        return self._starts[-1]

    def __iter__(self) -> Iterator[TrackPoint]:
        for position in self._positions:
            yield from self._spool.read(position)

    @overload
    def __getitem__(self, index: int) -> TrackPoint: ...
    @overload
    def __getitem__(self, index: slice) -> list[TrackPoint]: ...
    def __getitem__(self, index: int | slice) -> TrackPoint | list[TrackPoint]:
        if isinstance(index, slice):
            return [self[each] for each in range(len(self))[index]]
        index = range(len(self))[index]
        run = bisect_right(self._starts, index) - 1
        return self._spool.read(self._positions[run])[index - self._starts[run]]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and list(self) == list(other)

    def __repr__(self) -> str:
        return f"<{len(self)} points>"

    def __reduce__(self) -> tuple[Any, ...]:
        return list, (list(self),)


@dataclass(frozen=True)
class Track:
    """One target over time.

    Attributes:
        id: From 1, in the order in which the tracks were confirmed.
        points: One for each tested CPI from its first detection to its last.
        hits: How many of those CPIs had a detection of it.
        score: The log likelihood ratio of a target to false detections, in nats.
        kind: "fixed" if it follows a return that stays in one place, and otherwise "mover".
    """

    id: int
    points: Sequence[TrackPoint]
    hits: int
    score: float
    kind: Kind = "mover"


@dataclass(frozen=True)
class Tracks(Sequence[Track]):
    """A run's tracks. It reads like a list of them, and its attributes are the JSON's keys.

    Attributes:
        detector: The one whose detections were joined.
        pfa: The probability of a false alarm in one test that it ran at.
        false_tracks: The most that noise should give in a thousand CPIs.
        cpis: The CPIs that were tested.
        warnings: Ways in which the data broke the assumptions.
    """

    detector: str
    pfa: float
    false_tracks: float
    cpis: int
    warnings: list[str]
    tracks: list[Track]

    def __len__(self) -> int:
        return len(self.tracks)

    @overload
    def __getitem__(self, index: int) -> Track: ...
    @overload
    def __getitem__(self, index: slice) -> list[Track]: ...
    def __getitem__(self, index: int | slice) -> Track | list[Track]:
        return self.tracks[index]

    def strongest(self, most: int) -> list[Track]:
        """Those with the highest scores, highest first, and movers before fixed returns."""
        return sorted(self.tracks, key=lambda each: (each.kind != "mover", -each.score))[:most]

    def rows(self) -> Iterator[tuple[Any, ...]]:
        """One a point, with the columns of `--csv`."""
        return ((track.id, *astuple(point)) for track in self for point in track.points)

    def to_pandas(self) -> "pandas.DataFrame":
        """One row a point, with the columns of `--csv`. What is unknown is NaN."""
        table: pandas.DataFrame = import_extra("pandas").DataFrame(self.rows(), columns=COLUMNS)
        numbers = [each.name for each in fields(TrackPoint) if each.type == float | None]
        return table.astype(dict.fromkeys(numbers, float))


_MOST_MAIN = 3
_MAIN_SHARE = 0.2  # a main track has this share of the strongest one's score


def main_tracks(tracks: Tracks) -> list[Track]:
    """The few that stand out, the strongest first."""
    best = tracks.strongest(_MOST_MAIN)
    return [
        each
        for each in best
        if each.kind == best[0].kind and each.score > _MAIN_SHARE * best[0].score
    ]
