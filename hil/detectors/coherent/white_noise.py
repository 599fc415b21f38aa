"""What the clutter filter leaves of white noise in each of the search's hypotheses."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from hil.detectors.coherent.bands import Bands
from hil.detectors.coherent.fine_range import LANES_A_CELL
from hil.detectors.coherent.hypotheses import PathGrid
from hil.detectors.coherent.kernel import Tables
from hil.dsp.doppler import PASSED
from hil.dsp.mti import PulseCovariance


@dataclass(frozen=True)
class WhiteNoise:
    """Attributes:
    energy: Over the CPI.
    pulses: How many independent ones that is worth.
    tables: The kernel's, whose scales are zero in the notch.
    penalty: (direction), the logarithm of the hypotheses in a test.
    """

    energy: float
    pulses: float
    tables: list[Tables]
    penalty: NDArray[np.float64]

    @classmethod
    def of(cls, covariance: PulseCovariance, grid: PathGrid, energy_share: float) -> Self:
        energy = float(np.trace(covariance).real)
        powers = grid.noise(grid.bank.noise(covariance))
        tables = [_tables(grid, bands, powers) for bands in grid.bands]
        counts = np.zeros(2)
        for each in tables:
            tested = np.sum((each.scales > 0)[each.kinds], axis=1)
            counts += np.bincount(each.rows.ravel() // len(grid.doppler), tested.ravel(), 2)
        penalty = np.log(LANES_A_CELL * np.maximum(counts, 1) / (1 - energy_share))
        pulses = energy**2 / float(np.linalg.norm(covariance)) ** 2
        return cls(energy, pulses, tables, penalty)


def _tables(grid: PathGrid, bands: Bands, powers: NDArray[np.float64]) -> Tables:
    """`powers` is (kind of path, filter)."""
    kinds = grid.kinds[bands.walks]
    passed = (powers > PASSED) / np.maximum(powers, PASSED)
    if bands.decimation == 1:
        scales = passed.take(bands.filters[0], axis=1)
    else:
        scales = passed[kinds[..., None, None], bands.filters[:, None]]
        scales = (scales * bands.within()[:, None] / bands.gains()).reshape(-1, *scales.shape[2:])
        kinds = np.arange(kinds.size).reshape(kinds.shape)
    ways = grid.directions[bands.walks[:, None, None], bands.filters]
    rows = np.ascontiguousarray(len(grid.doppler) * ways + bands.filters)
    scales = np.ascontiguousarray(scales, np.float32)
    half = bands.halved()
    shift = bands.drifts.max() / 8  # of a half's Doppler from mid-CPI's, in its own bins
    half_scales = np.ascontiguousarray(half.within(shift) / half.gains().mean(axis=1), np.float32)
    whole = bands.walks, bands.taps, bands.chirps, bands.roots, kinds, scales, rows
    # A whole band holds the notch, which halves do not allow for. One drift is as quick as they.
    worthwhile = bands.decimation > 1 and len(bands.drifts) > 1
    half_chirps = half.chirps[: None if worthwhile else 0]
    return Tables(*whole, 1 / grid.promise, half_chirps, half.roots, half_scales)
