"""Tracks, as the user gets them. Points spill to a temporary file, so memory stays flat."""

import json
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import astuple, dataclass, fields
from typing import TYPE_CHECKING, Any, Literal, overload

from hil.extras import import_extra
from hil.spool import Spool

if TYPE_CHECKING:
    import pandas

Kind = Literal["mover", "fixed"]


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
