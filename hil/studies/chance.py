"""The Pd that chance gives: how often a target that is not there would be found.

Clutter and interference put detections where a target is, whether or not it can be seen. So decoys
are scored just as targets are, and a Pd counts only for as far as it exceeds theirs.
"""

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

from hil.chain.results import Detection
from hil.studies.footprint import Footprint
from hil.studies.intervals import CONFIDENCE, binomial_interval

# Each is as near as it can be with no overlap, so that it meets the same clutter.
_CELLS_AWAY = (-6, -3, 3, 6)
_BINS_AWAY = (-4, 4)


@dataclass(frozen=True)
class Share:
    """A count of successes among trials."""

    hits: float
    trials: float

    @property
    def rate(self) -> float:
        return self.hits / self.trials if self.trials else 0.0

    def interval(self, confidence: float = CONFIDENCE) -> tuple[float, float]:
        low, high = binomial_interval(self.hits, self.trials, confidence)
        return float(low), float(high)

    def is_clearly_above(self, chance: "Share", confidence: float = CONFIDENCE) -> bool:
        return self.interval(confidence)[0] > chance.interval(confidence)[1]


def highest(*shares: Share) -> Share:
    """The one with the highest rate or, among equals, the most trials."""
    return max(shares, key=lambda each: (each.rate, each.trials))


class Decoys:
    """Scores decoys beside each target: nearer, farther, at other Dopplers, and going backwards."""

    def __init__(self) -> None:
        self._hits: Counter[Hashable] = Counter()
        self._trials: Counter[Hashable] = Counter()

    def add(self, target: Footprint, strays: Sequence[Detection], cells: range) -> None:
        """`strays` are the CPI's detections that no true target explains."""
        reach = max(_CELLS_AWAY) + 1
        near = [each for each in strays if abs(each.cell - target.cell) <= reach]
        moves = [(away, 0, False) for away in _CELLS_AWAY if target.cell + away in cells]
        moves += [(0, away, False) for away in _BINS_AWAY if target.doppler is not None]
        for move in *moves, (0, 0, True):
            away, bins, reverse = move
            self._trials[move] += 1
            if near:
                self._hits[move] += any(map(target.moved(away, bins, reverse=reverse).holds, near))

    @property
    def chance(self) -> Share:
        """That of the luckiest decoy, since clutter may lie to one side of the target only."""
        pooled = Share(self._hits.total(), self._trials.total())
        # A decoy that was seldom within the tested cells would win by luck alone.
        usual = max(self._trials.values(), default=0) / 2
        each = (Share(self._hits[move], n) for move, n in self._trials.items() if n >= usual)
        return highest(pooled, *each)
