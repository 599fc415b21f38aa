"""A filter over long records by overlap-save, sixteen sections at a time.

The sections advance together in vector lanes, so the transform needs no shuffles, and its forward
and inverse halves meet in scrambled order. That makes it several times as fast as two FFT calls.
"""

import itertools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.dsp.lane_fft import four_point, transpose
from hil.simd.jit import entry_point, inlined
from hil.simd.singles import (
    WIDTH,
    empty_singles,
    read,
    times,
    write,
)

Data = NDArray[np.complex64]

_SHORTEST = 1024  # points; sixteen such sections take 128 kB, and stay in the second-level cache
_CACHED = 256  # points whose stages are all taken before moving on
_BATCH_SAMPLES = 1 << 17  # 1 MB once they are floats, so that they are still cached when filtered


def section_length(overlap: int) -> int:
    """A power of four, of which the overlap is a quarter or less."""
    return next(_SHORTEST << n for n in itertools.count(0, 2) if _SHORTEST << n >= 4 * overlap)


@inlined
def _split(x: Any, start: int, stop: int, span: int, twiddles: Data) -> None:
    """One radix-4 stage of the forward transform, by decimation in frequency."""
    quarter = span // 4
    stride = len(twiddles) // span
    for k in range(quarter):
        w1 = twiddles[k * stride]
        w2 = twiddles[2 * k * stride]
        w3 = twiddles[3 * k * stride]
        for i in range(start + k, stop, span):
            i1 = i + quarter
            i2 = i + 2 * quarter
            i3 = i + 3 * quarter
            x[i], b, c, d = four_point(x[i], x[i1], x[i2], x[i3])
            x[i1] = times(b, w1)
            x[i2] = times(c, w2)
            x[i3] = times(d, w3)


@inlined
def _join(x: Any, start: int, stop: int, span: int, twiddles: Data) -> None:
    """Four times the inverse of `_split`, given the conjugate twiddles."""
    quarter = span // 4
    stride = len(twiddles) // span
    for k in range(quarter):
        w1 = twiddles[k * stride]
        w2 = twiddles[2 * k * stride]
        w3 = twiddles[3 * k * stride]
        for i in range(start + k, stop, span):
            i1 = i + quarter
            i2 = i + 2 * quarter
            i3 = i + 3 * quarter
            b = times(x[i1], w1)
            c = times(x[i2], w2)
            d = times(x[i3], w3)
            x[i], x[i1], x[i2], x[i3] = four_point(x[i], d, c, b)


@inlined
def _filter(x: Any, weights: Data, forward: Data, inverse: Data) -> None:
    span = len(x)
    while span > _CACHED:
        _split(x, 0, len(x), span, forward)
        span //= 4
    for start in range(0, len(x), _CACHED):
        for inner in 256, 64, 16:
            _split(x, start, start + _CACHED, inner, forward)
        for i in range(start, start + _CACHED, 4):  # the last stage, the weights, and back
            a, b, c, d = four_point(x[i], x[i + 1], x[i + 2], x[i + 3])
            a = times(a, weights[i])
            b = times(b, weights[i + 1])
            c = times(c, weights[i + 2])
            d = times(d, weights[i + 3])
            x[i], x[i + 1], x[i + 2], x[i + 3] = four_point(a, d, c, b)
        for inner in 16, 64, 256:
            _join(x, start, start + _CACHED, inner, inverse)
    while span < len(x):
        span *= 4
        _join(x, 0, len(x), span, inverse)


@entry_point
def _overlap_save(
    records: Data, weights: Data, forward: Data, inverse: Data, skip: int, hop: int, out: Data
) -> None:
    x = empty_singles((len(weights),))
    spare = empty_singles((WIDTH,))
    each = -(-out.shape[1] // hop)
    places = np.empty((WIDTH, 2), np.int64)
    for first in range(0, each * len(out), WIDTH):
        for lane in range(WIDTH):  # a record's last section, and spare lanes, redo some work
            row, section = divmod(min(first + lane, each * len(out) - 1), each)
            places[lane, 0] = row
            places[lane, 1] = min(section * hop, out.shape[1] - hop)
        for at in range(0, len(x), WIDTH):
            for lane in range(WIDTH):
                x[at + lane] = read(records, places[lane, 0], places[lane, 1] + at)
            transpose(x, at, spare)
        _filter(x, weights, forward, inverse)
        for at in range(0, hop, WIDTH):
            transpose(x, skip + at, spare)
            for lane in range(WIDTH):
                write(out, places[lane, 0], places[lane, 1] + at, x[skip + at + lane])


class OverlapSave:
    """Correlates each record with taps that reach `reach` samples on, and `edge` either way past
    that. `spectra` is their conjugate spectrum over one section: one, or one a channel."""

    def __init__(self, spectra: NDArray[Any], reach: int, edge: int) -> None:
        size = spectra.shape[-1]
        self._edge = edge
        self._hop = (size - reach - 2 * edge) // WIDTH * WIDTH
        digits = (size.bit_length() - 1) // 2
        scrambled = np.arange(size).reshape((4,) * digits).T.ravel()
        self._weights = np.ascontiguousarray(
            spectra.reshape(-1, size)[:, scrambled] / size, np.complex64
        )
        self._forward = np.exp(-2j * np.pi * np.arange(size) / size).astype(np.complex64)
        self._inverse = self._forward.conj()

    def __call__(self, samples: NDArray[Any], n_cells: int) -> Data:
        """(channel, pulse, sample, part) to (channel, pulse, cell), for a section or more."""
        n_channels, n_pulses, length, n_parts = samples.shape
        edge = self._edge
        batch = min(max(_BATCH_SAMPLES // length, 1), n_pulses)
        padded = np.zeros((batch, length + 2 * edge + WIDTH, 2), np.float32)
        records = padded.view(np.complex64).reshape(batch, -1)
        cube = np.empty((n_channels, n_pulses, n_cells), np.complex64)
        for channel, first in itertools.product(range(n_channels), range(0, n_pulses, batch)):
            out = cube[channel, first : first + batch]
            weights = self._weights[channel % len(self._weights)]
            padded[: len(out), edge : edge + length, :n_parts] = samples[
                channel, first : first + batch
            ]
            _overlap_save(records, weights, self._forward, self._inverse, edge, self._hop, out)
        return cube
