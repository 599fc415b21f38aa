"""A cube's power over range and Doppler, or range and angle, and the axes to draw them on."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from hil.config.sampling import Sampling
from hil.dsp.matched_filter import Data

Map = NDArray[np.float32]

_FEW_PULSES = 256  # up to here, a matrix product beats a strided FFT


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


def doppler_axis(sampling: Sampling, n_bins: int, *, sign_assumed: bool = False) -> Axis:
    """`sign_assumed` is for someone else's radar, which may turn its phase the other way."""
    values = on_doppler_axis(sampling, doppler_bins(sampling, n_bins))
    if scale := sampling.doppler_per_mps:
        name = "velocity (m/s, sign assumed)" if sign_assumed else "radial velocity (m/s)"
        if sampling.is_unsigned:
            name = "radial speed (m/s)"
        return Axis(f"{name}, modulo {1 / abs(scale):.3g}", values)
    return Axis(f"Doppler shift ({'Hz' if sampling.prt_s else 'cycles a pulse'})", values)


def on_doppler_axis(sampling: Sampling, doppler: NDArray[Any]) -> NDArray[np.float64]:
    """Fractions of the PRF, in the units of `doppler_axis`."""
    return np.asarray(doppler / (sampling.doppler_per_mps or sampling.prt_s or 1.0))


def _doppler_filtered(data: Data, sampling: Sampling, n_bins: int) -> Data:
    """(channel, Doppler bin, cell), Hann weighted. The channels share white noise's power."""
    n_channels, n_pulses, _ = data.shape
    window = np.hanning(n_pulses + 2)[1:-1]
    window /= np.linalg.norm(window) * np.sqrt(n_channels)
    bins = doppler_bins(sampling, n_bins)
    if _FEW_PULSES < n_pulses <= n_bins:
        spectra = fft.fft(data * window[:, None].astype(np.float32), n_bins, axis=1)
        return np.asarray(spectra.take(np.rint(bins * n_bins).astype(int), axis=1), np.complex64)
    filters = window * np.exp(-2j * np.pi * np.outer(bins, np.arange(n_pulses)))
    return np.asarray(filters.astype(np.complex64) @ data)


def range_doppler(data: Data, sampling: Sampling, n_bins: int) -> Map:
    """(Doppler bin, cell) power of all channels, Hann weighted. White noise keeps its power."""
    return _power(_doppler_filtered(data, sampling, n_bins))


def range_angle(data: Data, sampling: Sampling, steering_vectors: NDArray[np.complex128]) -> Map:
    """(angle, cell) power along (angle, channel) steering vectors, in the strongest Doppler bin.

    An average over the pulses would not show a target that needs their coherent gain.
    """
    norms = np.linalg.norm(steering_vectors, axis=1, keepdims=True)
    weights = (steering_vectors / norms).conj().astype(np.complex64)
    strongest = np.zeros((len(weights), data.shape[2]), np.float32)
    for one_bin in _doppler_filtered(data, sampling, data.shape[1]).swapaxes(0, 1):
        np.maximum(strongest, _power((weights @ one_bin)[None]), out=strongest)
    return strongest


def angle_axis(sector_deg: tuple[float, float]) -> Axis:
    """A little more than the scanned sector, but not behind an array that scans only its front."""
    low, high = sector_deg
    margin = max((high - low) / 8, 2.0) if high > low else 60.0
    reach = max(90.0, -low, high)
    ends = np.clip([low - margin, high + margin], -reach, reach)
    return Axis("angle (degrees)", np.linspace(ends[0], ends[1], 91))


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
