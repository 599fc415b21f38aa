"""Where in a block the transmitter's pulses start, found from their leakage into the receivers."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

OVER_NOISE = 30.0  # noise alone passes this in fewer than 1 in 10^6 blocks of a million samples
# A wall may outshine the leakage by this much. Weaker early peaks are ignored, since distortion can
# raise a sidelobe that far.
_UNDER_THE_STRONGEST = 10 ** (-25 / 10)
_OVER_SIDELOBES = 4.0  # 6 dB, since two sidelobes of equal size can add in phase
_SEGMENT = 256
_STRIDE = 8  # every eighth sample of a segment gives its power within 20%
_OVER_USUAL = 4.0  # a segment with this much more power than in other PRTs holds a burst
_REACHES = 4  # in a stretch whose median is the noise, since the echoes cannot fill half of it


def _segment_noise(periods: NDArray[np.int16]) -> NDArray[np.float32]:
    """(pulse, segment) powers of what differs from both neighbouring pulses, as echoes do not."""
    count, period = periods.shape[:2]
    sparse = np.ascontiguousarray(periods.view(np.int32)[:, ::_STRIDE]).view(np.int16)
    changes = np.subtract(sparse, np.roll(sparse, 1, axis=0), dtype=np.float32).reshape(count, -1)
    edges = np.arange(0, period, _SEGMENT) // _STRIDE * sparse[0, 0].size
    powers = np.add.reduceat(np.square(changes, out=changes), edges, axis=1)
    return np.asarray(np.minimum(powers, np.roll(powers, -1, axis=0)))


def _fold(periods: NDArray[np.int16], reach: int) -> NDArray[np.complex64]:
    """The (channel, sample) mean of (pulse, sample, channel, I/Q) counts.

    Where a burst has struck a pulse, that pulse is weighted by the inverse of its noise power.
    Echoes that change can hide part of a long burst, so its weight extends by their `reach`.
    """
    count, period = periods.shape[:2]
    powers = _segment_noise(periods) + 1  # at a very low gain the noise rounds to nothing
    usual = np.sort(powers, axis=0)[count // 4]
    weights = np.where(powers > _OVER_USUAL * usual, usual / powers, 1)
    lasting = ndimage.maximum_filter1d(weights, 3, axis=1)
    extended = ndimage.minimum_filter1d(lasting, 2 * (reach // _SEGMENT) + 5, axis=1, mode="wrap")
    weights = np.minimum(weights, extended)
    total = periods.sum(axis=0, dtype=np.float32)
    for pulse, segment in np.argwhere(weights < 1):
        struck = slice(segment * _SEGMENT, (segment + 1) * _SEGMENT)
        total[struck] -= (1 - weights[pulse, segment]) * periods[pulse, struck]
    shares = np.repeat(1 / weights.sum(axis=0), _SEGMENT)[:period]
    return np.asarray(total.view(np.complex64)[..., 0].T * shares)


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
        self._period = period
        self._n_pulses = n_pulses
        self._reach = min(reach, period // 2)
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

        The CPI's pulses, or as many as the block holds, are averaged first. `by` is the latest
        that the sample can be, if that is known.
        """
        count = min(self._n_pulses, len(block) // self._period)
        periods = block[: count * self._period].reshape(count, self._period, -1, 2)
        folded = _fold(periods, self._reach)
        folded = folded - folded.mean(axis=1, keepdims=True)  # LO leakage and ADC offset
        power = np.sum(np.abs(fft.ifft(fft.fft(folded) * self._filter)) ** 2, axis=0)
        power[power <= OVER_NOISE * self._noise(power)] = 0
        strongest = int(power.argmax())
        if not power[strongest]:
            return None
        if by is not None and strongest > by:
            first = int(power[: by + 1].argmax())
            sidelobe = self._sidelobes[min(strongest - first, len(self._sidelobes) - 1)]
            return first if power[first] > _OVER_SIDELOBES * sidelobe * power[strongest] else None
        # A wall can outshine the leakage, but nothing arrives before it.
        lags = np.arange(strongest - self._reach, strongest + 2) % self._period
        before = power[lags]
        strong = before[:-1] >= self._least * power[strongest]
        return int(lags[np.argmax(strong & (before[:-1] >= before[1:]))])

    def _noise(self, power: NDArray[np.floating]) -> NDArray[np.floating]:
        """The mean noise power at each lag: the greatest of its stretch's and the two beside it."""
        count = max(len(power) // (_REACHES * self._reach), 1)
        length = len(power) // count
        medians = np.median(power[: count * length].reshape(count, length), axis=1)
        greatest = ndimage.maximum_filter1d(medians, 3, mode="wrap") / np.log(2)
        return np.pad(np.repeat(greatest, length), (0, len(power) % count), mode="edge")
