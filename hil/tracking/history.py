"""A confirmed track's past. Its latest steps can still be smoothed, cut off or continued."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from hil.tracking import filters
from hil.tracking.association import LINK, SAME_BEARING
from hil.tracking.filters import CELL, FILTER, FIT, RATE, Model
from hil.tracking.points import Points, TrackPoint
from hil.tracking.results import Kind, Track
from hil.tracking.smoothing import Moment, Step, points_of, smoothed
from hil.tracking.space import PLOT, Space

LAG = 32  # CPIs; a point is final once this many later ones have smoothed it
_LONGEST_GAP = 24  # tested CPIs
_FIXED_SHARE = 1 / 3  # of its plots; a fixed return's first ones are not yet marked
_OVERLAP = 4  # CPIs; a track that is going astray may gain a little from false plots


@dataclass
class History:
    space: Space
    id: int
    row: int  # of its filter, in the latest CPI
    points: Points  # those that are final
    steps: list[Step]  # the rest
    score: float  # at its peak
    fall: float = 0.0  # since then
    since_peak: int = 0  # steps
    hits: int = 0  # among the final points
    fixed_hits: int = 0  # those of them whose plots were marked fixed
    beside: dict[int, int] = field(default_factory=dict)  # CPIs in a row, by the other track's id

    def follow(self, row: int, step: Step, gain: float) -> None:
        self.steps.append(step)
        self.row = row
        self.fall = self.fall - gain
        self.since_peak = self.since_peak + 1
        if self.fall <= 0:
            self.score = self.score - self.fall
            self.fall = 0.0
            self.since_peak = 0
        if len(self.steps) - self.since_peak >= 4 * LAG:
            self._settle(self._to_peak(), 3 * LAG)

    def _to_peak(self, before: float = math.inf) -> list[Step]:
        """The steps up to the last plot that is not past the peak, and is before that CPI."""
        count = len(self.steps) - self.since_peak
        while count > 1 and not (
            self.steps[count - 1].hit and self.steps[count - 1].moment.cpi < before
        ):
            count -= 1
        return self.steps[:count]

    def _settle(self, steps: Sequence[Step], count: int) -> None:
        """Make the oldest of them final."""
        self.points.extend(points_of(self.space, steps)[:count])
        self.hits += sum(each.hit for each in steps[:count])
        self.fixed_hits += sum(each.fixed for each in steps[:count])
        self.steps = self.steps[count:]

    def end(self) -> Track:
        steps = self._to_peak()
        self._settle(steps, len(steps))
        self.steps = []
        kind: Kind = "fixed" if self.fixed_hits > _FIXED_SHARE * self.hits else "mover"
        return Track(self.id, self.points, self.hits, round(self.score, 1), kind)

    def since(self, cpi: int, *, live: bool) -> list[TrackPoint]:
        """Its points from this CPI on. Another thread may ask."""
        steps = self.steps[:]
        points = self.points.since(cpi)
        steps = steps if live else steps[: max(len(steps) - self.since_peak, 0)]
        after = points[-1].cpi + 1 if points else cpi
        return (
            points + [p for p in points_of(self.space, steps) if p.cpi >= after]
            if steps
            else points
        )

    def _bridge(
        self, later: Sequence[Step], moments: Sequence[Moment]
    ) -> tuple[list[Step], list[Moment]]:
        """Its steps before these, and the CPIs of the gap and their first, if the gap is short."""
        start = later[0].moment.cpi
        own = self._to_peak(start)
        last = own[-1].moment.cpi
        if not moments[0].cpi <= last < start or self._to_peak()[-1].moment.cpi > start + _OVERLAP:
            return own, []
        between = [each for each in moments if last < each.cpi <= start]
        return own, between if len(between) <= _LONGEST_GAP else []

    def misfit(self, later: Sequence[Step], moments: Sequence[Moment]) -> float:
        """Under 1 if a new track with these steps takes up where this one was lost."""
        own, between = self._bridge(later, moments)
        if self.since_peak < 2 or not between:
            return math.inf
        old, new = (np.frombuffer(each.state, FILTER)[0] for each in (own[-1], later[0]))
        off = abs(old["bearing"] - new["bearing"])
        if min(off, abs(self.space.circle - off)) > SAME_BEARING:
            return math.inf
        _, (mean, *_), (covariance, *_) = smoothed(later)
        elapsed = sum(each.transition[CELL, RATE] for each in between)
        doubt = math.sqrt(abs(old["covariance"][RATE, RATE] + covariance[RATE, RATE]))
        turn = abs(mean[RATE] - old["mean"][RATE])
        # A steady acceleration would cover this distance.
        miss = mean[CELL] - old["mean"][CELL] - (mean[RATE] + old["mean"][RATE]) / 2 * elapsed
        most = self.space.resolution * (1 + len(between) / 10)  # a vague track must not claim all
        slack = 2 * self.space.resolution + min((doubt + turn / 4) * elapsed, most)
        return float(max(abs(miss) / slack, turn / (3 * doubt + self.space.acceleration * elapsed)))

    def resume(self, row: int, later: list[Step], score: float, moments: Sequence[Moment]) -> None:
        """Go on as that new track, after coasting across the gap."""
        steps, between = self._bridge(later, moments)
        coast = np.array([(0, -1, -1, 0, 1)], LINK)
        first = np.zeros(1, np.intp)
        nothing = np.empty(0, PLOT), np.empty(0, FIT)
        state = np.frombuffer(steps[-1].state, FILTER).copy()
        for moment in between[:-1]:
            predicted = np.empty(1, FILTER)
            filters.predict(state, first, moment.transition, moment.noise, predicted)
            filters.update(Model.of(self.space), predicted, *nothing, coast, state)
            steps.append(Step(moment, state.tobytes(), False))
        # The new track knew nothing of the old one's Doppler, so the smoother must not link them.
        state = np.frombuffer(later[0].state, FILTER).copy()
        state["slip"] = 1
        self.steps = [*steps, later[0]._replace(state=state.tobytes()), *later[1:]]
        self.row = row
        self.score = self.score + score
        self.fall = 0.0
        self.since_peak = 0
