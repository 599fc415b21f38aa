"""The textbook baselines: fixed beams, a Doppler FFT and a constant-false-alarm-rate (CFAR) test.

`cfar` divides each filter's power by the mean over neighbouring cells and Doppler filters (Finn and
Johnson, RCA Review 29, 1968). `os-cfar` takes their upper quartile instead, so that another target
among them hides nothing (Rohling, IEEE Trans. AES 19, 1983). The statistic is the best ratio among
the Doppler filters of one direction, in the nats of `significance`.
"""

import math
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Self

import numpy as np
from numpy.typing import NDArray

from hil.detectors import significance, union
from hil.detectors.peaks import PEAK, Peaks, doppler_peaks, peak_table
from hil.detectors.protocol import APPROACHING, RECEDING, Crossings, Design, Thresholds
from hil.detectors.training_cells import (
    USUAL_CELLS,
    TrainingCells,
    check_room,
    guard_cells,
    span,
)
from hil.dsp.conditioning import ConditionedCube, NoiseState
from hil.dsp.doppler import PASSED, FilterBank, Powers, hamming
from hil.dsp.matched_filter import Data
from hil.errors import InputError

_BAND_BINS = 4  # the Doppler bins that share an estimate; more would miss a clutter ridge
_QUANTILE = 0.75  # Rohling's choice, which costs 0.2 dB against the mean here
_ORDERED_BLOCK = 4  # cells that share an order statistic, since sorting is slow
_BEAM_VALUES = 1 << 20  # that are held at once

# The quartile of exponential powers over their mean, and the efficiency of its estimate against the
# mean's (David and Nagaraja, "Order Statistics", 2003, section 4.6).
_QUARTILE = -math.log(1 - _QUANTILE)
_EFFICIENCY = _QUARTILE**2 * (1 - _QUANTILE) / _QUANTILE


@dataclass(frozen=True)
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
    def of(cls, bank: FilterBank, white: NDArray[np.float64], receding_sign: int) -> Self:
        passed, n_bands = white > PASSED, max(round(len(bank.window) / _BAND_BINS), 1)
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
    def averaging(self) -> Powers:
        """(band, group): from the groups' sums to each band's mean."""
        sizes = np.array([len(each) for each in self.members])[:, None]
        return np.asarray((self.band == np.arange(len(sizes))[:, None]) / sizes, np.float32)


class CfarDetector:
    least_channels, thread_safe = 1, True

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
        self._known: dict[tuple[int, bool], _Filters] = {}
        self._worth: dict[tuple[int, bool, int], Powers] = {}

    def thresholds(self, state: NoiseState) -> Thresholds:
        design, pfa = self._design, self._design.processing.pfa
        self._filters(state)
        short = FilterBank(hamming(min(design.sampling.pulses, union.MOST_PULSES)))
        test = union.Hypotheses.of_filters(
            short.window, short.doppler >= 0, len(self._bank.doppler) // 2
        )
        level = design.thresholds.get(test.key("cfar", pfa), partial(test.threshold, pfa))
        return np.full(len(design.beams.angles_deg), level)

    def _filters(self, state: NoiseState) -> _Filters:
        if (key := (state.regime, state.cancelled)) not in self._known:
            white = self._bank.noise(self._design.noise.pulse_covariance(state))
            if white.max() <= PASSED:
                raise InputError(f"the clutter filter leaves {self.name} no Doppler to test")
            self._known[key] = _Filters.of(self._bank, white, self._design.sampling.receding_sign)
        return self._known[key]

    def __call__(self, cube: ConditionedCube, thresholds: Thresholds) -> Crossings:
        filters, cells = self._filters(cube.state), span(cube.usable)
        training = TrainingCells.around(cube.usable[cells], self._block, self._guard, self._count)
        if (key := (cube.state.regime, cube.state.cancelled, training.count)) not in self._worth:
            self._worth[key] = self._samples(filters, training.count)
        samples = self._worth[key]
        weights = self._design.beams.of_channels(cube.channels).steering_matrix.vectors.T.conj()
        data = cube.data[:, :, cells]
        statistics, peaks = np.full((len(weights), 2, len(cube.usable)), np.nan), []
        together = max(_BEAM_VALUES // data[0].size, 1)
        for first in range(0, len(weights), together):
            some = slice(first, first + together)
            beams = np.tensordot(weights[some].astype(np.complex64), data, 1)
            sums, largest = self._bank.grouped(beams, filters.group, filters.scales)
            if self._ordered:
                level = self._ordered_level(beams, filters, training, samples)
            else:
                means = (filters.averaging @ sums).transpose(2, 0, 1)
                level = training.mean(means).transpose(1, 2, 0)
            level = level[:, filters.band] + np.float32(1e-30)
            worth = samples[filters.band, None]
            nats = significance.of_power(largest / level, worth) - filters.penalty[:, None]
            for way in np.unique(filters.direction):
                statistics[some, way, cells] = nats[:, filters.direction == way].max(axis=1)
            over = np.fmax.reduce(statistics[some, :, cells], axis=1) > thresholds[some, None]
            beam, cell = np.nonzero(over & cube.usable[cells])
            found = self._peaks(
                beams[beam, :, cell],
                level[beam, :, cell],
                thresholds[first + beam],
                filters,
                samples,
            )
            found["beam"], found["cell"] = (
                first + beam[found["beam"]],
                cells.start + cell[found["beam"]],
            )
            peaks.append(found)
        statistics[..., ~cube.usable] = np.nan
        return Crossings(statistics, Peaks(np.concatenate(peaks)))

    def _peaks(
        self,
        pulses: Data,
        level: Powers,
        thresholds: Thresholds,
        filters: _Filters,
        samples: Powers,
    ) -> NDArray[np.void]:
        """For the tests that crossed, each with a row in the arrays. `beam` is that row."""
        if not len(pulses):
            return np.empty(0, PEAK)
        ratio = self._bank.power(pulses.T[None])[0].T * filters.scales / level[:, filters.group]
        worth, penalty = samples[filters.band][filters.group], filters.penalty[filters.group]
        nats = significance.of_power(ratio, worth) - penalty
        test, doppler = doppler_peaks(nats, thresholds[:, None])
        return peak_table(
            beam=test,
            doppler=self._bank.doppler[doppler],
            power=ratio[test, doppler],
            least=significance.power_for(thresholds[test] + penalty[doppler], worth[doppler]),
            statistic=nats[test, doppler],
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
        """(beam, band, cell): the upper quartile, scaled to be an unbiased estimate of the mean."""
        power, levels = self._bank.power(beams) * filters.scales[:, None], []
        for members, worth in zip(filters.members, samples, strict=True):
            values = power[:, members].swapaxes(1, 2)[:, training.cells]
            values = values.reshape(len(power), len(training.cells), -1)
            rank = min(max(round(_QUANTILE * (values.shape[2] + 1)), 1), values.shape[2]) - 1
            bias = _QUARTILE**2 / (2 * worth)
            levels.append(np.partition(values, rank)[..., rank] / np.float32(_QUARTILE + bias))
        each_cell = np.repeat(np.stack(levels, axis=1), self._block, axis=2)
        return np.asarray(each_cell[..., : power.shape[2]], np.float32)


def _ranked(correlation: NDArray[np.float64]) -> NDArray[np.float64]:
    """From the correlation of two powers to that of their being over the quartile.

    This is the Laguerre series of the bivariate exponential, whose first term is exact.
    """
    return np.asarray(_EFFICIENCY * correlation + (1 - _EFFICIENCY) * correlation**6)


DETECTORS = {name: partial(CfarDetector, name) for name in ("cfar", "os-cfar")}
