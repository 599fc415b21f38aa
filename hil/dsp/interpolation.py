"""Range between the cells. A target that walks is on a cell for only an instant."""

from functools import cached_property, lru_cache
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from hil.dsp.interference import Mask
from hil.dsp.matched_filter import Data, MatchedFilter

BLOCK = 8  # cells that are resampled by one matrix
STEPS = 4  # positions a cell; an echo is then within 1/8 cell of one, which loses under 0.3 dB
REACH = 6  # cells on each side of a block that go into it
WINDOW = BLOCK + 2 * REACH

_KAISER = 5.0  # it keeps the interpolation's error near -55 dB over a tapered band
_LOADING = 3e-3  # less would undo more of the taper, but trust the noise model too far
_CENTRED = 0.1  # a weaker correlation between neighbours does not say where the band is
_FARTHEST = 256  # cells; sidelobes past this are taken to fall no further
_OFFSETS = np.arange(BLOCK * STEPS) / STEPS + REACH  # of the positions, in a block's window


def sinc_matrix(n_cells: int, positions: NDArray[np.float64]) -> NDArray[np.float64]:
    """(cell, position) weights of a windowed sinc, for data whose band is centred on zero."""
    distance = np.arange(n_cells)[:, None] - positions
    inside = np.maximum(1 - (distance / REACH) ** 2, 0)
    return np.asarray(
        np.sinc(distance) * np.i0(_KAISER * inside**0.5) / np.i0(_KAISER) * (inside > 0)
    )


class RangeInterpolator:
    """Resamples a cube a quarter of a cell apart, and noise keeps its power.

    A plain block is interpolated, and so keeps the range taper's low sidelobes. A sharp block is
    filtered by (R + eI)^-1 s, with R the noise's covariance and s a point target's response. That
    wins back about 1.3 dB of what a Hann taper loses, for higher sidelobes.

    Attributes:
        correlation: Of the noise between cells, once `to_baseband` has centred its band.
        can_sharpen: False where the response to a point target is not known, or has no taper.
    """

    def __init__(self, matched_filter: MatchedFilter, correlation: NDArray[np.complex128]) -> None:
        self._filter = matched_filter
        self._given = correlation
        centre = matched_filter.band_centre
        if centre is None:
            neighbours = complex(correlation[1:2].sum())
            centre = np.angle(neighbours) / (2 * np.pi) if abs(neighbours) > _CENTRED else 0.0
        self.to_baseband = np.exp(-2j * np.pi * centre * np.arange(matched_filter.n_cells))
        lags = np.pad(correlation, (0, WINDOW))[:WINDOW]
        self.correlation = lags * np.exp(-2j * np.pi * centre * np.arange(WINDOW))
        # A measured correlation need not make a valid covariance.
        powers, vectors = np.linalg.eigh(linalg.toeplitz(self.correlation))
        self._noise = (vectors * np.maximum(powers, 0)) @ vectors.conj().T
        self.wraps = matched_filter.wraps
        self._plain = sinc_matrix(WINDOW, _OFFSETS)
        self.can_sharpen = matched_filter.tapered and matched_filter.n_cells >= 2 * WINDOW
        self._matrix = lru_cache(256)(self._design)

    @cached_property
    def _responses(self) -> NDArray[np.complex128]:
        """(cell, position): a block's window, with a point target at each position."""
        first = (min(self._filter.n_cells, 2 * _FARTHEST) - WINDOW) // 2
        echoes = self._centred(first + _OFFSETS)
        echoes = echoes[:, first : first + WINDOW].T
        return np.asarray(echoes * np.exp(-1j * np.angle(np.sum(self._plain * echoes, axis=0))))

    def _centred(self, cells: NDArray[np.float64]) -> NDArray[np.complex128]:
        """The responses to point targets, in no more of a long record than they need."""
        echoes = self._filter.point(cells, self._given, 2 * _FARTHEST)
        return np.asarray(echoes * self.to_baseband[: 2 * _FARTHEST])

    def _design(self, present: bytes, sharp: bool) -> Data:
        """(cell, position) weights for a window in which only some cells are present."""
        there = np.frombuffer(present, bool)
        weights = self._plain * there[:, None].astype(complex)
        if sharp:
            loaded = self._noise[np.ix_(there, there)] + _LOADING * np.eye(there.sum())
            weights[there] = np.linalg.solve(loaded, self._responses[there])
        power = np.sum(weights.conj() * (self._noise @ weights), axis=0).real
        nearest = np.ceil(_OFFSETS - 0.5).astype(int)
        return np.asarray(weights.conj() * there[nearest] / np.sqrt(power + 1e-12), np.complex64)

    def matrix(self, *, sharp: bool) -> Data:
        """(cell, position) weights for a block whose whole window is present."""
        return self._matrix(np.ones(WINDOW, bool).tobytes(), sharp and self.can_sharpen)

    def covariance(self, *, sharp: bool) -> NDArray[np.complex128]:
        """Of the noise between a block's positions."""
        weights = self.matrix(sharp=sharp)
        return np.asarray(weights.T @ self._noise @ weights.conj())

    @cached_property
    def between_cells(self) -> list[NDArray[np.complex128]]:
        """The noise's correlation between cells 0, 1, ... apart, in plain blocks and in sharp."""
        return [self.covariance(sharp=sharp)[::STEPS, 0] for sharp in (False, True)]

    def matrices(self, present: Mask, sharp: Mask) -> tuple[Data, NDArray[np.int64]]:
        """The distinct ones for blocks with these cells in their windows, and each block's."""
        keys = present @ (2 << np.arange(WINDOW)) + sharp
        _, firsts, kinds = np.unique(keys, return_index=True, return_inverse=True)
        return np.array([self._matrix(present[k].tobytes(), bool(sharp[k])) for k in firsts]), kinds

    def _resampled(self, windows: Data, present: Mask, *, sharp: bool) -> Data:
        """(block, channel, pulse, cell of its window) to (block, channel, pulse, position)."""
        return _applied(self._each(present, sharp=sharp), windows)

    def sharpening(self, windows: Data, present: Mask) -> Data:
        """What sharp blocks have beyond plain ones, with the same shapes."""
        return _applied(self._each(present, sharp=True) - self._each(present, sharp=False), windows)

    def _each(self, present: Mask, *, sharp: bool) -> Data:
        return np.array([self._matrix(there.tobytes(), sharp) for there in present])

    @cached_property
    def sidelobes(self) -> NDArray[np.float64]:
        """(plain or sharp, distance in steps): the most power that a point target has there."""
        n_cells = self._filter.n_cells
        n_blocks = -(-min(n_cells, 2 * _FARTHEST) // BLOCK)
        targets = min(n_cells // 2, _FARTHEST) + np.arange(STEPS) / STEPS
        steps = np.abs(np.arange(n_blocks * BLOCK * STEPS) - STEPS * targets[:, None]).astype(int)
        centred = self._centred(targets).astype(np.complex64)[None]
        windows = np.moveaxis(block_windows(centred), 2, 0)
        present = block_windows(np.ones(centred.shape[2], bool))
        envelopes = np.zeros((2, steps.max() + 1))
        for sharp, envelope in zip((False, self.can_sharpen), envelopes, strict=True):
            fine = self._resampled(windows, present, sharp=sharp)
            power = np.abs(fine[:, 0].transpose(1, 0, 2).reshape(STEPS, -1)) ** 2
            np.maximum.at(envelope, steps, power / power.max(axis=1, keepdims=True))
        known = self._filter.sidelobes[: -(-envelopes.shape[1] // STEPS)]
        if len(known) > 2:  # such as the tails of an analytic signal, which `point` does not have
            least = np.repeat(known[2:], STEPS)[: envelopes.shape[1] - 2 * STEPS]
            beyond = envelopes[:, 2 * STEPS : 2 * STEPS + len(least)]
            np.maximum(beyond, least, out=beyond)
        return np.maximum.accumulate(envelopes[:, ::-1], axis=1)[:, ::-1]


def _applied(matrices: Data, windows: Data) -> Data:
    fine = windows.reshape(len(windows), -1, WINDOW) @ matrices
    return np.asarray(fine.reshape(*windows.shape[:3], -1))


def block_windows(values: NDArray[Any], ends: Literal["constant", "edge"] = "constant") -> Any:
    """(..., cell) to (..., block, cell of its window), with zeros or `ends` beyond the cells."""
    n_cells = values.shape[-1]
    padded = np.zeros((*values.shape[:-1], n_cells + -n_cells % BLOCK + 2 * REACH), values.dtype)
    padded[..., REACH : REACH + n_cells] = values
    if ends == "edge":
        padded[..., :REACH] = values[..., :1]
        padded[..., REACH + n_cells :] = values[..., -1:]
    return windows_of(padded)


def windows_of(padded: NDArray[Any]) -> Any:
    """The same, of values that are already padded."""
    return np.lib.stride_tricks.sliding_window_view(padded, WINDOW, axis=-1)[..., ::BLOCK, :]


def correlation_length(correlation: NDArray[Any], run: float = np.inf) -> float:
    """How many samples are worth one independent one in a mean of power, over a `run` of them."""
    weights = np.maximum(1 - np.arange(len(correlation)) / max(run, 1), 0)
    return float(2 * weights @ np.abs(correlation) ** 2 - 1)
