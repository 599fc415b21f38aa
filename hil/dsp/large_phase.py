"""Finds a phase error so large that no return looks static until it is taken out.

Such an error comes from an oscillator that starts anew on each pulse, or from a frequency offset.
A mover's echo would look static too with its own phase taken out, so the returns vote.
"""

import numpy as np

from hil.dsp.common_mode import Real
from hil.dsp.interference import Mask
from hil.dsp.matched_filter import Data
from hil.dsp.static_returns import Returns, squared

STEADY = 0.03  # a return whose residue is under this share of its power is static
_NEARLY_STEADY = 0.25  # the same under moving clutter; it takes a crowd of these to count
_CROWD = 4  # so many returns, spread over half the range, are not one moving body
_CROWD_SHARE = 1 / 8  # of the returns; fewer could agree by chance in rain


def _unit(values: Data) -> Data:
    return np.asarray(values / np.maximum(np.abs(values), np.finfo(np.float32).tiny))


def _residue(data: Data, returns: Returns, phasor: Data) -> Real:
    """Each return's median power about its mean, once each pulse's phasor is taken out."""
    turned = data * phasor.conj()[:, None]
    left = returns.total(squared(turned - turned.mean(axis=1, keepdims=True)))
    return np.asarray(np.sort(left, axis=0)[len(left) // 2])


def _favourite(data: Data, returns: Returns) -> Data:
    """The phasor of the return that the others follow best, refined by those that follow it."""
    ordinary = np.argsort(squared(data).sum(axis=(0, 2)))[data.shape[1] // 4]  # holds no burst
    own = returns.total(data * data[:, [ordinary]].conj())
    own /= np.maximum(np.linalg.norm(own, axis=0), np.finfo(np.float32).tiny)
    misfit = 1 - np.minimum(squared(_unit(own).conj().T @ own) / len(own), 1)
    phasor = _unit(own[:, np.log(misfit + STEADY).sum(axis=1).argmin()])
    for _ in range(2):
        weights = returns.spread((_residue(data, returns, phasor) + STEADY) ** -2)
        static = (phasor.conj() @ data) * weights
        phasor = _unit((data @ static.conj()[..., None]).sum(axis=(0, 2)))
    return phasor


def _is_crowd(chosen: Mask, returns: Returns) -> bool:
    peaks = returns.peaks[chosen]
    many = len(peaks) >= max(_CROWD, _CROWD_SHARE * len(chosen))
    return bool(many and np.ptp(peaks) > np.ptp(returns.peaks) / 2)


def large_phase(data: Data, returns: Returns, blind_cells: int, least_power: float) -> Real | None:
    """Each pulse's phase in (channel, pulse, cell) data of the returns' cells, if it is large.

    A return in the first `blind_cells` is taken to be leakage, which cannot move.
    """
    pulses = data.shape[1]
    power = np.sort(returns.total(squared(data)), axis=0)[pulses // 2] + least_power
    data = data / returns.spread(np.sqrt(power))  # one vote for each, however bright
    before = _residue(data, returns, np.ones(pulses, np.complex64))
    if (before < STEADY).mean() >= 1 / 2:
        return None
    phasor = _favourite(data, returns)
    after = _residue(data, returns, phasor)
    blind = returns.peaks < blind_cells
    gained = (after < STEADY) & (before > 2 * STEADY)
    lost = (before < STEADY) & (after > 2 * STEADY)
    eased = (after < _NEARLY_STEADY) & (before > 2 * _NEARLY_STEADY)
    if (gained | eased).sum() <= (before < STEADY).sum() or (lost & blind).any():
        return None
    leakage = (gained & blind).any()
    if abs(np.vdot(phasor[:-1], phasor[1:])) > (pulses - 1) / 2:  # it runs as a mover's phase does
        confirmed = _is_crowd(gained, returns) or (leakage and gained.sum() > 1)
    else:
        confirmed = leakage or gained.sum() > 1 or _is_crowd(eased, returns)
    return np.angle(phasor * phasor.sum().conj()).astype(float) if confirmed else None
