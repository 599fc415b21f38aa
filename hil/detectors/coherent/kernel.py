"""The search's inner loops. Sixteen neighbouring range positions advance together."""

from typing import Any

import numpy as np

from hil.dsp.lane_fft import Data, Floats, Indices, begin_transform, four_outputs, pad
from hil.simd.jit import entry_point, inlined
from hil.simd.singles import (
    Power,
    add_power,
    any_over,
    empty_singles,
    keep_larger,
    larger,
    no_power,
    power,
    read_alternate,
)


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
def _keep_spectrum(x: Any, scales: Floats, rows: Indices, tag: int, best: Floats) -> None:
    for four in range(len(x) >> 2):
        powers = four_outputs(x, scales, four)
        for k in range(4):
            keep_larger(best, rows[4 * four + k], powers[k], tag)


@entry_point
def search(
    beams: Data,
    jobs: Indices,
    least: Floats,
    offsets: Indices,
    chirps: Data,
    kinds: Indices,
    scales: Floats,
    rows: Indices,
    roots: Data,
    best: Floats,
    tops: Floats,
    energy: Floats,
) -> None:
    """For each job, the best power over all walks, drifts and Doppler filters.

    Filters are indexed by (look, output), in the transform's own order.

    Args:
        beams: (beam, pulse, quarter cell). The lanes take every second position.
        jobs: Each is a beam and its first position.
        least: (job). Powers under this need not be in `best`.
        offsets: (walk, pulse), in quarters of a cell.
        chirps: (drift, look, pulse), padded.
        kinds: (walk, drift), which of the scales each path has.
        scales: (kind, look, output), the inverse of each hypothesis's noise power.
        rows: (walk, look, output), where in a job's `best` each goes.
        roots: Of unity, for the transform.
        best: (job, direction x filter, lane). Each power is tagged with its walk and drift. It is
            left unwritten for a job in which nothing is over `least`.
        tops: (job, direction, lane), zeroed. It gets the largest over the filters.
        energy: (job, walk, lane), zeroed. It gets the energy along each path.
    """
    (n_walks, n_pulses) = offsets.shape
    (n_drifts, n_looks, padded) = chirps.shape
    path = empty_singles((padded,))
    x = empty_singles((len(roots),))
    for job in range(len(jobs)):
        source = beams[jobs[job, 0]]
        start = jobs[job, 1]
        job_best = best[job]
        job_tops = tops[job]
        job_energy = energy[job]
        crossed = False
        for walk in range(n_walks):
            for pulse in range(n_pulses):
                path[pulse] = read_alternate(source, pulse, start + offsets[walk, pulse])
                add_power(job_energy, walk, power(path[pulse], np.float32(1)))
            pad(path, n_pulses)
            positive_way = 2 * rows[walk, 0, 0] // len(job_best)
            negative_way = 2 * rows[walk, 0, 1] // len(job_best)
            for drift in range(n_drifts):
                tag = walk * n_drifts + drift
                kind = kinds[walk, drift]
                for look in range(n_looks):
                    begin_transform(path, chirps[drift, look], roots, x)
                    positive, negative = _largest(x, scales[kind, look])
                    keep_larger(job_tops, positive_way, positive, tag)
                    keep_larger(job_tops, negative_way, negative, tag)
                    if any_over(larger(positive, negative), least[job]):
                        if not crossed:
                            job_best[:] = 0
                            crossed = True
                        _keep_spectrum(x, scales[kind, look], rows[walk, look], tag, job_best)
