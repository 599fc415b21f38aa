"""The textbook baselines: fixed beams, a Doppler FFT and a constant-false-alarm-rate (CFAR) test.

`cfar` divides each filter's power by the mean over neighbouring cells and Doppler filters (Finn and
Johnson, RCA Review 29, 1968). `os-cfar` takes their upper quartile instead, so that another target
among them hides nothing (Rohling, IEEE Trans. AES 19, 1983). The statistic is the best ratio among
the Doppler filters of one direction, in the nats of `significance`.

Both come after the chain's whitening, so that clutter and bright echoes raise no estimate.
"""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from hil.detectors.bright_first import BrightFirst
from hil.detectors.candidates import CANDIDATE, candidate_table, doppler_peaks
from hil.detectors.protocol import (
    APPROACHING,
    RECEDING,
    Crossings,
    Design,
    Detector,
    Thresholds,
    Traits,
)
from hil.detectors.thresholds import union
from hil.detectors.training_cells import (
    USUAL_CELLS,
    TrainingCells,
    check_room,
    guard_cells,
    in_words,
    span,
)
from hil.dsp import significance
from hil.dsp.beams import form_beams
from hil.dsp.conditioning import ConditionedCube, NoiseState
from hil.dsp.doppler import PASSED, FilterBank, Powers, hamming, in_whole_lanes
from hil.dsp.interference import Mask
from hil.dsp.matched_filter import Data
from hil.errors import InputError

Matrix = NDArray[np.complex128]

_BAND_BINS = 4  # the Doppler bins that share an estimate; it then costs about 0.3 dB
_QUANTILE = 0.75  # Rohling's choice, which costs 0.2 dB against the mean here
_ORDERED_BLOCK = 4  # cells that share an order statistic, since sorting is slow
_BEAM_VALUES = 1 << 20  # that are held at once

# The quartile of exponential powers over their mean, and the efficiency of its estimate against the
# mean's (David and Nagaraja, "Order Statistics", 2003, section 4.6).
_QUARTILE = -math.log(1 - _QUANTILE)
_EFFICIENCY = _QUARTILE**2 * (1 - _QUANTILE) / _QUANTILE


@dataclass(frozen=True, eq=False)
class _Filters:
    """The Doppler filters outside the clutter notch, in bands of neighbours.

    A group is the part of a band that has one direction.
    """

    scales: Powers  # (filter): one over white noise's power, and zero in the notch
    group: NDArray[np.int64]  # (filter)
    band: NDArray[np.int64]  # (group)
    direction: NDArray[np.int64]  # (group)
    penalty: Powers  # (group): the logarithm of the filters in its test
    members: list[NDArray[np.int64]]  # each band's filters
    correlation: list[NDArray[np.float64]]  # |rho|^2 between each band's filters

    @classmethod
    def of(
        cls, bank: FilterBank, white: NDArray[np.float64], receding_sign: int, n_bands: int
    ) -> Self:
        passed = white > PASSED
        nearest = np.floor(bank.doppler * n_bands + 0.5).astype(int) % n_bands
        bands = np.unique(nearest[passed])
        members = [np.flatnonzero(passed & (nearest == each)) for each in bands]
        direction = np.where((bank.doppler >= 0) == (receding_sign > 0), RECEDING, APPROACHING)
        keys = direction * len(bands) + np.searchsorted(bands, nearest)
        groups = np.unique(keys[passed])
        counts = np.bincount(direction[passed], minlength=2)
        apart = np.abs(np.r_[bank.correlation, 0, bank.correlation[:0:-1]]) ** 2
        return cls(
            (passed / np.maximum(white, PASSED)).astype(np.float32),
            np.searchsorted(groups, keys).clip(max=len(groups) - 1),
            groups % len(bands),
            groups // len(bands),
            np.log(counts[groups // len(bands)]).astype(np.float32),
            members,
            [apart[np.subtract.outer(each, each) % len(apart)] for each in members],
        )

    @cached_property
    def ways(self) -> list[tuple[int, slice, float]]:
        """Each direction that has filters, with its groups and their penalty."""
        ways, starts = np.unique(self.direction, return_index=True)
        spans = itertools.starmap(slice, itertools.pairwise([*starts, len(self.direction)]))
        return list(zip(ways.tolist(), spans, self.penalty[starts].tolist(), strict=True))

    @cached_property
    def averaging(self) -> Powers:
        """(band, group): from the groups' sums to each band's mean."""
        sizes = np.array([len(each) for each in self.members])[:, None]
        return np.asarray((self.band == np.arange(len(sizes))[:, None]) / sizes, np.float32)


class _Map(NamedTuple):
    """Each array is (beam, group, cell), or broadcasts to it."""

    filters: _Filters
    largest: Powers  # of the group's powers
    level: Powers
    samples: Powers  # the independent ones that the level is worth


class CfarDetector:
    traits = Traits(in_nats=True)

    def __init__(self, name: str, design: Design) -> None:
        self.name = name
        self._design = design
        self._ordered = name == "os-cfar"
        self._block = _ORDERED_BLOCK if self._ordered else 1
        check_room(name, design)
        self._bank = FilterBank(hamming(design.sampling.pulses))
        # A target between two cells spills one cell further than noise correlates.
        self._guard = guard_cells(design.processing, design.noise.range_correlation)
        self._guard += design.processing.guard_cells is None
        self._count = design.processing.training_cells or USUAL_CELLS
        count = min(self._count, max(design.n_usable - self._block - 2 * self._guard, 1))
        self.training = in_words(design, f"{count} cells by {_BAND_BINS} Doppler bins", self._guard)
        self._known: dict[tuple[int, bool], _Filters] = {}
        self._worth: dict[tuple[_Filters, int], Powers] = {}

    def thresholds(self, state: NoiseState) -> Thresholds:
        design = self._design
        pfa = self._design.processing.pfa
        self._filters(state)
        short = FilterBank(hamming(min(design.sampling.pulses, union.MOST_PULSES)))
        test = union.Hypotheses.of_filters(
            short.window, short.doppler >= 0, len(self._bank.doppler) // 2
        )
        level = design.thresholds.get(test.key("cfar", pfa), partial(test.threshold, pfa))
        return np.full(len(design.beams.angles_deg), level)

    def _filters(self, state: NoiseState) -> _Filters:
        if (key := (state.regime, state.cancelled)) not in self._known:
            bank = self._bank
            sign = self._design.sampling.receding_sign
            white = bank.noise(self._design.noise.pulse_covariance(state))
            if white.max() <= PASSED:
                raise InputError(f"the clutter filter leaves {self.name} no Doppler to test")
            n_bands = max(round(len(bank.window) / _BAND_BINS), 1)
            self._known[key] = _Filters.of(bank, white, sign, n_bands)
        return self._known[key]

    def __call__(self, cube: ConditionedCube, thresholds: Thresholds) -> Crossings:
        cells = span(cube.usable)
        training = TrainingCells.around(cube.usable[cells], self._block, self._guard, self._count)
        weights = self._design.beams.of_channels(cube.channels).steering_matrix.vectors.T.conj()
        data = in_whole_lanes(cube.data[:, :, cells])
        n_cells = cells.stop - cells.start
        statistics = np.full((len(weights), 2, len(cube.usable)), np.nan)
        peaks = []
        together = max(_BEAM_VALUES // data[0].size, 1)
        for first in range(0, len(weights), together):
            some = slice(first, first + together)
            beams = np.empty((len(weights[some]), *data.shape[1:]), np.complex64)
            form_beams(
                data[None], np.ascontiguousarray(weights[None, some], np.complex64), 0, beams
            )
            beams = beams[..., :n_cells]
            found = self._map(beams, cube, training, weights[some])
            nats = significance.of_power(found.largest / found.level, found.samples)
            for way, groups, penalty in found.filters.ways:
                statistics[some, way, cells] = nats[:, groups].max(axis=1) - penalty
            over = np.fmax.reduce(statistics[some, :, cells], axis=1) > thresholds[some, None]
            table = self._peaks(beams, found, over & cube.usable[cells], thresholds[some])
            table["beam"] += first
            table["cell"] += cells.start
            peaks.append(table)
        statistics[..., ~cube.usable] = np.nan
        return Crossings(statistics, np.concatenate(peaks))

    def _map(
        self, beams: Data, cube: ConditionedCube, training: TrainingCells, weights: Matrix
    ) -> _Map:
        """Where conditioning has disturbed a training cell, the model's noise stands in for it."""
        filters = self._filters(cube.state)
        n_cells = beams.shape[2]
        if (key := (filters, training.count)) not in self._worth:
            self._worth[key] = self._samples(filters, training.count)
        samples = self._worth[key]
        if cube.map and cube.has_few_cells:
            samples = np.full_like(samples, cube.map.samples)
        sums, largest = self._bank.grouped(beams, filters.group, filters.scales)
        if self._ordered:
            power = self._bank.power(beams) * filters.scales[:, None]
        else:
            power = filters.averaging @ sums
        if cube.disturbed is not None:
            n_pulses = len(cube.disturbed)
            bins = np.rint(self._bank.doppler * n_pulses).astype(int) % n_pulses
            disturbed = cube.disturbed[bins, span(cube.usable)]
            noise = _modelled(cube, weights)[:, bins, span(cube.usable)]
            if self._ordered:
                power = np.where(disturbed, noise * np.float32(_QUARTILE), power)
            else:
                for band, members in enumerate(filters.members):
                    modelled = noise[:, members].max(axis=1)
                    np.copyto(power[:, band], modelled, where=disturbed[members].any(axis=0))
        if self._ordered:
            level = _upper_quartiles(power, filters, training, samples)
            level = np.repeat(level, self._block, axis=2)[..., :n_cells]
        else:
            level = training.mean_of_last(power)
        level = (level + np.float32(1e-30)).take(filters.band, axis=1)
        return _Map(filters, largest, level, samples[filters.band, None])

    def _peaks(
        self, beams: Data, found: _Map, crossed: Mask, thresholds: Thresholds
    ) -> NDArray[np.void]:
        """In each (beam, cell) that `crossed`."""
        (beam, cell) = np.nonzero(crossed)
        filters = found.filters
        if not len(beam):
            return np.empty(0, CANDIDATE)
        level, samples = (
            np.broadcast_to(each, found.level.shape)[beam, :, cell][:, filters.group]
            for each in (found.level, found.samples)
        )
        ratio = self._bank.power(beams[beam, :, cell].T[None])[0].T * filters.scales / level
        penalty = filters.penalty[filters.group]
        nats = significance.of_power(ratio, samples) - penalty
        test, doppler = peak = doppler_peaks(nats, thresholds[beam, None])
        least = significance.power_for(thresholds[beam[test]] + penalty[doppler], samples[peak])
        # A strong target raises the level around itself unevenly, so peaks rank by their own power.
        raised = level[peak] / np.median(level, axis=1)[test]
        return candidate_table(
            beam=beam[test],
            cell=cell[test],
            doppler=self._bank.doppler[doppler],
            power=ratio[peak] * raised,
            least=least * raised,
            statistic=nats[peak],
            tapered=True,
        )

    def _samples(self, filters: _Filters, count: int) -> Powers:
        """How many independent samples each band's estimate is worth, as a mean of them."""
        in_range = np.abs(self._design.noise.range_correlation[:count]) ** 2
        in_range = np.r_[in_range[:0:-1], in_range]
        # The cells lie in two runs, one on each side.
        runs = np.maximum(
            1 - np.abs(np.arange(len(in_range)) - len(in_range) // 2) / (count / 2), 0
        )
        pairs = [np.multiply.outer(in_range, each) for each in filters.correlation]
        if self._ordered:
            pairs = [_ranked(each) / _EFFICIENCY for each in pairs]
        return np.array([count / (runs @ each.mean(axis=(1, 2))) for each in pairs], np.float32)


def _upper_quartiles(
    power: Powers, filters: _Filters, training: TrainingCells, samples: Powers
) -> Powers:
    """(beam, filter, cell) to (beam, band, block), scaled to estimate the mean without bias."""
    levels = []
    for members, worth in zip(filters.members, samples, strict=True):
        values = power[:, members].swapaxes(1, 2)[:, training.cells]
        values = values.reshape(len(power), len(training.cells), -1)
        rank = min(max(round(_QUANTILE * (values.shape[2] + 1)), 1), values.shape[2]) - 1
        bias = _QUARTILE**2 / (2 * worth)
        levels.append(np.partition(values, rank)[..., rank] / np.float32(_QUARTILE + bias))
    return np.stack(levels, axis=1)


def _modelled(cube: ConditionedCube, weights: Matrix) -> Powers:
    """(beam, DFT bin, cell): the most that whitening leaves in (beam, channel) weights."""
    assert cube.map
    white = weights @ np.linalg.inv(cube.interference.whitener)
    noise = np.sum(np.abs(white) ** 2, axis=1) * cube.data.shape[1] / cube.degrees_of_freedom
    shares = cube.map.survey.taper.on_all_bins(cube.map.directions.in_beams(white), 1.0)
    return np.asarray(noise[:, None, None].astype(np.float32) * shares)


def _ranked(correlation: NDArray[np.float64]) -> NDArray[np.float64]:
    """From the correlation of two powers to that of their being over the quartile.

    This is the Laguerre series of the bivariate exponential, whose first term is exact.
    """
    return np.asarray(_EFFICIENCY * correlation + (1 - _EFFICIENCY) * correlation**6)


def _build(name: str, design: Design) -> Detector:
    return BrightFirst(CfarDetector(name, design), design)


DETECTORS = {name: partial(_build, name) for name in ("cfar", "os-cfar")}
