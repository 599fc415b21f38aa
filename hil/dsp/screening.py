"""Quick looks at a CPI, which tell whether it is worth searching for bursts and jitter.

A false alarm here costs only time, so each look is tuned to pass about 99 clean CPIs in 100.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammainccinv

from hil.burst import Setup
from hil.dsp.interference import Mask
from hil.dsp.matched_filter import Data
from hil.dsp.pulse_correction import PHASE_OVER_GAIN
from hil.simd.jit import compiled, entry_point, inlined

_FALSE_ALARM = 0.003  # of each look
_AGREEMENT_SIGMAS = 4.5  # about the same for a sum of votes, whose tail is long
_UNANIMOUS = 0.8  # the correlation that is enough among returns too few to reach that
_BLOCK = 16  # real values whose energy is summed: about the length of the shortest bursts
_CELLS = 24  # that are sampled, across the range
_PULSES = 32  # that are sampled for jitter, across the CPI
_STEADY = 0.25  # a return's amplitude changes by less than this share from one pulse to the next
_TINY = 1e-100  # under the square of any single
_FLOOR = 1e-30  # a single whose inverse can be summed


@inlined
def _power(value: complex) -> float:
    wide = np.complex128(value)  # the square of a single may overflow
    return float(wide.real * wide.real + wide.imag * wide.imag)


@inlined
def _outer(channels: int) -> range:
    """Only the first and the last channel are looked at. That is quick, and one may be dead."""
    return range(0, channels, max(channels - 1, 1))


@entry_point
def _has_short_burst(parts: NDArray[Any], scale: float, threshold: float) -> bool:
    """Whether the change between two pulses has a block that stands out in its row and column.

    The levels are harmonic means, which bursts hardly raise. `parts` is (channel, pulse, value).
    """
    channels, pulses, values = parts.shape
    pairs = (pulses + 1) // 2
    blocks = -(-values // _BLOCK)
    power = np.empty(values, np.float32)
    energy = np.empty((pairs, blocks), np.float32)
    rows = np.zeros(pairs, np.float32)
    columns = np.zeros(blocks, np.float32)
    unit = np.float32(scale)
    for pair in range(pairs):
        pulse = min(2 * pair, pulses - 2)
        power[:] = _FLOOR
        for channel in _outer(channels):
            one = parts[channel, pulse]
            other = parts[channel, pulse + 1]
            for n in range(values):
                change = (np.float32(one[n]) - np.float32(other[n])) * unit
                power[n] += change * change
        for block in range(blocks):
            start = np.uint64(min(block * _BLOCK, values - _BLOCK))
            total = np.float32(0)
            for n in range(_BLOCK):
                total += power[start + np.uint64(n)]
            energy[pair, block] = total
            inverse = np.float32(1) / total
            rows[pair] += inverse
            columns[block] += inverse
    found = False
    column_limit = np.float32(threshold * pairs)
    for pair in range(pairs):
        row = rows[pair] / np.float32(blocks)
        for block in range(blocks):
            here = energy[pair, block]
            found |= (here * row > threshold) & (here * columns[block] > column_limit)
    return found


@compiled
def _has_loud_pulse(data: Data, threshold: float) -> bool:
    """Whether a three-pulse canceller's output is loud in most cells at once."""
    channels, pulses, cells = data.shape
    count = min(cells, _CELLS)
    loudness = np.zeros(pulses - 2)
    power = np.zeros(pulses - 2)
    loudest = 0.0
    for index in range(count):
        cell = (2 * index + 1) * cells // (2 * count)
        total = _TINY
        for channel in _outer(channels):
            y = data[channel]
            for p in range(pulses - 2):
                left = _power(y[p, cell] - y[p + 1, cell] - y[p + 1, cell] + y[p + 2, cell])
                power[p] += left
                total += left
        for p in range(pulses - 2):
            loudness[p] += power[p] * (1 / total)
            loudest = max(loudest, loudness[p])
            power[p] = 0
    quieter = 0
    for each in loudness:
        quieter += each * threshold < loudest
    return 4 * quieter > len(loudness)  # the threshold is over the lower quartile


@compiled
def _strongest(data: Data, start: int, stop: int) -> tuple[int, int]:
    """The channel and cell that are strongest in the first pulse, among those sampled."""
    best = -1.0
    best_channel = 0
    best_cell = 0
    for channel in _outer(len(data)):
        row = data[channel, 0]
        for cell in range(start, stop):
            power = _power(row[cell])
            if power > best:
                best = power
                best_channel = channel
                best_cell = cell
    return best_channel, best_cell


@compiled
def _steps(data: Data, channel: int, cell: int, out: NDArray[np.float64]) -> None:
    """A cell's relative steps from pulse to pulse in (gain, phase, delay; pulse)."""
    _, pulses, cells = data.shape
    y = data[channel]
    before = max(cell - 1, 0)
    after = min(cell + 1, cells - 1)
    count = out.shape[1]
    total = _TINY
    for index in range(count):
        p = index * (pulses - 1) // count
        one = np.complex128(y[p, cell])
        other = np.complex128(y[p + 1, cell])
        total += _power(one) + _power(other)
        out[0, index] = (_power(other) - _power(one)) / 2
        out[1, index] = (other * one.conjugate()).imag
        out[2, index] = _power(y[p + 1, after]) - _power(y[p + 1, before])
        out[2, index] -= _power(y[p, after]) - _power(y[p, before])
    for kind in range(3):
        for index in range(count):
            out[kind, index] *= 2 * count / total


@compiled
def _moments(values: NDArray[np.float64]) -> tuple[float, float]:
    """The mean and the mean square."""
    total = 0.0
    squares = 0.0
    for value in values:
        total += value
        squares += value * value
    return total / len(values), squares / len(values)


@compiled
def _is_peak(row: Data, cell: int) -> bool:
    beside = max(_power(row[max(cell - 1, 0)]), _power(row[min(cell + 1, len(row) - 1)]))
    return _power(row[cell]) >= beside


@compiled
def _has_jitter(data: Data, blind_cells: int) -> bool:
    """Whether steady returns step together or turn together, or a lone one's phase is loose."""
    _, pulses, cells = data.shape
    count = min(pulses - 1, _PULSES)
    blocks = min(cells, _CELLS)
    steps = np.zeros((3, count))
    votes = np.zeros((3, count))
    voters = 0
    turning = 0
    loose = False
    for block in range(blocks):
        channel, cell = _strongest(data, block * cells // blocks, (block + 1) * cells // blocks)
        if not _is_peak(data[channel, 0], cell):  # an echo votes once
            continue
        _steps(data, channel, cell, steps)
        _, gain = _moments(steps[0])
        if not 0 < gain < _STEADY**2:
            continue
        turn, phase = _moments(steps[1])
        if cell < blind_cells and phase > PHASE_OVER_GAIN * gain:
            return True
        voters += 1
        loose = phase > max(PHASE_OVER_GAIN * gain, 2 * turn * turn)  # and is no steady mover
        if turn * turn * count > phase:
            turning += 1 if turn > 0 else -1
        for kind in range(3):
            mean, square = _moments(steps[kind])
            weight = 1 / math.sqrt(max(square - mean * mean, _TINY))
            for index in range(count):
                votes[kind, index] += weight * (steps[kind, index] - mean)
    if voters < 2:
        return loose
    agreement = max(_moments(votes[0])[1], _moments(votes[1])[1], _moments(votes[2])[1]) - voters
    pairs = voters * (voters - 1)
    enough = min(_AGREEMENT_SIGMAS * math.sqrt(2 * pairs / count), _UNANIMOUS * pairs)
    return agreement > enough or abs(turning) > voters / 2


@entry_point
def _look_at_cells(data: Data, threshold: float, blind_cells: int) -> tuple[bool, bool, float]:
    """Whether there may be bursts, whether there may be jitter, and the data's rough size."""
    size = 0.0
    for channel in range(len(data)):
        for cell in range(0, data.shape[2], max(data.shape[2] // _CELLS, 1)):
            size = max(size, abs(data[channel, 0, cell].real))
    return _has_loud_pulse(data, threshold), _has_jitter(data, blind_cells), size


class Screen:
    """Tells whether a CPI may hold bursts, and whether it may hold jitter."""

    def __init__(self, setup: Setup, tested: Mask) -> None:
        sampling = setup.sampling
        self._blind_cells = int(tested.argmax())
        values = sampling.samples * sampling.shape[-1]
        self._has_blocks = sampling.domain != "range" and values >= 2 * _BLOCK
        # Channels are not counted as independent, since a jammer makes them one.
        blocks = sampling.pulses / 2 * values / _BLOCK
        degrees = _BLOCK / 2
        self._block_threshold = gammainccinv(degrees, _FALSE_ALARM / blocks) / (degrees - 1)
        degrees = max(min(setup.n_cells / 2, _CELLS), 1 / 2 if sampling.real else 1)
        highest, quartile = gammainccinv(degrees, [_FALSE_ALARM / sampling.pulses, 0.75])
        self._pulse_threshold = highest / quartile

    def __call__(self, samples: NDArray[Any], data: Data) -> tuple[bool, bool]:
        """From (channel, pulse, sample, part) samples, and the same compressed."""
        bursts, jitter, size = _look_at_cells(data, self._pulse_threshold, self._blind_cells)
        if self._has_blocks and not bursts:
            parts = samples.reshape(*samples.shape[:2], -1)
            if not parts.dtype.isnative or parts.dtype == np.float16:
                parts = parts.astype(np.float32)
            bursts = _has_short_burst(
                parts, 1 / size if size else 1.0, float(self._block_threshold)
            )
        return bursts, jitter
