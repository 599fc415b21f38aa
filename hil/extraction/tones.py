"""The Doppler of an echo's samples along its path, and whether it has one at all."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hil.dsp import significance
from hil.dsp.doppler import FilterBank, folded, hamming, phase_history
from hil.dsp.mti import PulseCovariance
from hil.extraction.beam_patch import Complexes, Reals

_CHANCE = 0.01  # that an echo of random phases is given a Doppler
_PULSE_PAIR = 6.0  # noise passes this squared correlation, times its pulses, once in 400
_HEAVY = 9.0  # Kaiser's beta, for sidelobes 66 dB down
_BINS_A_SAMPLE = 6  # under that taper, for a floor from the lower bins alone
_NEARBY_BINS = np.arange(-5, 6) / 8  # they cover the half bin between a detector's filters
_NEARBY_DRIFTS = np.arange(-3, 4) * 0.6  # and these the 3 bins between its drifts
_FEWEST_FOR_DRIFT = 8  # pulses
_LEAST_PASSED = 0.05  # deeper in the clutter notch, dividing by the response would amplify noise


class Tone(NamedTuple):
    doppler: float  # at mid-CPI, as a fraction of the PRF
    drift: float  # in Doppler bins a CPI


@lru_cache(8)  # one detection asks for each of its tones several times
def _history(n_pulses: int, tone: Tone) -> Complexes:
    return phase_history(n_pulses, *tone)


class ToneFinder:
    """Attributes:
    noise_energy: What the clutter filter leaves of unit noise over the CPI.
    """

    def __init__(self, covariance: PulseCovariance, drifts: Reals) -> None:
        self._n = n = len(covariance)
        self.noise_energy = float(np.trace(covariance).real)
        self._bank = FilterBank(np.ones(n))
        self._drifts = drifts
        self._taper = hamming(n)
        self._heavy = np.kaiser(n, _HEAVY) / np.linalg.norm(np.kaiser(n, _HEAVY))
        passed = np.maximum(self._bank.noise(covariance), _LEAST_PASSED)
        self._passed = np.tile(passed, 3)  # so that it can be read round either end
        self._chirps = phase_history(n, 0.0, drifts).conj().astype(np.complex64)
        self._nearby_drifts = _NEARBY_DRIFTS if n >= _FEWEST_FOR_DRIFT else np.zeros(1)
        nearby = phase_history(n, _NEARBY_BINS[:, None] / n, self._nearby_drifts)
        self._nearby = nearby.conj().astype(np.complex64)

    def history(self, tone: Tone) -> Complexes:
        return _history(self._n, tone)

    def energy(self, samples: Complexes, tone: Tone) -> float:
        return float(abs(np.vdot(self.history(tone), samples)) ** 2 / self._n)

    def strongest(self, candidates: list[Complexes]) -> tuple[int, Tone]:
        """Which of these has the strongest tone, and that tone."""
        spectra = np.fft.fft(np.array(candidates)[:, None] * self._chirps, len(self._bank.doppler))
        index, drift, doppler = np.unravel_index(np.abs(spectra).argmax(), spectra.shape)
        return int(index), Tone(float(self._bank.doppler[doppler]), float(self._drifts[drift]))

    def refined(self, samples: Complexes, tone: Tone) -> Tone:
        """The likeliest one near `tone`."""
        n = self._n
        size = len(self._bank.doppler)
        still = samples * self.history(tone).conj()
        total = float(np.vdot(still, still).real)
        if abs(still.sum()) ** 2 < 0.3 * n * total and total > 3 * n:  # other echoes are near
            power = np.abs(self._nearby @ (still * self._taper).astype(np.complex64)) ** 2
        else:  # the clutter filter takes more of a slow tone, and would push its peak outward
            filters = (tone.doppler % 1 + 1 + _NEARBY_BINS / n) * size
            passed = np.interp(filters, np.arange(3 * size), self._passed)
            power = np.abs(self._nearby @ still.astype(np.complex64)) ** 2 / passed[:, None]
        row, column = divmod(int(power.argmax()), power.shape[1])
        bins = float(_NEARBY_BINS[row])
        if 0 < row < len(power) - 1:
            below, top, above = power[row - 1 : row + 2, column].tolist()
            bins += (above - below) / (2 * (2 * top - below - above) or 1) / 8
        return Tone(
            folded(tone.doppler + bins / n), tone.drift + float(self._nearby_drifts[column])
        )

    def keeps_phase(self, samples: Complexes, tone: Tone, *, crossed: bool) -> bool:
        """`crossed` says that a coherent test has already found the tone significant."""
        n = self._n
        free = self.noise_energy
        total = float(np.vdot(samples, samples).real) + 1e-30
        energy = self.energy(samples, tone)
        if crossed and total - energy < 1.5 * free + 3:  # beside the tone, there is only noise
            return n > 1
        looks = 3 * n * (len(self._drifts) + 1)
        by_tone = looks * max(1 - energy / total, 0) ** max(free - 1, 0) < _CHANCE  # Fisher's test
        pairs = abs(np.vdot(samples[:-1], samples[1:])) / total
        if by_tone or n * pairs**2 > _PULSE_PAIR:
            return True
        # A far stronger tone in the same cell defeats both tests, but it leaves most bins alone.
        peak, floor = self._over_floor(samples, tone)
        return bool(
            significance.of_power(peak / floor, n / _BINS_A_SAMPLE) > np.log(looks / _CHANCE)
        )

    def diffuse(self, samples: Complexes, tone: Tone) -> float:
        """The power in each bin, beyond the noise's, that does not belong to the tone."""
        still = samples * self.history(tone).conj()
        return _floor_of(np.abs(np.fft.fft(still, norm="ortho")) ** 2) - 1

    def _over_floor(self, samples: Complexes, tone: Tone) -> tuple[float, float]:
        """The tone's bin under a heavy taper, and the level of the other bins."""
        spectrum = np.abs(np.fft.fft(samples * self.history(tone).conj() * self._heavy)) ** 2
        return float(spectrum[0]), _floor_of(spectrum) + 1e-30


def _floor_of(spectrum: Reals) -> float:
    """The lowest two thirds of exponential powers have 0.45 of their mean."""
    lowest = np.sort(spectrum)[1 : 2 * len(spectrum) // 3 + 1]
    return float(lowest.sum()) / max(len(lowest), 1) / 0.45
