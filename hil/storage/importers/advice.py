"""What an import assumed, and what its samples suggest that the user has missed."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.burst import Setup
from hil.config.array import GEOMETRY_KEYS
from hil.config.sampling import Sampling
from hil.config.sensor import Sensor
from hil.storage.importers.downconversion import Adjustment, as_complex

_LONG_CPI = 256  # pulses, beyond which the paper's detectors wait many seconds for a threshold
_LEAKAGE_CELLS = 3  # each side of zero beat, where the energy tells nothing of the sign
_ECHO = 4.0  # times the median cell's power, which noise averaged over a few pulses stays under
_LOPSIDED = 2.0  # times the energy at positive beats; I/Q imbalance can mirror a third of it
_SCRAMBLED = 0.3  # the correlation of I with Q; a receiver's own imbalance gives under 0.1
_LEAST_DECIMATION = 3  # narrower echoes fit within the usual guard cells
_FEWEST_CELLS = 40  # after decimation, so that there is room to train


def assumptions(setup: Setup, sensor: Sensor, *, cut: bool) -> Iterator[str]:
    sampling = setup.sampling
    if sampling.domain == "raw" and setup.replica is None:
        yield "raw pulses cannot be tested without their replica; add --replica"
    if setup.is_circular:
        yield "the replica fills the period, so compression is circular"
    if sampling.pulses > _LONG_CPI and not cut:
        yield "long CPIs are slow for the default detector; --pulses 16 cuts them"
    if sampling.pulses == 1:
        yield "a CPI has one pulse; --samples cuts a stream into pulses"
    if sampling.cell_m is None:
        slope = " and --slope-hz-per-s" if sampling.domain == "fmcw" else ""
        yield f"results will be in cells; for metres, give --cell-m, or --sample-rate-hz{slope}"
    if sampling.channels > 1 and not any(getattr(sensor, key) for key in GEOMETRY_KEYS):
        yield "the channels are taken to be a line, half a wavelength apart"


def suspicions(
    sampling: Sampling, cpis: Sequence[NDArray[Any]], adjustment: Adjustment, *, bare: bool
) -> Iterator[str]:
    """From a few CPIs, as they are stored."""
    whole = np.nan_to_num(as_complex(np.stack(cpis)), posinf=0, neginf=0).astype(complex)
    moving = whole - whole.mean(axis=2, keepdims=True)
    width = _echo_width(moving) if sampling.domain == "range" else 0
    if (factor := min(width // 2, sampling.samples // _FEWEST_CELLS)) >= _LEAST_DECIMATION:
        yield (
            f"echoes are about {2 * width} cells wide, so they hide in their own training cells; "
            f"add --decimate {adjustment.decimate * factor}"
        )
    if sampling.domain != "fmcw" or sampling.real:
        return
    if bare and _improper(whole):
        yield (
            "I and Q are correlated, as when the words are in another order; a DCA1000 capture "
            "needs --dtype dca1000-2lane or dca1000-4lane"
        )
        return
    ahead, behind = _echo_energies(moving, sampling.first_bin)
    if not ahead + behind:
        ahead, behind = _echo_energies(whole, sampling.first_bin)
    if behind > _LOPSIDED * ahead:
        remedy = "leave out" if adjustment.conjugate else "add"
        yield f"most echoes lie at negative beats; unless they are far away, {remedy} --conjugate"


def _echo_energies(beats: NDArray[Any], first_bin: float) -> tuple[float, float]:
    """At positive and at negative beats, above the noise."""
    n = beats.shape[-1]
    power = np.mean(np.abs(np.fft.fft(beats * np.hanning(n))) ** 2, axis=(0, 1, 2))
    echoes = np.roll(np.where(power > _ECHO * np.median(power), power, 0), -round(first_bin))
    far = max(n - _LEAKAGE_CELLS + 1, 0)
    return echoes[_LEAKAGE_CELLS : n // 2].sum(), echoes[n // 2 + 1 : far].sum()


def _improper(beats: NDArray[Any]) -> bool:
    varying = beats - beats.mean(axis=-1, keepdims=True)
    pseudo, power = (np.sum(x, axis=(0, 2, 3)) for x in (varying**2, np.abs(varying) ** 2))
    return bool(np.abs(pseudo).sum() > (_SCRAMBLED + 4 / np.sqrt(beats[:, 0].size)) * power.sum())


def _echo_width(moving: NDArray[Any]) -> int:
    """The lag at which the correlation between cells falls to a half."""
    n = moving.shape[-1]
    power = np.mean(np.abs(np.fft.fft(moving, 2 * n)) ** 2, axis=(0, 1, 2))
    correlation = np.abs(np.fft.ifft(power)[:n])
    return int(np.argmax(correlation <= correlation[0] / 2))
