"""Detections against truth."""

from collections.abc import Sequence
from typing import Self

from hil.burst import Setup
from hil.chain.results import Detection, ScoreTotals
from hil.config.sampling import Sampling
from hil.config.scene import Target
from hil.extraction.fixed_returns import slowest_rate
from hil.studies.chance import Decoys, Share
from hil.studies.footprint import Footprint


class Score:
    """Attributes:
    chances: One for each target in each CPI in which it starts in a tested cell.
    """

    def __init__(self, sampling: Sampling, *, angles: bool = True) -> None:
        self.sampling = sampling
        self.chances = 0
        self.found = 0
        self.false_alarms = 0
        self.decoys = Decoys()
        self._angles = angles
        self._cpis = 0
        self._extents: dict[int, tuple[float, float]] = {}  # each target's, in cells

    @classmethod
    def of(cls, setup: Setup) -> Self:
        """Two chips that are not calibrated give no angle that a match could be judged by."""
        adrift = setup.board and setup.board.chips > 1 and not setup.calibration
        return cls(setup.sampling, angles=not adrift)

    def add(
        self, truth: Sequence[Target], detections: Sequence[Detection], cells: range
    ) -> list[tuple[Target, Detection]]:
        """Score one CPI, in which `cells` were tested. Gives each target seen, and its detection.

        A target that starts outside those cells is no chance, whether or not it is seen at their
        edge. Its detection is then neither a find nor a false alarm.

        A fixed return is never a false alarm, and finds only a target that has stayed put.
        """
        unmatched = list(detections)
        pairs = []
        footprints = (Footprint.of(each, self.sampling, angles=self._angles) for each in truth)
        targets = list(zip(truth, footprints, self._stayed_put(truth), strict=True))
        targets.sort(key=lambda each: each[1].cell not in cells)
        for target, footprint, stayed in targets:
            able = (each for each in unmatched if stayed or not each.fixed)
            if found := next(filter(footprint.holds, able), None):
                unmatched.remove(found)
                pairs.append((target, found))
            self.chances += footprint.cell in cells
            self.found += footprint.cell in cells and found is not None
        self.false_alarms += sum(not each.fixed for each in unmatched)
        # A target's second detection, such as a walker's foot, would not be there without it.
        strays = [x for x in unmatched if not any(each.holds(x) for _, each, _ in targets)]
        movers = [each for each in strays if not each.fixed]
        for _, footprint, stayed in targets:
            if footprint.cell in cells:
                self.decoys.add(footprint, strays if stayed else movers, cells)
        return pairs

    def _stayed_put(self, truth: Sequence[Target]) -> list[bool]:
        """Whether each has kept within a cell so far, and gone less far than any mover would."""
        room = min(slowest_rate(self.sampling) * self._cpis, 1.0)
        self._cpis += 1
        stayed = []
        for index, target in enumerate(truth):
            cell = target.range_m / (self.sampling.cell_m or 1.0)
            low, high = self._extents.get(index, (cell, cell))
            low = min(low, cell)
            high = max(high, cell)
            self._extents[index] = low, high
            stayed.append(high - low <= room)
        return stayed

    @property
    def pd(self) -> float | None:
        return self.found / self.chances if self.chances else None

    @property
    def share(self) -> Share:
        return Share(self.found, self.chances)

    def totals(self) -> ScoreTotals:
        chance = self.decoys.chance
        return ScoreTotals(
            self.chances,
            self.found,
            self.pd,
            self.share.interval(),
            self.false_alarms,
            chance_pd=chance.rate if self.chances else None,
            above_chance=self.share.is_clearly_above(chance),
        )

    def warnings(self) -> list[str]:
        """A short run in which no decoy was found is inconclusive too, but misleads nobody."""
        totals = self.totals()
        if totals.above_chance or not (self.found and totals.chance_pd):
            return []
        return [
            f"Pd is inconclusive: {self.pd:.2f} is not clearly above the {totals.chance_pd:.2f} "
            "that decoys get by chance, from other detections nearby"
        ]
