"""The echo of a synthetic target in a real recording, at a stated SINR.

SINR is the paper's, for one pulse: E|alpha|^2 v^H M^-1 v, at the peak of the range response. M is
measured in each CPI from the quiet cells around the target, once clutter is removed. The echo is
added before clutter removal, so a slow target loses there what a real one would.
"""

import numpy as np

from hil.burst import Burst
from hil.chain.detection_chain import DetectionChain
from hil.config.array import steering
from hil.config.scene import Target
from hil.dsp.conditioning import ConditionedCube
from hil.dsp.cube import CubeFormer
from hil.dsp.interference import covariance, nearest, whitener
from hil.dsp.matched_filter import Data
from hil.studies.footprint import SyntheticTarget, true_cells

_NEIGHBOURS = 24


class Echoes:
    """Where the data have no scales, a target is in cells and pulses, not metres and seconds."""

    def __init__(self, chain: DetectionChain) -> None:
        self._chain = chain
        self._sampling = chain.sampling
        self._former = CubeFormer(chain.setup, chain.processing)
        self._condition = chain.new_conditioner()

    def interference(self, burst: Burst, compressed: Data) -> ConditionedCube | None:
        """The CPI as the detector would see it with no target. Give it the CPIs in order."""
        return self._condition(self._former.filter(burst, compressed.copy()))[0]

    def of(
        self,
        target: Target,
        doppler: float | None,
        ready: ConditionedCube | None,
        rng: np.random.Generator,
    ) -> tuple[SyntheticTarget, Data] | None:
        """Its truth, and its compressed echo with `snr_db` as the SINR.

        Gives None if the data allow no estimate. With no `doppler`, that follows from the target's
        velocity where the data have scales, and is otherwise random.
        """
        gain = self._gain(ready, target) if ready else np.nan
        if not np.isfinite(amplitude := np.sqrt(10 ** (target.snr_db / 10) / gain)):
            return None
        cells = true_cells(target, self._sampling)
        sampling = self._sampling
        if doppler is None and not (sampling.turns_per_m and sampling.cell_m):
            doppler = rng.uniform(-0.5, 0.5)
        truth = SyntheticTarget.model_construct(**dict(target), doppler=doppler)
        along_range = self._former.matched_filter.point(cells, self._chain.noise.range_correlation)
        across = amplitude * steering(sampling.positions_wavelengths, target.angle_deg)
        echo = across[:, None, None] * self._slow_time(truth, rng)[:, None] * along_range
        return truth, np.asarray(echo, np.complex64)

    def _gain(self, ready: ConditionedCube, target: Target) -> float:
        """v^H M^-1 v around the target, or NaN where the data allow no estimate."""
        cell = true_cells(target, self._sampling).mean()
        degrees_of_freedom = self._condition.degrees_of_freedom
        quiet = np.flatnonzero(ready.usable & ready.interference.reference)
        near = nearest(quiet, cell, _NEIGHBOURS)
        surplus = 1 - len(ready.channels) / max(len(near) * degrees_of_freedom, 1)
        if surplus < 0.5:
            return np.nan
        steering_vector = steering(self._sampling.positions_wavelengths, target.angle_deg)[
            ready.channels
        ]
        gain = np.linalg.norm(whitener(covariance(ready.data[:, :, near])) @ steering_vector) ** 2
        floor = np.interp(cell, np.arange(len(ready.floor)), ready.floor)
        # Undo the filter's share of the noise, and the optimism of an inverted estimate.
        return float(gain / floor * degrees_of_freedom / self._sampling.pulses * surplus)

    def _slow_time(self, target: SyntheticTarget, rng: np.random.Generator) -> Data:
        sampling = self._sampling
        if target.doppler is None:
            range_m = true_cells(target, sampling) * (sampling.cell_m or 1.0)
            turns = range_m * (sampling.turns_per_m or 0.0)
        else:
            turns = target.doppler * np.arange(sampling.pulses, dtype=np.float64)
        draws = rng.standard_normal((sampling.pulses, 2)) @ np.array([1, 1j]) / np.sqrt(2)
        fading = (draws[0] / abs(draws[0]), draws[0], draws)[target.swerling]
        return np.asarray(fading * np.exp(2j * np.pi * turns), np.complex64)
