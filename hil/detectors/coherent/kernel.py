"""The search's inner loops. Sixteen neighbouring range positions advance together.

Two coarse passes spare most of the work. A hypothesis has no more power than its two half CPIs have
together, so a band is left if the best of each half add up to little. Within a band, every second
drift is tried first, and one between two of those only if either is promising.

Each coarse pass gives a bound, and no power counts for more than its bounds. They seldom bind, but
so a statistic over the threshold is the same at every lower threshold, where less is skipped.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hil.dsp.lane_fft import Data, Floats, Indices, begin_transform, four_outputs
from hil.simd.jit import entry_point, inlined
from hil.simd.singles import (
    WIDTH,
    Power,
    add_power,
    butterfly,
    empty_singles,
    everywhere,
    highest,
    keep_larger,
    larger,
    no_power,
    plus,
    plus_scaled,
    power,
    read_parts,
    smaller,
    times_j,
    zero,
)

_IN_HALVES = 0.7  # of a hypothesis's power; its halves' coarser filters seldom gather less


class Tables(NamedTuple):
    """Those of some `Bands`. A filter is a (look, output), in the transform's own order."""

    walks: Indices  # (band). A walk's second band is the mirror image of its first.
    taps: Data  # (band, tap), of the filter that decimates by half as many
    chirps: Data  # (drift, look, sample), padded
    roots: Data  # of unity, for the transform
    kinds: Indices  # (band, drift), which of the scales each has
    scales: Floats  # (kind, look, output), the inverse of each hypothesis's noise power, or zero
    rows: Indices  # (band, look, output), where in a job's `best` each goes
    over_drifts: float  # the bound on a power, over the larger of its neighbouring drifts'
    # The same for half a CPI. With no chirps, the halves are not looked at.
    half_chirps: Data
    half_roots: Data
    half_scales: Floats  # (band, look, output)


class Found(NamedTuple):
    """The kernel fills in the last four, which but for `best` start as zeros.

    Powers are tagged with their walk and drift.
    """

    sought: Floats  # (job). A hypothesis whose bound is lower is skipped.
    least: Floats  # (job). A lower power need not be in `best`.
    crossed: NDArray[np.bool_]  # (job)
    best: Floats  # (job, direction x filter, lane), written only for a job that crossed
    tops: Floats  # (job, direction, lane), the largest over the filters
    energy: Floats  # (job, walk, lane), along each path


@inlined
def _gather(beams: Floats, start: int, places: Indices, first: int, path: Any) -> Power:
    """Read one walk's pulses into `path`, from its entry `first` on. Gives their energy."""
    energy = no_power()
    for pulse in range(len(places)):
        sample = read_parts(beams, start + places[pulse], beams.shape[4])
        path[np.uint64(first + pulse)] = sample
        energy = plus(energy, power(sample, np.float32(1)))
    return energy


@inlined
def _decimate(path: Any, taps: Data, count: int, samples: Any, mirrored: Any) -> None:
    """By the taps and by their conjugates, which share every product.

    Each run of pulses ends one sample and begins the next, so it is read only once.
    """
    step = len(taps) >> 1
    next_real = next_imag = zero()
    for run in range(count + 1):
        by_real = next_real
        by_imag = next_imag
        next_real = next_imag = zero()
        for tap in range(step):
            pulse = path[np.uint64(run * step + tap)]
            ending = taps[np.uint64(step + tap)]
            beginning = taps[np.uint64(tap)]
            by_real = plus_scaled(by_real, pulse, ending.real)
            by_imag = plus_scaled(by_imag, pulse, ending.imag)
            next_real = plus_scaled(next_real, pulse, beginning.real)
            next_imag = plus_scaled(next_imag, pulse, beginning.imag)
        at = np.uint64(max(run - 1, 0))
        samples[at], mirrored[at] = butterfly(by_real, times_j(by_imag))


@inlined
def _largest(x: Any, scales: Floats) -> tuple[Power, Power]:
    """Of a transform's scaled powers: among the positive Dopplers, and among the negative."""
    positive = negative = no_power()
    for four in range(len(x) >> 2):
        a, b, c, d = four_outputs(x, scales, four)
        positive = larger(positive, larger(a, c))
        negative = larger(negative, larger(b, d))
    return positive, negative


@inlined
def _by_halves(samples: Any, count: int, tables: Tables, band: int, x: Any) -> float:
    """The bound that the sum of the two halves' largest powers gives."""
    n_drifts, n_looks, padded = tables.half_chirps.shape
    if not n_drifts:
        return math.inf
    total = no_power()
    for first in 0, count >> 1:
        half = samples[first : first + padded]
        top = no_power()
        for drift in range(n_drifts):
            for look in range(n_looks):
                begin_transform(half, tables.half_chirps[drift, look], tables.half_roots, x)
                positive, negative = _largest(x, tables.half_scales[band, look])
                top = larger(top, larger(positive, negative))
        total = plus(total, top)
    return float(highest(total) / _IN_HALVES)


@inlined
def _keep_spectrum(
    x: Any, scales: Floats, rows: Indices, most: Power, tag: int, best: Floats
) -> None:
    for four in range(len(x) >> 2):
        powers = four_outputs(x, scales, four)
        for k in range(4):
            keep_larger(best, rows[4 * four + k], smaller(powers[k], most), tag)


@inlined
def _try_drifts(
    samples: Any, tables: Tables, band: int, bound: float, x: Any, job: int, found: Found
) -> None:
    n_drifts, n_looks, _ = tables.chirps.shape
    best = found.best[job]
    tops = found.tops[job]
    positive_way = 2 * tables.rows[band, 0, 0] // len(best)
    negative_way = 2 * tables.rows[band, 0, 1] // len(best)
    for look in range(n_looks):
        earlier = later = 0.0  # the largest powers of the last two coarse drifts
        for turn in range(n_drifts):  # the drifts go 0, 2, 1, 4, 3, ...
            between = turn > 0 and not turn & 1
            own = min(bound, tables.over_drifts * max(earlier, later)) if between else bound
            if own < found.sought[job]:
                continue
            drift = turn - 1 if between else turn + (turn & 1)
            scales = tables.scales[tables.kinds[band, drift], look]
            tag = tables.walks[band] * n_drifts + drift
            begin_transform(samples, tables.chirps[drift, look], tables.roots, x)
            positive, negative = _largest(x, scales)
            most = everywhere(own)
            keep_larger(tops, positive_way, smaller(positive, most), tag)
            keep_larger(tops, negative_way, smaller(negative, most), tag)
            top = highest(larger(positive, negative))
            if not between:
                earlier = later
                later = top
            if min(top, own) > found.least[job]:
                if not found.crossed[job]:
                    best[:] = 0
                    found.crossed[job] = True
                _keep_spectrum(x, scales, tables.rows[band, look], most, tag, best)


@entry_point
def search(beams: Floats, jobs: Indices, offsets: Indices, tables: Tables, found: Found) -> None:
    """For each job, the best power over the bands, their drifts and their Doppler filters.

    Args:
        beams: (beam, pulse, phase, part, half cell).
        jobs: Each is a beam and a block of it.
        offsets: (walk, pulse), in quarters of a cell.
    """
    _, n_pulses, n_phases, n_parts, width = beams.shape
    places = np.empty_like(offsets)
    for walk in range(len(offsets)):
        for pulse in range(n_pulses):
            lanes, phase = divmod(offsets[walk, pulse], n_phases)
            places[walk, pulse] = (pulse * n_phases + phase) * n_parts * width + lanes
    padded = tables.chirps.shape[2]
    step = tables.taps.shape[1] >> 1  # 0 if nothing is decimated
    count = -(-n_pulses // max(step, 1))
    path = empty_singles((max(step, 1) * (padded + 1),))
    decimated = empty_singles((2, 2 * padded))
    x = empty_singles((len(tables.roots),))
    for index in range(len(path)):
        path[index] = zero()
    for index in range(2 * padded):
        decimated[0, index] = decimated[1, index] = zero()
    for job in range(len(jobs)):
        start = jobs[job, 0] * beams[0].size + jobs[job, 1] * WIDTH
        for band in range(len(tables.walks)):
            walk = tables.walks[band]
            mirrored = band > 0 and walk == tables.walks[band - 1]
            if not mirrored:
                energy = _gather(beams, start, places[walk], step >> 1, path)
                add_power(found.energy[job], walk, energy)
                if step:
                    _decimate(path, tables.taps[band], count, decimated[0], decimated[1])
            samples = decimated[int(mirrored)] if step else path
            bound = _by_halves(samples, count, tables, band, x[: len(tables.half_roots)])
            if bound >= found.sought[job]:
                _try_drifts(samples[:padded], tables, band, bound, x, job, found)
