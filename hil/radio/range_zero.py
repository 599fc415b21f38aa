"""Where in a block the transmitter's pulses start, found from their leakage into the receivers."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft

_OVER_NOISE = 30.0  # noise alone passes this in fewer than 1 in 10^6 blocks of a million samples
_OVER_SIDELOBES = 10 ** (-25 / 10)


class RangeZero:
    def __init__(
        self, pulse: NDArray[np.complex64], period: int, n_pulses: int, reach: int
    ) -> None:
        """`reach` is how many samples after the leakage a stronger echo may lie."""
        self._period, self._n_pulses, self._reach = period, n_pulses, min(reach, period // 2)
        tapered = pulse * np.hanning(len(pulse) + 2)[1:-1].astype(np.float32)
        self._filter = fft.fft(tapered, period).conj()

    def find(self, block: NDArray[np.int16]) -> int | None:
        """The first pulse's sample in a (sample, channel, I/Q) block, or None without leakage."""
        periods = block[: self._n_pulses * self._period].reshape(
            self._n_pulses, self._period, -1, 2
        )
        folded = periods.sum(axis=0, dtype=np.float32).view(np.complex64)[..., 0].T
        folded = folded - folded.mean(axis=1, keepdims=True)  # LO leakage and ADC offset
        power = np.sum(np.abs(fft.ifft(fft.fft(folded) * self._filter)) ** 2, axis=0)
        strongest = int(power.argmax())
        floor = _OVER_NOISE * np.median(power) / np.log(2)
        if not power[strongest] > floor:
            return None
        # A wall can outshine the leakage, but nothing arrives before it.
        lags = np.arange(strongest - self._reach, strongest + 2) % self._period
        before = power[lags]
        loud = before[:-1] >= max(floor, _OVER_SIDELOBES * power[strongest])
        return int(lags[np.argmax(loud & (before[:-1] >= before[1:]))])
