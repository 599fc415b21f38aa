"""Strong static returns that fluctuate, as leakage does.

What the clutter filter leaves of one looks like a Swerling II target. It differs in staying put
under a far stronger static return. Its own cells are not tested. Its range sidelobes all follow the
same pulse-to-pulse sequence, so they are cancelled by projecting that sequence out.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from hil.dsp.interference import InterferenceEstimate, Mask, widen
from hil.dsp.matched_filter import Data
from hil.dsp.medians import median
from hil.dsp.moments import whitened_power
from hil.dsp.mti import PulseCovariance

_HISTORY = 15
_ENOUGH_HISTORY = 5
_STATIC_OVER_RESIDUE = 10.0
_AROUND = 256  # cells
_MAIN_LOBE = 1e-3


@dataclass(frozen=True)
class UnsteadyLeakage:
    blanked: Mask
    sequence: NDArray[np.complex128] | None = None  # (pulse), of unit norm, if it has sidelobes


class LeakageFinder:
    def __init__(self) -> None:
        self._history: deque[Mask] = deque(maxlen=_HISTORY)

    def __call__(
        self,
        data: Data,
        static: Data,
        interference: InterferenceEstimate,
        degrees_of_freedom: float,
    ) -> UnsteadyLeakage:
        steady = whitened_power(static[:, None], interference.whitener)
        unsteady = (steady > _STATIC_OVER_RESIDUE * interference.power) & (
            interference.power > 2 * interference.floor
        )
        for cell in np.flatnonzero(unsteady).tolist():  # clutter is as strong all around it
            start = max(min(cell - _AROUND // 2, len(steady) - _AROUND), 0)
            unsteady[cell] = steady[cell] > _STATIC_OVER_RESIDUE * median(
                steady[start : start + _AROUND]
            )
        self._history.append(unsteady)
        # A target that passes over a static return looks the same, but not for long.
        cells = np.asarray(np.sum(self._history, axis=0, dtype=np.uint8) > len(self._history) // 2)
        if len(self._history) < _ENOUGH_HISTORY:
            runs, _ = ndimage.label(cells)
            cells &= runs == runs[steady.argmax()]
        if not cells.any():
            return UnsteadyLeakage(cells)

        peak = int(np.argmax(interference.power * cells))
        sequence = np.linalg.svd(interference.whitener @ data[:, :, peak], full_matrices=False)[2][
            0
        ]
        main_lobe = widen(cells & (interference.power > _MAIN_LOBE * interference.power[peak]))
        if degrees_of_freedom > 2 and _spreads(
            data, interference, ~main_lobe, sequence, degrees_of_freedom
        ):
            return UnsteadyLeakage(main_lobe, sequence)
        return UnsteadyLeakage(widen(cells))


def _spreads(
    data: Data,
    interference: InterferenceEstimate,
    cells: Mask,
    sequence: NDArray[np.complex128],
    degrees_of_freedom: float,
) -> bool:
    """Whether these cells hold more of the sequence than chance would put there."""
    along = whitened_power(sequence.conj().astype(np.complex64)[None] @ data, interference.whitener)
    cells = cells & (interference.power > 0)
    shares = along[cells] / (interference.power[cells] * data.shape[1])
    return bool(
        shares.size
        and shares.mean() * degrees_of_freedom > 1 + 5 / np.sqrt(shares.size * len(data))
    )


def canceller(sequence: NDArray[np.complex128], before: PulseCovariance) -> NDArray[np.complex128]:
    """The (pulse, pulse) matrix that removes a sequence and then restores each pulse's noise power.

    That second step lets one threshold serve every sequence.
    """
    projection = np.eye(len(sequence)) - np.outer(sequence, sequence.conj())
    after = (projection @ before @ projection).diagonal().real
    return np.asarray(
        np.sqrt(before.diagonal().real / np.maximum(after, 1e-6))[:, None] * projection
    )


def after_cancelling(before: PulseCovariance) -> PulseCovariance:
    """The noise covariance once a typical sequence is cancelled."""
    chirp = before @ np.exp(1j * np.pi * np.arange(len(before)) ** 2 / len(before))
    matrix = canceller(chirp / np.linalg.norm(chirp), before)
    return np.asarray(matrix @ before @ matrix.conj().T)
