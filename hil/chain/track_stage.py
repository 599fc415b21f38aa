"""The tracker's place in a run: which plots it is given, and what it is told of the chain."""

import itertools
import math
from dataclasses import replace

import numpy as np

from hil import progress
from hil.chain.detection_chain import DetectionChain
from hil.chain.results import CpiResult, Result
from hil.config.tracking import TrackRules
from hil.tracking.results import Tracks
from hil.tracking.session import Tracking, rehearse
from hil.tracking.space import Space

DETECTOR = "auto"

# A lower threshold gains little more, and each false plot costs a fit.
_WEAK_PFA = 1e-2
_MOST_CROSSINGS = 12


def space_of(chain: DetectionChain) -> Space:
    assumed = chain.sampling.doppler_sign is None and chain.setup.settings is None
    return Space.of(
        chain.sampling, chain.processing, chain.cells, chain.resolution, sign_assumed=assumed
    )


def _tests(chain: DetectionChain) -> int:
    """In one CPI, at most."""
    return max(2 * len(chain.cells) * len(chain.beams.angles_deg), 1)


def weakened(chain: DetectionChain, detector: str | None = None) -> DetectionChain:
    """A chain like it, with the low threshold that track-before-detect needs."""
    pfa = float(f"{min(_WEAK_PFA, _MOST_CROSSINGS / _tests(chain)):.1g}")
    return chain.changed(detector=detector, pfa=max(pfa, chain.processing.pfa))


def prepare_tracker() -> None:
    with progress.waiting("Compiling the tracker, which is cached for next time"):
        rehearse()


class TrackStage:
    """Tracks the detections of `chain`, which may be a run's own or one that retests its cubes."""

    def __init__(self, chain: DetectionChain, rules: TrackRules | None = None) -> None:
        self.chain = chain
        expected = chain.processing.pfa * _tests(chain)
        self.tracking = Tracking(
            space_of(chain), rules or TrackRules(), expected, in_nats=chain.detector.traits.in_nats
        )

    def add(self, result: CpiResult, time_s: float | None) -> None:
        """A CPI that could not be tested, or whose ranges mean nothing, is a gap and no miss."""
        if result.has_ranges:
            cells = np.array([each.mid_cell or 0 for each in result.detections]).round().astype(int)
            power = np.abs(result.cube.data.take(cells, axis=2, mode="clip").astype(complex)) ** 2
            power_db = 10 * np.log10(power.mean(axis=(0, 1)) + 1e-300)
            self.tracking.add(result.cube.cpi, time_s, result.detections, power_db)

    def finish(self, warnings: list[str]) -> Tracks:
        return self.tracking.finish(self.chain.name, self.chain.processing.pfa, warnings)


def tracks_in(result: Result, rules: TrackRules) -> Tracks:
    """From a finished run's detections. A CPI with none takes its time from those around it."""
    expected = result.pfa * result.tests / max(result.cpis, 1)
    tracking = Tracking(result.space, rules, expected, in_nats=result.traits.in_nats)
    last: tuple[int, float] | None = None
    for cpi, group in itertools.groupby(result.detections, lambda each: each.cpi):
        found = list(group)
        time_s = math.nan if found[0].time_s is None else found[0].time_s
        before, before_s = last or (cpi, time_s)
        for empty in range(before + 1, cpi):
            between_s = before_s + (time_s - before_s) * (empty - before) / (cpi - before)
            tracking.add(empty, None if math.isnan(between_s) else between_s, [])
        tracking.add(cpi, found[0].time_s, found)
        last = cpi, time_s
    return replace(tracking.finish(result.detector, result.pfa, result.warnings), cpis=result.cpis)
