"""What a cube's interference looks like: which channels work, and which cells stand out."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from hil.dsp.matched_filter import Data
from hil.dsp.medians import median, running_median
from hil.dsp.mixing import whitened_power
from hil.dsp.moments import Moments, moments
from hil.simd.jit import entry_point

Mask = NDArray[np.bool_]
Powers = NDArray[np.float64]

_DEPENDENT = 1e-10  # single-precision rounding stays below this share of a channel's power
_EMPTY = 1e-70  # a power below that of any single-precision sample
_FAINT = 0.03  # whitening would give such a channel, which likely holds no echo, the most weight
FLOOR_CELLS = 31  # a median over them ignores anything up to 15 cells wide
_DEVIATIONS = 5  # of a cell's power; at 16 pulses, noise passes it in one cell in 10,000


def covariance(data: Data) -> NDArray[np.complex128]:
    """(channel, channel), averaged over all other axes."""
    snapshots = data.reshape(len(data), -1).astype(complex)
    return np.asarray(snapshots @ snapshots.conj().T / max(snapshots.shape[1], 1))


@entry_point
def _invert_root(matrix: NDArray[np.complex128], out: NDArray[np.complex128]) -> None:
    """Gram-Schmidt on the rows of `out`, which start as zeros, in the inner product of `matrix`."""
    for i in range(len(matrix)):
        loading = abs(matrix[i, i]) * _DEPENDENT + _EMPTY
        power = matrix[i, i].real + loading
        out[i, i] = 1.0
        for j in range(i):
            shared = 0j
            for k in range(j + 1):
                shared += matrix[i, k] * out[j, k].conjugate()
            power -= shared.real**2 + shared.imag**2
            for k in range(j + 1):
                out[i, k] -= shared * out[j, k]
        for k in range(i + 1):
            out[i, k] *= max(power, loading) ** -0.5


def whitener(matrix: NDArray[np.complex128]) -> NDArray[np.complex128]:
    """W with W C W^H = I, for a stack of covariances that may be short of rank."""
    if matrix.ndim == 2:  # LAPACK's wrappers take ten times as long as one small matrix does
        lower = np.zeros(matrix.shape, complex)
        _invert_root(np.ascontiguousarray(matrix, complex), lower)
        return lower
    diagonal = np.eye(matrix.shape[-1]) * (np.abs(matrix) * _DEPENDENT + _EMPTY)
    return np.asarray(np.linalg.inv(np.linalg.cholesky(matrix + diagonal)), complex)


def working_channels(matrix: NDArray[np.complex128]) -> tuple[list[int], list[str]]:
    """The channels that carry something of their own, by their covariance, and any faults."""
    powers = matrix.diagonal().real
    own_shares = whitener(matrix).diagonal().real ** -2 / (powers + _EMPTY)
    if powers.min() > _FAINT * powers.max() and own_shares.min() > _DEPENDENT**0.5:
        return list(range(len(powers))), []  # as nearly always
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
        return cls.given(data, usable, degrees_of_freedom, whitener(known.narrowed(data, typical)))

    def scaled(self, weights: NDArray[np.complex128]) -> "InterferenceEstimate | None":
        """For the same data with another whitener, or None unless that is a multiple of this."""
        gain = weights[0, 0].real / self.whitener[0, 0].real
        if np.abs(weights - gain * self.whitener).max() > _DEPENDENT * np.abs(weights).max():
            return None
        return replace(
            self, whitener=weights, power=gain**2 * self.power, floor=gain**2 * self.floor
        )

    @classmethod
    def given(
        cls, data: Data, usable: Mask, degrees_of_freedom: float, weights: NDArray[np.complex128]
    ) -> "InterferenceEstimate":
        """With a lower triangular whitener that is already known."""
        power = whitened_power(data, weights)
        limit = 1 + _DEVIATIONS / np.sqrt(len(data) * degrees_of_freedom)
        # A wide echo would raise its own floor, so start from the whole window's median. A wide
        # patch of clutter is still followed, by the second estimate.
        floor = _local_median(power, usable & (power <= limit * median(power[usable])))
        floor = np.maximum(floor, _local_median(power, usable, 2 * FLOOR_CELLS - 1))
        censored = widen(usable & (power > limit * floor))
        return cls(weights, power, floor, censored, ~censored & (power * limit**2 > floor))


def widen(mask: Mask) -> Mask:
    """By one cell each way, along the last axis."""
    wide = mask.copy()
    wide[..., 1:] |= mask[..., :-1]
    wide[..., :-1] |= mask[..., 1:]
    return wide


def beside_in_doppler(mask: Mask) -> Mask:
    """The same by one bin, along the first axis. The last bin is next to the first."""
    ring = np.concatenate([mask[-1:], mask, mask[:1]])
    return np.asarray(ring[:-2] | mask | ring[2:])


@entry_point
def _fill(values: Powers, known: Mask, line: Powers) -> None:
    taken = 0
    previous = -1
    for cell in range(len(known)):
        if known[cell]:
            line[cell] = values[taken]
            start = values[max(taken - 1, 0)]
            for gap in range(previous + 1, cell):
                line[gap] = start + (line[cell] - start) * (gap - previous) / (cell - previous)
            taken = taken + 1
            previous = cell
    for gap in range(previous + 1, len(known)):
        line[gap] = values[-1]


def filled_in(values: Powers, known: Mask) -> Powers:
    """The values of the known cells, with straight lines between them."""
    if not 0 < np.count_nonzero(known) == len(values):
        raise ValueError("there must be one value for each known cell, and at least one")
    line = np.empty(len(known))
    _fill(np.ascontiguousarray(values, float), np.ascontiguousarray(known), line)
    return line


def nearest(
    cells: NDArray[np.int64], to: float, count: int, beyond: float = -1
) -> NDArray[np.int64]:
    """Of these sorted cells. Those within `beyond` are taken last."""
    middle = int(np.searchsorted(cells, to))
    reach = count + 2 * int(beyond) + 3
    near = cells[max(middle - reach, 0) : middle + reach]
    distance = np.abs(near - to)
    return near[np.argsort(np.where(distance <= beyond, np.inf, distance), kind="stable")[:count]]


def _local_median(power: Powers, among: Mask, size: int = FLOOR_CELLS) -> Powers:
    return filled_in(running_median(power[among], size), among)
