"""What a detector with Doppler filters found. One test can hold several targets."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

_MOST_A_TEST = 4

PEAK = np.dtype(
    [
        ("beam", int),
        ("cell", float),  # at mid-CPI
        ("walk", float),  # cells a CPI
        ("doppler", float),  # a fraction of the PRF; NaN if the pulses were added in power
        ("drift", float),  # Doppler bins a CPI
        ("power", float),  # over the whole CPI, in units of the interference
        ("least", float),  # the power that would just have crossed
        ("statistic", float),
        ("searched", bool),  # other walks and drifts were tried
        ("sharp", bool),  # the range taper was undone
        ("tapered", bool),  # the pulses had a Hamming taper
    ]
)


@dataclass(frozen=True)
class Peaks:
    """Attributes:
    table: One PEAK for each.
    whiteners: (peak, channel, channel), from a detector whose interference changes with Doppler.
    """

    table: NDArray[np.void]
    whiteners: NDArray[np.complex128] | None = None


def peak_table(**columns: Any) -> NDArray[np.void]:
    """Columns that are left out are zero."""
    table = np.zeros(len(columns["beam"]), PEAK)
    for name, values in columns.items():
        table[name] = values
    return table


def doppler_peaks(spectra: NDArray[Any], least: Any) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The row and filter of the few largest local maxima over `least`, in (row, filter) spectra."""
    ring = np.concatenate([spectra[:, -1:], spectra, spectra[:, :1]], axis=1)
    tops = np.where((spectra >= ring[:, :-2]) & (spectra >= ring[:, 2:]), spectra, -np.inf)
    largest = np.argsort(-tops, axis=1)[:, :_MOST_A_TEST]
    rows, ranks = np.nonzero(np.take_along_axis(tops > least, largest, axis=1))
    return rows, largest[rows, ranks]
