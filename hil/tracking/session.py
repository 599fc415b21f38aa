"""Tracking over one run: the user's rules, the check of the Doppler's sign, and the result."""

import functools
from collections.abc import Sequence
from dataclasses import replace
from types import SimpleNamespace

import numpy as np

from hil.config.processing import Processing
from hil.config.sampling import Sampling
from hil.config.tracking import TrackRules
from hil.tracking.false_plots import FalsePlots
from hil.tracking.images import without_images
from hil.tracking.results import Tracks
from hil.tracking.space import Plot, Space
from hil.tracking.tracker import Tracker

# By how many nats the tracks with one sign must lead those with the other.
_TO_OVERRULE = 10.0
_TO_SETTLE = 100.0
_AFRESH = 0.3  # the part of a range rate's error that is new in each CPI
_MOST_PLOTS = 1000  # the strongest; a CPI with more is swamped


class Tracking:
    """Give it each tested CPI's detections, in order.

    Where the sign of the Doppler is only assumed, a second tracker takes the opposite one, until
    the range rates have shown which is right.

    Args:
        expected: The false detections a CPI that the detector was designed to give.
        in_nats: Whether the detector's statistic is minus the logarithm of a probability.
    """

    def __init__(self, space: Space, rules: TrackRules, expected: float, *, in_nats: bool) -> None:
        if rules.extent_cells is not None:
            space = replace(space, extent_cells=rules.extent_cells)
        spaces = [space, space.mirror()] if space.sign_assumed and space.coupling else [space]
        self._rules = rules
        self._cpis = 0
        self._imaged = 0
        self._agreement = 0.0
        self._trackers = [
            Tracker(each, FalsePlots(each, expected, in_nats=in_nats), rules.false_tracks)
            for each in spaces
        ]

    @property
    def tracker(self) -> Tracker:
        """The one with the likelier sign."""
        trackers = self._trackers  # another thread may replace the list
        return trackers[-1 if self._lead() > _TO_OVERRULE else 0]

    @property
    def _has_images(self) -> bool:
        return self._imaged > max(self._trackers[0].space.tuning.often * self._cpis, 3)

    def _lead(self) -> float:
        """That of the opposite sign over the assumed one, in nats."""
        first = self._trackers[0]
        last = self._trackers[-1]
        return last.evidence - first.evidence + self._agreement

    def add(
        self,
        cpi: int,
        time_s: float | None,
        detections: Sequence[Plot],
        power_db: Sequence[float] | None = None,
    ) -> None:
        """`power_db` is that of each one's cell. Without it, their SINRs serve."""
        space = self._trackers[0].space
        plots = space.plots(detections)
        levels_db = plots["sinr_db"] if power_db is None else np.array(power_db)
        if len(plots) > _MOST_PLOTS:
            strongest = np.sort(np.argsort(-plots["margin"])[:_MOST_PLOTS])
            plots = plots[strongest]
            levels_db = levels_db[strongest]
        plots, plainly = without_images(space, plots, levels_db, known=self._has_images)
        self._imaged += plainly
        self._cpis += 1
        for each in self._trackers:
            each.imaged = self._has_images
            each.add(cpi, time_s, plots)
        if len(self._trackers) > 1:
            assumed, opposite = (each.agreement() for each in self._trackers)
            self._agreement += _AFRESH * (opposite - assumed)
            if abs(self._lead()) > _TO_SETTLE:
                self._trackers = [self.tracker]

    def finish(self, detector: str, pfa: float, warnings: Sequence[str] = ()) -> Tracks:
        """End every track. Nothing may be added afterwards."""
        tracker = self.tracker
        notes = list(warnings)
        if tracker.space.mirrored:
            sign = "negative" if tracker.space.sampling.receding_sign > 0 else "positive"
            notes.append(
                f"the tracks are as if imported with --doppler-sign {sign}, which is what their "
                "range rates show"
            )
        if self._has_images:
            notes.append(
                f"in {self._imaged} of {self._cpis} CPIs, an echo had a weaker mirror image at the "
                "opposite beat, as an imbalance of I and Q gives; the images were not tracked"
            )
        run = detector, pfa, self._rules.false_tracks, self._cpis
        return Tracks(*run, notes, tracker.finish(), tracker.space)


@functools.cache
def rehearse() -> None:
    """Run each kernel once, on a target that stands still, is lost and is taken up again."""
    sampling = Sampling(
        domain="fmcw", channels=1, pulses=16, samples=64, positions_wavelengths=((0, 0),)
    )
    tracking = Tracking(Space.of(sampling, Processing(), range(64)), TrackRules(), 0, in_nats=True)
    unknown = dict.fromkeys(("doppler", "angle_deg", "velocity_mps", "sinr_db"))
    plot = SimpleNamespace(
        mid_cell=9.0, velocity_ambiguous=True, margin=9.0, fixed=False, **unknown
    )
    for cpi in range(24):
        tracking.add(cpi, None, [plot] * 2 * (0 < cpi % 20 < 5))
    tracking.finish("", 0)
