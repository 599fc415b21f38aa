"""The textbook baselines: fixed beams, a Doppler FFT and a constant-false-alarm-rate (CFAR) test.

`cfar` divides each filter's power by the mean over neighbouring cells and Doppler filters (Finn and
Johnson, RCA Review 29, 1968). `os-cfar` takes their upper quartile instead, so that another target
among them hides nothing (Rohling, IEEE Trans. AES 19, 1983). The statistic is the best ratio among
the Doppler filters of one direction, in the nats of `significance`.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from hil.detectors import significance, union
from hil.detectors.peaks import Peaks, doppler_peaks, peak_table
from hil.detectors.protocol import RECEDING, Crossings, Design, Thresholds
from hil.detectors.training_cells import (
    USUAL_CELLS,
    TrainingCells,
    check_room,
    guard_cells,
    span,
)
from hil.dsp.conditioning import ConditionedCube, NoiseState
from hil.dsp.doppler import PASSED, FilterBank, hamming
from hil.dsp.interpolation import correlation_length
from hil.errors import InputError

Powers = NDArray[np.float32]

_BAND_BINS = 4  # the Doppler bins that share an estimate; more would miss a clutter ridge
_QUANTILE = 0.75  # Rohling's choice, which costs 0.2 dB against the mean here
_ORDERED_BLOCK = 4  # cells that share an order statistic, since sorting is slow
_MAP_VALUES = 1 << 22  # that are held at once


@dataclass(frozen=True)
class _Filters:
    """The Doppler filters outside the clutter notch, in bands of neighbours."""

    white: Powers  # (filter): white noise's power in each, and infinity in the notch
    band: NDArray[np.int64]  # (filter)
    members: list[NDArray[np.int64]]  # each band's filters
    correlation: list[NDArray[np.float64]]  # |rho|^2 between each band's filters
    directions: NDArray[np.int64]  # (filter)
    penalty: NDArray[np.float64]  # (filter): the logarithm of the filters in its test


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
        key, bank = (state.regime, state.cancelled), self._bank
        if key not in self._known:
            white, size = bank.noise(self._design.noise.pulse_covariance(state)), len(bank.doppler)
            if not (passed := white > PASSED).any():
                raise InputError(f"the clutter filter leaves {self.name} no Doppler to test")
            n_bands = max(round(len(bank.window) / _BAND_BINS), 1)
            nearest = np.floor(bank.doppler * n_bands + 0.5).astype(int) % n_bands
            bands = np.unique(nearest[passed])
            members = [np.flatnonzero(passed & (nearest == each)) for each in bands]
            apart = np.abs(np.r_[bank.correlation, 0, bank.correlation[:0:-1]]) ** 2
            away = (bank.doppler >= 0) == (self._design.sampling.receding_sign > 0)
            directions = np.where(away, RECEDING, 1 - RECEDING)
            self._known[key] = _Filters(
                np.where(passed, white, np.inf).astype(np.float32),
                np.searchsorted(bands, nearest).clip(max=len(bands) - 1),
                members,
                [apart[np.subtract.outer(each, each) % size] for each in members],
                directions,
                np.log(np.maximum(np.bincount(directions[passed], minlength=2), 1))[directions],
            )
        return self._known[key]

    def __call__(self, cube: ConditionedCube, thresholds: Thresholds) -> Crossings:
        filters, cells = self._filters(cube.state), span(cube.usable)
        training = TrainingCells.around(cube.usable[cells], self._block, self._guard, self._count)
        weights = self._design.beams.of_channels(cube.channels).steering_matrix.vectors.T.conj()
        data = cube.data[:, :, cells]
        statistics, peaks = np.full((len(weights), 2, len(cube.usable)), np.nan), []
        together = max(_MAP_VALUES // (len(filters.white) * data.shape[2]), 1)
        for first in range(0, len(weights), together):
            some = slice(first, first + together)
            power = self._bank.power(np.tensordot(weights[some].astype(np.complex64), data, 1))
            power /= filters.white[:, None]
            level, samples = self._estimate(power, filters, training)
            power /= level[:, filters.band]
            samples = samples[filters.band]
            nats = significance.of_power(power, samples.astype(np.float32)[:, None])
            nats -= filters.penalty.astype(np.float32)[:, None]
            for way in range(2):
                half = (
                    slice(None, len(samples) // 2)
                    if filters.directions[0] == way
                    else slice(len(samples) // 2, None)
                )
                statistics[some, way, cells] = nats[:, half].max(axis=1)

            levels = thresholds[some, None]
            beam, cell = np.nonzero(
                (statistics[some, :, cells].max(axis=1) > levels) & cube.usable[cells]
            )
            test, doppler = doppler_peaks(nats[beam, :, cell], levels[beam])
            beam, cell = beam[test], cell[test]
            least = levels[beam, 0] + filters.penalty[doppler]
            peaks.append(
                peak_table(
                    beam=first + beam,
                    cell=cells.start + cell,
                    doppler=self._bank.doppler[doppler],
                    power=power[beam, doppler, cell],
                    least=significance.power_for(least, samples[doppler]),
                    statistic=nats[beam, doppler, cell],
                    tapered=True,
                )
            )
        statistics[..., ~cube.usable] = np.nan
        return Crossings(statistics, Peaks(np.concatenate(peaks)))

    def _estimate(
        self, power: Powers, filters: _Filters, training: TrainingCells
    ) -> tuple[Powers, NDArray[np.float64]]:
        """The (beam, band, cell) noise level, and how many independent samples it is worth."""
        in_range = np.abs(self._design.noise.range_correlation[: training.count])
        length = correlation_length(in_range, training.count / 2)
        samples = np.array([training.count / length / each.mean() for each in filters.correlation])
        if not self._ordered:
            averaging = np.zeros((len(filters.members), len(filters.band)), np.float32)
            for row, members in zip(averaging, filters.members, strict=True):
                row[members] = 1 / len(members)
            level = training.mean((averaging @ power).transpose(2, 0, 1)).transpose(1, 2, 0)
            return level + np.float32(1e-30), samples

        # The exponential's quantile, with the bias and variance of its estimate (David and
        # Nagaraja, "Order Statistics", 2003, section 4.6).
        quantile, odds = -math.log(1 - _QUANTILE), _QUANTILE / (1 - _QUANTILE)
        pairs = (
            np.multiply.outer(np.r_[in_range[:0:-1], in_range] ** 2, each)
            for each in filters.correlation
        )
        runs = np.maximum(
            1 - np.abs(np.arange(1 - len(in_range), len(in_range))) / (training.count / 2), 0
        )
        samples = np.array(
            [training.count / (runs @ _ranked(each).mean(axis=(1, 2))) for each in pairs]
        )
        levels = []
        for members, worth in zip(filters.members, samples, strict=True):
            values = power[:, members].swapaxes(1, 2)[:, training.cells]
            values = values.reshape(len(power), len(training.cells), -1)
            rank = max(round(_QUANTILE * (values.shape[2] + 1)) - 1, 0)
            ranked = np.partition(values, min(rank, values.shape[2] - 1))[
                ..., min(rank, values.shape[2] - 1)
            ]
            levels.append(ranked / np.float32(quantile + odds / (2 * worth)))
        level = np.repeat(np.stack(levels, axis=1), self._block, axis=2)[..., : power.shape[2]]
        return level + np.float32(1e-30), samples * quantile**2 / odds


def _ranked(correlation: NDArray[np.float64]) -> NDArray[np.float64]:
    """From the correlation of two powers to that of their being over the quartile.

    This is the Laguerre series of the bivariate exponential, whose first term is exact.
    """
    first = (1 - _QUANTILE) * math.log(1 - _QUANTILE) ** 2 / _QUANTILE
    return first * correlation + (1 - first) * correlation**6


DETECTORS = {name: partial(CfarDetector, name) for name in ("cfar", "os-cfar")}
