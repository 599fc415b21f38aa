"""What a detector is: a cube in, threshold crossings out.

A detector owns its training data, its hypotheses and its thresholds. To add one, write a module in
this package with a table `DETECTORS` from its names to their builders; `registry` finds it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from hil.config.processing import Processing
from hil.config.sampling import Sampling
from hil.detectors.candidates import Candidates
from hil.detectors.thresholds.store import ThresholdStore
from hil.dsp.beams import Beams
from hil.dsp.conditioning import ConditionedCube, NoiseState
from hil.dsp.correlations import NoiseModel
from hil.dsp.interpolation import RangeInterpolator

Thresholds = NDArray[np.float64]  # (beam)
RECEDING, APPROACHING = range(2)


@dataclass(frozen=True)
class Design:
    """All that a detector is told before its first cube."""

    sampling: Sampling
    processing: Processing
    beams: Beams
    n_usable: int  # the cells that may be tested and trained on
    noise: NoiseModel
    thresholds: ThresholdStore
    interpolator: RangeInterpolator


@dataclass(frozen=True)
class Crossings:
    """A test is a beam, a direction and a cell. Each has the design Pfa.

    Attributes:
        statistics: (beam, direction, cell), with NaN where there was no test. One that is under its
            threshold may be understated, unless that is infinite.
        candidates: The hypotheses that crossed.
    """

    statistics: NDArray[np.float64]
    candidates: Candidates

    def over(self, higher: Thresholds, own: Thresholds) -> "Crossings":
        """Those that thresholds `higher` than their `own` would have given."""
        table = self.candidates
        table = table[table["statistic"] > higher[table["beam"]]]
        # A nat takes about one more unit of power.
        table["least"] += (higher - own)[table["beam"]] * (table["least"] > 0)
        return Crossings(self.statistics, table)

    def joined(self, other: "Crossings") -> "Crossings":
        """Those of a test that takes the larger of the two statistics."""
        statistics = np.fmax(self.statistics, other.statistics)
        return Crossings(statistics, np.concatenate([self.candidates, other.candidates]))


@dataclass(frozen=True)
class Traits:
    """What the rest of the chain may know of a detector.

    Attributes:
        least_channels: It tests no cube in which fewer channels work.
        thread_safe: It may test several cubes at once.
        in_nats: Its statistic is about minus the logarithm of the chance that noise gives as much.
        noncoherent: It is known to add the pulses in power, and so to make no use of Doppler.
        can_null_echoes: It may adapt to a strong echo that spills off its path, and so miss it.
    """

    least_channels: int = 1
    thread_safe: bool = True
    in_nats: bool = False
    noncoherent: bool = False
    can_null_echoes: bool = False


class Detector(Protocol):
    """Attributes:
    name: As the user gives it.
    training: What it estimates the interference from, in words.
    """

    name: str
    training: str
    traits: Traits

    def thresholds(self, state: NoiseState) -> Thresholds:
        """Those that give the design Pfa. It is asked once for each state."""

    def __call__(self, cube: ConditionedCube, thresholds: Thresholds) -> Crossings: ...


Builder = Callable[[Design], Detector]


def over_threshold(
    statistics: NDArray[np.float64], thresholds: Thresholds
) -> tuple[NDArray[np.int64], ...]:
    """The beams, the directions and the cells of the crossings."""
    flat = np.flatnonzero(statistics > thresholds[:, None, None])
    return np.unravel_index(flat, statistics.shape)
