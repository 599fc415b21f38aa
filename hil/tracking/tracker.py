"""The life of a track.

1. The search confirms it. It takes up where one was lost, or else is followed back in time.
2. In each CPI it takes a plot, or coasts on its prediction.
3. After it has met another track, the two swap what they followed if that is the likelier.
4. It is lost when it has gained nothing for a while, and is cut back to its peak score.
5. It is judged a mover, a fixed return or a ghost.
"""

import math
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hil.spool import Spool
from hil.tracking.false_plots import FalsePlots
from hil.tracking.history import LAG, History
from hil.tracking.kinds import Followed, sort_out
from hil.tracking.motion import FILTER, RATE, agreement, motion_over
from hil.tracking.points import Points, TrackPoint
from hil.tracking.results import Kind, Track
from hil.tracking.retrodiction import traced_back
from hil.tracking.revision import encounters, resumed, uncross
from hil.tracking.search import Search
from hil.tracking.smoothing import Moment, Step, plots_of
from hil.tracking.space import Records, Space

_HINDSIGHT = 4  # CPIs after two tracks part, at the least, before their meeting is looked at again
_FADING_CPIS = 3  # a view leaves a track that has gained nothing for this long
_MOST_RECENT = 50  # ended tracks that a live view may show


class Recent(NamedTuple):
    """The end of a track, for a view. Its kind is judged by these points alone."""

    id: int
    live: bool  # if so, its points may yet be revised
    points: list[TrackPoint]
    kind: Kind = "mover"
    ghost_of: int | None = None


class Present(NamedTuple):
    """Where a live track is in the latest CPI."""

    id: int
    cell: float
    cells_per_cpi: float
    in_sight: bool  # False if it has not been seen for a few CPIs
    fixed: bool  # True if its latest plot was marked so


class Tracker:
    """Give it each tested CPI's plots, in order.

    Args:
        false_tracks: The most that false plots may give in a thousand CPIs.

    Attributes:
        count: The tracks that have been confirmed.
        imaged: Whether the receiver is known to repeat each echo at the opposite beat.
    """

    def __init__(self, space: Space, false_plots: FalsePlots, false_tracks: float) -> None:
        self.space = space
        self.count = 0
        self.imaged = False
        self._search = Search(space, false_plots, false_tracks)
        self._live: list[History] = []  # the strongest first
        self._lost: list[History] = []  # a new track may yet take one up
        self._recent: deque[History] = deque(maxlen=_MOST_RECENT)
        self._ended: list[Followed] = []
        self._ended_score = 0.0
        self._spool = Spool()
        self._time = -math.inf
        self._cpis = 0

    def add(self, cpi: int, time_s: float | None, plots: Records) -> None:
        rows = [each.row for each in self._live]
        stage = self._search.add(self._advance(cpi, time_s), self.space.signed(plots), rows)
        for row, track in enumerate(self._live):
            track.follow(stage.step(row, track.steps[-1].score), row)
        self._cpis += 1
        if self._cpis % _HINDSIGHT == 0:
            self._uncross(range(_HINDSIGHT, 2 * _HINDSIGHT))
        self._end_the_lost()
        for row, steps in self._search.confirm():
            self._start(row, steps)

    def _advance(self, cpi: int, time_s: float | None) -> Moment:
        """A clock that steps back, or leaps, breaks nothing."""
        cpi_s = self.space.cpi_s
        before = self._time
        self._time = time_s / cpi_s if cpi_s and time_s is not None else float(cpi)
        elapsed = min(max(self._time - before, 1e-3), 1e4)
        # Rounding lets an even pace find its motion in the cache.
        motion = motion_over(self.space, float(f"{elapsed:.5g}"))
        return Moment(cpi, time_s and round(time_s, 6), motion)

    @property
    def _filters(self) -> Records:
        return self._search.stages[-1].filters

    def _go_on(self, track: History, row: int) -> None:
        """In that row, from its last step, which has been revised."""
        track.row = row
        self._filters[row] = np.frombuffer(track.steps[-1].state, FILTER)[0]

    def _uncross(self, ago: range, only: History | None = None) -> None:
        for one, other, times in encounters(self.space, self._live, ago):
            if only in (None, one, other) and uncross(self.space, one, other, times):
                self._go_on(one, one.row)
                self._go_on(other, other.row)

    def _is_lost(self, track: History) -> bool:
        most = self.space.tuning.most_misses
        if track.since_peak <= min(most, LAG):
            return False
        return bool(track.since_peak > LAG or self._filters["misses"][track.row] > most)

    def _end_the_lost(self) -> None:
        if any(map(self._is_lost, self._live)):
            for track in filter(self._is_lost, self._live):
                self._uncross(range(2 * _HINDSIGHT), track)
            self._lost += filter(self._is_lost, self._live)
            self._live = [each for each in self._live if not self._is_lost(each)]
        self._live = sorted(self._live, key=lambda each: -each.steps[-1].score)
        oldest = self._search.stages[0].moment.cpi
        while self._lost and self._lost[0].steps[-1].moment.cpi < oldest:
            self._end(self._lost.pop(0))

    def _start(self, row: int, steps: list[Step]) -> None:
        """A new track, unless it takes up where one was lost."""
        moments = [stage.moment for stage in self._search.stages]
        others = [each for each in self._live if each.since_peak > 1] + self._lost
        joined = [resumed(self.space, each, steps, moments) for each in others]
        nats = [each for each, _ in joined]
        if max(nats, default=-math.inf) > self.space.tuning.resume_nats:
            best = int(np.argmax(nats))
            track = others[best]
            track.revise(joined[best][1])
            self._go_on(track, row)
            self._lost = [each for each in self._lost if each is not track]
        else:
            self.count += 1
            steps = traced_back(self.space, steps, self._free_before(steps[0].moment.cpi))
            track = History(self.space, self.count, Points(self._spool), steps, row)
        self._live = [*(each for each in self._live if each is not track), track]

    def _free_before(self, cpi: int) -> Iterator[tuple[Moment, Records]]:
        """Each earlier CPI, the latest first, with the plots that no track has or has claimed."""
        for stage in reversed(self._search.stages):
            if stage.moment.cpi < cpi:
                tracks = self._live + self._lost
                steps = [x for each in tracks for x in each.steps if x.moment is stage.moment]
                claimed = np.isin(stage.unexplained["cell"], plots_of(steps)["cell"])
                yield stage.moment, stage.unexplained[~claimed]

    def _end(self, track: History) -> None:
        track.end()
        self._ended.append(Followed(track.id, track.points, track.score))
        self._recent.append(track)
        self._ended_score += track.score

    @property
    def evidence(self) -> float:
        """The sum of all tracks' scores."""
        return self._ended_score + sum(each.score for each in self._live + self._lost)

    def agreement(self) -> float:
        """The log likelihood ratio, in the latest CPI, that Dopplers follow from range rates."""
        now = self._filters[[each.row for each in self._live]]
        return float(agreement(self.space, now) @ now["has_doppler"])

    def present(self) -> list[Present]:
        """The live tracks, the strongest first."""
        return [
            Present(
                each.id,
                each.steps[-1].cell,
                float(self._filters["mean"][each.row, RATE]),
                each.since_peak < _FADING_CPIS,
                bool(self._filters["fixed"][each.row]),
            )
            for each in self._live
        ]

    def since(self, cpi: int) -> list[Recent]:
        """The tracks' points from this CPI on. Another thread may ask."""
        tracks = {each.id: (each, False) for each in list(self._recent) + self._lost}
        tracks |= {each.id: (each, True) for each in self._live[:]}
        spool = Spool()
        followed = []
        for track, live in tracks.values():
            points = Points(spool)
            points.extend(track.since(cpi, live=live))
            if points:
                followed.append(Followed(track.id, points, track.score))
        return [
            Recent(each.id, tracks[each.id][1], list(each.points), each.kind, each.ghost_of)
            for each in sort_out(self.space, followed, spool, imaged=self.imaged)
        ]

    def finish(self) -> list[Track]:
        """End every track, and give them all. Nothing may be added afterwards."""
        self._uncross(range(2 * _HINDSIGHT))
        for track in self._live + self._lost:
            self._end(track)
        self._live = []
        self._lost = []
        return sort_out(self.space, self._ended, self._spool, imaged=self.imaged)
