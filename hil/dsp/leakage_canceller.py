"""The range sidelobes of a strong static return that fluctuates, as leakage does.

They fill every Doppler, so no filter along Doppler can clear them. But they all follow the return's
own pulse-to-pulse sequence, and projecting that sequence out cancels them. The return's main lobe
is left as it is, and so is reported like any other echo.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hil.dsp.interference import InterferenceEstimate, Mask, Powers, widen
from hil.dsp.matched_filter import Data
from hil.dsp.medians import median
from hil.dsp.mixing import whitened_power
from hil.dsp.mti import PulseCovariance, independent_pulses

_STATIC_OVER_RESIDUE = 10.0  # leakage fluctuates by a small part of itself
_STRONG = 3.0  # over the typical cell; the projection spreads too little of a weaker one to matter
_MAIN_LOBE = 1e-3  # of the peak; weaker cells are sidelobes, which can be cancelled
_DEVIATIONS = 4.5  # leakage is taken for a mover in about one CPI in a thousand, at 16 pulses
_SMOOTHEST = 0.05  # a slow drift has too few independent pulses for its correlation to be exact
_FEWEST_PULSES = 4  # fewer leave a pulse pair nothing to go on


@dataclass(frozen=True)
class UnsteadyLeakage:
    spared: Mask  # its main lobe, and the cells that hold far more than its sidelobes
    sequence: NDArray[np.complex128]  # (pulse), of unit norm


def find(
    data: Data, static: Data, interference: InterferenceEstimate, covariance: PulseCovariance
) -> UnsteadyLeakage | None:
    """The strongest, if its sidelobes show. `covariance` is that of filtered white noise."""
    power = interference.power
    degrees_of_freedom = independent_pulses(covariance)
    steady = whitened_power(static[:, None], interference.whitener)
    unsteady = (steady > _STATIC_OVER_RESIDUE * power) & (power > 2 * interference.floor)
    if degrees_of_freedom <= 2 or not unsteady.any():
        return None
    unsteady &= steady > _STATIC_OVER_RESIDUE * median(steady)  # clutter is as strong all around
    peak = int(np.argmax(power * unsteady))
    if not unsteady[peak] or _has_doppler(data[:, :, peak, None], covariance)[0]:
        return None
    sequence = np.linalg.svd(interference.whitener @ data[:, :, peak], full_matrices=False)[2][0]
    main_lobe = widen(unsteady & (power > _MAIN_LOBE * power[peak]))
    along = whitened_power(sequence.conj().astype(np.complex64)[None] @ data, interference.whitener)
    along /= data.shape[1]
    if not _spreads(along, power, ~main_lobe, len(data), degrees_of_freedom):
        return None
    # The projection would spread a part of any strong echo or clutter over every Doppler.
    rest = power - along
    strong = (rest > _STRONG * median(rest)) & (rest > along)
    return UnsteadyLeakage(main_lobe | strong, sequence)


def _has_doppler(data: Data, covariance: PulseCovariance) -> Mask:
    """For each cell, by the pulse-pair estimator.

    Leakage that is modulated in amplitude or phase has equal sidebands, which fall away from zero
    Doppler. Its correlation between successive pulses is then real and not negative.
    """
    n_pulses = data.shape[1]
    if n_pulses < _FEWEST_PULSES or not data.size:
        return np.zeros(data.shape[2], bool)
    early = data[:, :-1].astype(complex)
    late = data[:, 1:].astype(complex)
    powers = [np.sum(np.abs(each) ** 2, axis=(0, 1)) for each in (early, late)]
    found = np.sum(late * early.conj(), axis=(0, 1)) / (np.sqrt(powers[0] * powers[1]) + 1e-300)
    beyond = found - np.trace(covariance, -1) / np.trace(covariance)
    distance = np.hypot(beyond.imag, np.minimum(beyond.real, 0))
    variance = np.maximum(1 - np.abs(found) ** 2, _SMOOTHEST) / (2 * (n_pulses - 2))
    return np.asarray(distance**2 > _DEVIATIONS**2 * variance)


def _spreads(
    along: Powers, power: Powers, cells: Mask, n_channels: int, degrees_of_freedom: float
) -> bool:
    """Whether these cells have more of their power `along` the sequence than chance would give."""
    cells = cells & (power > 0)
    shares = along[cells] / power[cells]
    return bool(
        shares.size
        and shares.mean() * degrees_of_freedom > 1 + 5 / np.sqrt(shares.size * n_channels)
    )


def _cancelling(
    sequence: NDArray[np.complex128], before: PulseCovariance
) -> tuple[NDArray[np.complex128], NDArray[np.float64]]:
    """Removing s leaves the covariance B - s u^H - u s^H. Gives u, and each pulse's gain.

    The gain restores each pulse's noise power, which lets one threshold serve every sequence.
    """
    along = np.einsum("ij,j->i", before, sequence)
    u = along - np.vdot(sequence, along).real / 2 * sequence
    power = before.diagonal().real
    return u, np.sqrt(power / np.maximum(power - 2 * (sequence * u.conj()).real, 1e-6))


def cancel(data: Data, sequence: NDArray[np.complex128], before: PulseCovariance) -> Data:
    """Remove a slow-time sequence of unit norm from (channel, pulse, cell) data."""
    single = sequence.astype(np.complex64)
    gain = _cancelling(sequence, before)[1]
    left = data - single[:, None] * (single.conj()[None] @ data)
    left *= gain.astype(np.float32)[:, None]
    return np.asarray(left)


def after_cancelling(before: PulseCovariance) -> PulseCovariance:
    """The noise covariance once a typical sequence is cancelled."""
    chirp = np.exp(1j * np.pi * np.arange(len(before)) ** 2 / len(before))
    sequence = np.einsum("ij,j->i", before, chirp)
    sequence /= np.linalg.norm(sequence)
    u, gain = _cancelling(sequence, before)
    after = np.c_[-sequence, -u] @ np.c_[u, sequence].conj().T
    after += before  # in place, since at 4,096 pulses each copy takes 268 MB
    after *= gain
    after *= gain[:, None]
    return np.asarray(after)
