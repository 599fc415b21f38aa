"""The cube at quarter cells, laid out as the search reads it.

A fine cube is float32, (block, pulse, channel, phase, part, lane). The lanes are half a cell apart,
and phase 1 lies a quarter of a cell beyond phase 0. So any sixteen positions that are half a cell
apart are two plain loads: one of real parts, and one of imaginary.
"""

import numpy as np
from numpy.typing import NDArray

from hil.dsp.interpolation import BLOCK, STEPS, WINDOW
from hil.dsp.matched_filter import Data
from hil.simd import aligned
from hil.simd.jit import entry_point
from hil.simd.singles import (
    WIDTH,
    conjugate,
    empty_singles,
    plus_times,
    read,
    read_parts,
    write,
    write_parts,
    zero,
)

Fine = NDArray[np.float32]

LANES_A_CELL = WIDTH // BLOCK
PHASES = STEPS // LANES_A_CELL
VECTOR = 2 * WIDTH  # the floats in both parts of one phase


@entry_point
def _resample(padded: Data, matrices: Data, kinds: NDArray[np.int64], fine: Fine) -> None:
    n_channels, n_pulses, _ = padded.shape
    weights = empty_singles((WINDOW, PHASES))
    for block in range(len(kinds)):
        if not block or kinds[block] != kinds[block - 1]:
            for cell in range(WINDOW):
                for phase in range(PHASES):
                    weights[cell, phase] = read(matrices[kinds[block]], cell, phase * WIDTH)
        for pulse in range(n_pulses):
            for channel in range(n_channels):
                early = late = zero()
                for cell in range(WINDOW):
                    sample = padded[channel, pulse, np.uint64(block * BLOCK + cell)]
                    early = plus_times(early, weights[cell, 0], sample)
                    late = plus_times(late, weights[cell, 1], sample)
                at = ((block * n_pulses + pulse) * n_channels + channel) * PHASES * VECTOR
                write_parts(fine, at, WIDTH, early)
                write_parts(fine, at + VECTOR, WIDTH, late)


def resampled(padded: Data, matrices: Data, kinds: NDArray[np.int64]) -> Fine:
    """Each block's window of (channel, pulse, cell) data, by its kind of matrix."""
    n_channels, n_pulses, _ = padded.shape
    fine = aligned.empty((len(kinds), n_pulses, n_channels, PHASES, 2, WIDTH), np.float32)
    by_phase = matrices.reshape(-1, WINDOW, WIDTH, PHASES).swapaxes(2, 3)
    _resample(padded, by_phase.reshape(matrices.shape), kinds, fine)
    return fine


def laid_out(blocks: Data) -> Fine:
    """From (block, channel, pulse, position)."""
    parts = blocks.view(np.float32).reshape(*blocks.shape[:3], WIDTH, PHASES, 2)
    return parts.transpose(0, 2, 1, 4, 5, 3)


def at_cells(fine: Fine, cells: NDArray[np.int64]) -> Data:
    """(cell, channel, pulse)."""
    block, cell = np.divmod(cells, BLOCK)
    parts = fine[block, :, :, 0, :, LANES_A_CELL * cell].swapaxes(1, 2)
    return np.ascontiguousarray(parts).view(np.complex64)[..., 0]


@entry_point
def _sum_products(fine: Fine, sums: Data) -> None:
    n_blocks, n_pulses, n_channels = fine.shape[:3]
    z = empty_singles((n_channels,))
    totals = empty_singles((n_channels, n_channels))
    for block in range(n_blocks):
        for i in range(n_channels):
            for j in range(i + 1):
                totals[i, j] = zero()
        for pulse in range(n_pulses):
            for i in range(n_channels):
                at = ((block * n_pulses + pulse) * n_channels + i) * PHASES * VECTOR
                z[i] = read_parts(fine, at, WIDTH)
                for j in range(i + 1):
                    totals[i, j] = plus_times(totals[i, j], z[i], conjugate(z[j]))
        for i in range(n_channels):
            for j in range(i + 1):
                write(sums, j * n_channels + i, block * WIDTH, conjugate(totals[i, j]))
                write(sums, i * n_channels + j, block * WIDTH, totals[i, j])


def cell_products(fine: Fine) -> Data:
    """Each cell's (channel, channel) sum over the pulses."""
    n_blocks, _, n_channels = fine.shape[:3]
    sums = np.empty((n_channels**2, n_blocks * WIDTH), np.complex64)
    _sum_products(fine, sums)
    return np.ascontiguousarray(sums[:, ::LANES_A_CELL].T).reshape(-1, n_channels, n_channels)


@entry_point
def _form(fine: Fine, weights: Data, margin: int, beams: Fine) -> None:
    n_blocks, n_pulses, n_channels = fine.shape[:3]
    width = beams.shape[4]
    for pulse in range(n_pulses):
        for beam in range(len(beams)):
            for block in range(-margin, n_blocks + margin):
                early = late = zero()
                for channel in range(n_channels if 0 <= block < n_blocks else 0):
                    at = ((block * n_pulses + pulse) * n_channels + channel) * PHASES * VECTOR
                    weight = weights[block, beam, channel]
                    early = plus_times(early, read_parts(fine, at, WIDTH), weight)
                    late = plus_times(late, read_parts(fine, at + VECTOR, WIDTH), weight)
                at = (beam * n_pulses + pulse) * PHASES * 2 * width + (margin + block) * WIDTH
                write_parts(beams, at, width, early)
                write_parts(beams, at + 2 * width, width, late)


def formed(fine: Fine, weights: Data, margin: int) -> Fine:
    """(beam, pulse, phase, part, half cell), with `margin` blank blocks at each end.

    The weights are (block, beam, channel).
    """
    n_blocks, n_pulses = fine.shape[:2]
    width = (n_blocks + 2 * margin) * WIDTH
    beams = aligned.empty((weights.shape[1], n_pulses, PHASES, 2, width), np.float32)
    _form(fine, np.ascontiguousarray(weights), margin, beams)
    return beams
