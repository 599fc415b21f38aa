"""The thresholds of one processing chain, for each state that a CPI can find it in."""

import threading
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from hil.config.array import steering
from hil.cubes.clutter import PulseCovariance
from hil.detectors.catalog import Detector
from hil.detectors.thresholds import NullModel
from hil.scan import flicker
from hil.scan.beams import Beams
from hil.scan.training import Correlation, Layout

_ONE_AT_A_TIME = threading.Lock()  # so that files replayed side by side find the cache filled


@dataclass(frozen=True)
class State:
    channels: tuple[int, ...]  # those that work
    regime: int  # of the clutter filter
    cancelled: bool = False  # whether a fluctuating return was projected out


@dataclass
class Thresholds:
    detector: Detector
    pfa: float
    layout: Layout
    beams: Beams
    correlation: Correlation
    pulses: tuple[PulseCovariance, ...]  # by regime
    recorded: Mapping[str, float]  # thresholds that are known already, by their key
    interference: NDArray[np.complex128] | None = None  # for a detector that depends on it
    measured: float | None = None  # overrides simulation
    used: dict[str, float] = field(default_factory=dict)
    _by_state: dict[State, NDArray[np.float64]] = field(default_factory=dict)

    def __call__(self, state: State) -> NDArray[np.float64]:
        """One for each beam."""
        if self.measured is not None:
            return np.full(len(self.beams.angles_deg), self.measured)
        if state not in self._by_state:
            with _ONE_AT_A_TIME:
                levels = self._simulate(state)
            self._by_state[state] = np.broadcast_to(levels, len(self.beams.angles_deg))
        return self._by_state[state]

    def _simulate(self, state: State) -> list[float]:
        pulses, channels = self.pulses[state.regime], list(state.channels)
        pulses = flicker.after_cancelling(pulses) if state.cancelled else pulses
        columns = self.layout.covariance(self.correlation, pulses)
        model = NullModel(len(channels), len(pulses), self.layout.n_snapshots, columns)
        if self.interference is not None:
            model = replace(
                model, spatial=self.interference[np.ix_(channels, channels)], effort=0.25
            )
            rays = steering(self.beams.positions[channels], self.beams.angles_deg)
            return [
                replace(model, steering=ray).threshold(self.detector, self.pfa).value
                for ray in rays
            ]
        if callable(self.detector):
            return [model.threshold(self.detector, self.pfa).value]
        key = model.key(self.detector, self.pfa)
        known = self.recorded.get(key)
        self.used[key] = model.threshold(self.detector, self.pfa).value if known is None else known
        return [self.used[key]]
