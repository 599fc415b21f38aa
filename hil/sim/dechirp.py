"""Echoes behind a swept converter: the sent tone, times the scene's response along each ramp."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from hil.config.beamformer import Weights
from hil.sim.emission import whole_divmod
from hil.sim.scatterers import Complex, Response, Scatterer, Times, View

OVERSAMPLING = 2  # of the impulse responses, whose fractional delays droop at the band's edges


@dataclass(frozen=True)
class Sweep:
    """The converter's oscillator. Between ramps it rests at their first frequency."""

    centre_hz: float
    bandwidth_hz: float
    ramp: int  # in samples
    period: float
    count: int | None  # how many ramps follow `first`; None if they never start or end
    first: int = 0  # the block's sample at which one starts
    tx_port: int | None = 0  # the transmitter that feeds the converter, if any does
    weights: Weights | None = None  # of the elements; None for two plain antennas


def transfer(
    scatterers: Sequence[Scatterer],
    view: View,
    sweep: Sweep,
    instants: NDArray[np.int64],
    start_s: float,
    rate_hz: float,
    delays_s: Times,
) -> Complex:
    """(channel, *instants.shape): the scene's gain at the frequency that is being sent."""
    frame, within = whole_divmod(instants - sweep.first, sweep.period)
    ramping = within < sweep.ramp
    if sweep.count is not None:
        ramping &= (frame >= 0) & (frame < sweep.count)
    frames, which = np.unique(frame, return_inverse=True)
    which, step = which.reshape(frame.shape), np.where(ramping, within, 0)
    times_s = start_s + (sweep.first + frames * sweep.period + sweep.ramp / 2) / rate_hz
    offset_hz = sweep.bandwidth_hz * (np.arange(sweep.ramp) / sweep.ramp - 0.5)
    cables = np.exp(-2j * np.pi * np.outer(delays_s, offset_hz))

    total = np.zeros((*instants.shape, len(delays_s)), complex)
    for scatterer in scatterers:
        response = scatterer.respond(view, times_s, frames)
        gain = (_along_a_ramp(response, sweep.ramp) * cables)[which, :, step]
        if response.doppler_hz is not None:
            turns = response.doppler_hz[which] * (within - sweep.ramp / 2) / rate_hz
            gain *= np.exp(2j * np.pi * turns)[..., None]
        total += gain
    return np.moveaxis(total, -1, 0)


def _along_a_ramp(response: Response, ramp: int) -> Complex:
    """(pulse, channel, step) frequency responses."""
    size = OVERSAMPLING * ramp
    delay = response.delays[:, None] + np.arange(min(response.taps.shape[2], size))
    passed = delay < size / 2  # the receiver filters out faster beats
    at_the_start = np.exp(1j * np.pi * delay / OVERSAMPLING) * passed
    spectrum = fft.fft(response.taps[..., :size] * at_the_start[:, None], size)[..., :ramp]
    first_tap = np.exp(-2j * np.pi * np.outer(response.delays, np.arange(ramp)) / size)
    return np.asarray(spectrum * first_tap[:, None])
