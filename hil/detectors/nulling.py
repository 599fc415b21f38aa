"""Nulling in angle, for a detector that has one beam for all Dopplers.

Where clutter has a direction, as rain and a moving platform's ground do, whitening along Doppler
suppresses a target at another angle too. Those Dopplers are therefore also given to `stap`.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from hil.detectors.protocol import Crossings, Design, Detector, Thresholds
from hil.detectors.stap import StapDetector
from hil.detectors.thresholds.store import ThresholdStore
from hil.dsp.conditioning import ConditionedCube, NoiseState
from hil.errors import InputError


class WithNulling:
    """A detector whose statistic is in nats, and `stap` on the same scale where it can gain."""

    def __init__(self, detector: Detector, design: Design) -> None:
        self.name = detector.name
        self.training = detector.training
        self.traits = detector.traits
        self._detector = detector
        self._levels: dict[NoiseState, float] = {}
        self._stap: StapDetector | None = None
        if design.sampling.channels > 1:
            # Most runs never need its threshold, so that is found on first use and not recorded.
            with suppress(InputError):  # the data are of a size that it cannot take
                self._stap = StapDetector(replace(design, thresholds=ThresholdStore()))

    def thresholds(self, state: NoiseState) -> Thresholds:
        return self._detector.thresholds(state)

    def __call__(self, cube: ConditionedCube, thresholds: Thresholds) -> Crossings:
        crossings = self._detector(cube, thresholds)
        if not (self._stap and cube.map) or (directional := cube.map.nullable) is None:
            return crossings
        stap = self._stap
        state = cube.state
        if state not in self._levels:
            self._levels[state] = float(self.thresholds(state)[0])
        # The two design thresholds have the same Pfa, and so stand for each other.
        offset = self._levels[state] - stap.design_nats
        nulled = stap(cube, stap.from_nats(thresholds - offset, state), directional)
        table = nulled.candidates
        table["statistic"] = stap.to_nats(table["statistic"], state) + offset
        statistics = stap.to_nats(nulled.statistics, state) + offset
        return crossings.joined(replace(nulled, statistics=np.asarray(statistics)))
