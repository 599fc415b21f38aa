"""Order statistics of powers, from sorted windows that are kept up to date in vector lanes.

Those that slide are in single precision, and no value may be negative.
"""

from collections import deque
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.simd.jit import entry_point, inlined
from hil.simd.singles import (
    WIDTH,
    Power,
    empty_powers,
    everywhere,
    if_under,
    larger,
    no_power,
    read_powers,
    smaller,
    write_powers,
)

Floats = NDArray[np.float32]
Values = NDArray[np.float64]
Mask = NDArray[np.bool_]

_ENOUGH = 4096  # values fix the median of noise powers within about 2%
_FEW = 32  # up to here, Python sorts a list sooner than NumPy sets out
_HIGHEST_RANK = 100  # past this, partitioning is quicker than keeping a sorted window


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


@entry_point
def _rank_columns(rows: Floats, rank: int, ranked: Floats) -> None:
    lowest = empty_powers((rank + 1,))
    for start in range(0, len(ranked), WIDTH):
        at = min(start, len(ranked) - WIDTH)
        for k in range(rank + 1):
            lowest[k] = everywhere(np.inf)
        for row in range(len(rows)):
            new = read_powers(rows, row * len(ranked) + at)
            below = no_power()
            for k in range(min(row, rank) + 1):
                here = lowest[k]
                lowest[k] = smaller(here, larger(new, below))
                below = here
        write_powers(ranked, at, lowest[rank])


def ranked_in_columns(rows: Floats, rank: int) -> Floats:
    """Each column's value of this rank, where 0 is its lowest."""
    if rows.shape[1] < WIDTH or rank > _HIGHEST_RANK:
        return np.asarray(np.partition(rows, rank, axis=0)[rank])
    ranked = np.empty(rows.shape[1], np.float32)
    _rank_columns(np.ascontiguousarray(rows, np.float32), rank, ranked)
    return ranked


@inlined
def _exchange(window: Any, old: Power, new: Power) -> None:
    """Take `old` out of a sorted window and put `new` in. Its last entry stays infinite."""
    below = no_power()
    here = window[0]
    for rank in range(len(window) - 1):
        above = window[rank + 1]
        kept = if_under(here, old, above)
        window[rank] = smaller(larger(new, below), kept)
        below = kept
        here = above


@inlined
def _slide(pieces: Floats, length: int, window: Any) -> None:
    """`pieces` is (value, lane). Each whole window's median replaces its first value."""
    size = len(window) - 1
    for rank in range(size + 1):
        window[rank] = everywhere(np.inf)
    old = everywhere(np.inf)
    for k in range(length):
        _exchange(window[: k + 2], old, read_powers(pieces, k * WIDTH))
        if k + 1 >= size:
            old = read_powers(pieces, (k + 1 - size) * WIDTH)
            write_powers(pieces, (k + 1 - size) * WIDTH, window[size // 2])


@entry_point
def _slide_mirrored(values: Values, size: int, medians: Values) -> None:
    """The values are cut into pieces, one for each lane."""
    last = len(values) - 1
    length = -(-len(values) // WIDTH)
    pieces = np.empty((length + size - 1, WIDTH), np.float32)
    for k in range(len(pieces)):
        for lane in range(WIDTH):
            mirrored = last - abs(last - abs(lane * length + k - size // 2))
            pieces[k, lane] = values[np.uint64(max(mirrored, 0))]
    _slide(pieces, len(pieces), empty_powers((size + 1,)))
    for lane in range(WIDTH):
        piece = medians[lane * length : (lane + 1) * length]
        for k in range(len(piece)):
            piece[k] = pieces[k, lane]


def running_median(values: NDArray[np.floating], size: int) -> Values:
    """As `scipy.ndimage.median_filter` gives with mode="mirror"."""
    medians = np.empty(len(values))
    if len(values):
        _slide_mirrored(np.ascontiguousarray(values, float), min(size, len(values)), medians)
    return medians


@entry_point
def _slide_rows(rows: Floats, counted: Mask, size: int, medians: Floats) -> None:
    """A row for each lane. Each must have `size` values that count."""
    pieces = np.zeros((rows.shape[1] + 1, WIDTH), np.float32)
    window = empty_powers((size + 1,))
    counts = np.empty(WIDTH, np.int64)
    for first in range(0, len(rows), WIDTH):
        n_lanes = min(WIDTH, len(rows) - first)
        for lane in range(n_lanes):
            count = 0
            for cell in range(rows.shape[1]):
                pieces[np.uint64(count), lane] = rows[first + lane, cell]
                count += counted[first + lane, cell]
            counts[lane] = count
        _slide(pieces, rows.shape[1], window)
        for lane in range(n_lanes):
            start = -1 - size // 2
            for cell in range(rows.shape[1]):
                start += counted[first + lane, cell]
                k = np.uint64(min(max(start, 0), counts[lane] - size))
                medians[first + lane, cell] = pieces[k, lane]


def running_medians(rows: Floats, size: int, counted: Mask | None = None) -> Floats:
    """Along each row, with windows that stop at its ends, so that no value counts twice.

    A window passes over the values that are not `counted`, and reaches further instead.
    """
    rows = np.ascontiguousarray(rows, np.float32)
    medians = np.empty_like(rows)
    fewest = rows.shape[1] if counted is None else int(counted.sum(axis=1).min())
    if counted is not None and fewest < size and len(rows) > 1:  # their windows differ in size
        pairs = zip(rows[:, None], counted[:, None], strict=True)
        return np.concatenate([running_medians(row, size, kept) for row, kept in pairs])
    if not fewest:
        return rows.copy()
    counted = np.ones(rows.shape, bool) if counted is None else np.ascontiguousarray(counted)
    _slide_rows(rows, counted, min(size, fewest - 1 + fewest % 2), medians)
    return medians


@entry_point
def _advance(windows: Floats, old: Floats, new: Floats, count: int, middles: Floats) -> None:
    """`windows` holds the sorted window of each sixteen cells in turn."""
    window = empty_powers((len(windows) // len(new),))
    for first in range(0, len(new), WIDTH):
        for rank in range(len(window)):
            window[rank] = read_powers(windows, first * len(window) + rank * WIDTH)
        _exchange(window, read_powers(old, first), read_powers(new, first))
        for rank in range(len(window)):
            write_powers(windows, first * len(window) + rank * WIDTH, window[rank])
        write_powers(middles, first, window[(count - 1) // 2])
        write_powers(middles, len(new) + first, window[count // 2])


class RecentMedian:
    """Of each cell, over the last few lines."""

    def __init__(self, depth: int) -> None:
        self._depth = depth
        self._lines = deque[Floats]()
        self._windows = np.empty(0, np.float32)

    def __call__(self, line: Values) -> Values:
        new = np.zeros(len(line) + -len(line) % WIDTH, np.float32)
        new[: len(line)] = line
        if not self._lines:
            self._windows = np.full((self._depth + 1) * len(new), np.inf, np.float32)
        old = (
            self._lines.popleft() if len(self._lines) == self._depth else np.full_like(new, np.inf)
        )
        self._lines.append(new)
        middles = np.empty((2, len(new)), np.float32)
        _advance(self._windows, old, new, len(self._lines), middles)
        return np.asarray(np.add(*middles[:, : len(line)], dtype=float) / 2)
