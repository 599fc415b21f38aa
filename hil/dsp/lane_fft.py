"""Doppler transforms of sixteen neighbouring range positions at once, in vector lanes.

Weighting, the transform and what is done with its output all stay in the first-level cache. That
makes it several times as fast as a library's FFT between passes over memory.
"""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.simd.compiling import entry_point, inlined
from hil.simd.singles import (
    WIDTH,
    Single,
    add_power,
    butterfly,
    empty_singles,
    keep_larger,
    read,
    times,
    times_j,
)

Data = NDArray[np.complex64]
Indices = NDArray[np.int64]
Floats = NDArray[np.float32]

SHORTEST = 8  # points; a transform has a first stage and a last


@cache
def tables(size: int) -> tuple[Indices, Data]:
    """For a power of two: the frequency that each output has, and the roots of unity."""
    reversed_bits = np.arange(size).reshape((2,) * (size.bit_length() - 1)).T.ravel()
    return reversed_bits, np.exp(-2j * np.pi * np.arange(size) / size).astype(np.complex64)


@inlined
def _four_point(
    a: Single, b: Single, c: Single, d: Single
) -> tuple[Single, Single, Single, Single]:
    """The DFT, in the order 0, 2, 1, 3."""
    even, odd = butterfly(a, c)
    other_even, other_odd = butterfly(b, d)
    zeroth, second = butterfly(even, other_even)
    third, first = butterfly(odd, times_j(other_odd))
    return zeroth, second, first, third


@inlined
def begin_transform(samples: Any, weights: Data, roots: Data, x: Any) -> None:
    """All but the last stage of the DFT of samples x weights, by decimation in frequency."""
    size = len(x)
    if size & 0x2AAAAAAA:  # an odd power of two takes one stage of radix 2
        span = size // 2
        for i in range(span):
            j = i + span
            x[i], odd = butterfly(times(samples[i], weights[i]), times(samples[j], weights[j]))
            x[j] = times(odd, roots[i])
    else:
        span = size // 4
        for i in range(span):
            j, k, l = i + span, i + 2 * span, i + 3 * span
            a, b = times(samples[i], weights[i]), times(samples[j], weights[j])
            c, d = times(samples[k], weights[k]), times(samples[l], weights[l])
            x[i], b, c, d = _four_point(a, b, c, d)
            x[j], x[k], x[l] = times(b, roots[2 * i]), times(c, roots[i]), times(d, roots[3 * i])
    while span > 4:
        quarter, stride = span // 4, size // span
        for n in range(quarter):
            once, twice, thrice = roots[n * stride], roots[2 * n * stride], roots[3 * n * stride]
            for i in range(n, size, span):
                j, k, l = i + quarter, i + 2 * quarter, i + 3 * quarter
                x[i], b, c, d = _four_point(x[i], x[j], x[k], x[l])
                x[j], x[k], x[l] = times(b, twice), times(c, once), times(d, thrice)
        span = quarter


@inlined
def four_outputs(x: Any, first: int) -> tuple[Single, Single, Single, Single]:
    """The last stage, for outputs `first` to `first + 3`."""
    return _four_point(x[first], x[first + 1], x[first + 2], x[first + 3])


@inlined
def pad(samples: Any, count: int) -> None:
    """Fill the samples after the first `count`, which have weights of zero but must be finite."""
    for i in range(count, len(samples)):
        samples[i] = samples[0]


@entry_point
def filter_powers(
    rows: Data,
    n_pulses: int,
    weights: Data,
    groups: Indices,
    bins: Indices,
    roots: Data,
    scales: Floats,
    sums: Floats,
    largest: Floats,
) -> None:
    """The sum and the largest of the powers in each group of Doppler filters.

    Args:
        rows: (beam x pulse, cell), with a whole number of lanes.
        weights: (2, pulse), padded. The second row also shifts by half a bin.
        groups: (filter). `scales` multiplies each filter's power.
        sums: (beam, group, cell), zeroed, and so is `largest`.
    """
    samples, x = empty_singles((len(bins),)), empty_singles((len(bins),))
    n_blocks = rows.shape[1] // WIDTH
    for beam in range(len(sums)):
        beam_sums, beam_largest = sums[beam], largest[beam]
        for block in range(n_blocks):
            for pulse in range(n_pulses):
                samples[pulse] = read(rows, beam * n_pulses + pulse, block * WIDTH)
            pad(samples, n_pulses)
            for half in range(2):
                begin_transform(samples, weights[half], roots, x)
                for first in range(0, len(x), 4):
                    outputs = four_outputs(x, first)
                    for k in range(4):
                        at = 2 * bins[first + k] + half
                        row = groups[at] * n_blocks + block
                        add_power(beam_sums, row, outputs[k], scales[at])
                        keep_larger(beam_largest, row, outputs[k], scales[at], 0)
