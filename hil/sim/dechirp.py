"""Echoes behind a swept converter: the sent tone, times the scene's response along each ramp."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from hil.config.beamformer import Weights
from hil.sim.emission import whole_divmod
from hil.sim.phase_noise import Oscillator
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

    def place(
        self, instants: NDArray[np.int64]
    ) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.bool_]]:
        """Each instant's frame, its sample in that frame, and whether a ramp is under way."""
        frame, within = whole_divmod(instants - self.first, self.period)
        ramping = within < self.ramp
        if self.count is not None:
            ramping &= (frame >= 0) & (frame < self.count)
        return frame, within, ramping


def transfer(
    scatterers: Sequence[Scatterer],
    view: View,
    sweep: Sweep,
    instants: NDArray[np.int64],
    start_s: float,
    rate_hz: float,
    delays_s: Times,
    shared: Oscillator | None,
) -> Complex:
    """(channel, *instants.shape): the scene's gain at the frequency that is being sent.

    An oscillator that TX and RX share turns each echo by how far its phase moved during the echo's
    delay. That is short, so the turn is taken as the delay times the phase's slope, to first order.
    """
    frame, within, ramping = sweep.place(instants)
    frames, which = np.unique(frame, return_inverse=True)
    which = which.reshape(frame.shape)
    step = np.where(ramping, within, 0)
    times_s = start_s + (sweep.first + frames * sweep.period + sweep.ramp / 2) / rate_hz
    offset_hz = sweep.bandwidth_hz * (np.arange(sweep.ramp) / sweep.ramp - 0.5)
    cables = np.exp(-2j * np.pi * np.outer(delays_s, offset_hz))
    if shared:
        now_s = start_s + instants / rate_hz
        rad_per_s = (shared.phase(now_s) - shared.phase(now_s - 1 / rate_hz)) * rate_hz

    total = np.zeros((*instants.shape, len(delays_s)), complex)
    for scatterer in scatterers:
        response = scatterer.respond(view, times_s, frames)
        gain = (_along_a_ramp(response, sweep.ramp) * cables)[which, :, step]
        if shared:
            moment = _along_a_ramp(_times_delay(response, view.rate_hz), sweep.ramp) * cables
            gain -= 1j * rad_per_s[..., None] * moment[which, :, step]
        if response.doppler_hz is not None:
            turns = response.doppler_hz[which] * (within - sweep.ramp / 2) / rate_hz
            gain *= np.exp(2j * np.pi * turns)[..., None]
        total += gain
    return np.moveaxis(total, -1, 0)


def _times_delay(response: Response, rate_hz: float) -> Response:
    """The response with each tap multiplied by its delay in seconds."""
    delays = response.delays[:, None, None] + np.arange(response.taps.shape[2])
    return replace(response, taps=np.asarray(response.taps * delays / rate_hz, complex))


def _along_a_ramp(response: Response, ramp: int) -> Complex:
    """(pulse, channel, step) frequency responses."""
    size = OVERSAMPLING * ramp
    delay = response.delays[:, None] + np.arange(min(response.taps.shape[2], size))
    passed = delay < size / 2  # the receiver filters out faster beats
    at_the_start = np.exp(1j * np.pi * delay / OVERSAMPLING) * passed
    spectrum = fft.fft(response.taps[..., :size] * at_the_start[:, None], size)[..., :ramp]
    first_tap = np.exp(-2j * np.pi * np.outer(response.delays, np.arange(ramp)) / size)
    return np.asarray(spectrum * first_tap[:, None])
