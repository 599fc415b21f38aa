"""The search's inner loops. Sixteen neighbouring range positions advance together."""

import numpy as np

from hil.dsp.lane_fft import Data, Floats, Indices, begin_transform, four_outputs, pad
from hil.simd.compiling import entry_point
from hil.simd.singles import WIDTH, add_power, empty_singles, keep_larger, read


@entry_point
def search(
    beams: Data,
    jobs: Indices,
    offsets: Indices,
    chirps: Data,
    scales: Floats,
    rows: Indices,
    bins: Indices,
    roots: Data,
    best: Floats,
    tops: Floats,
    energy: Floats,
) -> None:
    """For each job, the best power in each Doppler filter over all walks and drifts.

    Args:
        beams: (beam, 2 x pulse, half cell). Odd rows lie a quarter of a cell further out.
        jobs: Each is a beam, its first half cell, an index into `chirps` and one into `scales`.
        offsets: (walk, pulse), in quarters of a cell.
        chirps: (taper, 2 x drift, pulse), padded. Odd rows also shift by half a Doppler bin.
        scales: (table, walk x drift, filter), the inverse of each hypothesis's noise power.
        rows: (walk, filter), where in a job's `best` each goes.
        bins: With `roots`, the transform's tables.
        best: (job, direction x filter, lane). Each power is tagged with its walk and drift.
        tops: (job, direction, lane), zeroed. It gets the largest over the filters.
        energy: (job, walk, lane), zeroed. It gets the energy along each path.
    """
    n_pulses, n_drifts, n_filters = offsets.shape[1], chirps.shape[1] // 2, 2 * len(bins)
    path, x = empty_singles((len(bins),)), empty_singles((len(bins),))
    for job in range(len(jobs)):
        source, start = beams[jobs[job, 0]], jobs[job, 1]
        chirp, scale = chirps[jobs[job, 2]], scales[jobs[job, 3]]
        job_best, job_energy = best[job], energy[job]
        job_best[:] = 0
        for walk in range(len(offsets)):
            for pulse in range(n_pulses):
                offset = offsets[walk, pulse]
                path[pulse] = read(source, 2 * pulse + (offset & 1), start + (offset >> 1))
                add_power(job_energy, walk, path[pulse], np.float32(1))
            pad(path, n_pulses)
            for look in range(2 * n_drifts):
                begin_transform(path, chirp[look], roots, x)
                tag = walk * n_drifts + look // 2
                for first in range(0, len(x), 4):
                    outputs = four_outputs(x, first)
                    for k in range(4):
                        at = np.uint64(2 * bins[first + k] + (look & 1))
                        keep_larger(job_best, rows[walk, at], outputs[k], scale[tag, at], tag)
        for way in range(2):
            top = tops[job, way]
            for row in range(way * n_filters, (way + 1) * n_filters):
                for lane in range(WIDTH):
                    top[lane] = max(top[lane], job_best[row, lane])
