"""Bringing a cube as near as possible to the detectors' assumption, which is white noise."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hil.config.array import steering
from hil.dsp import leakage_canceller
from hil.dsp.area_clutter import FEWEST_CELLS
from hil.dsp.bright_echoes import Shadows
from hil.dsp.cube import CubeFormer, Filtered
from hil.dsp.interference import (
    InterferenceEstimate,
    Mask,
    Powers,
    beside_in_doppler,
    working_channels,
)
from hil.dsp.interference_map import InterferenceMap, InterferenceModel
from hil.dsp.interpolation import correlation_length
from hil.dsp.matched_filter import Data
from hil.dsp.medians import median
from hil.dsp.mixing import mixed
from hil.dsp.moments import moments
from hil.dsp.mti import independent_pulses
from hil.dsp.range_normaliser import RangeNormaliser
from hil.dsp.survey import FEWEST_PULSES, Survey, Surveyor

FEWEST_TO_TEST = 5  # one to test, and four to train on
_SAFE_POWER = 1e16  # and its inverse; beyond them, squares could leave single precision's range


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
    """What a detector is given.

    Attributes:
        data: The working channels, with the floor flattened and moving clutter whitened.
        usable: The cells that may be tested and trained on.
        floor: What each cell's power was divided by.
        unwhitened: The same data before the clutter was whitened.
        map: The model of the interference. None if the pulses are too few to tell Dopplers apart.
        kept: The share of the noise that the excision of bursts has left.
    """

    data: Data
    state: NoiseState
    usable: Mask
    interference: InterferenceEstimate
    floor: Powers
    unwhitened: Data
    map: InterferenceMap | None = None
    degrees_of_freedom: int = field(default=0, repr=False)
    kept: float = 1.0

    @classmethod
    def plain(cls, data: Data, state: NoiseState, interference: InterferenceEstimate) -> Self:
        """Data that need no conditioning."""
        everywhere = np.ones(data.shape[2], bool)
        return cls(data, state, everywhere, interference, np.ones(data.shape[2]), data)

    @property
    def channels(self) -> list[int]:
        return list(self.state.channels)

    @property
    def cleared(self) -> Self:
        """With the bright echoes whitened away too, so that they hide no dim one."""
        return self._without_echoes or self  # caching itself would keep it from being freed

    @cached_property
    def _without_echoes(self) -> Self | None:
        if not (self.map and self.map.bright.any()):
            return None
        shadowed = self.usable & self.map.shadowed
        data = self.map.whiten(self.unwhitened, self.map.level, self.data, shadowed)
        estimate = InterferenceEstimate.given(
            data, self.usable, self.degrees_of_freedom, self.interference.whitener
        )
        return replace(self, data=data, interference=estimate)

    @cached_property
    def disturbed(self) -> NDArray[np.bool_] | None:
        """The (DFT bin, cell) pairs to train on the model's noise in place of, or None for none.

        Whitening leaves them weaker than the noise, by more than is known. Too few cells to train
        on each other are disturbed everywhere.
        """
        if not self.map:
            return None
        if self.has_few_cells:
            return np.ones(self.data.shape[1:], bool)
        if self.map.disturbed is None or not (disturbed := self.map.disturbed & self.usable).any():
            return None
        return beside_in_doppler(disturbed)

    @cached_property
    def shortfall(self) -> Powers | None:
        """(cell): the noise's power over what excision and whitening have left. None for 1."""
        if self.map is None or self.map.clutter is None:
            return None if self.kept == 1 else np.full(len(self.usable), 1 / self.kept)
        whitened = self.map.clutter.max(axis=0) > 1
        if self.kept == 1 and not whitened.any():
            return None
        return np.where(whitened, np.maximum(1 / self.interference.floor, 1), 1) / self.kept

    @property
    def has_few_cells(self) -> bool:
        return bool(np.count_nonzero(self.usable) < FEWEST_CELLS)

    def whitened(self) -> Data:
        """The data as the detector sees them: jammers nulled, and nothing in the unused cells."""
        return mixed(self.interference.whitener, self.data, self.usable)

    def whitened_steering(
        self, positions: ArrayLike, angles_deg: ArrayLike
    ) -> NDArray[np.complex128]:
        """(..., channel) steering vectors to go with them."""
        return np.asarray(
            steering(positions, angles_deg)[..., self.channels] @ self.interference.whitener.T
        )


class FirstLook(NamedTuple):
    """What one CPI shows by itself, before anything that was learnt is applied to it."""

    cube: ConditionedCube | None  # None if nothing can be tested
    faults: list[str]
    survey: Survey | None = None  # None if the pulses are too few


class Conditioner:
    """Give it a source's cubes in order. `correlation` is the noise's, between cells."""

    def __init__(
        self, tested: Mask, former: CubeFormer, correlation: NDArray[np.complex128], *, cancel: bool
    ) -> None:
        self._tested = tested
        self._cancel = cancel
        self._covariances = covariances = former.clutter.covariances
        self.degrees_of_freedom = independent_pulses(covariances[0])
        self._surveyors = [
            Surveyor(each, centred=centred)
            for each, centred in zip(covariances, former.clutter.of_the_mean, strict=True)
        ]
        matched_filter = former.matched_filter
        self._normalise = RangeNormaliser(matched_filter.sidelobes)
        # Data that came compressed are taken to respond to a point as their noise correlates.
        own = np.maximum.accumulate(np.abs(correlation[::-1]) ** 2)[::-1]
        sidelobes = matched_filter.sidelobes if len(matched_filter.sidelobes) > 1 else own
        self._model = InterferenceModel(
            tested,
            self._normalise,
            Shadows(sidelobes, wraps=matched_filter.wraps, mirrors=matched_filter.mirrors),
            correlation_length(correlation),
        )

    def __call__(self, filtered: Filtered) -> tuple[ConditionedCube | None, list[str]]:
        """The result, unless nothing can be tested, and what was wrong with the data."""
        return self.finish(self.look(filtered))

    def condition(
        self, data: Data, static: Data, regime: int
    ) -> tuple[ConditionedCube | None, list[str]]:
        """The same from the fields of `Filtered`."""
        return self.finish(self._look(data, static, regime))

    def look(self, filtered: Filtered) -> FirstLook:
        """The first half of the work. It learns nothing, so it may take several CPIs at once."""
        first = self._look(filtered.data, filtered.static, filtered.regime)
        if (filtered.spoilt & self._tested).any():
            spoilt = "the samples hold NaN or infinity, and the cells affected were not tested"
            return first._replace(faults=[spoilt] + first.faults * (first.cube is not None))
        return first

    def finish(self, first: FirstLook) -> tuple[ConditionedCube | None, list[str]]:
        """The second half, which must see them in order."""
        return first.cube and self._whiten(first.cube, first.survey), first.faults

    def _look(self, data: Data, static: Data, regime: int) -> FirstLook:
        known = moments(data, self._tested)
        scale = _safe_scale(known.power[self._tested])
        if scale != 1:
            data, static = (
                (each * np.float64(scale)).astype(np.complex64) for each in (data, static)
            )
            known = moments(data, self._tested)
        channels, dead = working_channels(known.covariance)
        if not channels:
            return FirstLook(None, ["no channel varies from pulse to pulse, so nothing was tested"])

        if dead:
            data = data[channels]
            static = static[channels]
            known = moments(data, self._tested)
        usable = self._tested & (known.power > 0)
        if (count := np.count_nonzero(usable)) < FEWEST_TO_TEST <= np.count_nonzero(self._tested):
            few = f"only {count} cell(s) vary from pulse to pulse, too few to train on"
            return FirstLook(None, [f"{few}; simulated data need some noise"])
        degrees_of_freedom = self.degrees_of_freedom
        covariance = self._covariances[regime]
        estimate = InterferenceEstimate.measure(data, usable, degrees_of_freedom, known)
        leakage = self._cancel and leakage_canceller.find(data, static, estimate, covariance)
        if leakage:
            cancelled = leakage_canceller.cancel(data, leakage.sequence, covariance)
            data = np.where(leakage.spared, data, cancelled)
            degrees_of_freedom -= 1
            estimate = InterferenceEstimate.measure(data, usable, degrees_of_freedom)
        state = NoiseState(tuple(channels), regime, bool(leakage))
        cube = ConditionedCube(
            data,
            state,
            usable,
            estimate,
            np.full(len(usable), scale**-2),
            data,
            None,
            degrees_of_freedom,
        )
        if data.shape[1] < FEWEST_PULSES:
            return FirstLook(cube, dead)
        peak = data[:, :, 0].size * (estimate.power.max() / median(estimate.power[usable]) - 1) / 4
        return FirstLook(cube, dead, self._surveyors[regime](data, estimate.whitener, peak))

    def _whiten(self, cube: ConditionedCube, survey: Survey | None) -> ConditionedCube:
        data = cube.data
        usable = cube.usable
        estimate = cube.interference
        if survey is None:
            floor = self._normalise(estimate.power, usable, ~self._tested)
            if floor is None:
                return cube
            data = data * (floor**-0.5).astype(np.float32)
            estimate = InterferenceEstimate.measure(data, usable, cube.degrees_of_freedom)
            floor = cube.floor * floor
            return replace(cube, data=data, interference=estimate, floor=floor, unwhitened=data)

        model = self._model(survey, estimate, usable)
        flat = data if model.floor is None else data * (model.floor**-0.5).astype(np.float32)
        data = model.map.whiten(flat, model.map.clutter, flat, usable)
        known = estimate.scaled(model.whitener) if data is cube.data else None
        return replace(
            cube,
            data=data,
            interference=known
            or InterferenceEstimate.given(data, usable, cube.degrees_of_freedom, model.whitener),
            floor=cube.floor if model.floor is None else cube.floor * model.floor,
            unwhitened=flat,
            map=model.map,
        )


def _safe_scale(powers: Powers) -> float:
    """A power of two for the amplitudes, which is 1 unless they are very large or very small."""
    typical = median(powers[powers > 0]) if powers.any() else 1.0
    if 1 / _SAFE_POWER < typical < _SAFE_POWER:
        return 1.0
    return float(2.0 ** -round(np.log2(typical) / 2))
