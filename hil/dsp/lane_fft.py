"""Doppler transforms of sixteen neighbouring range positions at once, in vector lanes.

Weighting, the transform and what is done with its output all stay in the first-level cache. That
makes it several times as fast as a library's FFT between passes over memory.

A bank of filters is taken in a few looks. Each look shifts the pulses by one more filter, and has a
transform whose length is a power of four. Pulses past that length fold back onto the first ones.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hil.simd.jit import entry_point, inlined
from hil.simd.singles import (
    WIDTH,
    Power,
    Single,
    add_power,
    butterfly,
    empty_singles,
    interleave,
    keep_larger,
    plus_times,
    power,
    read,
    times,
    times_j,
    write,
)

Data = NDArray[np.complex64]
Indices = NDArray[np.int64]
Floats = NDArray[np.float32]

SHORTEST = 16  # points; a transform has a first stage and a last
_LONGEST = 2048


def layout(n_filters: int) -> tuple[int, int, int]:
    """For a power of two: the looks, the points in each one's transform, and the padded pulses."""
    padded = max(n_filters // 2, SHORTEST)
    points = 4 ** ((padded.bit_length() - 1) // 2)
    return n_filters // points, points, padded


@cache
def tables(n_filters: int) -> tuple[Indices, Data]:
    """The filter that each (look, output) is, and the roots of unity."""
    return _tables(*layout(n_filters)[:2])


def _tables(looks: int, points: int) -> tuple[Indices, Data]:
    reversed_bits = np.arange(points).reshape((2,) * (points.bit_length() - 1)).T.ravel()
    roots = np.exp(-2j * np.pi * np.arange(points) / points).astype(np.complex64)
    return looks * reversed_bits + np.arange(looks)[:, None], roots


class Plan(NamedTuple):
    """For a DFT with as many outputs as samples."""

    weights: Data  # (look, sample)
    order: Indices  # (look, output)
    roots: Data

    @staticmethod
    def of(window: NDArray[Any]) -> "Plan | None":
        """None unless its length is a power of two, and its lanes stay in the cache."""
        n = len(window)
        if n & (n - 1) or not SHORTEST <= n <= _LONGEST:
            return None
        points = 4 ** ((n.bit_length() - 1) // 2)
        shifts = np.exp(-2j * np.pi * np.outer(np.arange(n // points), np.arange(n)) / n)
        return Plan((window * shifts).astype(np.complex64), *_tables(n // points, points))


@inlined
def four_point(a: Single, b: Single, c: Single, d: Single) -> tuple[Single, Single, Single, Single]:
    """The DFT. With b and d exchanged it is four times the inverse."""
    even, odd = butterfly(a, c)
    other_even, other_odd = butterfly(b, d)
    zeroth, second = butterfly(even, other_even)
    third, first = butterfly(odd, times_j(other_odd))
    return zeroth, first, second, third


@inlined
def _quarters(first: int, span: int) -> tuple[Any, Any, Any, Any]:
    """Unsigned, so that no instructions are spent on wrapping negative indices."""
    i = np.uint64(first)
    step = np.uint64(span)
    return i, i + step, i + step + step, i + step + step + step


@inlined
def _split(
    a: Single, b: Single, c: Single, d: Single, roots: Data, turn: int
) -> tuple[Single, Single, Single, Single]:
    """One radix-4 butterfly with its twiddles, whose outputs are in bit-reversed order."""
    a, c, b, d = four_point(a, b, c, d)
    _, once, twice, thrice = _quarters(0, turn)
    return a, times(b, roots[twice]), times(c, roots[once]), times(d, roots[thrice])


@inlined
def _folded(samples: Any, weights: Data, i: Any, points: int) -> Single:
    later = i + np.uint64(points)
    return plus_times(times(samples[i], weights[i]), samples[later], weights[later])


@inlined
def begin_transform(samples: Any, weights: Data, roots: Data, x: Any) -> None:
    """All but the last stage of the DFT of samples x weights, by decimation in frequency."""
    size = len(x)
    span = size >> 2
    if len(samples) > size:
        for n in range(span):
            i, j, k, l = _quarters(n, span)
            a = _folded(samples, weights, i, size)
            b = _folded(samples, weights, j, size)
            c = _folded(samples, weights, k, size)
            d = _folded(samples, weights, l, size)
            x[i], x[j], x[k], x[l] = _split(a, b, c, d, roots, n)
    else:
        for n in range(span):
            i, j, k, l = _quarters(n, span)
            a = times(samples[i], weights[i])
            b = times(samples[j], weights[j])
            c = times(samples[k], weights[k])
            d = times(samples[l], weights[l])
            x[i], x[j], x[k], x[l] = _split(a, b, c, d, roots, n)
    runs = 4
    while span > 4:
        for run in range(runs):
            for n in range(span >> 2):
                i, j, k, l = _quarters(run * span + n, span >> 2)
                x[i], x[j], x[k], x[l] = _split(x[i], x[j], x[k], x[l], roots, n * runs)
        span = span >> 2
        runs = 4 * runs


@inlined
def four_outputs(x: Any, scales: Floats, group: int) -> tuple[Power, Power, Power, Power]:
    """The last stage: the scaled powers of outputs 4 x `group` and the next three.

    The odd ones have negative Dopplers.
    """
    i, j, k, l = _quarters(4 * group, 1)
    a, c, b, d = four_point(x[i], x[j], x[k], x[l])
    return power(a, scales[i]), power(b, scales[j]), power(c, scales[k]), power(d, scales[l])


@inlined
def transpose(x: Any, at: int, spare: Any) -> None:
    """Exchange lanes and rows in x[at : at + WIDTH], by four perfect shuffles."""
    half = WIDTH // 2
    for _ in range(2):
        for i in range(half):
            spare[2 * i], spare[2 * i + 1] = interleave(x[at + i], x[at + half + i])
        for i in range(half):
            x[at + 2 * i], x[at + 2 * i + 1] = interleave(spare[i], spare[half + i])


@inlined
def transform(samples: Any, plan: Plan, x: Any, out: Any) -> None:
    """A whole DFT of weighted samples, in the usual order."""
    for look in range(len(plan.order)):
        begin_transform(samples, plan.weights[look], plan.roots, x)
        order = plan.order[look]
        for first in range(0, len(x), 4):
            i, j, k, l = _quarters(first, 1)
            a, c, b, d = four_point(x[i], x[j], x[k], x[l])
            out[np.uint64(order[i])] = a
            out[np.uint64(order[j])] = b
            out[np.uint64(order[k])] = c
            out[np.uint64(order[l])] = d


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
    roots: Data,
    scales: Floats,
    sums: Floats,
    largest: Floats,
) -> None:
    """The sum and the largest of the powers in each group of Doppler filters.

    Args:
        rows: (beam x pulse, cell), with a whole number of lanes.
        weights: (look, pulse), padded.
        groups: (look, output), and so is `scales`, which multiplies each power.
        sums: (beam, group, cell), zeroed. So is `largest`, unless it has no groups.
    """
    samples = empty_singles((weights.shape[1],))
    x = empty_singles((len(roots),))
    n_blocks = rows.shape[1] // WIDTH
    for beam in range(len(sums)):
        beam_sums = sums[beam]
        beam_largest = largest[beam]
        for block in range(n_blocks):
            for pulse in range(n_pulses):
                samples[pulse] = read(rows, beam * n_pulses + pulse, block * WIDTH)
            pad(samples, n_pulses)
            for look in range(len(weights)):
                begin_transform(samples, weights[look], roots, x)
                for four in range(len(x) >> 2):
                    powers = four_outputs(x, scales[look], four)
                    for k in range(4):
                        row = groups[look, 4 * four + k] * n_blocks + block
                        add_power(beam_sums, row, powers[k])
                        if len(beam_largest):
                            keep_larger(beam_largest, row, powers[k], 0)


@entry_point
def transform_rows(rows: Data, plan: Plan, out: Data) -> None:
    """Each row's DFT, sixteen rows at a time. Spare lanes redo the last row."""
    n = rows.shape[1]
    samples = empty_singles((n,))
    spectrum = empty_singles((n,))
    x = empty_singles((len(plan.roots),))
    for first in range(0, len(rows), WIDTH):
        for at in range(0, n, WIDTH):
            for lane in range(WIDTH):
                samples[at + lane] = read(rows, min(first + lane, len(rows) - 1), at)
            transpose(samples, at, x)
        transform(samples, plan, x, spectrum)
        for at in range(0, n, WIDTH):
            transpose(spectrum, at, x)
            for lane in range(WIDTH):
                write(out, min(first + lane, len(rows) - 1), at, spectrum[at + lane])
