"""A built-in detector along a whole cube: every adjacent pair, both directions and every beam.

Neighbouring pairs train on the same cells, so each cell's share of S is summed once. Each pair's S
is then factorised, and its snapshots whitened, once for all its beams and both directions.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hil.detectors.migration import kernels, two_channels
from hil.detectors.migration.catalog import DETECTORS, PairTest, Statistic
from hil.detectors.migration.checks import validate
from hil.detectors.migration.detect import evaluate
from hil.simd.lane_types import WIDTH, frozen, whole_lanes

Indices = NDArray[np.int64]

_MOST_TABLE_BYTES = 256 << 20  # four threads each have one, and must fit in a small computer
_SAMPLES_PER_BATCH = 1 << 22  # 32 MB of snapshots, beside which a call's overhead is nothing


class Training(NamedTuple):
    """Snapshot k of the pair (c, c + 1) is pulse `pulse[k]` of cell `cells[slot[k], c]`."""

    cells: Indices  # (slot, pair); -1 where a pair is not to be tested
    slot: Indices
    pulse: Indices


def sliding_window(
    cube: NDArray[np.complex64],
    training: Training,
    steering_vectors: NDArray[np.complex128],
    detector: PairTest,
) -> tuple[NDArray[np.float64], NDArray[np.int16]]:
    """Statistics (beam, direction, pair), and (l, h) on one more axis. NaN marks no decision.

    Args:
        cube: (channel, pulse, cell).
        steering_vectors: (beam, channel) steering vectors.
        detector: A canonical name, or a function. Direction 0 starts in a pair's lower cell.
    """
    n_channels, n_pulses, n_cells = cube.shape
    n_slots, n_pairs = training.cells.shape
    subsets, subset_of_slot = _subsets(
        training.slot.tobytes(), training.pulse.tobytes(), n_slots, n_pulses
    )
    room = whole_lanes(n_pairs)
    values = np.full((len(steering_vectors), 2, room), np.nan)
    paths = np.zeros((len(steering_vectors), 2, room, 2), np.int16)
    if (
        callable(detector)
        or DETECTORS[detector][1] == Statistic.REAL_SUM
        or 16 * len(subsets) * n_cells * n_channels**2 > _MOST_TABLE_BYTES
    ):
        _in_batches(cube, training, steering_vectors, detector, values, paths)
    else:
        rows = np.zeros((n_slots, room), np.int64)
        np.maximum(training.cells, 0, out=rows[:, :n_pairs])
        rows += (room + WIDTH) * subset_of_slot[:, None]
        wanted = np.concatenate([training.cells[0] >= 0, np.zeros(room - n_pairs, bool)])
        where = frozen(cube), subsets, rows, wanted, np.ascontiguousarray(steering_vectors)
        if (detector, n_channels) == ("m-tsa-1", 2):
            two_channels.run_along(*where, len(training.slot), values, paths)
        else:
            method = kernels.method_of(detector)
            kernels.run_along(*where, *method, len(training.slot), values, paths)
    return values[:, :, :n_pairs], paths[:, :, :n_pairs]


@lru_cache(16)
def _subsets(slot: bytes, pulse: bytes, n_slots: int, n_pulses: int) -> tuple[Indices, Indices]:
    """How often each distinct slot takes each pulse, and which of those each slot is."""
    counts = np.zeros((n_slots, n_pulses), np.int64)
    np.add.at(counts, (np.frombuffer(slot, np.int64), np.frombuffer(pulse, np.int64)), 1)
    distinct: dict[tuple[int, ...], int] = {}
    which = [distinct.setdefault(tuple(row), len(distinct)) for row in counts.tolist()]
    return np.array(list(distinct), np.int64), np.array(which)


def _in_batches(
    cube: NDArray[np.complex64],
    training: Training,
    steering_vectors: NDArray[np.complex128],
    detector: PairTest,
    values: NDArray[np.float64],
    paths: NDArray[np.int16],
) -> None:
    """The same through `evaluate`, for a detector that needs the snapshots themselves."""
    cells = np.ascontiguousarray(cube.transpose(2, 0, 1))
    tested = np.flatnonzero(training.cells[0] >= 0)
    batch = max(1, _SAMPLES_PER_BATCH // (2 * len(cube) * (2 * cube.shape[1] + len(training.slot))))
    for first in range(0, len(tested), batch):
        pairs = tested[first : first + batch]
        r = cells[training.cells[:, pairs].T[:, training.slot], :, training.pulse].transpose(
            0, 2, 1
        )
        z = cells[np.stack([pairs, pairs + 1])]
        for beam, steering_vector in enumerate(steering_vectors):
            found, where = evaluate(validate(z, z[::-1], r, steering_vector, detector))
            found[np.isinf(found)] = np.nan
            values[beam][:, pairs] = found.reshape(2, -1)
            paths[beam][:, pairs] = where.reshape(2, -1, 2)
