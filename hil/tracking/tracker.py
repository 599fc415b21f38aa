"""The life of a track: track-before-detect on weak plots, and then nearest-neighbour tracking.

1. Every plot that no track explains starts a candidate or extends one.
2. A candidate whose score passes ln(1000 / false tracks) is confirmed, with all its past.
3. A track with no plot coasts on its prediction.
4. A track ends when its score has fallen far below its peak, and is cut back to that peak.
5. A new track that takes up where one was lost, soon after, continues it.

With no target, the likelihood ratios of all the candidates that start in one CPI sum to a
martingale of mean 1. By Ville's inequality, the chance that it ever reaches x is at most 1 / x,
which is where the threshold comes from.
"""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from hil.spool import Spool
from hil.tracking import filters
from hil.tracking.association import SAME_BEARING, associate
from hil.tracking.false_plots import FalsePlots
from hil.tracking.filters import CELL, DOPPLER, FILTER, FIT, MODELS, RATE, STATES, Model
from hil.tracking.history import LAG, History
from hil.tracking.points import Points, TrackPoint
from hil.tracking.results import Kind, Track
from hil.tracking.smoothing import Moment, Step
from hil.tracking.space import Indices, Records, Space, Values, wrapped

_END_NATS = 13.0  # about fifteen misses in a row, for a target that is nearly always seen
_TWIN_CPIS = 8  # two tracks that keep together for this long are one target
_SAME_DOPPLER = 2.0  # bins
_STEADY = 0.85  # a track with more trust in its Doppler than this is on no limb
_FADING_CPIS = 3  # a view leaves a track that has gained nothing for this long
_MOST_RECENT = 50  # ended tracks that a live view may show


class Recent(NamedTuple):
    """The end of a track, for a view."""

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
    fixed: bool  # True if it has stayed in one place so far


class _Stage(NamedTuple):
    """One CPI of the search. Each array has a row for each filter."""

    moment: Moment
    filters: Records
    parents: Indices  # rows of the stage before, or -1
    plots: Indices  # or -1
    fixed: Values  # 1 for each of the CPI's plots that is marked so, in their own order

    def step(self, row: int) -> Step:
        plot = int(self.plots[row])
        fixed = plot >= 0 and bool(self.fixed[plot])
        return Step(self.moment, self.filters[row].tobytes(), plot >= 0, fixed)


class Tracker:
    """Give it each tested CPI's plots, in order.

    Args:
        false_tracks: The most that false plots may give in a thousand CPIs.

    Attributes:
        count: The tracks that have been confirmed.
    """

    def __init__(self, space: Space, false_plots: FalsePlots, false_tracks: float) -> None:
        self.space = space
        self._false_plots = false_plots
        self._model = Model.of(space)
        self._threshold = math.log(1000 / false_tracks)
        self._stages: deque[_Stage] = deque(maxlen=2 * LAG)
        self._confirmed: list[History] = []  # the strongest first
        self._candidates = np.empty(0, np.intp)  # their rows
        self._scores = np.empty(0)
        self._dormant: list[History] = []  # lost, but a new track may yet take one up
        self._ended: list[Track] = []
        self._recent: deque[History] = deque(maxlen=_MOST_RECENT)
        self._fits = np.empty(256, FIT)
        self._spool = Spool()
        self._time = -math.inf
        self.count = 0
        self._ended_score = 0.0

    def add(self, cpi: int, time_s: float | None, plots: Records) -> None:
        plots = self.space.signed(plots)
        moment = self._advance(cpi, time_s)
        false_plots = self._false_plots
        n_confirmed = len(self._confirmed)
        rows = np.array([each.row for each in self._confirmed] + self._candidates.tolist(), np.intp)
        predicted = np.empty(len(rows), FILTER)
        if self._stages:
            latest = self._stages[-1].filters
            filters.predict(latest, rows, moment.transition, moment.noise, predicted)
        false_plots.describe(plots, n_confirmed)
        fits = self._gate(predicted, plots, moment)
        links, free = associate(
            self.space, predicted, self._scores, plots, fits, false_plots.margin_scale
        )
        false_plots.learn(plots, free)

        updated = np.zeros(len(links), FILTER)
        filters.update(self._model, predicted, plots, fits, links, updated)
        parents = np.append(rows, -1)[links["origin"]]
        stage = _Stage(moment, updated, parents, links["plot"], plots["fixed"])
        self._stages.append(stage)
        for row, gain in enumerate(links["score"][:n_confirmed].tolist()):
            self._confirmed[row].follow(row, stage.step(row), gain)
        self._candidates = np.arange(n_confirmed, len(links))
        self._scores = links["score"][n_confirmed:]
        self._end_the_lost()
        self._confirm()

    def _advance(self, cpi: int, time_s: float | None) -> Moment:
        """A clock that steps back, or leaps, breaks nothing."""
        cpi_s = self.space.cpi_s
        before = self._time
        self._time = time_s / cpi_s if cpi_s and time_s is not None else float(cpi)
        transition = np.zeros((STATES, STATES))
        noise = np.zeros((MODELS, STATES, STATES))
        elapsed = min(max(self._time - before, 1e-3), 1e4)
        model = self._model._replace(acceleration=self.space.hardest(elapsed))
        filters.motion(model, elapsed, transition, noise)
        return Moment(cpi, time_s and round(time_s, 6), transition, noise)

    def _gate(self, predicted: Records, plots: Records, moment: Moment) -> Records:
        given = self._model, predicted, plots, moment.transition[CELL, RATE]
        while (count := filters.gate(*given, self._fits)) > len(self._fits):
            self._fits = np.empty(2 * count, FIT)
        return self._fits[:count]

    def _companions(self, row: int, tracks: Sequence[History]) -> Iterator[History]:
        """Those of the tracks that are where this filter is, and go its way."""
        latest = self._stages[-1].filters
        space = self.space
        cells = latest["mean"][:, CELL]
        for track in tracks:
            if abs(cells[row] - cells[track.row]) > space.extent:
                continue
            one = latest[row]
            other = latest[track.row]
            apart = one["mean"] - other["mean"]
            doubt = one["covariance"] + other["covariance"]
            bins = abs(apart[DOPPLER] - round(apart[DOPPLER])) * space.sampling.pulses
            off = abs(one["bearing"] - other["bearing"])
            if not (
                apart[RATE] ** 2 > 9 * doubt[RATE, RATE]
                or (bins > _SAME_DOPPLER and min(one["trust"], other["trust"]) > _STEADY)
                or min(off, abs(space.circle - off)) > SAME_BEARING
            ):
                yield track

    def _end_the_lost(self) -> None:
        alive: list[History] = []
        for track in sorted(self._confirmed, key=lambda each: each.fall - each.score):
            stronger = self._companions(track.row, alive)
            track.beside = {each.id: track.beside.get(each.id, 0) + 1 for each in stronger}
            if max(track.beside.values(), default=0) >= _TWIN_CPIS:
                track.since_peak = min(max(track.since_peak, _TWIN_CPIS), len(track.steps) - 1)
                self._end(track)
            elif track.fall > _END_NATS or track.since_peak > 2 * LAG:
                self._dormant.append(track)
            else:
                alive.append(track)
        self._confirmed = alive
        while self._dormant and self._dormant[0].steps[-1].moment.cpi < self._stages[0].moment.cpi:
            self._end(self._dormant.pop(0))

    def _pasts(self) -> tuple[Indices, Indices]:
        """Each (stage, candidate)'s row and plot, the latest stage first. -1 is none."""
        rows = [self._candidates]
        plots = []
        for stage in reversed(self._stages):
            if rows[-1].max() < 0:
                break
            plots.append(np.append(stage.plots, -1)[rows[-1]])
            rows.append(np.append(stage.parents, -1)[rows[-1]])
        return np.array(rows[:-1]), np.array(plots)

    def _confirm(self) -> None:
        """Promote the candidates that have earned it, best first. Their rivals are dropped."""
        if not len(self._scores) or self._scores.max() <= self._threshold:
            return
        latest = self._stages[-1]
        (rows, plots) = self._pasts()
        left = np.ones(len(self._scores), bool)
        ready = (self._scores > self._threshold) & (plots[0] >= 0)
        (best,) = np.nonzero(ready & (np.sum(plots >= 0, axis=0) >= filters.LEAST_HITS))
        for index in best[np.argsort(-self._scores[best], kind="stable")]:
            if not left[index]:
                continue
            left &= ~np.any((plots == plots[:, [index]]) & (plots >= 0), axis=0)
            row = int(rows[0, index])
            seen = [each for each in self._confirmed if latest.plots[each.row] >= 0]
            if not any(self._companions(row, seen)):
                past = zip(reversed(self._stages), rows[:, index], strict=False)
                steps = [stage.step(each) for stage, each in past if each >= 0][::-1]
                self._start(row, steps, float(self._scores[index]))
        self._candidates = self._candidates[left]
        self._scores = self._scores[left]

    def _start(self, row: int, steps: list[Step], score: float) -> None:
        """A new track, unless it takes up where one was lost."""
        moments = [stage.moment for stage in self._stages]
        lost = self._confirmed + self._dormant
        misfits = [each.misfit(steps, moments) for each in lost]
        if min(misfits, default=1) < 1:
            track = lost[int(np.argmin(misfits))]
            track.resume(row, steps, score, moments)
            self._dormant = [each for each in self._dormant if each is not track]
        else:
            self.count += 1
            track = History(self.space, self.count, row, Points(self._spool), steps, score)
        self._confirmed = [*(each for each in self._confirmed if each is not track), track]

    def _end(self, track: History) -> None:
        self._ended.append(track.end())
        self._recent.append(track)
        self._ended_score += track.score

    @property
    def evidence(self) -> float:
        """The sum of all tracks' scores."""
        return self._ended_score + sum(each.score for each in self._confirmed + self._dormant)

    def agreement(self) -> float:
        """The log likelihood ratio, in the latest CPI, that Dopplers follow from range rates."""
        now = self._stages[-1].filters
        coupling = self.space.coupling
        rows = [each.row for each in self._confirmed if now["has_doppler"][each.row]]
        mean = now["mean"][rows]
        doubt = now["covariance"][rows, RATE, RATE]
        miss = wrapped(mean[:, DOPPLER] - coupling * mean[:, RATE])
        variance = coupling**2 * np.abs(doubt) + self.space.sampling.pulses**-2
        density = np.exp(-0.5 * miss**2 / variance) / np.sqrt(2 * np.pi * variance)
        trust = now["trust"][rows] * (variance < 0.25**2)  # a wider one spans the PRF
        return float(np.log(trust * density + 1 - trust).sum())

    def present(self) -> list[Present]:
        """The live tracks, the strongest first."""
        means = self._stages[-1].filters["mean"] if self._stages else np.empty((0, STATES))
        return [
            Present(
                each.id,
                float(means[each.row, CELL]),
                float(means[each.row, RATE]),
                each.since_peak < _FADING_CPIS,
                each.steps[-1].fixed,
            )
            for each in self._confirmed
        ]

    def strongest(self) -> tuple[int, float] | None:
        """The id and the present cell of the strongest track, by preference one in sight."""
        if not self._confirmed:
            return None
        track = min(self._confirmed, key=lambda each: each.since_peak >= _FADING_CPIS)
        return track.id, float(self._stages[-1].filters["mean"][track.row, CELL])

    def since(self, cpi: int) -> list[Recent]:
        """The tracks' points from this CPI on. Another thread may ask."""
        tracks = {each.id: (each, False) for each in list(self._recent) + self._dormant}
        tracks |= {each.id: (each, True) for each in self._confirmed[:]}
        found = (Recent(n, live, each.since(cpi, live=live)) for n, (each, live) in tracks.items())
        return [each for each in found if each.points]

    def finish(self) -> list[Track]:
        """End every track, and give them all. Nothing may be added afterwards."""
        for track in self._confirmed + self._dormant:
            self._end(track)
        self._confirmed = []
        self._dormant = []
        return sorted(self._ended, key=lambda each: each.id)
