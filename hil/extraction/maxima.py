"""The candidates that are local maxima in beam, range and Doppler. The rest are their flanks."""

import numpy as np
from numpy.typing import NDArray

from hil.detectors.candidates import Candidates
from hil.dsp.beams import Beams
from hil.extraction.angles import ARRAY_ERROR
from hil.simd.jit import entry_point

Integers = NDArray[np.int64]
Reals = NDArray[np.float64]
Mask = NDArray[np.bool_]

_OVERLAP = 0.6  # beams half a beamwidth apart have a correlation of 0.64 or more
_SAME_BINS = 1.25  # filters are half a bin apart, so this takes in two on each side


def local_maxima(candidates: Candidates, beams: Beams, n_pulses: int) -> Integers:
    """Their rows, strongest first. Bright echoes lead, and then those that have a Doppler."""
    keys = -candidates["statistic"], -candidates["power"], np.isnan(candidates["doppler"])
    ranked = np.lexsort((*keys, candidates["cleared"]))
    vectors = beams.steering_matrix.vectors
    shared = np.abs(vectors.conj().T @ vectors)
    overlapping = shared > _OVERLAP * shared[0, 0]
    cells = candidates["cell"].astype(int)
    is_maximum = np.empty(len(candidates), bool)
    _mark_maxima(
        np.argsort(cells),
        np.argsort(ranked),
        cells,
        candidates["beam"].copy(),
        candidates["doppler"].copy(),
        candidates["power"].copy(),
        overlapping,
        _SAME_BINS / n_pulses,
        is_maximum,
    )
    return np.asarray(ranked[is_maximum[ranked]])


@entry_point
def _mark_maxima(
    in_range: Integers,
    ranks: Integers,
    cells: Integers,
    beams: Integers,
    dopplers: Reals,
    powers: Reals,
    overlapping: Mask,
    same_doppler: float,
    is_maximum: Mask,
) -> None:
    """`in_range` sorts the rows by cell. Two rows with no Doppler count as having the same one."""
    first = 0
    for row in in_range:
        while cells[in_range[first]] < cells[row] - 1:
            first += 1
        is_maximum[row] = True
        for other in in_range[first:]:
            if cells[other] > cells[row] + 1:
                break
            if ranks[other] >= ranks[row] or np.isnan(dopplers[other]) != np.isnan(dopplers[row]):
                continue
            if abs((dopplers[other] - dopplers[row] + 0.5) % 1 - 0.5) > same_doppler:
                continue
            if overlapping[beams[row], beams[other]] or powers[row] < ARRAY_ERROR * powers[other]:
                is_maximum[row] = False
                break
