"""Where in a block the transmitter's pulses start, found from their leakage into the receivers."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft

_OVER_NOISE = 30.0  # noise alone passes this in fewer than 1 in 10^6 blocks of a million samples
# A wall may outshine the leakage by this much. Weaker early peaks are ignored, since distortion can
# raise a sidelobe that far.
_UNDER_THE_STRONGEST = 10 ** (-25 / 10)
_OVER_SIDELOBES = 4.0  # 6 dB, since two sidelobes of equal size can add in phase


def _sidelobes(pulse: NDArray[np.complex64], taps: NDArray[np.complex64]) -> NDArray[np.float64]:
    """The relative power of each early sidelobe and those before it, by its lead on the peak."""
    size = 2 * len(pulse)
    early = np.abs(fft.ifft(fft.fft(pulse, size).conj() * fft.fft(taps, size))[: len(pulse)]) ** 2
    early /= early[0]
    falling = np.logical_and.accumulate(np.diff(early, prepend=2) < 0)
    return np.asarray(np.maximum.accumulate(np.where(falling, 0, early)[::-1])[::-1], float)


def leakage_filter(pulse: NDArray[np.complex64]) -> NDArray[np.complex64]:
    """The pulse, tapered if that lowers its sidelobes: it does a chirp's, but not a code's."""
    tapered = pulse * np.hanning(len(pulse) + 2)[1:-1].astype(np.float32)
    return min(tapered, pulse, key=lambda taps: _sidelobes(pulse, taps)[0])


class RangeZero:
    def __init__(
        self, pulse: NDArray[np.complex64], period: int, n_pulses: int, reach: int
    ) -> None:
        """`reach` is how many samples after the leakage a stronger echo may lie."""
        self._period, self._n_pulses, self._reach = period, n_pulses, min(reach, period // 2)
        taps = leakage_filter(pulse)
        self._filter = fft.fft(taps, period).conj()
        self._sidelobes = np.pad(_sidelobes(pulse, taps), (0, self._reach + 1))
        sidelobes = self._sidelobes[self._reach :: -1]
        lobe = np.abs(fft.ifft(fft.fft(pulse, period) * self._filter)) ** 2
        # The samples from the peak of the main lobe to where it has half its power.
        self.half_width = max(int(np.argmax(lobe < lobe[0] / 2)) - 1, 1)
        self._least = np.clip(_OVER_SIDELOBES * sidelobes, _UNDER_THE_STRONGEST, 1)

    def find(self, block: NDArray[np.int16], by: int | None = None) -> int | None:
        """The first pulse's sample in a (sample, channel, I/Q) block, or None without leakage.

        The CPI's pulses, or as many as the block holds, are added up first. `by` is the latest
        that the sample can be, if that is known.
        """
        count = min(self._n_pulses, len(block) // self._period)
        periods = block[: count * self._period].reshape(count, self._period, -1, 2)
        folded = periods.sum(axis=0, dtype=np.float32).view(np.complex64)[..., 0].T
        folded = folded - folded.mean(axis=1, keepdims=True)  # LO leakage and ADC offset
        power = np.sum(np.abs(fft.ifft(fft.fft(folded) * self._filter)) ** 2, axis=0)
        strongest = int(power.argmax())
        floor = _OVER_NOISE * np.median(power) / np.log(2)
        if not power[strongest] > floor:
            return None
        if by is not None and strongest > by:
            first = int(power[: by + 1].argmax())
            sidelobe = self._sidelobes[min(strongest - first, len(self._sidelobes) - 1)]
            return (
                first
                if power[first] > max(floor, _OVER_SIDELOBES * sidelobe * power[strongest])
                else None
            )
        # A wall can outshine the leakage, but nothing arrives before it.
        lags = np.arange(strongest - self._reach, strongest + 2) % self._period
        before = power[lags]
        strong = before[:-1] >= np.maximum(floor, self._least * power[strongest])
        return int(lags[np.argmax(strong & (before[:-1] >= before[1:]))])
