"""An autoregressive model of each cell over the pulses: what clutter and movers make predictable.

A cell follows y[p] + a[1] y[p - 1] + ... + a[m] y[p - m] = constant + e[p], in every channel alike.
The constant stands for the static return. The coefficients come from forward and backward least
squares, which fits a steady mover exactly however bright it is.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from hil.dsp.matched_filter import Data
from hil.simd.jit import compiled, entry_point

Power = NDArray[np.float32]

_HIGHEST_ORDER = 12  # enough for a band of clutter and a few movers in one cell
_PULSES_AN_ORDER = 4  # with fewer, the fit would follow the noise
_ENTRY_NATS = 9.0  # a model of noise would raise its own peaks, so noise must seldom get one
_NEIGHBOURS = 2  # cells on each side that share an echo, and help to fit a short record
_ORDER_NATS = 1.5  # what each coefficient must add to the log likelihood
_LOADING = 1e-10  # keeps the equations of noiseless data solvable
_TILE = 64  # cells that are filtered together, in vector lanes


@compiled
def _covariance(series: NDArray[Any], out: NDArray[Any]) -> None:
    """Sum conj(y[p - i]) y[p - j] about the means, forward and backward, over (channel, pulse)."""
    order = len(out) - 1
    pulses = series.shape[1]
    out.fill(0)
    sums = np.empty(order + 1, np.complex128)
    for y in series:
        sums[0] = 0
        for p in range(order, pulses):
            sums[0] += y[p]
        for i in range(order):
            sums[i + 1] = sums[i] + y[order - 1 - i] - y[pulses - 1 - i]
        for lag in range(order + 1):
            total = 0j
            for p in range(order, pulses):
                total += y[p].conjugate() * y[p - lag]
            for i in range(order + 1 - lag):
                j = i + lag
                term = total - sums[i].conjugate() * sums[j] * (1 / (pulses - order))
                out[i, j] += term
                out[order - j, order - i] += term
                if j < order:
                    total += y[order - 1 - i].conjugate() * y[order - 1 - j]
                    total -= y[pulses - 1 - i].conjugate() * y[pulses - 1 - j]


@compiled
def _solve(covariance: NDArray[Any], count: float, taps: NDArray[Any]) -> int:
    """Choose the order that `count` samples support, and set its taps."""
    highest = len(covariance) - 1
    whole = left = covariance[0, 0].real
    shared = np.conj(covariance[0])
    order = 0
    best = -np.inf
    for i in range(1, highest + 1):  # Gaussian elimination gives every order's error on the way
        pivot = covariance[i, i].real + _LOADING * whole
        if not pivot > 0:
            break
        covariance[i, i] = pivot
        left = max(left - (shared[i].real ** 2 + shared[i].imag ** 2) / pivot, _LOADING * whole)
        for j in range(i + 1, highest + 1):
            factor = covariance[i, j].conjugate() * (1 / pivot)
            shared[j] -= factor * shared[i]
            for k in range(j, highest + 1):
                covariance[j, k] -= factor * covariance[i, k]
        gain = count * np.log(whole / left) - _ORDER_NATS * i
        if gain > best:
            order = i
            best = gain
    for i in range(order, 0, -1):
        for j in range(i + 1, order + 1):
            shared[i] -= covariance[i, j] * shared[j]
        shared[i] *= 1 / covariance[i, i].real
        taps[i] = -shared[i]
    return order


@compiled
def _error_energy(covariance: NDArray[Any], taps: NDArray[Any]) -> float:
    energy = 0.0
    for i in range(len(taps)):
        for j in range(i, len(taps)):
            energy += (taps[i].conjugate() * covariance[i, j] * taps[j]).real * (1 if i == j else 2)
    return energy


@entry_point
def _fit(
    data: Data, cells: NDArray[np.int64], kept: float, taps: NDArray[Any], errors: Power
) -> int:
    """Fit these cells, each with its neighbours among them. Gives the highest order."""
    channels, pulses, _ = data.shape
    terms = taps.shape[1]
    series = np.empty((channels, pulses), np.complex128)
    covariances = np.empty((len(cells), terms, terms), np.complex128)
    for index, cell in enumerate(cells):
        for channel in range(channels):
            for p in range(pulses):
                series[channel, p] = data[channel, p, cell]
        _covariance(series, covariances[index])
    equations = channels * (pulses - terms)
    pooled = np.empty((terms, terms), np.complex128)
    highest = 0
    for index, cell in enumerate(cells):
        own = covariances[index]
        pooled.fill(0)
        for other in range(max(index - _NEIGHBOURS, 0), min(index + _NEIGHBOURS + 1, len(cells))):
            power = covariances[other, 0, 0].real
            if abs(cells[other] - cell) <= _NEIGHBOURS and power > 0:
                weight = min(own[0, 0].real / power, 1.0)  # a brighter one must not drown this cell
                for i in range(terms):
                    for j in range(i, terms):
                        pooled[i, j] += weight * covariances[other, i, j]
        order = _solve(pooled, kept * equations * _NEIGHBOURS, taps[index])
        energy = _error_energy(own, taps[index, : order + 1])
        errors[cell] = energy / (2 * kept * max(equations - order, 1))
        highest = max(highest, order)
    return highest


@entry_point
def _lag_products(data: Data, out: Data) -> None:
    """Sum y[p] conj(y[p - lag]) about each channel's mean, as (lag, cell)."""
    channels, pulses, cells = data.shape
    out.fill(0)
    for channel in range(channels):
        y = data[channel]
        mean = np.zeros(cells, np.complex64)
        for p in range(pulses):
            for cell in range(cells):
                mean[cell] += y[p, cell] * np.float32(1 / pulses)
        for lag in range(len(out)):
            for p in range(lag, pulses):
                now = y[p]
                before = y[p - lag]
                sums = out[lag]
                for cell in range(cells):
                    sums[cell] += (now[cell] - mean[cell]) * (before[cell] - mean[cell]).conjugate()


def _survey(data: Data, kept: float) -> tuple[Power, NDArray[np.int64]]:
    """Each cell's power about its mean, and the cells that are too loud or too smooth for noise."""
    channels, pulses, cells = data.shape
    products = np.empty((3, cells), np.complex64)
    _lag_products(data, products)
    count = kept * channels * (pulses - 1)
    energy = products[0].real
    rarity = _ENTRY_NATS / count
    loud = energy > (1 + np.sqrt(2 * rarity) + rarity) * np.median(energy)
    width = min(2 * _NEIGHBOURS + 1, cells)
    correlation = products[1:] / np.maximum(energy, np.finfo(np.float32).tiny) + 1 / (pulses - 1)
    smoothness = np.abs(uniform_filter1d(correlation, width)).max(axis=0) ** 2
    # A taper leaves about half of the neighbours independent.
    return energy / np.float32(count), np.flatnonzero(loud | (smoothness > rarity / (width / 2)))


@compiled
def _add_one_way(y: Data, taps: Data, errors: Data, out: Data) -> None:
    """Add A^H W A y over (pulse, cell), where A predicts forward and W grows along the CPI."""
    order = len(taps) - 1
    pulses, cells = y.shape
    windows = pulses - order
    mean = np.zeros(cells, np.complex64)
    for start in range(windows):
        weight = np.float32((start + 0.5) / windows * 2 / windows)
        for cell in range(cells):
            errors[start, cell] = y[start + order, cell]
        for i in range(1, order + 1):
            for cell in range(cells):
                errors[start, cell] += taps[i, cell] * y[start + order - i, cell]
        for cell in range(cells):
            mean[cell] += weight * errors[start, cell]
    for start in range(windows):
        weight = np.float32((start + 0.5) / windows)
        for cell in range(cells):
            errors[start, cell] = weight * (errors[start, cell] - mean[cell])
        for i in range(order + 1):
            for cell in range(cells):
                out[start + order - i, cell] += taps[i, cell].conjugate() * errors[start, cell]


@entry_point
def _filter_both_ways(data: Data, cells: NDArray[np.int64], taps: Data, out: Data) -> None:
    """Each end of the CPI is predicted from the side that has data. `cells` share one order."""
    channels, pulses, _ = data.shape
    for first in range(0, len(cells), _TILE):
        tile = cells[first : first + _TILE]
        y = np.empty((2, pulses, len(tile)), np.complex64)
        errors = np.empty((pulses, len(tile)), np.complex64)
        own = taps[:, first : first + _TILE].copy()
        for channel in range(channels):
            for p in range(pulses):
                for i, cell in enumerate(tile):
                    y[0, p, i] = data[channel, p, cell]
                    y[1, pulses - 1 - p, i] = data[channel, p, cell].conjugate()
            sums = np.zeros_like(y)
            for way in range(2):
                _add_one_way(y[way], own, errors, sums[way])
            for p in range(pulses):
                for i, cell in enumerate(tile):
                    out[channel, p, cell] = sums[0, p, i] + sums[1, pulses - 1 - p, i].conjugate()


@dataclass(frozen=True)
class Predictor:
    """The model of every cell.

    Attributes:
        moving: The cells in which more than the static return can be predicted.
        taps: (lag, moving cell) prediction error filters, which start with 1.
        error: The power of each cell's prediction error.
    """

    moving: NDArray[np.int64]
    taps: Data
    error: Power

    @classmethod
    def fit(cls, data: Data, kept: float, least_power: float) -> "Predictor":
        """Fit (channel, pulse, cell) data, of which the share `kept` was measured, not filled."""
        error, moving = _survey(data, kept)
        terms = min(data.shape[1] // _PULSES_AN_ORDER, _HIGHEST_ORDER) + 1
        taps = np.zeros((len(moving), terms), complex)
        taps[:, 0] = 1
        order = _fit(data, moving, kept, taps, error)
        used = np.ascontiguousarray(taps[:, : order + 1].T, np.complex64)
        # A fit to filled holes can seem perfect, but no cell is much quieter than most.
        least = max(least_power, float(np.sort(error)[len(error) // 4]) / 2)
        return cls(moving, used, np.maximum(error, np.float32(least)))

    @property
    def precision(self) -> Power:
        """One over the power with which a pulse differs from what both its sides predict."""
        gain = np.ones_like(self.error)
        gain[self.moving] = (np.abs(self.taps) ** 2).sum(axis=0)
        return gain / self.error

    def weigh(self, data: Data) -> Data:
        """The inverse covariance times the data: each pulse's surprise, times the precision."""
        out: Data = data - data.mean(axis=1, keepdims=True)
        _filter_both_ways(data, self.moving, self.taps, out)
        out *= 1 / self.error
        return out
