"""A cube's power over range and Doppler, or range and angle, and the axes to draw them on."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from hil.burst import Setup
from hil.config.sampling import Sampling
from hil.dsp.matched_filter import Data

Map = NDArray[np.float32]


@dataclass(frozen=True)
class Axis:
    label: str
    values: NDArray[Any]


def _power(data: Data) -> Map:
    """Summed over the first axis."""
    parts = data.view(np.float32)
    total = np.einsum("a...,a...->...", parts, parts)
    return np.asarray(total[..., 0::2] + total[..., 1::2])


def doppler_bins(sampling: Sampling, n_bins: int) -> NDArray[np.float64]:
    """Each Doppler bin's turns a pulse, ordered so that velocity rises."""
    turns = fft.fftshift(fft.fftfreq(n_bins))
    return np.asarray(turns[::-1] if (sampling.doppler_per_mps or 0) < 0 else turns)


def doppler_axis(setup: Setup, n_bins: int) -> Axis:
    sampling = setup.sampling
    turns = doppler_bins(setup.sampling, n_bins)
    if scale := sampling.doppler_per_mps:
        # Someone else's radar may turn its phase the other way.
        assumed = "import" in setup.provenance and not sampling.doppler_sign
        name = "velocity (m/s, sign assumed)" if assumed else "radial velocity (m/s)"
        return Axis(f"{name}, modulo {1 / abs(scale):.3g}", turns / scale)
    if sampling.prt_s:
        return Axis("Doppler shift (Hz)", turns / sampling.prt_s)
    return Axis("Doppler shift (cycles a pulse)", turns)


def range_doppler(data: Data, sampling: Sampling, n_bins: int) -> Map:
    """(Doppler bin, cell) power of all channels, Hann weighted. White noise keeps its power."""
    n_channels, n_pulses, _ = data.shape
    window = np.hanning(n_pulses + 2)[1:-1]
    window /= np.linalg.norm(window) * np.sqrt(n_channels)
    # Over a CPI's few pulses a matrix product beats a strided FFT.
    turns = np.outer(doppler_bins(sampling, n_bins), np.arange(n_pulses))
    return _power((window * np.exp(-2j * np.pi * turns)).astype(np.complex64) @ data)


def range_angle(data: Data, steering_vectors: NDArray[np.complex128]) -> Map:
    """(angle, cell) power along (angle, channel) steering vectors, averaged over the pulses."""
    _, n_pulses, n_cells = data.shape
    weights = (
        (steering_vectors / np.linalg.norm(steering_vectors, axis=1, keepdims=True))
        .conj()
        .astype(np.complex64)
    )
    total = np.zeros((len(steering_vectors), n_cells), np.float32)
    for pulse in range(n_pulses):
        total += _power((weights @ data[:, pulse])[None])
    total /= n_pulses
    return total


def range_axis(sampling: Sampling, cells: NDArray[Any]) -> Axis:
    if sampling.cell_m is None:
        return Axis("range (cells)", cells)
    return Axis("range (m)", sampling.first_cell_m + sampling.cell_m * cells)


def pooled(values: NDArray[Any], most: int) -> tuple[NDArray[Any], NDArray[np.float64]]:
    """At most this many columns, each the largest of its cells, and the middle cell of each."""
    width = -(-values.shape[-1] // most)
    starts = np.arange(0, values.shape[-1], width)
    return np.fmax.reduceat(values, starts, axis=-1), starts + (width - 1) / 2


def decibels(power: NDArray[Any], reference: float | None = None) -> Map:
    """Over the reference, or else over the median."""
    finite = power[np.isfinite(power) & (power > 0)]
    reference = reference or (float(np.median(finite)) if finite.size else 1.0)
    with np.errstate(over="ignore"):
        return np.asarray(10 * np.log10(np.maximum(power / reference, 1e-6)), np.float32)
