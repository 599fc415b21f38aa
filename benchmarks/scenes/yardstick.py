"""Dechirped FMCW scenes with exact range walk, and the script that a user would write instead.

The radar is at 10 GHz, with 0.3 m cells, a 1 ms PRT and a half-wavelength line of channels. Nothing
here shares code with the simulator or the chain.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter, uniform_filter1d

Array = NDArray[Any]

CELL_M = 0.3
PRT_S = 1e-3
WAVELENGTH_M = 299792458 / 10e9
SENSOR: dict[str, Any] = {
    "axes": "cpi,channel,pulse,sample",
    "domain": "fmcw",
    "cell_m": CELL_M,
    "carrier_hz": 10e9,
    "prt_s": PRT_S,
}


class Case(NamedTuple):
    pulses: int
    swerling: int
    speeds_mps: tuple[float, float]
    most_accel_mps2: float


CASES = {
    "steady-16": Case(16, 0, (1.8, 6.7), 0),
    "steady-64": Case(64, 0, (1.8, 6.7), 0),
    "manoeuvring-64": Case(64, 0, (17, 28), 30),
    "fluctuating-16": Case(16, 2, (10, 19), 0),
}


def noise(rng: np.random.Generator, *shape: int) -> Array:
    parts = rng.standard_normal((*shape, 2), np.float32)
    return np.asarray(parts.view(np.complex64)[..., 0] / np.float32(2**0.5))


def echo(range_m: Array, angle_deg: float, snr_db: float, channels: int, samples: int) -> Array:
    """(channel, pulse, sample). The SNR is for one pulse, all channels and no taper."""
    beat = range_m[:, None] / CELL_M * (np.arange(samples) - (samples - 1) / 2) / samples
    across = np.sin(np.radians(angle_deg)) / 2 * np.arange(channels)[:, None, None]
    turns = beat + 2 * range_m[:, None] / WAVELENGTH_M + across
    amplitude = 10 ** (snr_db / 20) / np.sqrt(channels * samples)
    return np.asarray(amplitude * np.exp(2j * np.pi * turns))


def background(
    rng: np.random.Generator, cpis: int, channels: int, pulses: int, samples: int
) -> Array:
    """Unit noise, and static clutter 30 dB over it in every cell."""
    thermal = noise(rng, cpis, channels, pulses, samples)
    return np.asarray(thermal + noise(rng, channels, 1, samples) * np.float32(10**1.5))


def scene(
    rng: np.random.Generator, case: str, snrs_db: Array, channels: int = 4, samples: int = 96
) -> tuple[Array, Array]:
    """One CPI for each SNR, with no target where that is NaN, and (cell, velocity) at mid-CPI."""
    pulses, swerling, speeds, acceleration = CASES[case]
    data = background(rng, len(snrs_db), channels, pulses, samples)
    truth = []
    t = (np.arange(pulses) - (pulses - 1) / 2) * PRT_S
    for cpi, snr_db in zip(data, snrs_db, strict=True):
        cell = rng.uniform(20, samples - 20)
        velocity = rng.uniform(*speeds) * rng.choice([-1, 1])
        range_m = cell * CELL_M + velocity * t + rng.uniform(-1, 1) * acceleration * t**2 / 2
        if not np.isnan(snr_db):
            fading = noise(rng, pulses, 1) if swerling == 2 else 1
            cpi += fading * echo(range_m, rng.uniform(-30, 30), snr_db, channels, samples)
        truth.append((cell, velocity))
    return data, np.array(truth)


def moving_clutter(
    rng: np.random.Generator,
    kind: str,
    cpis: int,
    channels: int = 4,
    pulses: int = 32,
    samples: int = 256,
) -> Array:
    """Unit noise, and clutter 30 dB over it from 181 patches in each cell.

    In "wind" they lie at all angles, with Dopplers of 0.06 +- 0.03 of the PRF. In "rain" they lie
    from 6 to 53 degrees, at 0.2 +- 0.04. On a "ridge" the Doppler is half the sine of the angle, as
    a moving platform sees the ground.
    """
    sines = np.linspace(0.1, 0.8, 181) if kind == "rain" else np.linspace(-1, 1, 181)
    data = noise(rng, cpis, channels, pulses, samples)
    across = np.exp(1j * np.pi * np.outer(np.arange(channels), sines))
    for cpi in data:
        blown = rng.normal(*((0.2, 0.04) if kind == "rain" else (0.06, 0.03)), len(sines))
        doppler = sines / 2 if kind == "ridge" else blown
        along = np.exp(2j * np.pi * np.outer(np.arange(pulses), doppler))
        patches = noise(rng, len(sines), samples) * np.sqrt(1000 / len(sines))
        cpi += (across[:, None] * along) @ patches
    return data


def plain(data: Array) -> Array:
    """Range, Doppler and angle FFTs, then cell-averaging CFAR: (CPI, Doppler, cell) local peaks."""
    channels, pulses, samples = data.shape[1:]
    cube = np.fft.fft(data * np.hanning(samples).astype(np.float32))
    taper = np.hanning(pulses).astype(np.float32)[:, None]
    cube = np.fft.fft((cube - cube.mean(2, keepdims=True)) * taper, axis=2)
    power = abs(np.fft.fft(cube, 2 * channels, axis=1)) ** 2
    wide, guard = (n * uniform_filter1d(power.mean(1), n, mode="wrap") for n in (39, 7))
    ratio = power.max(1) / ((wide - guard) / 32)
    return np.asarray(ratio * (ratio == maximum_filter(ratio, (1, 3, 5), mode="wrap")))
