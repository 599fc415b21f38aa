"""An autoregressive model of each cell over the pulses: what clutter and movers make predictable.

A cell follows y[p] + a[1] y[p - 1] + ... + a[m] y[p - m] = constant + e[p], in every channel alike.
The constant stands for the static return. The coefficients come from forward and backward least
squares, which fits a steady mover exactly however bright it is.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.dsp.matched_filter import Data
from hil.simd.compiling import compiled, entry_point

_HIGHEST_ORDER = 12  # enough for a band of clutter and a few movers in one cell
_PULSES_AN_ORDER = 4  # with fewer, the fit would follow the noise
_ENTRY_NATS = 8.0  # a model of noise would raise its own peaks, so noise must seldom get one
_ORDER_NATS = 1.5  # what each coefficient must add to the log likelihood
_LOADING = 1e-10  # keeps the equations of noiseless data solvable
_TILE = 64  # cells that are filtered together, in vector lanes


@compiled
def _covariance(series: NDArray[Any], out: NDArray[Any]) -> None:
    """Sum conj(y[p - i]) y[p - j] about the means, forward and backward, over (channel, pulse)."""
    order, pulses = len(out) - 1, series.shape[1]
    out[:] = 0
    sums = np.empty(order + 1, np.complex128)
    for y in series:
        sums[0] = y[order:].sum()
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
def _solve(covariance: NDArray[Any], count: float, taps: Data) -> tuple[int, float]:
    """Choose the order that `count` samples support, and set its taps. Gives its error energy."""
    highest = len(covariance) - 1
    whole = covariance[0, 0].real
    shared = np.conj(covariance[0])
    left = error = whole
    order = 0
    best = _ENTRY_NATS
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
            error = left
            best = gain
    for i in range(order, 0, -1):
        for j in range(i + 1, order + 1):
            shared[i] -= covariance[i, j] * shared[j]
        shared[i] *= 1 / covariance[i, i].real
        taps[i] = -shared[i]
    return order, error


@entry_point
def _fit(
    data: Data, kept: float, taps: Data, orders: NDArray[np.int64], errors: NDArray[np.float32]
) -> None:
    channels, pulses, cells = data.shape
    series = np.empty((channels, pulses), np.complex128)
    covariance = np.empty((len(taps), len(taps)), np.complex128)
    equations = channels * (pulses - len(taps))
    for cell in range(cells):
        for channel in range(channels):
            for p in range(pulses):
                series[channel, p] = data[channel, p, cell]
        _covariance(series, covariance)
        orders[cell], energy = _solve(covariance, kept * equations, taps[:, cell])
        errors[cell] = energy / (2 * kept * max(equations - orders[cell], 1))


@compiled
def _add_one_way(y: Data, taps: Data, errors: Data, out: Data) -> None:
    """Add A^H W A y over (pulse, cell), where A predicts forward and W grows along the CPI."""
    order, (pulses, cells) = len(taps) - 1, y.shape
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
        own = np.ascontiguousarray(taps[:, first : first + _TILE])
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
    error: NDArray[np.float32]

    @classmethod
    def fit(cls, data: Data, kept: float, least_power: float) -> "Predictor":
        """Fit (channel, pulse, cell) data, of which the share `kept` was measured, not filled."""
        _, pulses, cells = data.shape
        taps = np.zeros((min(pulses // _PULSES_AN_ORDER, _HIGHEST_ORDER) + 1, cells), np.complex64)
        taps[0] = 1
        orders = np.empty(cells, np.int64)
        error = np.empty(cells, np.float32)
        _fit(data, kept, taps, orders, error)
        moving = np.flatnonzero(orders)
        taps = np.ascontiguousarray(taps[: orders.max() + 1, moving])
        return cls(moving, taps, np.maximum(error, np.float32(least_power)))

    @property
    def precision(self) -> NDArray[np.float32]:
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
