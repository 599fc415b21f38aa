"""The tracker's place in a run: which plots it is given, and what it is told of the chain."""

import itertools
from collections.abc import Callable, Iterator

from hil import progress
from hil.chain.detection_chain import DetectionChain
from hil.chain.results import CpiResult, Detection, Result
from hil.config.tracking import TrackRules
from hil.tracking.results import Tracks
from hil.tracking.session import Tracking, rehearse
from hil.tracking.space import Space

DETECTOR = "auto"

# A lower threshold gains little more, and each false plot costs a fit.
_WEAK_PFA = 1e-2
_MOST_CROSSINGS = 12


def space_of(chain: DetectionChain) -> Space:
    return Space.of(
        chain.sampling,
        chain.processing,
        chain.cells,
        chain.resolution,
        beams=len(chain.beams.angles_deg),
        sign_assumed=chain.sampling.doppler_sign is None and chain.setup.settings is None,
    )


def expected_plots(space: Space, pfa: float) -> float:
    """The false ones in a CPI, at most."""
    return pfa * max(2 * len(space.cells) * space.beams, 1)


def weakened(chain: DetectionChain, detector: str | None = None) -> DetectionChain:
    """A chain like it, with the low threshold that track-before-detect needs."""
    pfa = float(f"{min(_WEAK_PFA, _MOST_CROSSINGS / expected_plots(space_of(chain), 1)):.1g}")
    return chain.changed(detector=detector, pfa=max(pfa, chain.processing.pfa))


def prepare_tracker() -> None:
    with progress.waiting("Compiling the tracker, which is cached for next time"):
        rehearse()


class TrackStage:
    """Tracks the detections of `chain`, which may be a run's own or one that retests its cubes.

    `watch` sees each CPI's result and time once the tracker has.
    """

    def __init__(
        self,
        chain: DetectionChain,
        rules: TrackRules | None = None,
        watch: Callable[[CpiResult, float | None], None] = lambda *_: None,
    ) -> None:
        self.chain = chain
        self._watch = watch
        expected = expected_plots(space_of(chain), chain.processing.pfa)
        self.tracking = Tracking(
            space_of(chain), rules or TrackRules(), expected, in_nats=chain.detector.traits.in_nats
        )

    def add(self, result: CpiResult, time_s: float | None) -> None:
        """A CPI that could not be tested, or whose ranges mean nothing, is a gap and no miss."""
        if result.has_ranges:
            self.tracking.add(result.cube.cpi, time_s, result.detections, result.power_db)
        self._watch(result, time_s)

    def finish(self, warnings: list[str]) -> Tracks:
        return self.tracking.finish(self.chain.name, self.chain.processing.pfa, warnings)


def scans_in(result: Result) -> Iterator[tuple[int, float | None, list[Detection], list[float]]]:
    """What `Tracking.add` would have been given in each of a finished run's CPIs."""
    detections = iter(result.detections)
    for cpi, time_s, power_db in result.scans:
        own = (each for each in detections if each.cpi == cpi)
        yield cpi, time_s, list(itertools.islice(own, len(power_db))), power_db


def tracks_in(result: Result, rules: TrackRules) -> Tracks:
    expected = expected_plots(result.space, result.pfa)
    tracking = Tracking(result.space, rules, expected, in_nats=result.traits.in_nats)
    for scan in scans_in(result):
        tracking.add(*scan)
    return tracking.finish(result.detector, result.pfa, result.warnings)
