"""A confirmed track's past. Its latest steps can still be smoothed, cut off or revised."""

import sys
from collections.abc import Sequence

import numpy as np

from hil.tracking.points import Points
from hil.tracking.smoothing import Step, points_of
from hil.tracking.space import Records, Space

LAG = 32  # CPIs; a point is final once this many later ones have smoothed it


class History:
    """Attributes:
    points: Those that are final.
    steps: The rest.
    row: That of its filter, in the latest CPI.
    """

    def __init__(
        self, space: Space, id: int, points: Points, steps: Sequence[Step], row: int
    ) -> None:
        self.id = id
        self.points = points
        self.row = row
        self._space = space
        self.revise(steps)

    def revise(self, steps: Sequence[Step]) -> None:
        self.steps = list(steps)
        self._peak = max(range(len(steps)), key=lambda each: (steps[each].hit, steps[each].score))
        self.score = steps[self._peak].score

    @property
    def since_peak(self) -> int:
        return len(self.steps) - 1 - self._peak

    def follow(self, step: Step, row: int) -> None:
        self.steps.append(step)
        self.row = row
        if step.score > self.score:
            self._peak = len(self.steps) - 1
            self.score = step.score
        if self._peak >= 5 * LAG:
            self.points.extend(points_of(self._space, self.to_peak())[: 3 * LAG])
            self.steps = self.steps[3 * LAG :]
            self._peak -= 3 * LAG

    def to_peak(self) -> list[Step]:
        return self.steps[: self._peak + 1]

    def end(self) -> None:
        self.points.extend(points_of(self._space, self.to_peak()))
        self.steps = []

    def since(self, cpi: int, *, live: bool) -> Records:
        """Its points from this CPI on. Another thread may ask."""
        steps = self.steps[:] if live else self.to_peak()
        final = self.points.table(range(cpi, sys.maxsize))
        if not steps:
            return final
        latest = points_of(self._space, steps)
        after = final["cpi"][-1] + 1 if len(final) else cpi
        return np.concatenate([final, latest[latest["cpi"] >= after]])
