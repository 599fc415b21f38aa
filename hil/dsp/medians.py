"""Medians over range and over recent CPIs, from sorted windows that are kept up to date."""

from collections import deque

import numpy as np
from numpy.typing import NDArray

from hil.simd.jit import compiled, entry_point
from hil.simd.lane_arrays import empty_reals, load_reals, store_reals
from hil.simd.lane_types import WIDTH, whole_lanes
from hil.simd.lanes import Real, Reals, lane, real, where

Values = NDArray[np.float64]

_ENOUGH = 4096  # values fix the median of noise powers within about 2%
_FEW = 32  # up to here, Python sorts a list sooner than NumPy sets out


def median(values: NDArray[np.floating]) -> float:
    """Of finite values. Past a few thousand, an even sample of them fixes it well enough."""
    values = values[:: max(len(values) // _ENOUGH, 1)]
    middle = len(values) // 2
    if len(values) <= _FEW:
        ordered = sorted(values.tolist())
        return float(ordered[middle] + ordered[~middle]) / 2
    parted = values.copy()
    parted.partition(middle)
    return float(
        parted[middle] if len(values) % 2 else (parted[:middle].max() + parted[middle]) / 2
    )


@compiled
def _exchange(window: Reals, old: Real, new: Real) -> None:
    """Take `old` out of a sorted window and put `new` in. Its last entry stays infinite."""
    below = real(-np.inf)
    here = window[0]
    for rank in range(len(window) - 1):
        above = window[rank + 1]
        kept = where(here < old, here, above)
        raised = where(new > below, new, below)
        window[rank] = where(raised < kept, raised, kept)
        below = kept
        here = above


@entry_point
def _slide(values: Values, size: int, medians: Values) -> None:
    """The values are cut into eight pieces, one for each lane, which are interleaved."""
    last = len(values) - 1
    length = -(-len(values) // WIDTH)
    pieces = np.empty((length + size - 1) * WIDTH)
    for piece in range(WIDTH):
        for k in range(length + size - 1):
            mirrored = last - abs(last - abs(piece * length + k - size // 2))
            pieces[k * WIDTH + piece] = values[max(mirrored, 0)]
    window = empty_reals((size + 1,))
    behind = size * WIDTH
    for rank in range(size + 1):
        window[rank] = real(np.inf)
    for at in range(0, len(pieces), WIDTH):
        old = load_reals(pieces, at - behind) if at >= behind else real(np.inf)
        _exchange(window, old, load_reals(pieces, at))
        if at + WIDTH >= behind:
            for piece in range(WIDTH):
                medians[piece * length + at // WIDTH + 1 - size] = lane(window[size // 2], piece)


def running_median(values: NDArray[np.floating], size: int) -> Values:
    """As `scipy.ndimage.median_filter` gives with mode="mirror"."""
    medians = np.empty(whole_lanes(len(values)))
    if len(values):
        _slide(np.ascontiguousarray(values, float), min(size, len(values)), medians)
    return medians[: len(values)]


def running_medians(
    rows: NDArray[np.float32], size: int, counted: NDArray[np.bool_] | None = None
) -> NDArray[np.float32]:
    """Along each row, with windows that stop at its ends, so that no value counts twice.

    A window passes over the values that are not `counted`, and reaches further instead.
    """
    if counted is None:
        n = rows.shape[1]
        size = min(size, n - 1 + n % 2)
        medians = running_median(rows.ravel(), size).reshape(rows.shape).astype(np.float32)
        return medians[:, np.arange(n).clip(size // 2, n - 1 - size // 2)]
    return np.array(
        [
            running_medians(row[None, kept], size)[0, (np.cumsum(kept) - 1).clip(0)]
            if kept.any()
            else row
            for row, kept in zip(rows, counted, strict=True)
        ]
    )


@entry_point
def _advance(windows: Values, old: Values, new: Values, count: int, medians: Values) -> None:
    """`windows` holds the sorted window of each eight cells in turn."""
    window = empty_reals((len(windows) // len(new),))
    for first in range(0, len(new), WIDTH):
        for rank in range(len(window)):
            window[rank] = load_reals(windows, first * len(window) + rank * WIDTH)
        _exchange(window, load_reals(old, first), load_reals(new, first))
        for rank in range(len(window)):
            store_reals(windows, first * len(window) + rank * WIDTH, window[rank])
        store_reals(medians, first, (window[(count - 1) // 2] + window[count // 2]) * 0.5)


class RecentMedian:
    """Of each cell, over the last few lines."""

    def __init__(self, depth: int) -> None:
        self._depth = depth
        self._lines = deque[Values]()
        self._windows = np.empty(0)

    def __call__(self, line: Values) -> Values:
        new = np.concatenate([line, np.zeros(-len(line) % WIDTH)])
        if not self._lines:
            self._windows = np.full((self._depth + 1) * len(new), np.inf)
        old = (
            self._lines.popleft() if len(self._lines) == self._depth else np.full_like(new, np.inf)
        )
        self._lines.append(new)
        medians = np.empty_like(new)
        _advance(self._windows, old, new, len(self._lines), medians)
        return medians[: len(line)]
