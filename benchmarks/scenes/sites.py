"""Rough sites: the yardstick's radar and a dim steady target, with what real sites add.

A site is named by one or more words of `SITES`, such as "trees wifi". Its static clutter and its
bushes stay put. The target is drawn afresh for each CPI, at a speed clear of the moving clutter.
Nothing here shares code with the simulator or the chain.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter
from scipy.signal.windows import chebwin

from benchmarks.scenes.yardstick import CELL_M, PRT_S, WAVELENGTH_M, Array, echo, noise

SITES = {
    "clean": "static clutter at 30 dB, as at every site",
    "jitter": "each pulse's phase is off by 3 degrees rms, in all channels alike",
    "wifi": "20 dB bursts from two directions cover a tenth of the pulses",
    "other-radar": "another radar's chirp sweeps through a few samples of every ramp, at 30 dB",
    "trees": "wind-blown clutter at 30 dB fills 60 cells",
    "bushes": "eight single cells hold wind-blown clutter at 25 dB",
    "sea": "K-distributed clutter of shape 0.5 at 20 dB, whose texture changes with each CPI",
    "same-cell": "a mover at 30 dB shares the target's cell, with the opposite velocity",
    "crowd": "about eleven more movers, at 10 to 30 dB",
}
BUSHES = 8
SPAN_MPS = WAVELENGTH_M / 2 / PRT_S  # of the velocities that Doppler tells apart


class Sighting(NamedTuple):
    cell: float
    velocity_mps: float | None


def moving_clutter(
    rng: np.random.Generator, power: Array, spread_prf: float, channels: int, pulses: int
) -> Array:
    """(channel, pulse, sample), at all angles, with a Gaussian spectrum and each cell's power."""
    spectrum = np.exp(-(np.fft.fftfreq(4 * pulses) ** 2) / (4 * spread_prf**2))
    white = noise(rng, channels, 4 * pulses, len(power))
    slow = np.fft.ifft(white * spectrum[:, None], axis=1)[:, :pulses]
    cells = slow * np.sqrt(power * 4 * pulses / (spectrum**2).mean())
    return np.asarray(np.fft.ifft(cells) * np.sqrt(len(power)))


class Surroundings:
    """All that a site has but its movers."""

    def __init__(
        self, rng: np.random.Generator, name: str, channels: int, pulses: int, samples: int
    ) -> None:
        self._rng = rng
        self._words = name.split()
        self._shape = channels, pulses, samples
        self._static = noise(rng, channels, 1, samples) * 10**1.5
        self._bushes = np.isin(np.arange(samples), rng.choice(samples, BUSHES, replace=False))

    def _arriving(self, sine: float) -> Array:
        return np.asarray(np.exp(1j * np.pi * sine * np.arange(self._shape[0]))[:, None])

    def around(self, echoes: Iterable[Array]) -> Array:
        """The next CPI, with these echoes in it."""
        rng = self._rng
        words = self._words
        channels, pulses, samples = self._shape
        cells = np.arange(samples)
        cpi = self._static + sum(echoes)
        if "trees" in words:
            power = 1000.0 * (abs(cells / samples - 0.5) < 0.31)
            cpi += moving_clutter(rng, power, 0.02, channels, pulses)
        if "bushes" in words:
            cpi += moving_clutter(rng, 300.0 * self._bushes, 0.02, channels, pulses)
        if "sea" in words:
            cpi += moving_clutter(rng, 100 * rng.gamma(0.5, 2, samples), 0.04, channels, pulses)
        if "jitter" in words:
            cpi *= np.exp(1j * np.radians(3) * rng.standard_normal((pulses, 1)))
        if "wifi" in words:
            for pulse in rng.choice(pulses, round(pulses / 10), replace=False):
                cpi[:, pulse] += 10 * noise(rng, samples) * self._arriving(rng.choice([-0.6, 0.3]))
        if "other-radar" in words:
            for pulse in range(pulses):
                n = cells - rng.uniform(0, samples)
                sweep = np.exp(-((n / 2) ** 2) + 0.4j * n**2 + 2j * np.pi * rng.uniform())
                cpi[:, pulse] += 30 * sweep * self._arriving(0.2)
        return np.asarray((cpi + noise(rng, channels, pulses, samples)).astype(np.complex64))


def site(
    rng: np.random.Generator,
    name: str,
    snrs_db: Iterable[float],
    channels: int = 4,
    pulses: int = 64,
    samples: int = 96,
) -> tuple[Array, list[list[Sighting]]]:
    """One CPI for each SNR, and each CPI's movers. The dim target is the first."""
    words = name.split()
    t = (np.arange(pulses) - (pulses - 1) / 2) * PRT_S
    surroundings = Surroundings(rng, name, channels, pulses, samples)

    def speed() -> float:
        return float(rng.uniform(2.5, 6.5) * rng.choice([-1, 1]))

    data = []
    truth = []
    for snr_db in snrs_db:
        cell = rng.uniform(0.26, 0.73) * samples
        velocity = speed()
        movers = [(cell, velocity, snr_db)]
        if "same-cell" in words:
            movers += [(cell + rng.uniform(-0.5, 0.5), -velocity, 30)]
        if "crowd" in words:
            places = np.arange(6, samples - 6, 7.5)
            places += rng.uniform(-2, 2, len(places))
            movers += [(c, speed(), rng.uniform(10, 30)) for c in places if abs(c - cell) > 3]
        echoes = (
            np.exp(2j * np.pi * rng.uniform())
            * echo(c * CELL_M + v * t, rng.uniform(-30, 30), level_db, channels, samples)
            for c, v, level_db in movers
        )
        data.append(surroundings.around(echoes))
        truth.append([Sighting(c, v) for c, v, _ in movers])
    return np.stack(data), truth


def careful(data: Array) -> Array:
    """The plain script with the textbook's three remedies. It gives peaks as `plain` does.

    It takes out each pulse's common gain, excises bursts, and tests against a clutter map of the
    whole run, which a live radar could not have.
    """
    channels, pulses, samples = data.shape[1:]
    static = np.median(data.real, 2, keepdims=True) + 1j * np.median(data.imag, 2, keepdims=True)
    gain = (data * static.conj()).sum((1, 3), keepdims=True)
    data = data / (gain / (abs(static) ** 2).sum((1, 3), keepdims=True))
    power = (abs(data - static) ** 2).mean(1, keepdims=True)
    kept = power < 8 * np.median(power, (2, 3), keepdims=True)
    data = kept * (data - (data * kept).sum(2, keepdims=True) / kept.sum(2, keepdims=True).clip(1))
    cube = np.fft.fft(np.fft.fft(data * np.hanning(samples)) * chebwin(pulses, 60)[:, None], axis=2)
    power = abs(np.fft.fft(cube, 2 * channels, axis=1)) ** 2
    mean = power.mean(1)
    floor = np.percentile(mean, 30, (1, 2), keepdims=True) * 1.45
    mapped = np.percentile(mean, 80, axis=0) / floor.mean()
    ratio = power.max(1) / (floor * np.where(mapped > 2, 4 * mapped, 1))
    return np.asarray(ratio * (ratio == maximum_filter(ratio, (1, 3, 5), mode="wrap")))


def score(
    plots: Iterable[tuple[int, Sighting]], truth: Sequence[Sequence[Sighting]], pulses: int
) -> tuple[Array, int]:
    """Whether each CPI's dim target is among the (CPI, sighting) plots, and the false ones."""

    def matches(plot: Sighting, mover: Sighting) -> bool:
        if plot.velocity_mps is None or mover.velocity_mps is None:
            return abs(plot.cell - mover.cell) <= 2
        apart = (plot.velocity_mps - mover.velocity_mps + SPAN_MPS / 2) % SPAN_MPS - SPAN_MPS / 2
        return abs(plot.cell - mover.cell) <= 2 and abs(apart) < 3 * SPAN_MPS / pulses

    found = np.zeros(len(truth), bool)
    false = 0
    for cpi, plot in plots:
        near = [matches(plot, mover) for mover in truth[cpi]]
        found[cpi] |= near[0]
        false += not any(near)
    return found, false
