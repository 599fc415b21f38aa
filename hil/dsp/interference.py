"""What a cube's interference looks like: which channels work, and which cells stand out."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hil.dsp.matched_filter import Data
from hil.dsp.medians import median, running_median
from hil.dsp.moments import Moments, moments, whitened_power

Mask = NDArray[np.bool_]
Powers = NDArray[np.float64]

_DEPENDENT = 1e-10  # single-precision rounding stays below this share of a channel's power
_FAINT = 0.03  # whitening would give such a channel, which likely holds no echo, the most weight
FLOOR_CELLS = 31
_DEVIATIONS = 5


def covariance(data: Data) -> NDArray[np.complex128]:
    """(channel, channel), averaged over all other axes."""
    snapshots = data.reshape(len(data), -1).astype(complex)
    return np.asarray(snapshots @ snapshots.conj().T / max(snapshots.shape[1], 1))


def whitener(matrix: NDArray[np.complex128]) -> NDArray[np.complex128]:
    """W with W C W^H = I, for a stack of covariances that may be short of rank."""
    diagonal = np.eye(matrix.shape[-1]) * (np.abs(matrix) * _DEPENDENT + 1e-70)
    return np.asarray(np.linalg.inv(np.linalg.cholesky(matrix + diagonal)), complex)


def working_channels(matrix: NDArray[np.complex128]) -> tuple[list[int], list[str]]:
    """The channels that carry something of their own, by their covariance, and any faults."""
    powers = matrix.diagonal().real
    working: list[int] = []
    faults = []
    for channel, power in enumerate(powers):
        if power <= _DEPENDENT * powers.max():
            faults.append(f"channel {channel} is dead and was left out")
            continue
        if power < _FAINT * np.sort(powers)[len(powers) // 2]:
            faults.append(
                f"channel {channel} is over 15 dB below the others, as if dead, and was left out"
            )
            continue
        shared = matrix[working, channel]
        explained = np.vdot(shared, np.linalg.solve(matrix[np.ix_(working, working)], shared)).real
        if power - explained <= _DEPENDENT * power:
            faults.append(f"channel {channel} duplicates others and was left out")
            continue
        working.append(channel)
    return working, faults


def cell_power(data: Data) -> Powers:
    return moments(data).power


@dataclass(frozen=True)
class InterferenceEstimate:
    """Each cell's power after spatial whitening, so that a jammer does not hide what stands out."""

    whitener: NDArray[np.complex128]
    power: Powers
    floor: Powers  # the interference around each cell
    censored: Mask  # cells that hold more than interference, and their neighbours
    reference: Mask  # cells that are neither censored nor far below the floor

    @classmethod
    def measure(
        cls, data: Data, usable: Mask, degrees_of_freedom: float, known: Moments | None = None
    ) -> "InterferenceEstimate":
        """`degrees_of_freedom` is how many of the pulses the clutter filter leaves independent, and
        `known` the data's moments over these cells or more, if they are at hand."""
        known = known or moments(data, usable)
        typical = usable & (known.power <= 2 * median(known.power[usable]))
        weights = whitener(known.narrowed(data, typical))
        power = whitened_power(data, weights)
        limit = 1 + _DEVIATIONS / np.sqrt(len(data) * degrees_of_freedom)
        # A wide echo would raise its own floor, so start from the whole window's median. A wide
        # patch of clutter is still followed, by the second estimate.
        floor = _local_median(power, usable & (power <= limit * median(power[usable])))
        floor = np.maximum(floor, _local_median(power, usable, 2 * FLOOR_CELLS - 1))
        censored = widen(usable & (power > limit * floor))
        return cls(weights, power, floor, censored, ~censored & (power * limit**2 > floor))


def widen(mask: Mask) -> Mask:
    return np.asarray(mask | np.r_[mask[1:], False] | np.r_[False, mask[:-1]])


def filled_in(values: Powers, known: Mask) -> Powers:
    """The values of the known cells, with straight lines between them."""
    if known.all():
        return values
    line, (gaps,) = np.empty(len(known)), np.nonzero(~known)
    line[known], line[gaps] = values, np.interp(gaps, np.flatnonzero(known), values)
    return line


def nearest(
    cells: NDArray[np.int64], to: float, count: int, beyond: float = -1
) -> NDArray[np.int64]:
    """Of these sorted cells. Those within `beyond` are taken last."""
    middle, reach = int(np.searchsorted(cells, to)), count + 2 * int(beyond) + 3
    near = cells[max(middle - reach, 0) : middle + reach]
    distance = np.abs(near - to)
    return near[np.argsort(np.where(distance <= beyond, np.inf, distance), kind="stable")[:count]]


def _local_median(power: Powers, among: Mask, size: int = FLOOR_CELLS) -> Powers:
    return filled_in(running_median(power[among], size), among)
