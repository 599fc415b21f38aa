"""Track-before-detect: the search through weak plots for the chains that are targets.

Every plot that no track explains starts a candidate or extends one. A candidate whose score passes
ln(1000 / false tracks) is confirmed, with all its past.

With no target, the likelihood ratios of all the candidates that start in one CPI sum to a
martingale of mean 1. By Ville's inequality, the chance that it ever reaches x is at most 1 / x,
which is where the threshold comes from.
"""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from hil.tracking import filters
from hil.tracking.association import associate
from hil.tracking.false_plots import FalsePlots
from hil.tracking.fits import FIT, gate
from hil.tracking.history import LAG
from hil.tracking.motion import CELL, FILTER, RATE, predict
from hil.tracking.smoothing import Moment, Step
from hil.tracking.space import Indices, Records, Space, Values


class Stage(NamedTuple):
    """One CPI of the search. Each array but the two of plots has a row for each filter."""

    moment: Moment
    plots: Records
    unexplained: Records  # those of them that no track took, whole or as its parts
    filters: Records
    parents: Indices  # rows of the stage before, or -1
    taken: Indices  # rows of `plots`, or -1
    scores: Values  # for a confirmed track, only this CPI's part

    def step(self, row: int, before: float = 0.0) -> Step:
        number = self.taken.item(row)
        plot = self.plots[number : number + 1].tobytes() if number >= 0 else None
        state = self.filters[row : row + 1].tobytes()  # a slice is far quicker than a record
        score = before + self.scores.item(row)
        return Step(self.moment, state, plot, score, self.filters["mean"].item(row, CELL))


class Search:
    """`false_tracks` is the most that false plots may give in a thousand CPIs."""

    def __init__(self, space: Space, false_plots: FalsePlots, false_tracks: float) -> None:
        self.stages: deque[Stage] = deque(maxlen=2 * LAG)
        self._space = space
        self._false_plots = false_plots
        self._threshold = math.log(1000 / false_tracks)
        self._candidates = np.empty(0, np.intp)  # their rows in the latest stage
        self._fits = np.empty(256, FIT)

    def add(self, moment: Moment, plots: Records, confirmed: Sequence[int]) -> Stage:
        """The filters in these rows, the strongest first, take the first rows of the new stage."""
        scales = self._space.scales
        rows = np.array([*confirmed, *self._candidates.tolist(), -1], np.intp)
        predicted = np.empty(len(rows) - 1, FILTER)
        scores = np.empty(0)
        if self.stages:
            predict(self.stages[-1].filters, rows[:-1], moment.motion, predicted)
            scores = self.stages[-1].scores[self._candidates]
        self._false_plots.describe(plots, moment.motion.transition[CELL, RATE])
        while (count := gate(scales, predicted, plots, self._fits)) > len(self._fits):
            self._fits = np.empty(2 * count, FIT)
        fits = self._fits[:count]
        links, unexplained = associate(scales, predicted, scores, plots, fits)
        self._false_plots.learn(unexplained)

        updated = np.zeros(len(links), FILTER)
        filters.update(scales, predicted, plots, fits, links, updated)
        parents = rows[links["origin"]]
        self.stages.append(
            Stage(moment, plots, unexplained, updated, parents, links["plot"], links["score"])
        )
        self._candidates = np.arange(len(confirmed), len(links))
        return self.stages[-1]

    def confirm(self) -> Iterator[tuple[int, list[Step]]]:
        """The row and steps of each candidate that has earned it, best first. Its rivals go."""
        scores = self.stages[-1].scores[self._candidates]
        if not len(scores) or scores.max() <= self._threshold:
            return
        evidence = self._evidence()
        (ready,) = np.nonzero(evidence > self._threshold)
        if not len(ready):
            return
        rows, taken = self._pasts()
        left = np.ones(len(scores), bool)
        for index in ready[np.argsort(-evidence[ready], kind="stable")]:
            if left[index]:
                left &= ~np.any((taken == taken[:, [index]]) & (taken >= 0), axis=0)
                past = zip(reversed(self.stages), rows[:, index], strict=False)
                yield int(rows[0, index]), [each.step(row) for each, row in past if row >= 0][::-1]
        self._candidates = self._candidates[left]

    def _evidence(self) -> Values:
        """Each candidate's score, less what is unlikely in the motion that it has arrived at."""
        tuning = self._space.tuning
        latest = self.stages[-1]
        now = latest.filters[self._candidates]
        scores = latest.scores[self._candidates]
        paces = now["mean"][:, RATE] / self._space.running
        evidence = scores - tuning.speed_nats * np.log1p(paces**2)
        # A track is cut back to its peak, so it must be at one.
        earlier = np.append(self.stages[-2].scores if len(self.stages) > 1 else [], -np.inf)
        rising = scores > earlier[latest.parents[self._candidates]]
        return np.where(rising & (now["hits"] >= tuning.least_hits), evidence, -np.inf)

    def _pasts(self) -> tuple[Indices, Indices]:
        """Each (stage, candidate)'s row and plot, the latest stage first. -1 is none."""
        rows = [self._candidates]
        taken = []
        for stage in reversed(self.stages):
            if rows[-1].max() < 0:
                break
            taken.append(np.append(stage.taken, -1)[rows[-1]])
            rows.append(np.append(stage.parents, -1)[rows[-1]])
        return np.array(rows[:-1]), np.array(taken)
