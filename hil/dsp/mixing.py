"""A matrix across the channels of a cube, such as a whitener."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.dsp.matched_filter import Data
from hil.simd import aligned
from hil.simd.jit import entry_point
from hil.simd.lane_types import frozen
from hil.simd.singles import (
    WIDTH,
    empty_singles,
    plus,
    plus_times,
    power,
    read,
    read_powers,
    times,
    write,
    write_powers,
    zero,
)


@entry_point
def _mix(rows: Data, matrix: Data, gains: Data, first: int, margin: int, out: Data) -> None:
    """The last vector of a row overlaps the one before, so a row must fill at least one."""
    n_outputs, n_channels = matrix.shape
    n_pulses = len(rows) // n_channels
    n_cells = gains.shape[1]
    z = empty_singles((n_channels,))
    for pulse in range(n_pulses):
        for start in range(0, n_cells, WIDTH):
            at = min(start, n_cells - WIDTH)
            gain = read(gains, 0, at)
            for channel in range(n_channels):
                z[channel] = read(rows, channel * n_pulses + pulse, first + at)
            for output in range(n_outputs):
                total = zero()
                for channel in range(n_channels):
                    total = plus_times(total, z[channel], matrix[output, channel])
                write(out, output * n_pulses + pulse, margin + at, times(total, gain))


def mixed(
    matrix: NDArray[np.complexfloating],
    data: Data,
    gains: NDArray[Any] | None = None,
    cells: slice = slice(None),
    margins: tuple[int, int] = (0, 0),
) -> Data:
    """matrix @ data[:, :, cells] * gains[cells], with `margins` blank cells before and after."""
    _, n_pulses, n_cells = data.shape
    first, stop, _ = cells.indices(n_cells)
    scales = np.ones(stop - first, np.complex64) if gains is None else gains[cells]
    before, after = margins
    out = aligned.empty((len(matrix), n_pulses, before + len(scales) + after), np.complex64)
    if before or after:
        out[..., :before] = 0
        out[..., before + len(scales) :] = 0
    weights = np.ascontiguousarray(matrix, np.complex64)
    if len(scales) < WIDTH:
        out[..., before : before + len(scales)] = (
            np.tensordot(weights, data[..., cells], 1) * scales
        )
    else:
        rows = frozen(data).reshape(-1, n_cells)
        scales = scales.astype(np.complex64)[None]
        _mix(rows, weights, scales, first, before, out.reshape(-1, out.shape[2]))
    return out


@entry_point
def _sum_powers(rows: Data, lower: Data, share: float, powers: NDArray[np.float32]) -> None:
    n_pulses = len(rows) // len(lower)
    n_cells = rows.shape[1]
    z = empty_singles((len(lower),))
    for pulse in range(n_pulses):
        for start in range(0, n_cells, WIDTH):
            total = read_powers(powers, start)
            for i in range(len(lower)):
                z[i] = read(rows, i * n_pulses + pulse, min(start, n_cells - WIDTH))
                white = zero()
                for j in range(i + 1):
                    white = plus_times(white, z[j], lower[i, j])
                total = plus(total, power(white, share))
            write_powers(powers, start, total)


def whitened_power(data: Data, lower: NDArray[np.complex128]) -> NDArray[np.float64]:
    """Each cell's mean power after a lower triangular matrix has mixed the channels."""
    n_cells = data.shape[2]
    if n_cells < WIDTH:
        return np.asarray(np.mean(np.abs(np.tensordot(lower, data, 1)) ** 2, axis=(0, 1)))
    spare = -n_cells % WIDTH
    powers = np.zeros(n_cells + spare, np.float32)
    rows = frozen(data).reshape(-1, n_cells)
    _sum_powers(rows, np.ascontiguousarray(lower, np.complex64), 1 / len(rows), powers)
    last = len(powers) - WIDTH  # its vector overlapped the one before
    powers[last:n_cells] = powers[last + spare :]
    return powers[:n_cells].astype(float)
