"""A trial of the tracker: plots with their truth, and how well its movers match that."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from hil.config.tracking import TrackRules
from hil.tracking.results import Tracks
from hil.tracking.session import Tracking
from hil.tracking.space import Space

Path1D = Callable[[Any], Any]  # metres, from seconds

_read = attrgetter("time_s", "range_m", "velocity_mps", "angle_deg")


class Plots(NamedTuple):
    """What the tracker is given. Each scan holds the arguments of one `Tracking.add`."""

    space: Space
    scans: Sequence[tuple[Any, ...]]
    expected: float = 0.0

    def tracks(self, **changes: float) -> Tracks:
        """With these changes to the tuning."""
        tuning = self.space.tuning._replace(**{k: float(v) for k, v in changes.items()})
        space = replace(self.space, tuning=tuning)
        tracking = Tracking(space, TrackRules(), self.expected, in_nats=True)
        for scan in self.scans:
            tracking.add(*scan)
        return tracking.finish("", 0)


class Mover(NamedTuple):
    range_m: Path1D
    seen_s: tuple[float, float] = (-np.inf, np.inf)
    angle_deg: Path1D | None = None  # if given, a track must be within 6 degrees of it

    def is_seen(self, time_s: Any) -> Any:
        return (self.seen_s[0] <= time_s) & (time_s <= self.seen_s[1])


class Outcome(NamedTuple):
    """Attributes:
    held: For each mover, the share of its life for which one track was on it.
    false: Movers that were on no target for most of their points.
    extra: Other movers beyond one a target. For a recording with no truth, the miscount.
    strayed: The share of the movers' points that were off their own targets.
    error_mps: The RMS error of the velocities that were held.
    """

    held: list[float]
    false: int
    extra: int
    strayed: float
    error_mps: float

    @property
    def faults(self) -> float:
        """One figure for all but the velocity. A target that is never held counts 1."""
        return sum(1 - each for each in self.held) + self.false + self.extra + self.strayed


class Trial(NamedTuple):
    """The first `judged` movers must be held. With no truth, there must be `wanted` movers."""

    plots: Plots
    movers: Sequence[Mover] = ()
    within_m: float = 0.0
    judged: int | None = None
    wanted: int | None = None
    mirrored: bool = False  # if so, it is a fault not to find that the Doppler has the other sign

    def outcome(self, **changes: float) -> Outcome:
        tracks = self.plots.tracks(**changes)
        found = tracks.movers
        if self.wanted is not None:
            return Outcome([], 0, abs(len(found) - self.wanted), 0.0, 0.0)
        tables = [np.array(list(map(_read, each.points)), float) for each in found]
        times_s = np.array([scan[1] for scan in self.plots.scans])
        held = []
        errors = [np.zeros(1)]
        for mover in self.movers[: self.judged]:
            own = max((x[self._on(mover, x)] for x in tables), key=len, default=np.empty((0, 4)))
            held.append(len(own) / int(mover.is_seen(times_s).sum()))
            truth = (mover.range_m(own[:, 0] + 1e-3) - mover.range_m(own[:, 0] - 1e-3)) / 2e-3
            errors.append(own[:, 2] - truth)
        on = [np.array([self._on(x, each) for x in self.movers], ndmin=2) for each in tables]
        false = sum(not each.size or bool(each.any(axis=0).mean() < 0.5) for each in on)
        extra = max(len(found) - false - len(self.movers), 0)
        extra += self.mirrored and not any("--doppler-sign" in each for each in tracks.warnings)
        kept = sum(each.sum(axis=1).max() for each in on)
        strayed = 1 - kept / sum(map(len, tables)) if tables else 0.0
        error_mps = np.sqrt(np.mean(np.concatenate(errors) ** 2))
        return Outcome(held, false, extra, float(strayed), float(error_mps))

    def _on(self, mover: Mover, table: Any) -> Any:
        time_s, range_m, _, angle_deg = table.T
        near = np.abs(range_m - mover.range_m(time_s)) < self.within_m
        if mover.angle_deg is not None:
            near &= np.abs(angle_deg - mover.angle_deg(time_s)) < 6
        return near & mover.is_seen(time_s)
