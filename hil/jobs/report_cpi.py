"""Which CPI a report maps: that of the strongest detection on a lasting track."""

from collections import Counter
from collections.abc import Callable

from hil.chain.results import CpiResult, Detection
from hil.tracking.tracker import Tracker

_MOST_TRACKS = 3  # each keeps a whole CPI


class Showable:
    """The tracks are known only at the end, so the best CPI of each long one is kept until then.

    Leakage is often the strongest detection of all, until it is known to be fixed.
    """

    def __init__(self, asked: int | None) -> None:
        self._asked = asked
        self._ages: Counter[int] = Counter()
        # By track, and under None the best of all.
        self._best: dict[int | None, tuple[tuple[float, ...], CpiResult]] = {}

    def add(self, result: CpiResult, tracker: Tracker) -> None:
        if not result.conditioned:
            return
        self._offer(None, result, [each for each in result.detections if not each.fixed])
        present = tracker.present()
        self._ages.update(each.id for each in present if not each.fixed)
        longest = {None, *(track for track, _ in self._ages.most_common(_MOST_TRACKS))}
        for track in present:
            near = [
                x for x in result.detections if abs(x.cell - track.cell) <= tracker.space.extent
            ]
            if near and track.id in longest:
                self._offer(track.id, result, near)
        self._best = {track: each for track, each in self._best.items() if track in longest}

    def _rank(self, result: CpiResult, detections: list[Detection]) -> tuple[float, ...]:
        strongest = max((each.margin for each in detections), default=0.0)
        return result.cube.cpi == self._asked, not result.cube.flags, strongest

    def _offer(self, track: int | None, result: CpiResult, detections: list[Detection]) -> None:
        rank = self._rank(result, detections)
        if track not in self._best or rank > self._best[track][0]:
            self._best[track] = rank, result

    def best(self, is_on_a_trail: Callable[[Detection], bool]) -> CpiResult | None:
        def rank(result: CpiResult) -> tuple[float, ...]:
            tracked = list(filter(is_on_a_trail, result.detections))
            movers = [each for each in result.detections if not each.fixed]
            *wanted, strongest = self._rank(result, tracked or movers)
            return *wanted, bool(tracked), strongest

        return max((result for _, result in self._best.values()), key=rank, default=None)
