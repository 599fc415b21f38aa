"""What each track is, judged with hindsight: a mover, a fixed return, or a ghost of a mover."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hil.spool import Spool
from hil.tracking.fixed import Place, is_fixed, stays
from hil.tracking.ghosts import likeness
from hil.tracking.points import Points
from hil.tracking.results import Kind, Track
from hil.tracking.space import Records, Space

_MOST_JUDGED = 2000  # points of one track, evenly spread
_LONG = 3  # a long track has this many times the points of a brief one


@dataclass(frozen=True, eq=False)
class Followed:
    """A track whose kind is not yet known."""

    id: int
    points: Points
    score: float

    @cached_property
    def cpis(self) -> range:
        """Those by which it is judged."""
        return self.points.span[:: 1 + len(self.points) // _MOST_JUDGED]

    def hits(self) -> Records:
        table = self.points.table(self.cpis)
        return table.compress(table["coasted"] == 0)

    def judged(self, kind: Kind, ghost_of: int | None = None) -> Track:
        hits = sum(int(np.sum(each["coasted"] == 0)) for each in self.points.runs())
        return Track(self.id, self.points, hits, round(self.score, 1), kind, ghost_of)


def sort_out(
    space: Space, followed: Sequence[Followed], spool: Spool, *, imaged: bool
) -> list[Track]:
    """The tracks, by id. Those of one fixed return become one, with the first one's id."""
    places, moving = _by_place(space, list(_cut_to_stays(space, followed, spool)))
    tracks = []
    for place, parts in places.items():
        points = place.pinned([each.points for each in parts], spool)
        whole = Followed(min(x.id for x in parts), points, sum(x.score for x in parts))
        tracks.append(whole.judged("fixed"))
    sources: dict[int, int] = {}

    def root(id: int) -> int:
        return root(sources[id]) if id in sources else id

    for ghost, source in _copies(space, moving, imaged):
        if root(source) != ghost:
            sources[ghost] = source
    for each in moving:
        tracks.append(
            each.judged("ghost", root(each.id)) if each.id in sources else each.judged("mover")
        )
    return sorted(tracks, key=lambda each: each.id)


def _cut_to_stays(space: Space, followed: Sequence[Followed], spool: Spool) -> Iterator[Followed]:
    """A track that only went from one fixed return to another becomes one for each."""
    spare_ids = itertools.count(1 + max((each.id for each in followed), default=0))
    for each in followed:
        hits = each.hits()
        most_astray = space.tuning.fidget_hits / each.cpis.step
        spans = stays(space, hits, most_astray)
        if not spans or is_fixed(space, hits):
            yield each
            continue
        for cpis, id in zip(spans, itertools.chain([each.id], spare_ids), strict=False):
            points = Points(spool)
            for run in each.points.runs():
                points.extend(run[(run["cpi"] >= cpis.start) & (run["cpi"] < cpis.stop)])
            yield Followed(id, points, each.score * len(points) / len(each.points))


def _by_place(
    space: Space, followed: Sequence[Followed]
) -> tuple[dict[Place, list[Followed]], list[Followed]]:
    """The tracks of each fixed return, and the rest."""
    places: dict[Place, list[Followed]] = {}
    moving = []
    for each in sorted(followed, key=lambda each: -each.score):
        hits = each.hits()
        fixed = is_fixed(space, hits)
        homes: Iterable[Place] = places if fixed else ()
        # A person who sits fidgets, and leakage flickers, which a few plots can take for motion.
        if not fixed and 0 < len(hits) <= space.tuning.fidget_hits:
            homes = (x for x in places if sum(len(p.points) for p in places[x]) > _LONG * len(hits))
        home = next((x for x in homes if x.holds(hits, wholly=not fixed)), None)
        if home or fixed:
            places.setdefault(home or Place.of(space, hits), []).append(each)
        else:
            moving.append(each)
    return places, moving


def _copies(space: Space, moving: Sequence[Followed], imaged: bool) -> Iterator[tuple[int, int]]:
    """The id of each ghost, the weakest first, and that of the track which it copies best."""
    tuning = space.tuning
    firsts = np.array([each.cpis.start for each in moving])
    stops = np.array([each.cpis.stop for each in moving])
    for each in moving[::-1]:
        hits = each.hits()
        shares = {}
        for index in np.flatnonzero((firsts < each.cpis.stop) & (stops > each.cpis.start)).tolist():
            if (other := moving[index]) is not each:
                brief = len(hits) <= tuning.halo_hits < len(other.points) / _LONG
                source = other.points.table(each.cpis)
                shares[other.id] = likeness(space, hits, source, brief=brief, imaged=imaged)
        if max(shares.values(), default=0) > tuning.ghost_share:
            yield each.id, max(shares, key=shares.__getitem__)
