"""Bringing a cube as near as possible to the detectors' assumptions."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hil.config.array import steering
from hil.dsp import leakage_canceller
from hil.dsp.cube import CubeFormer, Filtered
from hil.dsp.interference import InterferenceEstimate, Mask, Powers, working_channels
from hil.dsp.matched_filter import Data
from hil.dsp.moments import moments
from hil.dsp.range_normaliser import RangeNormaliser

_FEWEST_CELLS = 5  # one to test, and four to train on


@dataclass(frozen=True)
class NoiseState:
    """What a threshold depends on that can change from one CPI to the next."""

    channels: tuple[int, ...]  # those that work
    regime: int = 0  # of the clutter filter
    cancelled: bool = False  # whether unsteady leakage was projected out

    @property
    def kind(self) -> tuple[int, int, bool]:
        """The same, for a threshold that does not care which channels work, but only how many."""
        return len(self.channels), self.regime, self.cancelled


@dataclass(frozen=True)
class ConditionedCube:
    """What a detector is given."""

    data: Data  # the working channels, with unsteady leakage cancelled and the floor flattened
    state: NoiseState
    usable: Mask  # the cells that may be tested and trained on
    interference: InterferenceEstimate
    floor: Powers  # what each cell's power was divided by
    blanked: Mask  # cells left out for holding unsteady leakage

    @classmethod
    def plain(cls, data: Data, state: NoiseState, interference: InterferenceEstimate) -> Self:
        """Data that need no conditioning."""
        everywhere = np.ones(data.shape[2], bool)
        return cls(data, state, everywhere, interference, np.ones(data.shape[2]), ~everywhere)

    @property
    def channels(self) -> list[int]:
        return list(self.state.channels)

    def whitened(self) -> Data:
        """The data as the detector sees them: jammers nulled, and nothing in the unused cells."""
        white = np.tensordot(self.interference.whitener.astype(np.complex64), self.data, 1)
        white[:, :, ~self.usable] = 0
        return white

    def whitened_steering(
        self, positions: ArrayLike, angles_deg: ArrayLike
    ) -> NDArray[np.complex128]:
        """(..., channel) steering vectors to go with them."""
        return np.asarray(
            steering(positions, angles_deg)[..., self.channels] @ self.interference.whitener.T
        )


class Conditioner:
    """Give it a source's cubes in order."""

    def __init__(self, usable: Mask, former: CubeFormer, *, blanking: bool) -> None:
        self._usable, self._blanking = usable, blanking
        self._covariances = covariances = former.clutter.covariances
        self.degrees_of_freedom = round(np.trace(covariances[0]).real)
        self._find_leakage = leakage_canceller.LeakageFinder()
        self._normalise = RangeNormaliser(former.matched_filter.sidelobes)

    def __call__(self, filtered: Filtered) -> tuple[ConditionedCube | None, list[str]]:
        """The result, unless nothing can be tested, and what was wrong with the data."""
        faults = []
        if (filtered.spoilt & self._usable).any():
            faults.append(
                "the samples hold NaN or infinity, and the cells affected were not tested"
            )
        data, static, degrees_of_freedom = filtered.data, filtered.static, self.degrees_of_freedom
        known = moments(data, self._usable)
        channels, dead = working_channels(known.covariance)
        if not channels:
            return None, faults or ["no channel varies from pulse to pulse, so nothing was tested"]

        if dead:
            data, static = data[channels], static[channels]
            known = moments(data, self._usable)
        usable = self._usable & (known.power > 0)
        if (count := np.count_nonzero(usable)) < _FEWEST_CELLS <= np.count_nonzero(self._usable):
            faults.append(
                f"only {count} cell(s) vary from pulse to pulse, too few to train on; "
                "simulated data need some noise"
            )
        interference = InterferenceEstimate.measure(data, usable, degrees_of_freedom, known)
        unsteady = leakage_canceller.UnsteadyLeakage(np.zeros_like(usable))
        covariance = self._covariances[filtered.regime]
        if self._blanking:
            unsteady = self._find_leakage(data, static, interference, covariance)
        if unsteady.sequence is not None:
            data = leakage_canceller.cancel(data, unsteady.sequence, covariance)
            degrees_of_freedom -= 1
            interference = InterferenceEstimate.measure(data, usable, degrees_of_freedom)
        blanked, usable = usable & unsteady.blanked, usable & ~unsteady.blanked

        floor = self._normalise(interference.power, usable, ~self._usable)
        if floor is None:
            floor = np.ones(len(usable))
        else:
            data = data * (floor**-0.5).astype(np.float32)
            interference = InterferenceEstimate.measure(data, usable, degrees_of_freedom)
        state = NoiseState(tuple(channels), filtered.regime, unsteady.sequence is not None)
        return ConditionedCube(data, state, usable, interference, floor, blanked), faults + dead

    def rehearse(self, noise: Data) -> ConditionedCube:
        """Run each kernel once, and learn nothing."""
        everywhere = np.ones(noise.shape[2], bool)
        interference = InterferenceEstimate.measure(noise, everywhere, self.degrees_of_freedom)
        RangeNormaliser(np.ones(1))(interference.power, everywhere, ~everywhere)
        return ConditionedCube.plain(noise, NoiseState(tuple(range(len(noise)))), interference)
