"""Each pulse's own noise: what is left of it once a neighbouring pulse has been fitted to it.

Leakage and static echoes repeat, even after a phase jump or a loss of samples. Interference does
not, and that tells it from a fault.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from hil.radio.interference import Steps, Values, quiet_in
from hil.radio.windows import Counts, Starts, cut_complex

Samples = NDArray[np.complex64]

_NEIGHBOURS = (-2, -1, 1, 2)  # one of four is nearly always quiet, even on a busy band
_UNLIKE = 4.0  # times the noise of both; the estimates themselves scatter by less
_NEAR = np.arange(-16, 17)  # the lags that are taken as beside the leakage


class PulseNoise:
    def __init__(self, taps: Samples, reach: int) -> None:
        """`taps` filter the leakage, and its echoes last for `reach` samples."""
        self._length = len(taps)
        self._reach = reach
        self._size = fft.next_fast_len(len(taps))
        self._filter = fft.fft(taps / np.linalg.norm(taps), self._size).conj()

    def __call__(self, block: Counts, starts: Starts) -> tuple[Values, bool]:
        """(pulse) noise powers at the filter's output, summed over the channels.

        It also tells whether any pulse differs from the one before by more than their noise.
        """
        pulses = cut_complex(block, starts, self._length)
        others = np.add.outer(np.arange(len(starts)), _NEIGHBOURS) % len(starts)
        itself = others == np.arange(len(starts))[:, None]
        products = (pulses.conj()[:, others] @ pulses[..., None])[..., 0]
        energies = np.sum(np.abs(pulses) ** 2, axis=2)[:, others]
        best = np.where(itself, -1, _explained(products, energies)).argmax(axis=1)
        powers = self._left_over(pulses, pulses[:, others[np.arange(len(starts)), best]])
        # A pulse that has only moved is like none of them until it is moved back.
        for pulse in np.flatnonzero(~quiet_in(powers)):
            aligned = self._aligned(block, starts[others[pulse, ~itself[pulse]]], pulses[:, pulse])
            powers[pulse] = min(powers[pulse], self._left_over(pulses[:, pulse], aligned))
        pairs = Steps.between(powers)
        changes = self._left_over(pulses[:, pairs.later], pulses[:, pairs.earlier])
        return powers, bool(np.any(changes > _UNLIKE * pairs.noise))

    def _aligned(self, block: Counts, starts: Starts, pulse: Samples) -> Samples:
        """The (channel, sample) stretch of the pulses at `starts` that is most like this one."""
        length = self._length
        size = fft.next_fast_len(2 * self._length + self._reach)
        stretches = cut_complex(block, starts - length, size)
        products = fft.ifft(fft.fft(stretches) * fft.fft(pulse, size).conj()[:, None])
        totals = np.cumsum(np.abs(stretches) ** 2, axis=2, dtype=float)
        fits = _explained(
            products[..., 1 : 1 - length or None], totals[..., length:] - totals[..., :-length]
        )
        other, lag = np.unravel_index(fits.argmax(), fits.shape)
        return stretches[:, other, lag + 1 : lag + 1 + length]

    def _left_over(self, pulses: Samples, models: Samples) -> Values:
        """The noise power at the filter's output, once the models are taken off.

        The filter gathers a moving echo into a few lags, which a median leaves out. It gathers
        another radar's chirp less tightly, so the lags beside the leakage have a median too.
        """
        energies = np.sum(np.abs(models) ** 2, axis=-1, keepdims=True)
        gains = np.sum(pulses * models.conj(), axis=-1, keepdims=True) / np.maximum(energies, 1)
        filtered = fft.ifft(fft.fft(pulses - gains * models, self._size) * self._filter)
        powers = np.sum(np.abs(filtered) ** 2, axis=0)
        beside = np.median(powers.take(_NEAR, axis=-1, mode="wrap"), axis=-1)
        return np.asarray(np.maximum(np.median(powers, axis=-1), beside) / np.log(2), float)


def _explained(products: Samples, energies: NDArray[np.floating]) -> Values:
    """The energy that each model accounts for over all channels, each with a gain of its own."""
    return np.asarray(np.sum(np.abs(products) ** 2 / np.maximum(energies, 1), axis=0))
