"""Bringing a cube as near as possible to the detectors' assumptions."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hil.config.array import steering
from hil.cubes.compression import Data
from hil.cubes.cube import CubeFormer, Filtered
from hil.scan import flicker
from hil.scan.equaliser import Equaliser
from hil.scan.levels import Levels, Mask, Powers, working_channels
from hil.scan.moments import moments


@dataclass(frozen=True)
class Conditioned:
    data: Data  # the working channels, with flicker cancelled and the floor flattened
    channels: list[int]
    usable: Mask
    levels: Levels
    floor: Powers  # what each cell's power was divided by
    blanked: Mask
    cancelled: bool

    def whitened(self) -> Data:
        """The data as the detector sees them: jammers nulled, and nothing in the unused cells."""
        white = np.tensordot(self.levels.whitener.astype(np.complex64), self.data, 1)
        white[:, :, ~self.usable] = 0
        return white

    def whitened_rays(self, positions: ArrayLike, angles_deg: ArrayLike) -> NDArray[np.complex128]:
        """(..., channel) steering vectors to go with them."""
        return np.asarray(
            steering(positions, angles_deg)[..., self.channels] @ self.levels.whitener.T
        )


class Conditioner:
    """Give it a source's cubes in order."""

    def __init__(self, usable: Mask, former: CubeFormer, *, blanking: bool) -> None:
        self._usable, self._blanking = usable, blanking
        self._covariances = covariances = former.clutter.covariances
        self.free_pulses = round(np.trace(covariances[0]).real)
        self._find_flicker = flicker.FlickerFinder()
        self._equalise = Equaliser(former.compressor.sidelobes)

    def __call__(self, filtered: Filtered) -> tuple[Conditioned | None, list[str]]:
        """The result, unless nothing can be scanned, and what was wrong with the data."""
        faults = []
        if (filtered.spoilt & self._usable).any():
            faults.append(
                "the samples hold NaN or infinity, and the cells affected were not scanned"
            )
        data, static, free_pulses = filtered.data, filtered.static, self.free_pulses
        known = moments(data, self._usable)
        channels, dead = working_channels(known.covariance)
        if not channels:
            return None, faults or ["no channel varies from pulse to pulse, so nothing was scanned"]

        if dead:
            data, static = data[channels], static[channels]
            known = moments(data, self._usable)
        usable = self._usable & (known.power > 0)
        levels = Levels.measure(data, usable, free_pulses, known)
        unsteady = flicker.Flicker(np.zeros_like(usable))
        if self._blanking:
            unsteady = self._find_flicker(data, static, levels, free_pulses)
        if unsteady.sequence is not None:
            cancel = flicker.canceller(unsteady.sequence, self._covariances[filtered.regime])
            data, free_pulses = cancel.astype(np.complex64) @ data, free_pulses - 1
            levels = Levels.measure(data, usable, free_pulses)
        blanked, usable = usable & unsteady.blanked, usable & ~unsteady.blanked

        floor = self._equalise(levels.power, usable)
        if floor is None:
            floor = np.ones(len(usable))
        else:
            data = data * (floor**-0.5).astype(np.float32)
            levels = Levels.measure(data, usable, free_pulses)
        cancelled = unsteady.sequence is not None
        return Conditioned(data, channels, usable, levels, floor, blanked, cancelled), faults + dead
