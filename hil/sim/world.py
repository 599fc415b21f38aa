"""The signal at the receive ports: echoes of whatever is being sent, jammers and thermal noise."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from hil.config.boards import DAC_FULL_SCALE
from hil.config.profile import Profile
from hil.config.scene import Scene
from hil.errors import InputError
from hil.sim.emission import Emission, Piece, Samples
from hil.sim.scatterers import (
    ClutterPatch,
    DirectPath,
    PointTarget,
    Response,
    Scatterer,
    View,
    amplitude,
    gaussian,
)

MAX_CLUTTER_CELLS = 1 << 15
_BATCH = 32  # pulses whose echoes are formed together
_HARDWARE, _CLUTTER, _BLOCK = range(3)  # independent random streams under the scene's seed


@dataclass(frozen=True)
class Look:
    """One block's moment and tuning."""

    number: int
    start_s: float  # the scene's clock at sample 0
    rate_hz: float
    tx_lo_hz: float
    rx_lo_hz: float
    emission: Emission
    tx_sample: int  # the sample that the transmitter plays at sample 0
    carrier_leak: float = 0.0  # the TX LO's own level, on the scale of the emission


class World:
    """A scene as one profile's antennas see it. Signals are scaled to unit thermal noise."""

    def __init__(self, scene: Scene, profile: Profile) -> None:
        self.scene = scene
        wavelengths = np.array(profile.array.in_wavelengths(profile.wavelength_m))
        self._positions_m = wavelengths * profile.wavelength_m
        for index, patch in enumerate(scene.clutter):
            if patch.to_m - patch.from_m > MAX_CLUTTER_CELLS * profile.cell_m:
                raise InputError(
                    f"clutter[{index}] spans more than {MAX_CLUTTER_CELLS} cells, which is "
                    f"{MAX_CLUTTER_CELLS * profile.cell_m:.0f} m in this profile; shorten it"
                )

        # Path gains that give the scene's levels with the profile's own transmission.
        pulse = profile.pulse() * (amplitude(profile.radio.tx_gain_db) / DAC_FULL_SCALE)
        spectrum = np.abs(fft.fft(pulse.astype(complex), 2 * len(pulse))) ** 2
        point = float(np.mean(spectrum) ** -0.5)
        spread = float(np.sqrt(np.mean(spectrum) / np.mean(spectrum**2)))

        rng = np.random.default_rng([scene.seed, _HARDWARE])
        gain, phase, leak_phase = rng.standard_normal((3, profile.array.channels))
        errors = scene.receiver
        self.channel_gains: NDArray[np.complex128] = 10 ** (
            errors.gain_error_db * gain / 20
        ) * np.exp(1j * np.radians(errors.phase_error_deg * phase))
        self._coupling = point * amplitude(scene.leakage.snr_db) * np.exp(1j * np.pi * leak_phase)
        self._scatterers: list[Scatterer] = [
            DirectPath(scene.leakage, self._coupling, stream=1),
            *(
                PointTarget(target, point * amplitude(target.snr_db), stream=2 + i)
                for i, target in enumerate(scene.targets)
            ),
            *(
                ClutterPatch(patch, spread * amplitude(patch.cnr_db), (scene.seed, _CLUTTER, i))
                for i, patch in enumerate(scene.clutter)
            ),
        ]

    def receive(self, look: Look, starts: Sequence[int], length: int) -> Samples:
        """(channel, gate, sample): `length` samples from each of `starts` in the block."""
        view = self._view(look)
        rng = np.random.default_rng([*view.seed, 0])
        signal = self.echoes(look, starts, length)
        for jammer in self.scene.jammers:
            noise = gaussian(rng, len(starts), length)
            weights = amplitude(jammer.jnr_db) * view.steering(jammer.angle_deg)
            for channel, weight in zip(signal, weights, strict=True):
                channel += np.complex64(weight) * noise
        for channel, gain in zip(signal, self.channel_gains, strict=True):
            channel += gaussian(rng, len(starts), length)
            channel *= np.complex64(gain)
        return signal

    def echoes(self, look: Look, starts: Sequence[int], length: int) -> Samples:
        """The part of `receive` that comes from the transmitter."""
        gates = np.zeros((len(self._positions_m), len(starts), length), np.complex64)
        detuning = (look.tx_lo_hz - look.rx_lo_hz) / look.rate_hz
        if abs(detuning) > 0.5:
            return gates
        view, first_samples = self._view(look), np.asarray(starts)
        for scatterer in self._scatterers:
            for piece in look.emission.pieces:
                _add_echoes(gates, first_samples, look, view, scatterer, piece)
        if look.carrier_leak:
            gates += (look.carrier_leak * self._coupling).astype(np.complex64)[:, None, None]
        if detuning:
            instants = first_samples[:, None] + np.arange(length) + look.start_s * look.rate_hz
            gates *= np.exp(2j * np.pi * detuning * instants)
        return gates

    def _view(self, look: Look) -> View:
        epoch_s = look.start_s - self.scene.target_time(look.start_s)
        seed = self.scene.seed, _BLOCK, look.number
        return View(self._positions_m, look.tx_lo_hz, look.rate_hz, epoch_s, seed)


def _add_echoes(
    gates: Samples,
    starts: NDArray[np.int64],
    look: Look,
    view: View,
    scatterer: Scatterer,
    piece: Piece,
) -> None:
    """Overlap-add the scatterer's echo of every repeat of the piece that reaches a gate."""
    emission, length, size = look.emission, gates.shape[2], len(piece.samples)
    stop_s = look.start_s + (starts[-1] + length) / look.rate_hz
    nearest, farthest = scatterer.reach(view, look.start_s, stop_s)
    repeats = sorted(
        {
            repeat
            for start in starts + look.tx_sample
            for repeat in emission.repeats(piece, start - farthest - size, start + length - nearest)
        }
    )
    for first in range(0, len(repeats), _BATCH):
        batch = np.array(repeats[first : first + _BATCH])
        sent = batch * emission.period + piece.start - look.tx_sample
        times_s = look.start_s + (sent + (size - 1) / 2) / look.rate_hz
        response = scatterer.respond(view, times_s, batch * len(emission.pieces) + piece.pulse)
        echoes = _convolve(piece.samples, response, look.rate_hz)
        for echo, arrival in zip(echoes, sent + response.delays, strict=True):
            end = arrival + echo.shape[1]
            for gate in np.flatnonzero((starts < end) & (starts + length > arrival)):
                start = starts[gate]
                low, high = max(start, arrival), min(start + length, end)
                gates[:, gate, low - start : high - start] += echo[
                    :, low - arrival : high - arrival
                ]


def _convolve(pulse: Samples, response: Response, rate_hz: float) -> NDArray[np.complex128]:
    """(pulse, channel, sample) echoes."""
    sent = pulse.astype(complex)
    if response.doppler_hz is not None:
        from_middle_s = (np.arange(len(pulse)) - (len(pulse) - 1) / 2) / rate_hz
        sent = sent * np.exp(2j * np.pi * response.doppler_hz[:, None, None] * from_middle_s)
    length = len(pulse) + response.taps.shape[2] - 1
    size = fft.next_fast_len(length)
    return np.asarray(fft.ifft(fft.fft(sent, size) * fft.fft(response.taps, size))[..., :length])
