"""What a detector found: one table of candidates, whichever the detector.

A candidate is a hypothesis that crossed its threshold. One test can hold several.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

_MOST_A_TEST = 4
_FILTERS_A_PEAK = 64  # a long CPI has room for more, as a continuous-wave radar needs

CANDIDATE = np.dtype(
    [
        ("beam", int),
        ("cell", float),  # at mid-CPI
        ("walk", float),  # cells a CPI
        ("doppler", float),  # a fraction of the PRF; NaN if the pulses were added in power
        ("drift", float),  # Doppler bins a CPI
        ("power", float),  # over the CPI, in units of the interference; NaN if it is not known
        ("least", float),  # the power that would just have crossed
        ("statistic", float),
        ("searched", bool),  # other walks and drifts were tried
        ("sharp", bool),  # the range taper was undone
        ("tapered", bool),  # the pulses had a taper, as heavy as Hamming's at least
        ("cleared", bool),  # bright echoes had been whitened away
        # A path is in cell `start` for l pulses, and then in `start + step` for h. With l = 0, it
        # is all of both cells. With step = 0 there is no path, but only the line of cell and walk.
        ("start", int),
        ("step", int),
        ("l", int),
        ("h", int),
    ],
    align=True,
)
Candidates = NDArray[np.void]  # a table of CANDIDATE


def candidate_table(**columns: Any) -> Candidates:
    """Columns that are left out are zero."""
    table = np.zeros(len(columns["beam"]), CANDIDATE)
    for name, values in columns.items():
        table[name] = values
    return table


def path_table(
    beam: ArrayLike, start: Any, step: Any, l: Any, h: Any, statistic: ArrayLike
) -> Candidates:
    """The candidates of a detector that tests paths, and gives neither a Doppler nor a power."""
    in_second = (h + (l == 0)) / (l + h + 2 * (l == 0))  # the share of the path's pulses
    return candidate_table(
        beam=beam,
        cell=start + step * in_second,
        walk=step * (in_second > 0),
        doppler=np.nan,
        power=np.nan,
        statistic=statistic,
        start=start,
        step=step,
        l=l,
        h=h,
    )


def doppler_peaks(spectra: NDArray[Any], least: Any) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The row and filter of the few largest local maxima over `least`, in (row, filter) spectra."""
    ring = np.concatenate([spectra[:, -1:], spectra, spectra[:, :1]], axis=1)
    tops = np.where((spectra >= ring[:, :-2]) & (spectra >= ring[:, 2:]), spectra, -np.inf)
    largest = np.argsort(-tops, axis=1)[:, : max(_MOST_A_TEST, spectra.shape[1] // _FILTERS_A_PEAK)]
    rows, ranks = np.nonzero(np.take_along_axis(tops > least, largest, axis=1))
    return rows, largest[rows, ranks]
