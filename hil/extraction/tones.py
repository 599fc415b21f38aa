"""The Doppler of an echo's samples along its path, and whether it has one at all."""

import cmath
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hil.dsp import doppler as dsp_doppler
from hil.dsp.doppler import FilterBank, hamming, phase_history
from hil.dsp.matched_filter import Data
from hil.dsp.mti import PulseCovariance
from hil.extraction.beam_patch import Complexes, Reals
from hil.simd.jit import compiled, entry_point
from hil.simd.singles import WIDTH, plus_times, power, read, write_powers, zero

_CHANCE = 0.01  # that an echo of random phases is given a Doppler
_PULSE_PAIR = 6.0  # noise passes this squared correlation, times its pulses, once in 400
_HEAVY = 9.0  # Kaiser's beta, for sidelobes 66 dB down
_BINS_A_SAMPLE = 6  # under that taper, for a floor from the lower bins alone
_STEPS_A_BIN = 8
_NEARBY_STEPS = 5  # each way; they cover the half bin between a detector's filters
_NEARBY_DRIFTS = np.linspace(-1.8, 1.8, 7)  # and these the 3 bins between its drifts
_FEWEST_FOR_DRIFT = 8  # pulses
_LEAST_PASSED = 0.05  # deeper in the clutter notch, dividing by the response would amplify noise


class Tone(NamedTuple):
    doppler: float  # at mid-CPI, as a fraction of the PRF
    drift: float  # in Doppler bins a CPI


class Tones(NamedTuple):
    """The tables that one clutter filter's tones are found with."""

    noise_energy: float  # what the filter leaves of unit noise over the CPI
    passed: Reals  # (filter), the same in each
    taper: Reals
    heavy: Reals
    drifts: Reals  # those that the detector searches
    chirps: Complexes  # (drift, pulse)
    nearby_drifts: Reals
    nearby: Data  # (pulse, drift x lane), with a lane for each step in Doppler
    roots: Complexes  # of unity, one for each filter

    @staticmethod
    def of(covariance: PulseCovariance, drifts: Reals) -> "Tones":
        n = len(covariance)
        bank = FilterBank(np.ones(n))
        heavy = np.kaiser(n, _HEAVY)
        nearby_drifts = _NEARBY_DRIFTS if n >= _FEWEST_FOR_DRIFT else np.zeros(1)
        bins = (np.arange(WIDTH) - _NEARBY_STEPS) / _STEPS_A_BIN
        nearby = phase_history(n, bins / n, nearby_drifts[:, None]).conj().reshape(-1, n)
        return Tones(
            float(np.trace(covariance).real),
            np.maximum(bank.noise(covariance), _LEAST_PASSED),
            hamming(n).copy(),
            heavy / np.linalg.norm(heavy),
            drifts,
            phase_history(n, 0.0, drifts).conj(),
            nearby_drifts,
            np.ascontiguousarray(nearby.T, np.complex64),
            np.exp(-2j * np.pi * bank.doppler),
        )


folded = compiled(dsp_doppler.folded)


@compiled
def _power(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@compiled
def total_energy(samples: Complexes) -> float:
    total = 0.0
    for each in samples:
        total += _power(each)
    return total


@compiled
def history(n: int, tone: Tone) -> NDArray[np.complex128]:
    """As `phase_history` gives. The phase is a parabola, so each step turns by a constant."""
    phases = np.empty(n, np.complex128)
    first = (1 - n) / (2 * n)
    phase = cmath.exp(2j * math.pi * first * (n * tone.doppler + tone.drift / 2 * first))
    step = cmath.exp(2j * math.pi * (tone.doppler + tone.drift * (first + 0.5 / n) / n))
    turn = cmath.exp(2j * math.pi * tone.drift / n**2)
    for pulse in range(n):
        phases[pulse] = phase
        phase *= step
        step *= turn
    return phases


@entry_point
def history_of(n: int, doppler: float, drift: float) -> NDArray[np.complex128]:
    return history(n, Tone(doppler, drift))


@compiled
def _stilled(samples: Complexes, tone: Tone) -> tuple[Complexes, complex]:
    """With the tone brought to zero Doppler, and their sum."""
    still = history(len(samples), tone)
    total = 0j
    for pulse in range(len(still)):
        still[pulse] = samples[pulse] * still[pulse].conjugate()
        total += still[pulse]
    return still, total


@compiled
def energy(samples: Complexes, tone: Tone) -> float:
    return _power(_stilled(samples, tone)[1]) / len(samples)


@compiled
def _spectrum(tones: Tones, samples: Complexes) -> Reals:
    """The power in each filter, by Stockham's transform of the padded samples."""
    size = len(tones.roots)
    x = np.zeros(size, np.complex128)
    y = np.empty(size, np.complex128)
    for pulse in range(len(samples)):
        x[pulse] = samples[pulse]
    stride = 1
    while stride < size:
        for start in range(0, size // 2, stride):
            for offset in range(stride):
                early = x[np.uint64(start + offset)]
                late = x[np.uint64(start + offset + size // 2)]
                y[np.uint64(2 * start + offset)] = early + late
                y[np.uint64(2 * start + offset + stride)] = (early - late) * tones.roots[start]
        x, y = y, x
        stride *= 2
    spectrum = np.empty(size)
    for index in range(size):
        spectrum[index] = _power(x[index])
    return spectrum


@compiled
def strongest(tones: Tones, samples: Complexes) -> tuple[float, Tone]:
    """The strongest tone's power, and that tone."""
    best = -1.0, Tone(0.0, 0.0)
    chirped = np.empty_like(samples)
    for drift in range(len(tones.drifts)):
        for pulse in range(len(samples)):
            chirped[pulse] = samples[pulse] * tones.chirps[drift, pulse]
        spectrum = _spectrum(tones, chirped)
        for index in range(len(spectrum)):
            if spectrum[index] > best[0]:
                best = spectrum[index], Tone(folded(index / len(spectrum)), tones.drifts[drift])
    return best


@compiled
def _passed_at(tones: Tones, doppler: float) -> float:
    size = len(tones.passed)
    below, beyond = divmod(doppler % 1 * size, 1.0)
    low = tones.passed[int(below) % size]
    return float(low + beyond * (tones.passed[(int(below) + 1) % size] - low))


@compiled
def refined(tones: Tones, samples: Complexes, tone: Tone) -> Tone:
    """The likeliest one near `tone`."""
    n = len(samples)
    still, summed = _stilled(samples, tone)
    total = total_energy(still)
    crowded = _power(summed) < 0.3 * n * total and total > 3 * n  # other echoes are near
    powers = np.empty((len(tones.nearby_drifts), WIDTH), np.float32)
    for drift in range(len(powers)):
        sums = zero()
        for pulse in range(n):
            sample = np.complex64(still[pulse] * (tones.taper[pulse] if crowded else 1.0))
            sums = plus_times(sums, read(tones.nearby, pulse, drift * WIDTH), sample)
        write_powers(powers, drift * WIDTH, power(sums, np.float32(1)))
    row = column = 0
    for step in range(2 * _NEARBY_STEPS + 1):
        # The clutter filter takes more of a slow tone, and would push its peak outward.
        doppler = tone.doppler + (step - _NEARBY_STEPS) / _STEPS_A_BIN / n
        for drift in range(len(powers)):
            powers[drift, step] /= 1.0 if crowded else _passed_at(tones, doppler)
            if powers[drift, step] > powers[row, column]:
                row = drift
                column = step
    steps = float(column - _NEARBY_STEPS)
    if abs(steps) < _NEARBY_STEPS:
        below = powers[row, column - 1]
        above = powers[row, column + 1]
        steps += (above - below) / (2 * (2 * powers[row, column] - below - above) or 1)
    doppler = folded(tone.doppler + steps / _STEPS_A_BIN / n)
    return Tone(doppler, tone.drift + tones.nearby_drifts[row])


@compiled
def _floor_of(spectrum: Reals, n: int) -> float:
    """From one filter in each of n bins. The lowest two thirds have 0.45 of the mean power."""
    bins = np.empty(n)
    for index in range(n):
        bins[index] = spectrum[index * len(spectrum) // n]
    gap = n
    while gap > 1:  # Shell's sort, which compiles far sooner than NumPy's
        gap = max(gap * 5 // 11, 1)
        for index in range(gap, n):
            value = bins[index]
            while index >= gap and bins[index - gap] > value:
                bins[index] = bins[index - gap]
                index -= gap
            bins[index] = value
    count = min(2 * n // 3, n - 1)
    total = 0.0
    for index in range(count):
        total += bins[1 + index]
    return total / max(count, 1) / 0.45


@compiled
def keeps_phase(tones: Tones, samples: Complexes, tone: Tone, crossed: bool) -> bool:
    """`crossed` says that a coherent test has already found the tone significant."""
    n = len(samples)
    free = tones.noise_energy
    total = total_energy(samples) + 1e-30
    still, summed = _stilled(samples, tone)
    own = _power(summed) / n
    if crossed and total - own < 1.5 * free + 3:  # beside the tone, there is only noise
        return n > 1
    looks = 3 * n * (len(tones.drifts) + 1)
    by_tone = looks * max(1 - own / total, 0) ** max(free - 1, 0) < _CHANCE  # Fisher's test
    pairs = 0j
    for pulse in range(1, n):
        pairs += samples[pulse - 1].conjugate() * samples[pulse]
    if by_tone or n * _power(pairs / total) > _PULSE_PAIR:
        return True
    # A far stronger tone in the same cell defeats both tests, but it leaves most bins alone.
    for pulse in range(n):
        still[pulse] *= tones.heavy[pulse]
    spectrum = _spectrum(tones, still)
    worth = n / _BINS_A_SAMPLE
    nats = worth * math.log1p(spectrum[0] / (_floor_of(spectrum, n) + 1e-30) / worth)
    return bool(nats > math.log(looks / _CHANCE))


@compiled
def diffuse(tones: Tones, samples: Complexes, tone: Tone) -> float:
    """The power in each bin, beyond the noise's, that does not belong to the tone."""
    n = len(samples)
    still, summed = _stilled(samples, tone)
    for pulse in range(n):
        still[pulse] -= summed / n
    spectrum = _spectrum(tones, still)
    spectrum[0] = _power(summed)
    return _floor_of(spectrum, n) / n - 1
