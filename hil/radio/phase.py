"""Whether the receivers kept their phase, judged by the leakage."""

import numpy as np
from numpy.typing import NDArray

from hil.radio.interference import NOISE_REACH, Pulses, Steps, Values, quiet_in
from hil.radio.timing import Phasors

LEAST_JUMP = np.radians(3)  # a smaller one lets through under -30 dB of the clutter
_JUMP_OVER_SCATTER = 8.0  # noise alone passes this in under 1 in 1,000 CPIs, at any SNR
_WANDER = 1.5  # times the largest usual step, for each pulse that a pair passes over
_FEWEST_STEPS = 5  # the scatter leaves out the two largest
FEWEST_PULSES = _FEWEST_STEPS + 1
_CHIPS_APART = np.radians(15)  # well over the drift of a warm board, and under a retune's jump


def phase_jumped(leakage: Phasors, noise: Values | None = None) -> bool:
    """Whether one step in (channel, pulse) phasors stands out from how they otherwise scatter.

    `noise` is each pulse's own noise power, summed over the channels, where that is known.
    """
    if leakage.shape[1] < FEWEST_PULSES or not leakage.all():
        return False
    noise = np.zeros(leakage.shape[1]) if noise is None else noise
    pairs = Steps.between(noise)
    usual = pairs.quietest(_FEWEST_STEPS)
    spans = pairs.spans
    steps = leakage[:, pairs.later] / leakage[:, pairs.earlier].astype(complex)
    steady_turn = np.angle(np.sum((steps / np.abs(steps))[:, usual], axis=1, keepdims=True))
    steps = np.log(steps * np.exp(-1j * steady_turn * spans))
    turns = np.abs(steps.imag - spans * np.median(steps.imag[:, usual], axis=1, keepdims=True))
    sizes = np.sort([turns[:, usual], np.abs(steps.real[:, usual])], axis=2)
    amplitudes = np.median(np.abs(leakage[:, quiet_in(noise)]), axis=1, keepdims=True)
    variances = pairs.noise / (2 * len(leakage) * amplitudes**2)  # of each turn, from noise alone
    of_noise = np.median(variances[:, usual], axis=1, keepdims=True)
    limits = np.maximum(
        _by_scatter(sizes, of_noise, spans), _by_noise(variances, of_noise / usual.sum(), spans)
    )
    return bool(np.any(turns > np.maximum(LEAST_JUMP, limits)))


def _by_scatter(sizes: Values, of_noise: Values, spans: Pulses) -> Values:
    """(channel, pair) turns that the usual steps explain, given their sorted sizes.

    What noise does not account for may be a slow echo beside the leakage. That goes on turning the
    leakage during a burst, and the fewer the quiet steps, the less of it they show.
    """
    # A jump within a pulse shows in the steps on both sides of it, and in its amplitude.
    scatter = np.sqrt(np.mean(sizes[..., :-2] ** 2, axis=(0, 2)))[:, None]
    unseen = np.sqrt(np.maximum(scatter**2 - of_noise, 0)) * (
        np.sum(spans == 1) / sizes.shape[2] - 1
    )
    largest = np.maximum(sizes.max(axis=(0, 2))[:, None] - 3 * np.sqrt(of_noise), 0)
    return np.asarray(_JUMP_OVER_SCATTER * (scatter + unseen) + _WANDER * largest * (spans - 1))


def _by_noise(variances: Values, of_the_turn: Values, spans: Pulses) -> Values:
    """(channel, pair) turns that the pulses' own noise can make, there or in the steady turn."""
    pull = NOISE_REACH * np.sqrt(2 * (variances + of_the_turn * spans**2))
    # Noise that can outweigh the leakage can give it any phase.
    return np.where(pull < 1, np.arcsin(np.minimum(pull, 1)), np.inf)


class ChipWatch:
    """Watches the phase between a calibrated FMCOMMS5's two chips.

    Attributes:
        lost: True once nothing can show that the calibration still holds.
    """

    def __init__(self) -> None:
        self.lost = False
        self._signature: NDArray[np.complex64] | None = None

    def parted(self, leakage: Phasors, *, jumped: bool) -> bool:
        """True if the phase of these quiet pulses has moved from that of the first sound CPI."""
        if jumped:
            self.lost |= self._signature is None
            return True
        signature = leakage.mean(axis=1)
        if self._signature is None:
            self._signature = signature
        first, second = np.sum((signature * self._signature.conj()).reshape(2, -1), axis=1)
        return bool(abs(np.angle(second * first.conjugate())) > _CHIPS_APART)
