"""The search's inner loops. Sixteen neighbouring range positions advance together in vector lanes.

Gathering, the Doppler transform and the running maximum all stay in the first-level cache, which
makes this several times as fast as a library's FFT between passes over memory.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.dsp.matched_filter import Data
from hil.simd.compiling import entry_point, inlined
from hil.simd.singles import add_power, butterfly, empty_singles, keep_larger, read, times

Indices = NDArray[np.int64]
Floats = NDArray[np.float32]


def scrambled(size: int) -> Indices:
    """The frequency that `_transform` leaves in each row, for a power of two."""
    return np.arange(size).reshape((2,) * (size.bit_length() - 1)).T.ravel()


@inlined
def _transform(x: Any, twiddles: Data) -> None:
    """The DFT in place, by decimation in frequency."""
    half, stride = len(x) // 2, 1
    while half:
        for k in range(half):
            twiddle = twiddles[k * stride]
            for i in range(k, len(x), 2 * half):
                x[i], odd = butterfly(x[i], x[i + half])
                x[i + half] = times(odd, twiddle)
        half, stride = half // 2, 2 * stride


@entry_point
def search(
    beams: Data,
    jobs: Indices,
    offsets: Indices,
    chirps: Data,
    scales: Floats,
    rows: Indices,
    bins: Indices,
    twiddles: Data,
    best: Floats,
    winner: NDArray[np.int32],
    energy: Floats,
) -> None:
    """For each job, the best power in each Doppler bin over all walks and drifts.

    Args:
        beams: (beam, 2 x pulse, half cell). Odd rows lie a quarter of a cell further out.
        jobs: Each is a beam, its first half cell, an index into `chirps` and one into `scales`.
        offsets: (walk, pulse), in quarters of a cell.
        chirps: (taper, 2 x drift, pulse). Odd rows also shift by half a Doppler bin.
        scales: (table, walk x drift, bin), the inverse of each hypothesis's noise power.
        rows: (walk, bin), where in a job's `best` each goes.
        bins: `scrambled`, for the transform's size.
        twiddles: The roots of unity for that size.
        best: (job, row, lane), zeroed. `winner` gets the walk and drift of each.
        energy: (job, walk, lane), zeroed. It gets the energy along each path.
    """
    n_pulses, n_drifts = offsets.shape[1], chirps.shape[1] // 2
    path, x = empty_singles((n_pulses,)), empty_singles((len(bins),))
    for job in range(len(jobs)):
        source, first = beams[jobs[job, 0]], jobs[job, 1]
        chirp, scale = chirps[jobs[job, 2]], scales[jobs[job, 3]]
        job_best, job_winner, job_energy = best[job], winner[job], energy[job]
        for walk in range(len(offsets)):
            for pulse in range(n_pulses):
                offset = offsets[walk, pulse]
                path[pulse] = read(source, 2 * pulse + (offset & 1), first + (offset >> 1))
                add_power(job_energy, walk, path[pulse])
            for look in range(2 * n_drifts):
                for pulse in range(n_pulses):
                    x[pulse] = times(path[pulse], chirp[look, pulse])
                for padding in range(n_pulses, len(x)):
                    x[padding] = times(path[0], np.complex64(0))
                _transform(x, twiddles)
                tag = walk * n_drifts + look // 2
                for k in range(len(x)):
                    at = 2 * bins[k] + look % 2
                    keep_larger(job_best, job_winner, rows[walk, at], x[k], scale[tag, at], tag)
