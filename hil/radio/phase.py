"""Whether the receivers kept their phase, judged by the leakage."""

import numpy as np
from numpy.typing import NDArray

from hil.radio.timing import Phasors

LEAST_JUMP = np.radians(3)  # a smaller one lets through under -30 dB of the clutter
_JUMP_OVER_SCATTER = 8.0  # noise alone passes this in under 1 in 1,000 CPIs, at any SNR
_CHIPS_APART = np.radians(15)  # well over the drift of a warm board, and under a retune's jump


def phase_jumped(leakage: Phasors) -> bool:
    """Whether one step in (channel, pulse) phasors stands out from how they otherwise scatter."""
    if leakage.shape[1] < 6 or not leakage.all():
        return False
    steps = leakage[:, 1:] / leakage[:, :-1].astype(complex)
    steps = np.log(steps / np.exp(1j * np.angle(np.sum(steps / np.abs(steps), 1, keepdims=True))))
    turns = np.sort(np.abs(steps.imag - np.median(steps.imag, axis=1, keepdims=True)), axis=1)
    # A jump within a pulse shows in the steps on both sides of it, and in its amplitude.
    rest = np.c_[turns[:, :-2], np.sort(np.abs(steps.real), axis=1)[:, :-2]]
    scatter = np.sqrt(np.mean(rest**2, axis=1))
    return bool(np.any(turns[:, -1] > np.maximum(LEAST_JUMP, _JUMP_OVER_SCATTER * scatter)))


class ChipWatch:
    """Watches the phase between a calibrated FMCOMMS5's two chips.

    Attributes:
        lost: True once nothing can show that the calibration still holds.
    """

    def __init__(self) -> None:
        self.lost = False
        self._signature: NDArray[np.complex64] | None = None

    def parted(self, leakage: Phasors, *, jumped: bool) -> bool:
        """True if the phase has moved from its value in the first sound CPI."""
        if jumped:
            self.lost |= self._signature is None
            return True
        signature = leakage.mean(axis=1)
        if self._signature is None:
            self._signature = signature
        first, second = np.sum((signature * self._signature.conj()).reshape(2, -1), axis=1)
        return bool(abs(np.angle(second * first.conjugate())) > _CHIPS_APART)
