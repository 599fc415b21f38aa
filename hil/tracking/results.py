"""Tracks, as the user gets them."""

from collections.abc import Iterator, Sequence
from dataclasses import astuple, dataclass, fields
from typing import TYPE_CHECKING, Any, Literal, overload

from hil.extras import import_extra
from hil.tracking.points import TrackPoint

if TYPE_CHECKING:
    import pandas

Kind = Literal["mover", "fixed", "ghost"]

COLUMNS = ["id", *(each.name for each in fields(TrackPoint)), "kind", "ghost_of"]


@dataclass(frozen=True)
class Track:
    """One target over time.

    Attributes:
        id: From 1, in the order in which the tracks were confirmed.
        points: One for each tested CPI from its first detection to its last.
        hits: How many of those CPIs had a detection of it.
        score: The log likelihood ratio of a target to false detections, in nats.
        kind: "fixed" if it stays in one place, "ghost" if it is multipath that copies a stronger
            track, and otherwise "mover".
        ghost_of: The id of the track that a ghost copies.
    """

    id: int
    points: Sequence[TrackPoint]
    hits: int
    score: float
    kind: Kind = "mover"
    ghost_of: int | None = None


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

    @property
    def movers(self) -> list[Track]:
        """Those that are neither fixed returns nor ghosts."""
        return [each for each in self.tracks if each.kind == "mover"]

    def strongest(self, most: int) -> list[Track]:
        """Those with the highest scores, highest first, and movers before all others."""
        return sorted(self.tracks, key=lambda each: (each.kind != "mover", -each.score))[:most]

    def rows(self) -> Iterator[tuple[Any, ...]]:
        """One a point, with the columns of `--csv`."""
        for track in self:
            for point in track.points:
                yield track.id, *astuple(point), track.kind, track.ghost_of

    def to_pandas(self) -> "pandas.DataFrame":
        """One row a point, with the columns of `--csv`. What is unknown is NaN."""
        table: pandas.DataFrame = import_extra("pandas").DataFrame(self.rows(), columns=COLUMNS)
        numbers = [each.name for each in fields(TrackPoint) if each.type == float | None]
        return table.astype(dict.fromkeys([*numbers, "ghost_of"], float))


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
