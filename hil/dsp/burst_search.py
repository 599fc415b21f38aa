"""Finds the runs of samples in which a pulse's residue stands far over that of other pulses."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from hil.dsp.matched_filter import Data
from hil.simd.compiling import compiled, entry_point

Power = NDArray[np.float32]

BREAK_EVEN = 2.0  # a sample with this many times the noise's power costs a target as much as a hole
_RARITY_NATS = 18.0  # noise passes for a burst in about one of e^18 samples
_SWITCH = 4.0  # noise powers that the start or the end of a run must earn, so that runs stay whole
_PEERS = 32  # the nearest pulses, which show what is usual at that time
_LEVEL_VALUES = 256  # enough to give the noise level to about half a decibel


class Bursts(NamedTuple):
    runs: NDArray[np.int64]  # (run, 3): the pulse, the first sample, and the one after the last
    holes: NDArray[np.bool_]  # (pulse, sample)
    noise: Power  # the power that is usual at each sample, in one channel


@compiled
def _mark_runs(power: Power, noise: Power, out: NDArray[np.bool_]) -> None:
    """Viterbi's choice of the runs with the most power over break-even, less their switches."""
    lead = np.empty(len(power), np.float32)  # of the best path that is inside a run, over outside
    carried = -_SWITCH / 2
    for n in range(len(power)):
        lead[n] = carried + power[n] / noise[n] - BREAK_EVEN
        carried = min(max(lead[n], -_SWITCH), _SWITCH)
    inside = lead[-1] > 0
    for n in range(len(power) - 1, -1, -1):
        inside = lead[n] > (-_SWITCH if inside else _SWITCH) or (inside and n == len(power) - 1)
        out[n] = inside


@compiled
def _stands_out(
    residue: Data, power: Power, noise: Power, pulse: int, start: int, stop: int, real: bool
) -> bool:
    """Whether a run's energy is past what the same samples of its peers could reach by chance.

    With v degrees of freedom, Gaussian energy passes 1 + t / sqrt(v) times its mean at most about
    once in e^t. The coherence between two pulses measures 1 / sqrt(v). It is near 1 for what one
    fluctuating echo or jitter leaves, so those need far more energy to pass than a burst in noise.
    """
    channels, pulses, _ = residue.shape
    count = min(_PEERS, pulses)
    first = min(max(pulse - count // 2, 0), pulses - count)
    energies = np.zeros(count)
    for peer in range(count):
        for n in range(start, stop):
            energies[peer] += power[first + peer, n] / noise[n]
    coherence = 0.0
    for peer in range(count // 2):
        other, product = peer + count // 2, 0j
        for channel in range(channels):
            one, two = residue[channel, first + peer], residue[channel, first + other]
            for n in range(start, stop):
                product += one[n] * two[n].conjugate() * (1 / noise[n])
        both = energies[peer] * energies[other] * channels**2
        coherence += (abs(product) ** 2 / both if both > 0 else 1.0) / (count // 2)
    spread = max(coherence, 1 / (channels * (stop - start))) ** 0.5 * (2 if real else 1)
    usual = max(np.sort(energies)[(count - 1) // 2], stop - start)
    return bool(energies[pulse - first] > usual * max(1 + _RARITY_NATS * spread, BREAK_EVEN))


@entry_point
def _search(
    residue: Data, power: Power, noise: Power, whole: bool, real: bool, holes: NDArray[np.bool_]
) -> None:
    pulses, samples = power.shape
    for pulse in range(pulses):
        marks = holes[pulse]
        if whole:
            marks[:] = (power[pulse] / noise).mean() > BREAK_EVEN
        else:
            _mark_runs(power[pulse], noise, marks)
        start = 0
        for stop in range(1, samples + 1):
            if stop == samples or marks[stop] != marks[start]:
                if marks[start]:
                    marks[start:stop] = _stands_out(residue, power, noise, pulse, start, stop, real)
                start = stop


def power_of(data: NDArray[Any]) -> Power:
    """The mean over the first axis, which is the channels'."""
    return np.asarray((data.real**2 + data.imag**2).mean(axis=0))


def find_bursts(residue: Data, least_power: float, *, whole: bool, real: bool) -> Bursts:
    """Search a (channel, pulse, sample) residue, for `whole` pulses only or for any runs."""
    channels, pulses, samples = residue.shape
    power = power_of(residue)
    degrees = channels / (2 if real else 1)
    median_over_mean = (1 - 1 / (9 * degrees)) ** 3  # Wilson and Hilferty's, of a gamma variate
    ordered = np.sort(power, axis=0)
    median = (ordered[(pulses - 1) // 2] + ordered[pulses // 2]) / 2
    width = min(_LEVEL_VALUES // (channels * pulses) | 1, samples)
    noise = np.maximum(uniform_filter1d(median, width) / median_over_mean, np.float32(least_power))
    holes = np.empty((pulses, samples), bool)
    _search(residue, power, noise, whole, real, holes)
    rows, edges = np.nonzero(np.diff(holes, axis=1, prepend=False, append=False))
    return Bursts(np.column_stack([rows[::2], edges[::2], edges[1::2]]), holes, noise)
