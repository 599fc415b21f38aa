"""The textbook baselines: fixed beams, a Doppler FFT and a constant-false-alarm-rate (CFAR) test.

`cfar` divides each filter's power by the mean over neighbouring cells and Doppler filters (Finn and
Johnson, RCA Review 29, 1968). `os-cfar` takes their upper quartile instead, so that another target
among them hides nothing (Rohling, IEEE Trans. AES 19, 1983). The statistic is the best ratio among
the Doppler filters of one direction, in the nats of `significance`.

Where moving clutter raises a band of filters, each filter there has an estimate of its own.
"""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from hil.detectors import significance, union
from hil.detectors.candidates import CANDIDATE, candidate_table, doppler_peaks
from hil.detectors.protocol import APPROACHING, RECEDING, Crossings, Design, Thresholds, Traits
from hil.detectors.training_cells import (
    USUAL_CELLS,
    TrainingCells,
    check_room,
    guard_cells,
    span,
)
from hil.dsp.beams import form_beams
from hil.dsp.conditioning import ConditionedCube, NoiseState
from hil.dsp.doppler import PASSED, FilterBank, Powers, hamming, in_whole_lanes
from hil.dsp.interference import Mask
from hil.dsp.matched_filter import Data
from hil.errors import InputError

_BAND_BINS = 4  # the Doppler bins that share an estimate; it then costs about 0.3 dB
_RAISED, _WIDESPREAD = 2.0, 0.45  # noise is that much over its mean in under a sixth of the cells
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
        self.name, self._design, self._ordered = name, design, name == "os-cfar"
        self._block = _ORDERED_BLOCK if self._ordered else 1
        check_room(name, design.n_usable, self._block + 4)
        self._bank = FilterBank(hamming(design.sampling.pulses))
        # A target between two cells spills one cell further than noise correlates.
        self._guard = guard_cells(design.processing, design.noise.range_correlation)
        self._guard += design.processing.guard_cells is None
        self._count = design.processing.training_cells or USUAL_CELLS
        count = min(self._count, max(design.n_usable - self._block - 2 * self._guard, 1))
        self.training = (
            f"{count} cells by {_BAND_BINS} Doppler bins, with {self._guard} guard cells"
        )
        self._known: dict[tuple[int, bool, bool], _Filters] = {}
        self._worth: dict[tuple[_Filters, int], Powers] = {}

    def thresholds(self, state: NoiseState) -> Thresholds:
        design, pfa = self._design, self._design.processing.pfa
        self._filters(state)
        short = FilterBank(hamming(min(design.sampling.pulses, union.MOST_PULSES)))
        test = union.Hypotheses.of_filters(
            short.window, short.doppler >= 0, len(self._bank.doppler) // 2
        )
        level = design.thresholds.get(test.key("cfar", pfa), partial(test.threshold, pfa))
        return np.full(len(design.beams.angles_deg), level)

    def _filters(self, state: NoiseState, *, banded: bool = True) -> _Filters:
        if (key := (state.regime, state.cancelled, banded)) not in self._known:
            bank, sign = self._bank, self._design.sampling.receding_sign
            white = bank.noise(self._design.noise.pulse_covariance(state))
            if white.max() <= PASSED:
                raise InputError(f"the clutter filter leaves {self.name} no Doppler to test")
            n_bands = max(round(len(bank.window) / _BAND_BINS), 1) if banded else len(white)
            self._known[key] = _Filters.of(bank, white, sign, n_bands)
        return self._known[key]

    def __call__(self, cube: ConditionedCube, thresholds: Thresholds) -> Crossings:
        cells = span(cube.usable)
        training = TrainingCells.around(cube.usable[cells], self._block, self._guard, self._count)
        weights = self._design.beams.of_channels(cube.channels).steering_matrix.vectors.T.conj()
        data, n_cells = in_whole_lanes(cube.data[:, :, cells]), cells.stop - cells.start
        statistics, peaks = np.full((len(weights), 2, len(cube.usable)), np.nan), []
        together = max(_BEAM_VALUES // data[0].size, 1)
        for first in range(0, len(weights), together):
            some = slice(first, first + together)
            beams = np.empty((len(weights[some]), *data.shape[1:]), np.complex64)
            form_beams(
                data[None], np.ascontiguousarray(weights[None, some], np.complex64), 0, beams
            )
            beams = beams[..., :n_cells]
            found = self._map(beams, cube.state, training)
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

    def _map(self, beams: Data, state: NoiseState, training: TrainingCells) -> _Map:
        wide, means, around = self._estimate(beams, self._filters(state), training)
        raised = _raised_by_clutter(means, around, training)
        if raised is None:
            return wide
        narrow, *_ = self._estimate(beams, self._filters(state, banded=False), training)
        group = np.empty(len(narrow.filters.band), int)  # each narrow group's wide one
        (passed,) = np.nonzero(wide.filters.scales)
        group[narrow.filters.group[passed]] = wide.filters.group[passed]
        raised = self._each_cell(raised, beams)[:, wide.filters.band[group]]
        return narrow._replace(
            level=np.where(raised, narrow.level, wide.level[:, group]),
            samples=np.where(raised, narrow.samples, wide.samples[group]),
        )

    def _estimate(
        self, beams: Data, filters: _Filters, training: TrainingCells
    ) -> tuple[_Map, Powers, Powers]:
        """The map, each (beam, band, cell) mean power, and its mean over each block's training."""
        if (key := (filters, training.count)) not in self._worth:
            self._worth[key] = self._samples(filters, training.count)
        samples = self._worth[key]
        sums, largest = self._bank.grouped(beams, filters.group, filters.scales)
        means = filters.averaging @ sums
        level = around = training.mean_of_last(means)
        if self._ordered:
            level = self._each_cell(self._ordered_level(beams, filters, training, samples), beams)
        level = (level + np.float32(1e-30)).take(filters.band, axis=1)
        return _Map(filters, largest, level, samples[filters.band, None]), means, around

    def _each_cell(self, each_block: NDArray[Any], beams: Data) -> NDArray[Any]:
        return np.repeat(each_block, self._block, axis=2)[..., : beams.shape[2]]

    def _peaks(
        self, beams: Data, found: _Map, crossed: Mask, thresholds: Thresholds
    ) -> NDArray[np.void]:
        """In each (beam, cell) that `crossed`."""
        (beam, cell), filters = np.nonzero(crossed), found.filters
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

    def _ordered_level(
        self, beams: Data, filters: _Filters, training: TrainingCells, samples: Powers
    ) -> Powers:
        """(beam, band, block): the upper quartile, scaled to estimate the mean without bias."""
        power, levels = self._bank.power(beams) * filters.scales[:, None], []
        for members, worth in zip(filters.members, samples, strict=True):
            values = power[:, members].swapaxes(1, 2)[:, training.cells]
            values = values.reshape(len(power), len(training.cells), -1)
            rank = min(max(round(_QUANTILE * (values.shape[2] + 1)), 1), values.shape[2]) - 1
            bias = _QUARTILE**2 / (2 * worth)
            levels.append(np.partition(values, rank)[..., rank] / np.float32(_QUARTILE + bias))
        return np.stack(levels, axis=1)


def _raised_by_clutter(means: Powers, level: Powers, training: TrainingCells) -> Mask | None:
    """(beam, band, block): whether this band or the next is raised in many training cells.

    A target raises only a few of them, however strong it is. Where many bands are raised, all are
    taken to be. None stands for nowhere.
    """
    raised = level > _RAISED * level.min(axis=1, keepdims=True)
    beam, band = np.nonzero(raised.any(axis=2))
    if not len(beam):
        return None
    quiet = np.sort(level, axis=1)[beam, level.shape[1] // 4]
    over = means[beam, band] > _RAISED * quiet.repeat(training.block, axis=1)[:, : means.shape[2]]
    raised[beam, band] &= training.mean_of_last(over.astype(np.float32)) > _WIDESPREAD
    if not raised.any():
        return None
    raised |= np.roll(raised, 1, axis=1) | np.roll(raised, -1, axis=1)
    return np.asarray(raised | (raised.mean(axis=1, keepdims=True) > _WIDESPREAD))


def _ranked(correlation: NDArray[np.float64]) -> NDArray[np.float64]:
    """From the correlation of two powers to that of their being over the quartile.

    This is the Laguerre series of the bivariate exponential, whose first term is exact.
    """
    return np.asarray(_EFFICIENCY * correlation + (1 - _EFFICIENCY) * correlation**6)


DETECTORS = {name: partial(CfarDetector, name) for name in ("cfar", "os-cfar")}
