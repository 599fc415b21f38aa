"""One model of the interference, over Doppler, range, angle and time.

    level(Doppler, cell) = floor(cell) x clutter(Doppler, cell) x direction(Doppler) + echoes

The floor is what each cell's clear Dopplers show. Clutter is whatever fills many cells at one
Doppler, and the echoes are the bright ones with their sidelobes. Every detector's cube is whitened
by this level, so that none of them needs rules of its own for clutter.
"""

from collections import deque
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hil.dsp import area_clutter
from hil.dsp.area_clutter import AreaClutter, Spikes
from hil.dsp.bright_echoes import Shadows, bright_bins, brightness, strongest_beside
from hil.dsp.busy_cells import busy_cells
from hil.dsp.deconvolution import deconvolved
from hil.dsp.directions import Directions
from hil.dsp.interference import (
    InterferenceEstimate,
    Mask,
    Powers,
    beside_in_doppler,
    filled_in,
    whitener,
    widen,
)
from hil.dsp.matched_filter import Data
from hil.dsp.medians import median, ranked_in_columns, running_median
from hil.dsp.range_normaliser import RangeNormaliser
from hil.dsp.significance import upper_limit
from hil.dsp.survey import Map, MapMask, Survey
from hil.dsp.whitening import whiten

Matrix = NDArray[np.complex128]

_QUIET = 0.3  # the quantile over Doppler that is first taken for a cell's noise
_OUTLIER = 1e-7  # the chance that noise is left out of its own cell's floor
_DOUBT = 0.01  # the chance that a floor over one cell's Dopplers is off by more than is allowed for
_SMOOTHED_CELLS = 9
_UNEVEN = 1.1  # whitening a spectrum that varies by less would change nothing
_DISTURBED = 1.02  # even so small a change between cells upsets a filter that undoes the taper
_NOTCHED = 30.0  # over the strongest bin, for the Dopplers that the clutter filter has removed
STRADDLE = 0.5  # of the peak's power
_WORTH_NULLING = 0.25  # the weakest direction's share of the mean; a null then gains 6 dB or more
_CONTAMINATED = 1.25  # a whitener that takes the noise to be this much stronger has learned clutter
_SNAPSHOTS_A_CHANNEL = 8  # from the clear bins, to learn a better one
_HISTORY = 15  # CPIs over which the noise of a few cells is averaged


@dataclass(frozen=True)
class InterferenceMap:
    """Levels are over the noise, in the worst direction.

    Attributes:
        survey: Of the cube with its floor flattened and its channels whitened.
        clutter: (half bin, cell), of all but the bright echoes in tested cells. None if it is 1.
        level: The same with those echoes.
        bright_level: (passed bin, cell). An echo is bright if it stands far over this, which
            allows for the clutter's spikes.
        bright: The bins of tested cells that do.
        samples: How many independent samples the noise's level is worth.
    """

    survey: Survey
    clutter: Map | None
    level: Map | None
    bright_level: Map
    bright: MapMask
    directions: Directions
    samples: float

    def among(self, survey: Survey, cells: NDArray[np.int64]) -> "InterferenceMap":
        """That of a whole survey, of which it has modelled these cells. The rest hold noise."""

        def filled(values: NDArray[Any], noise: float) -> NDArray[Any]:
            whole = np.full((len(values), survey.power.shape[1]), noise, values.dtype)
            whole[:, cells] = values
            return whole

        clutter, level = (x if x is None else filled(x, 1) for x in (self.clutter, self.level))
        directions = replace(
            self.directions,
            segment_of=filled(self.directions.segment_of[None], 0)[0],
            applies=filled(self.directions.applies, False),
        )
        bright = filled(self.bright_level, 1), filled(self.bright, False)
        return InterferenceMap(survey, clutter, level, *bright, directions, self.samples)

    @property
    def occupied(self) -> Mask:
        """(cell): those that hold a bright echo's main lobe."""
        return _occupied(self.bright)

    @cached_property
    def shadowed(self) -> Mask:
        """(cell): those that any part of a bright echo in a tested cell reaches."""
        if self.level is None:
            return np.zeros(self.bright.shape[1], bool)
        return np.asarray((self.level != self.clutter).any(axis=0))

    @cached_property
    def nullable(self) -> MapMask | None:
        """(DFT bin, cell): where a null in angle gains much on the clutter. None for nowhere."""
        if not len(self.directions.bins):
            return None
        nullable = self.directions.weakest < _WORTH_NULLING
        return self.survey.taper.on_all_bins(nullable) if nullable.any() else None

    @cached_property
    def disturbed(self) -> MapMask | None:
        """(DFT bin, cell): where whitening may have left less than the noise. None for nowhere."""
        if self.level is None:
            return None
        raised = self.level > _DISTURBED
        return np.asarray(raised[0::2] | raised[1::2] & np.roll(raised[1::2], 1, axis=0))

    def diffuse(self, cell: int) -> float:
        """The most that an echo in this cell can have at every Doppler, beyond the interference."""
        survey = self.survey
        contrast = survey.power[:, cell] / self.bright_level[:, cell]
        looks = survey.looks
        samples = len(contrast) / survey.taper.bins_a_sample / 2
        # The main lobes of tones can fill half of a short CPI's bins.
        share = _QUIET * max(1 - float(self.bright[:, cell].mean()), 0.5)
        ranks = np.arange(len(contrast))
        floor = float(np.interp(share * ranks[-1], ranks, np.sort(contrast)))
        floor /= upper_limit(looks, 1 - _QUIET)
        beyond = floor - upper_limit(looks * samples, _DOUBT)
        return max(looks * beyond, 0.0) / upper_limit(samples, 1 - _DOUBT)

    def whiten(self, data: Data, level: Map | None, onto: Data, cells: Mask) -> Data:
        """`onto`, but with these cells of `data` whitened by a level."""
        if level is None or not (cells := cells & (level.max(axis=0) > _UNEVEN)).any():
            return onto
        spectra = level[:, cells].astype(float)
        spectra[self.survey.taper.notch] = _NOTCHED * spectra.max(axis=0)
        white = onto.copy()
        white[:, :, cells] = whiten(data[:, :, cells], spectra.T)
        return white


@dataclass(frozen=True)
class Modelled:
    """Attributes:
    whitener: (channel, channel), which gives the noise a power of 1 once the floor is flat.
    floor: Each cell's, over the typical one. None if it is flat.
    """

    whitener: Matrix
    floor: Powers | None
    map: InterferenceMap


class InterferenceModel:
    """Give it a source's surveys in order."""

    def __init__(
        self, tested: Mask, normalise: RangeNormaliser, shadows: Shadows, cells_a_sample: float
    ) -> None:
        self._tested = tested
        self._normalise = normalise
        self._shadows = shadows
        self._cells_a_sample = cells_a_sample
        self._area = AreaClutter(cells_a_sample, wraps=shadows.wraps)
        self._busy: ArrayLike = ()  # the cells that were last modelled, if not all
        self._noise_powers: deque[float] = deque(maxlen=_HISTORY)

    def __call__(self, survey: Survey, first: InterferenceEstimate, usable: Mask) -> Modelled:
        """`survey` is of data that the whitener of `first`, from their total power, has mixed."""
        weights = first.whitener
        power = first.power.copy()
        busy = busy_cells(survey, usable, self._cells_a_sample)
        cells = slice(None) if busy is None else busy
        part = survey.of_cells(cells)
        among = usable[cells]
        clear = self._clear_bins(part, among)
        few = int(usable.sum()) < area_clutter.FEWEST_CELLS
        if few or not clear.all():
            if (better := _rewhitener(part, clear & among, few=few)) is not None:
                weights = better @ weights
                survey = survey.mixed(better)
                part = survey.of_cells(cells)
                clear = self._clear_bins(part, among)
                power = survey.power.mean(axis=0, dtype=float)
            usual = clear.all(axis=0) | ~clear.any(axis=0)
            power[cells] = np.where(usual, power[cells], _mean_of(part.power, clear))

        floor = self._normalise(power, usable, ~self._tested)
        flat = power if floor is None else power / floor
        noise, samples = self._noise(flat[usable], clear[:, among], weights, survey)
        survey = survey.scaled(
            (np.ones(len(usable)) if floor is None else floor) ** -0.5 / np.sqrt(noise)
        )
        if not np.array_equal(busy if busy is not None else (), self._busy):
            self._area.forget()
        self._busy = () if busy is None else busy
        found = self._map(survey.of_cells(cells), among, samples)
        found = found if busy is None else found.among(survey, busy)
        return Modelled(weights / np.sqrt(noise), floor, found)

    def _clear_bins(self, survey: Survey, usable: Mask) -> MapMask:
        """Those that hold neither clutter nor a strong tone, whatever the floor is."""
        power = survey.power
        looks = survey.looks
        rank = int(_QUIET * len(power))
        rough = ranked_in_columns(power, rank) / upper_limit(looks, 1 - _QUIET) + 1e-20
        smooth = filled_in(running_median(rough[usable], _SMOOTHED_CELLS), usable)
        flat = np.divide(power, smooth, dtype=np.float32)
        colour = self._area.measure(flat, usable, looks, survey.taper.bins_a_sample)
        tones = power > upper_limit(looks, _OUTLIER) * np.maximum(rough, smooth, dtype=np.float32)
        if tones.any():
            tones = beside_in_doppler(tones)
        return np.asarray(~(colour.raised | tones))

    def _noise(
        self, power: Powers, clear: MapMask, weights: Matrix, survey: Survey
    ) -> tuple[float, float]:
        """The noise in these cells' powers, and the independent samples that this is worth."""
        each = max(len(weights) * float(clear.mean()) * len(clear) / survey.taper.bins_a_sample, 1)
        quiet = power[power <= upper_limit(each, _DOUBT) * median(power)]  # echoes would lift it
        noise = median(quiet) / (upper_limit(each, 0.5) if len(power) > 1 else 1)
        samples = each * max(len(power) / self._cells_a_sample / 2, 1)
        if len(power) >= area_clutter.FEWEST_CELLS:
            return noise, samples
        scale = whitened_scale(weights)
        self._noise_powers.append(noise * scale)
        lasting = float(np.median(self._noise_powers)) / scale
        # A dim target adds to its own CPI's noise, and must not seem to be a change in it.
        if noise > upper_limit(samples, _OUTLIER) * lasting:
            return noise, samples
        return lasting, samples * max(len(self._noise_powers) / 2, 1)

    def _map(self, survey: Survey, usable: Mask, samples: float) -> InterferenceMap:
        power = survey.power
        looks = survey.looks
        area = self._shadows.without_sidelobes(power, looks)
        colour = self._area.learn(area, usable, looks, survey.taper.bins_a_sample)
        directions = Directions.of(survey, colour.bound, usable, self._cells_a_sample)
        spikes = Spikes.of(colour, power, usable)
        # A bright echo must clear the estimate's error and the spikes, but not both at once.
        doubt = np.maximum(
            upper_limit(looks, _OUTLIER) * colour.bound, spikes.highest * (colour.typical - 1)
        )
        against = np.maximum(colour.local, doubt / brightness(looks)) * directions.strongest
        bright = bright_bins(power / against, looks)
        # An echo that straddles the last tested cell counts as inside.
        inside = usable[None]
        if not usable.all():
            inside = usable | (strongest_beside(power * usable) > STRADDLE * power)
        beyond = self._shadows(survey, colour.bound, bright, ~inside)
        if beyond.any():
            against += beyond / looks
            bright &= bright_bins(power / against, looks)
        bright &= usable
        if not (bright.any() or beyond.any() or colour.raised.any() or len(directions.bins)):
            return InterferenceMap(survey, None, None, against, bright, directions, samples)

        halves = survey.taper.on_half_bins
        occupied = _occupied(bright)
        excess = deconvolved(halves(colour.bound - 1), survey, usable & ~occupied)
        strongest = np.maximum(halves(directions.strongest), 1)
        beyond = halves(beyond)
        echoes = halves(self._shadows(survey, colour.bound, bright, inside))
        level = (1 + spikes.textures * excess) * strongest + beyond + echoes
        # A bright echo must not be whitened away by the texture that it has itself raised.
        clutter = (1 + np.where(occupied, 1, spikes.textures) * excess) * strongest + beyond
        return InterferenceMap(survey, clutter, level, against, bright, directions, samples)


def _occupied(bright: MapMask) -> Mask:
    return widen(np.asarray(bright.any(axis=0)))


def _mean_of(power: Map, bins: MapMask) -> Powers:
    return np.asarray(
        np.sum(power * bins, axis=0) / np.maximum(bins.sum(axis=0, dtype=np.int32), 1)
    )


def _rewhitener(survey: Survey, clear: MapMask, *, few: bool) -> Matrix | None:
    """A further whitener from the clear bins alone, if the others have misled the first.

    Rain would otherwise be nulled at every Doppler. In `few` cells even a dim target would null
    itself, so there the strongest bins are always left out.
    """
    power = survey.power
    looks = survey.looks
    if not clear.any():
        return None
    # An echo that fills every Doppler of its cell has not been told from noise yet.
    quiet = _mean_of(power, clear)
    clear = clear & (quiet <= 2 * median(quiet[clear.any(axis=0)]))
    if few and looks > 1:
        clear &= power <= np.quantile(power[clear], 1 - _QUIET)
    elif _CONTAMINATED * power[clear].mean() > 1:
        return None
    if (count := np.count_nonzero(clear)) < _SNAPSHOTS_A_CHANNEL * looks:
        return None
    snapshots = survey.spectra[:, clear].astype(complex)
    return whitener(snapshots @ snapshots.conj().T / count)


def whitened_scale(weights: Matrix) -> float:
    """The geometric mean of the powers that a lower triangular whitener brings to 1."""
    return float(np.exp(-2 * np.mean(np.log(np.abs(weights.diagonal())))))
