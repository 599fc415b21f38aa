"""What tables and pictures show of tracks: which ones, which of their points, and in what units."""

import itertools
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import NamedTuple, Self

import numpy as np

from hil.tracking.points import TrackPoint
from hil.tracking.results import Kind, Track
from hil.tracking.space import Values

_MOST_COASTED = 2  # points in a row; a longer run is a gap
_MOST_POINTS = 2000  # of one trail
_BATCH = 4096  # points that are in memory at once
_MOST_MAIN = 3
_MAIN_SHARE = 0.2  # a main track has this share of the strongest one's score

_KEYS = (
    "cpi",
    "time_s",
    "cell",
    "range_m",
    "velocity_mps",
    "cells_per_cpi",
    "doppler",
    "angle_deg",
    "x_m",
    "y_m",
    "angle_ambiguous",
    "coasted",
)
_read = attrgetter(*_KEYS)


class Quantity(NamedTuple):
    key: str  # an attribute of a point
    name: str
    unit: str = ""

    @property
    def label(self) -> str:
        return f"{self.name} ({self.unit})" if self.unit else self.name


TIME_S = Quantity("time_s", "time", "s")
CPI = Quantity("cpi", "CPI")
RANGE_M = Quantity("range_m", "range", "m")
CELL = Quantity("cell", "range", "cells")
VELOCITY_MPS = Quantity("velocity_mps", "velocity", "m/s")
CELLS_PER_CPI = Quantity("cells_per_cpi", "range rate", "cells/CPI")
DOPPLER = Quantity("doppler", "Doppler", "cycles/pulse")
ANGLE_DEG = Quantity("angle_deg", "angle", "degrees")


def _stretches(points: Iterable[TrackPoint]) -> Iterator[tuple[float, ...]]:
    """The values of each point that is not in a gap, and last the number of gaps before it."""
    gaps = 0
    for coasted, group in itertools.groupby(points, attrgetter("coasted")):
        start = list(itertools.islice(group, _MOST_COASTED + 1))
        if coasted and len(start) > _MOST_COASTED:
            gaps += 1
        else:
            yield from ((*_read(each), gaps) for each in itertools.chain(start, group))


@dataclass(frozen=True)
class Trail:
    """A track as it is drawn. Indexing it by a point's attribute gives that column.

    Attributes:
        rows: (point, key), evenly thinned. What is unknown is NaN, as is one row for each gap.
        extremes: (least or most, key), over every point that had a detection.
        hits: How many points had one.
        length: How many there are in all.
    """

    id: int
    kind: Kind
    score: float
    rows: Values
    extremes: Values
    hits: int
    length: int

    @classmethod
    def of(cls, id: int, kind: Kind, points: Sequence[TrackPoint], score: float = 0.0) -> Self:
        stride = -(-len(points) // _MOST_POINTS)
        kept = [np.empty((0, len(_KEYS) + 1))]
        extremes = np.full((2, len(_KEYS)), np.nan)
        hits = 0
        values = _stretches(points)
        while batch := list(itertools.islice(values, _BATCH)):
            rows = np.array(batch, float)
            kept += [rows[:-1:stride].copy(), rows[-1:].copy()]
            seen = rows[rows[:, _KEYS.index("coasted")] == 0, :-1]
            hits += len(seen)
            both = np.vstack([extremes, seen])
            extremes = np.array([np.fmin.reduce(both), np.fmax.reduce(both)])
        rows = np.vstack(kept)
        after_gaps = np.flatnonzero(np.diff(rows[:, -1])) + 1
        rows = np.insert(rows[:, :-1], after_gaps, np.nan, axis=0)
        return cls(id, kind, score, rows, extremes, hits, len(points))

    def __getitem__(self, key: str) -> Values:
        return self.rows[:, _KEYS.index(key)]

    def span(self, key: str) -> Values:
        """The least and the most that was seen, or NaN."""
        return self.extremes[:, _KEYS.index(key)]

    def top(self, key: str) -> float:
        """The largest size that was seen, of either sign, or NaN."""
        return float(np.abs(self.span(key)).max())

    def has(self, key: str) -> bool:
        return bool(np.isfinite(self.span(key)).all())

    @property
    def may_be_aliased(self) -> bool:
        """Whether any of its angles may be."""
        return bool(self.span("angle_ambiguous")[1] > 0)


def usual_kinds(kinds: Collection[Kind]) -> set[Kind]:
    """Which of these to show: the movers, or else what stayed put, such as a person who sits."""
    return {"mover"} if "mover" in kinds else {"fixed"}


def _counted(counts: Counter[str]) -> str:
    names = {"mover": "mover", "weaker": "weaker track", "fixed": "fixed track", "ghost": "ghost"}
    parts = [f"{n} {name}{'s' * (n > 1)}" for key, name in names.items() if (n := counts[key])]
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


def omissions(every: Sequence[Kind], shown: Sequence[Kind]) -> str:
    """A line that says what a view of some of the tracks leaves out. It is empty if nothing is."""
    sentences = []
    if "mover" not in every and set(shown) == {"fixed"}:
        sentences.append("There is no mover, so fixed tracks are shown.")
    left: Counter[str] = Counter()
    for kind, count in (Counter(every) - Counter(shown)).items():
        left["weaker" if kind in shown else kind] += count
    if left:
        sentences.append(f"{_counted(left)} {'is' if left.total() == 1 else 'are'} left out.")
    return " ".join(sentences)


@dataclass(frozen=True)
class Trails:
    """The tracks that a view shows, the strongest first, and the best units that they have.

    Attributes:
        note: What is left out, in words.
    """

    shown: Sequence[Trail]
    note: str = ""

    @classmethod
    def of(
        cls,
        tracks: Sequence[Track],
        kinds: Collection[Kind] | None = None,
        most: int | None = None,
    ) -> Self:
        every = [each.kind for each in tracks]
        wanted = usual_kinds(every) if kinds is None else kinds
        chosen = sorted((x for x in tracks if x.kind in wanted), key=lambda x: -x.score)[:most]
        shown = [Trail.of(each.id, each.kind, each.points, each.score) for each in chosen]
        return cls(shown, omissions(every, [each.kind for each in shown]))

    def __iter__(self) -> Iterator[Trail]:
        return iter(self.shown)

    def __len__(self) -> int:
        return len(self.shown)

    @property
    def main(self) -> list[Trail]:
        """The few that stand out, in the order of their ids."""
        best = self.shown[:_MOST_MAIN]
        # Leakage outscores a person who sits, so a fixed track's score says little of its worth.
        main = (x for x in best if x.kind == "fixed" or x.score > _MAIN_SHARE * best[0].score)
        return sorted(main, key=lambda each: each.id)

    def has(self, key: str) -> bool:
        return any(each.has(key) for each in self)

    @property
    def time(self) -> Quantity:
        return TIME_S if self.has("time_s") else CPI

    @property
    def range(self) -> Quantity | None:
        """None for data of one cell, as a continuous-wave radar gives."""
        if self.has("range_m"):
            return RANGE_M
        return None if self.shown and all(each.span("cell")[1] < 1 for each in self) else CELL

    @property
    def velocity(self) -> Quantity:
        if self.has("velocity_mps"):
            return VELOCITY_MPS
        return CELLS_PER_CPI if self.range else DOPPLER

    @property
    def angle(self) -> Quantity | None:
        return ANGLE_DEG if self.has("angle_deg") else None
