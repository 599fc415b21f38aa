"""What a detector is: a cube in, threshold crossings out.

A detector owns its training data, its hypotheses and its thresholds. To add one, write a module in
this package with a table `DETECTORS` from its names to their builders; `registry` finds it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from hil.config.processing import Processing
from hil.config.sampling import Sampling
from hil.detectors.paths import Path
from hil.detectors.peaks import Peaks
from hil.detectors.threshold_store import ThresholdStore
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
class Crossing:
    """A test whose statistic is over its threshold, with the hypothesis that won it."""

    path: Path
    beam: int
    statistic: float
    threshold: float


@dataclass(frozen=True)
class Crossings:
    """A test is a beam, a direction and a cell. Each has the design Pfa.

    A detector says where it crossed either by a path for each crossing, or by its Doppler peaks.
    """

    statistics: NDArray[np.float64]  # (beam, direction, cell), with NaN where there was no test
    crossed: Sequence[Crossing] | Peaks


class Detector(Protocol):
    """Attributes:
    name: As the user gives it.
    training: What it estimates the interference from, in words.
    least_channels: It tests no cube in which fewer channels work.
    thread_safe: Whether it may test several cubes at once.
    """

    name: str
    training: str
    least_channels: int
    thread_safe: bool

    def thresholds(self, state: NoiseState) -> Thresholds:
        """Those that give the design Pfa. It is asked once for each state."""

    def __call__(self, cube: ConditionedCube, thresholds: Thresholds) -> Crossings: ...


Builder = Callable[[Design], Detector]


def over_threshold(statistics: NDArray[np.float64], thresholds: Thresholds) -> list[list[int]]:
    """The beam, direction and cell of each crossing."""
    flat = np.flatnonzero(statistics > thresholds[:, None, None])
    return list(np.transpose(np.unravel_index(flat, statistics.shape)).tolist())
