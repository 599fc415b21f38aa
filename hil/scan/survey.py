"""Correlations measured from the data: in range, across channels and between pulses."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hil.cubes.clutter import PulseCovariance
from hil.cubes.compression import Data
from hil.scan.levels import Levels, Mask, cell_power, covariance, working_channels
from hil.scan.medians import median
from hil.scan.moments import moments

_LAGS = 16
_ENOUGH_CELLS = 256


@dataclass(frozen=True)
class Survey:
    """From the cells that hold only interference, in a few CPIs."""

    correlation: NDArray[np.complex128]  # E[x(c + k) conj(x(c))] for k = 0, 1, ...
    interference: NDArray[np.complex128] | None  # (channel, channel), before clutter removal

    @classmethod
    def of(cls, cubes: Iterable[Data], usable: Mask, free_pulses: float) -> "Survey":
        sums, counts, spatial = np.zeros(_LAGS, complex), np.zeros(_LAGS), []
        for cube in cubes:
            data = cube[working_channels(moments(cube, usable).covariance)[0]]
            filled = usable & data.any(axis=(0, 1))
            if not filled.any():
                continue
            levels = Levels.measure(data, filled, free_pulses)
            quiet = filled & levels.quiet
            spatial.append(covariance(cube[:, :, quiet]) * cube.shape[1] / free_pulses)
            white = np.tensordot(levels.whitener, data, 1) * (quiet / np.sqrt(levels.floor))
            for lag in range(min(_LAGS, len(quiet))):
                stop = len(quiet) - lag
                sums[lag] += np.vdot(white[:, :, :stop], white[:, :, lag:])
                counts[lag] += np.sum(quiet[:stop] & quiet[lag:]) * len(data) * free_pulses
        if not counts[0]:
            return cls(np.ones(1, complex), None)
        found = sums / np.maximum(counts, 1) / (sums[0].real / counts[0])
        # Dropping what chance explains, and rounding, lets similar recordings share a threshold.
        chance = np.sqrt((2 * np.sum(np.abs(found) ** 2) - 1) / np.maximum(counts, 1))
        significant = np.abs(found) > np.maximum(3 * chance, 0.03)
        significant[0] = True
        return cls(np.round(found * significant, 2), np.mean(spatial, axis=0))


def between_pulses(data: Data, usable: Mask, expected: PulseCovariance) -> float:
    """How far the typical cell's pulse-to-pulse correlation is from that of filtered noise."""
    if data.shape[1] < 2 or not usable.any():
        return 0.0
    cells = np.flatnonzero(usable)
    some = data[:, :, cells[:: -(-len(cells) // _ENOUGH_CELLS)]]
    lagged = np.sum(some[:, 1:] * some[:, :-1].conj(), axis=(0, 1))
    ratio = lagged / np.maximum(cell_power(some) * data.shape[0] * data.shape[1], 1e-300)
    typical = complex(median(ratio.real), median(ratio.imag))
    return float(abs(typical - np.trace(expected, -1) / np.trace(expected)))
