"""Finds the runs of samples in which a pulse's residue stands far over that of other pulses."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from hil.config.sampling import Sampling
from hil.dsp.linear_prediction import Power
from hil.dsp.matched_filter import Data
from hil.dsp.static_returns import squared
from hil.simd.jit import compiled, entry_point

Holes = NDArray[np.bool_]

BREAK_EVEN = 2.0  # a sample with this many times the noise's power costs a target as much as a hole
_SWITCH = 4.0  # noise powers that the start or the end of a run must earn, so that runs stay whole
_PEERS = 32  # the nearest pulses, which show what is usual at that time
_LEVEL_VALUES = 256  # enough to give the noise level to about half a decibel


class Bursts(NamedTuple):
    runs: NDArray[np.int64]  # (run, 3): the pulse, the first sample, and the one after the last
    holes: Holes  # (pulse, sample)
    noise: Power  # the power that is usual at each sample, in one channel
    harm: float  # their energy, over that of the CPI's noise


@entry_point
def _mark_runs(power: Power, noise: Power, out: Holes) -> None:
    """Viterbi's choice of the runs with the most power over break-even, less their switches."""
    pulses, samples = power.shape
    lead = np.empty(samples)  # of the best path that is inside a run, over the best outside
    for pulse in range(pulses):
        carried = 0.0
        for n in range(samples):
            lead[n] = carried + power[pulse, n] / noise[n] - BREAK_EVEN
            carried = min(max(lead[n], -_SWITCH), _SWITCH)
        bar = 0.0
        for n in range(samples - 1, -1, -1):
            out[pulse, n] = lead[n] > bar
            bar = -_SWITCH if out[pulse, n] else _SWITCH


@compiled
def _peers(
    residue: Data, power: Power, noise: Power, known: Holes, run: NDArray[np.int64]
) -> tuple[float, float]:
    """The median level of a run's samples in the nearest pulses, and their squared coherence."""
    pulse, start, stop = run
    channels, pulses, _ = residue.shape
    count = min(_PEERS, pulses)
    first = min(max(pulse - count // 2, 0), pulses - count)
    peers = np.empty(count, np.int64)
    levels = np.empty(count)
    found = 0
    for peer in range(first, first + count):
        energy = 0.0
        clear = 0
        for n in range(start, stop):
            if not known[peer, n]:
                energy += power[peer, n] / noise[n]
                clear += 1
        if peer != pulse and 2 * clear > stop - start:
            peers[found] = peer
            levels[found] = energy / clear
            found += 1
    if found < 2:
        return 1.0, 1.0
    pairs = (found + 1) // 2
    coherence = 0.0
    for one in range(pairs):
        other = one + found // 2
        product = 0j
        for channel in range(channels):
            x = residue[channel, peers[one]]
            y = residue[channel, peers[other]]
            for n in range(start, stop):
                if not (known[peers[one], n] or known[peers[other], n]):
                    product += x[n] * y[n].conjugate() * (1 / noise[n])
        both = levels[one] * levels[other] * (channels * (stop - start)) ** 2
        coherence += (abs(product) ** 2 / both if both > 0 else 1.0) / pairs
    return _middle(levels[:found]), coherence


@compiled
def _middle(values: NDArray[Any]) -> float:
    """The median of a few values, or the upper of the middle two."""
    for value in values:
        below = 0
        level = 0
        for other in values:
            below += other < value
            level += other == value
        if below <= len(values) // 2 < below + level:
            return float(value)
    return 0.0


@entry_point
def _measure_runs(
    residue: Data, power: Power, noise: Power, known: Holes, runs: NDArray[np.int64], out: Power
) -> None:
    """Each run's energy, its level over the noise, its peers' level and their squared coherence."""
    out.fill(0)
    for index, run in enumerate(runs):
        for n in range(run[1], run[2]):
            out[0, index] += power[run[0], n]
            out[1, index] += power[run[0], n] / noise[n] / (run[2] - run[1])
        out[2, index], out[3, index] = _peers(residue, power, noise, known, run)


def power_of(data: NDArray[Any]) -> Power:
    """The mean over the first axis, which is the channels'."""
    return np.asarray(squared(data).mean(axis=0))


def _noise_level(power: Power, known: Holes, degrees: float) -> Power:
    """The mean of each sample's power, from its median over the pulses outside the holes."""
    pulses, samples = power.shape
    ordered = np.sort(np.where(known, np.float32(np.inf), power), axis=0)
    clear = pulses - known.sum(axis=0)
    median = ordered[clear // 2, np.arange(samples)]
    median = np.where(clear > 0, median, np.median(median[clear > 0]) if clear.any() else 0)
    width = min(int(_LEVEL_VALUES / (degrees * pulses)) | 1, samples)
    median_over_mean = (1 - 1 / (9 * degrees)) ** 3  # Wilson and Hilferty's, of a gamma variate
    return np.asarray(uniform_filter1d(median, width) / median_over_mean, np.float32)


@dataclass(frozen=True)
class BurstSearch:
    """The search of one CPI.

    Attributes:
        least_power: No noise level is believed under this.
        end_energy: What a bright echo may leave at a ramp's ends, where it is cut off.
    """

    sampling: Sampling
    least_power: float
    end_energy: float

    def __call__(self, residue: Data, known: Holes, rarity_nats: float) -> Bursts:
        """Search a (channel, pulse, sample) residue, whose `known` holes tell nothing of noise.

        With v degrees of freedom, Gaussian energy passes 1 + t / sqrt(v) times its mean at most
        about once in e^t, where t is `rarity_nats`. The coherence between two pulses measures
        1 / sqrt(v). It is near 1 for what one fluctuating echo or jitter leaves, so those need far
        more energy to pass than a burst in noise.
        """
        channels, _, samples, parts = self.sampling.shape
        power = power_of(residue)
        noise = _noise_level(power, known, channels * parts / 2)
        noise = np.maximum(noise, np.float32(self.least_power))
        holes = np.empty(power.shape, bool)
        if self.sampling.domain == "range":
            # Only whole pulses are spoilt here. An echo may be wide, but does not raise most cells.
            middle = np.median(power / noise, axis=1, keepdims=True)
            power = middle * noise
            holes[:] = middle > BREAK_EVEN
        else:
            _mark_runs(power, noise, holes)
        rows, edges = np.nonzero(np.diff(holes, axis=1, prepend=False, append=False))
        starts, stops = edges.reshape(-1, 2).T
        runs = np.column_stack([rows[::2], starts, stops])
        measures = np.empty((4, len(runs)), np.float32)
        _measure_runs(residue, power, noise, known, runs, measures)
        energy, level, usual, coherence = measures
        spread = np.sqrt(np.maximum(coherence, 1 / (channels * (stops - starts)))) * 2 / parts
        passed = level > np.maximum(usual, 1) * np.maximum(1 + rarity_nats * spread, BREAK_EVEN)
        passed &= ((starts == 0) == (stops == samples)) | (energy > self.end_energy)
        holes[holes] = np.repeat(passed, stops - starts)
        harm = energy[passed].sum() / (noise.sum() * len(holes))
        return Bursts(runs[passed], holes, noise, float(harm))
