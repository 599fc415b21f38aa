"""A candidate's look where the clutter at its Doppler has a direction, as rain has.

A covariance over all pulses is then wrong at every Doppler. So the cells around the candidate are
filtered at its own Doppler, as in PRI-staggered post-Doppler STAP (Ward, Lincoln Laboratory report
1015, 1994). Filters that are one pulse apart also use the clutter's spread within the Doppler bin.
"""

import itertools
from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from hil.detectors import tyler
from hil.dsp.conditioning import ConditionedCube
from hil.dsp.doppler import hamming, phase_history
from hil.dsp.interference import nearest
from hil.extraction.angles import Look, Matrix
from hil.extraction.cell_line import CellLine

_TRAINING_CELLS = 96
_FEWEST_CELLS = 6  # for each channel
_GUARD_CELLS = 3  # beyond an echo's main lobe
_CELLS_A_DIMENSION = 8  # with fewer, another filter costs more in training than it gains
_MOST_FILTERS = 3  # more lower the Cramer-Rao bound in rain by only a tenth


class MovingClutter:
    def __init__(self, cube: ConditionedCube, reference: NDArray[np.int64]) -> None:
        """`reference` lists the cells that may train."""
        self._map = cube.map
        # Whitening differs a little from cell to cell, which would make the nulls shallower.
        self.cube = replace(cube, data=cube.unwhitened)
        self._data = cube.unwhitened
        self._reference = reference

    def look(self, candidate: np.void, line: CellLine, usual: Matrix) -> Look | None:
        """The look through this Doppler's own covariance, or None if the usual one serves.

        Args:
            candidate: One with a Doppler.
            line: The samples that it takes.
            usual: The (channel, channel) whitener from all pulses.
        """
        n_channels, n_pulses, _ = self._data.shape
        middle = int(line.cells[n_pulses // 2])
        doppler_bin = round(candidate["doppler"] * n_pulses) % n_pulses
        if (
            not self._map
            or self._map.nullable is None
            or not self._map.nullable[doppler_bin, middle]
        ):
            return None
        guard = _GUARD_CELLS + abs(candidate["walk"])
        shifts = nearest(self._reference, middle, _TRAINING_CELLS, beyond=guard) - middle
        shifts = shifts[np.abs(shifts) > guard]
        if len(shifts) < _FEWEST_CELLS * n_channels:
            return None
        if not line.turn.all():  # its filters would have gaps, and so pass less of the noise
            return None
        history = phase_history(n_pulses, candidate["doppler"], candidate["drift"])
        matched = history.conj() * line.turn
        count = int(np.clip(len(shifts) // (_CELLS_A_DIMENSION * n_channels), 1, _MOST_FILTERS))
        filtered = self._filtered(_staggered(n_pulses, count) * matched, line, np.r_[0, shifts])
        # The usual whitener goes first, so that single precision can hold a jammer.
        spatial = np.kron(np.eye(count), usual)
        training = (spatial @ filtered[:, 1:]).T
        own = tyler.Estimator(len(spatial), 0.0).whitener(training) @ spatial
        # Each filter has the same gain for the echo, and the first block whitens the first alone.
        for_steering = own.reshape(len(own), count, n_channels).sum(axis=1)
        return Look(for_steering, own @ filtered[:, :1], own[:n_channels, :n_channels])

    def _filtered(self, filters: Matrix, line: CellLine, shifts: NDArray[np.int64]) -> Matrix:
        """(filter x channel, shift) snapshots, along the line moved by each shift in range.

        Clutter leaks to other Dopplers where a line changes its cell, so training must walk too.
        """
        filters = filters.astype(np.complex64)
        starts = [0, *np.flatnonzero(np.diff(line.cells)) + 1, len(line.cells)]
        outputs = np.zeros((len(self._data), len(filters), len(shifts)), complex)
        for start, stop in itertools.pairwise(starts):
            cells = shifts + line.cells[start]
            outputs += filters[:, start:stop] @ self._data[:, start:stop].take(
                cells, 2, mode="clip"
            )
        return outputs.swapaxes(0, 1).reshape(-1, len(shifts))


@lru_cache(8)
def _staggered(n_pulses: int, count: int) -> NDArray[np.float64]:
    """(filter, pulse) Hamming windows of unit norm, each one pulse after the last."""
    window = hamming(n_pulses - count + 1) / np.sqrt(n_pulses - count + 1)
    return np.array([np.pad(window, (late, count - 1 - late)) for late in range(count)])
