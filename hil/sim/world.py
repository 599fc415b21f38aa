"""The signal at the receive ports: echoes of whatever is being sent, interference and noise."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft

from hil.config import beamformer
from hil.config.boards import DAC_FULL_SCALE
from hil.config.profile import Profile
from hil.config.scene import Scene
from hil.errors import InputError
from hil.sim.dechirp import OVERSAMPLING, Sweep, transfer
from hil.sim.emission import Emission, Piece, Samples
from hil.sim.interferers import Chirps, Interferer, NoiseBursts, Passband
from hil.sim.phase_noise import Oscillator
from hil.sim.scatterers import (
    ClutterPatch,
    DirectPath,
    PointTarget,
    Response,
    Scatterer,
    Texture,
    View,
    amplitude,
    gaussian,
)
from hil.sim.walker import parts_of

MAX_CLUTTER_CELLS = 1 << 15
# Assumed: the DAC's full scale at 0 dB of TX gain, over a receiver's noise, with no loss between.
FULL_SCALE_OVER_NOISE_DB = 94.0
_EDGE = 64  # samples that a fractional delay draws on, each side
_BATCH = 32  # pulses whose echoes are formed together
_HARDWARE, _CLUTTER, _BLOCK = range(3)  # independent random streams under the scene's seed
_TEXTURE, _OSCILLATOR, _BURSTS, _RADARS, _INTERFERENCE = range(5, 10)  # 3 and 4 are the board's


@dataclass(frozen=True)
class Look:
    """One block's moment and tuning."""

    number: int
    start_s: float  # the scene's clock at sample 0
    rate_hz: float
    tx_lo_hz: float
    rx_lo_hz: ArrayLike  # one, or one a channel
    emission: Emission
    tx_sample: int  # the sample that the transmitter plays at sample 0
    carrier_leak: float = 0.0  # the TX LO's own level, on the scale of the emission
    skew: ArrayLike = 0  # the samples by which each channel lags
    sweep: Sweep | None = None


def ideal_look(profile: Profile) -> Look:
    """That of a board that runs the profile exactly, from the start of a pulse."""
    radio = profile.radio
    sweep = None
    emission = Emission.of(profile.period() * (amplitude(radio.tx_gain_db) / DAC_FULL_SCALE))
    if profile.fmcw:
        ramp = profile.pulse_samples
        period = profile.period_samples
        sweep = Sweep(radio.carrier_hz, profile.waveform.sweep_hz, ramp, period, count=None)
    return Look(0, 0.0, radio.sample_rate_hz, radio.lo_hz, radio.lo_hz, emission, 0, sweep=sweep)


class World:
    """A scene as one profile's antennas see it. Signals are scaled to unit thermal noise."""

    def __init__(self, scene: Scene, profile: Profile) -> None:
        self.scene = scene
        wavelength_m = profile.wavelength_m
        self._positions_m = np.array(profile.positions(wavelength_m)) * wavelength_m
        self._middles_m = np.array(profile.array.in_wavelengths(wavelength_m)) * wavelength_m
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
        if profile.fmcw:  # clutter then has several scatterers in each cell
            spread = point * (profile.gate_samples / profile.pulse_samples / OVERSAMPLING) ** 0.5

        rng = np.random.default_rng([scene.seed, _HARDWARE])
        gain, phase, leak_phase = rng.standard_normal((3, profile.array.channels))
        errors = scene.receiver
        self.channel_gains: NDArray[np.complex128] = 10 ** (
            errors.gain_error_db * gain / 20
        ) * np.exp(1j * np.radians(errors.phase_error_deg * phase))
        self.delays_s = 1e-9 * errors.delay_error_ns * rng.standard_normal(len(gain))
        if profile.fmcw:
            self.delays_s += 1e-9 * scene.phaser.cable_delay_ns
        self._coupling = point * amplitude(scene.leakage.snr_db) * np.exp(1j * np.pi * leak_phase)
        gain, phase = rng.standard_normal((2, beamformer.N_ELEMENTS))
        self.element_errors: NDArray[np.complex128] = 10 ** (
            errors.element_gain_error_db * gain / 20
        ) * np.exp(1j * np.radians(errors.element_phase_error_deg * phase))
        self.element_errors *= np.exp(1j * np.radians(scene.phaser.element_phases_deg))
        if scene.cable:  # a splitter's arms match; separate cables do not
            level = amplitude(FULL_SCALE_OVER_NOISE_DB - scene.cable.attenuation_db)
            self._coupling = level * np.exp(
                1j * np.pi * leak_phase * (scene.cable.wiring == "pairs")
            )
        self._scatterers: list[Scatterer] = [
            DirectPath(scene.leakage, self._coupling, stream=1),
            *(
                PointTarget(
                    target,
                    part,
                    point * amplitude(target.snr_db) * part.share**0.5,
                    stream=2 + i + j * len(scene.targets),
                )
                for i, target in enumerate(scene.targets)
                for j, part in enumerate(parts_of(target))
            ),
            *(
                ClutterPatch(
                    patch,
                    spread * amplitude(patch.cnr_db),
                    (scene.seed, _CLUTTER, i),
                    Texture.of(patch, profile.cell_m, (scene.seed, _TEXTURE, i)),
                )
                for i, patch in enumerate(scene.clutter)
            ),
        ]
        carrier_hz = profile.radio.carrier_hz
        self._interferers: list[Interferer] = [
            *(
                NoiseBursts(each, carrier_hz, (scene.seed, _BURSTS, i))
                for i, each in enumerate(scene.bursts)
            ),
            *(
                Chirps(each, carrier_hz, (scene.seed, _RADARS, i))
                for i, each in enumerate(scene.radars)
            ),
        ]
        self._oscillator = scene.phase_noise and Oscillator(
            scene.phase_noise, (scene.seed, _OSCILLATOR)
        )

    def receive(
        self, look: Look, starts: Sequence[int], length: int, deaf: NDArray[np.bool_] | None = None
    ) -> Samples:
        """(channel, gate, sample): `length` samples from each of `starts` in the block.

        Channels that are `deaf` have only their noise.
        """
        rng = np.random.default_rng([*self._view(look).seed, 0])
        # Ahead of a converter, a delay shifts the beats and not the samples.
        lags = np.add(look.skew, 0 if look.sweep else self.delays_s * look.rate_hz)
        if lags.any():
            edge = _EDGE + int(np.abs(lags).max())
            wider = self.arriving(look, [start - edge for start in starts], length + 2 * edge, rng)
            signal = _delayed(wider, lags)[..., edge : edge + length].copy()
        else:
            signal = self.arriving(look, starts, length, rng)
        if deaf is not None:
            signal[deaf] = 0
        for channel, gain in zip(signal, self.channel_gains, strict=True):
            channel += gaussian(rng, len(starts), length)
            channel *= np.complex64(gain)
        return signal

    def arriving(
        self, look: Look, starts: Sequence[int], length: int, rng: np.random.Generator
    ) -> Samples:
        """What perfect receivers would give."""
        signal = self.echoes(look, starts, length)
        view = self._view(look)
        for jammer in self.scene.jammers:
            noise = gaussian(rng, len(starts), length)
            weights = amplitude(jammer.jnr_db) * view.steering(jammer.angle_deg)
            for channel, weight in zip(signal, weights, strict=True):
                channel += np.complex64(weight.conjugate() if look.sweep else weight) * noise
        if self._interferers:
            self._add_interference(signal, look, np.add.outer(starts, np.arange(length)))
        return signal

    def _add_interference(self, signal: Samples, look: Look, instants: NDArray[np.int64]) -> None:
        """It has its own random numbers, so a scene's thermal noise is the same without it."""
        rng = np.random.default_rng([self.scene.seed, _INTERFERENCE, look.number])
        view = self._view(look)
        los_hz = np.broadcast_to(look.rx_lo_hz, len(signal))
        for lo_hz in np.unique(los_hz):
            centre_hz = look.sweep.centre_hz + look.tx_lo_hz - lo_hz if look.sweep else lo_hz
            band = Passband(instants, look.start_s, look.rate_hz, float(centre_hz), look.sweep)
            for interferer in self._interferers:
                heard = interferer.heard(band, rng)
                weights = view.steering(interferer.angle_deg).astype(np.complex64)
                for channel in np.flatnonzero(los_hz == lo_hz):
                    wave = weights[channel] * heard
                    signal[channel] += wave.conj() if look.sweep else wave

    def echoes(self, look: Look, starts: Sequence[int], length: int) -> Samples:
        """The part of `receive` that comes from the transmitter."""
        gates = np.zeros((len(self._positions_m), len(starts), length), np.complex64)
        detunings = np.subtract(look.tx_lo_hz, look.rx_lo_hz) / look.rate_hz * np.ones(len(gates))
        if (np.abs(detunings) > 0.5).all() or (look.sweep and look.sweep.tx_port is None):
            return gates

        def instants() -> NDArray[np.int64]:
            return np.asarray(np.add.outer(starts, np.arange(length)))

        view = self._view(look)
        oscillator = self._oscillator
        shared = oscillator if oscillator and oscillator.shared else None
        if self.scene.cable:
            for channel, coupling in enumerate(self._coupling):
                port = channel if self.scene.cable.wiring == "pairs" else 0
                gates[channel] = coupling * look.emission.at(port, instants() + look.tx_sample)
        elif look.sweep:
            gain = transfer(
                self._scatterers,
                view,
                look.sweep,
                instants(),
                look.start_s,
                look.rate_hz,
                self.delays_s,
                shared,
            )
            # The oscillator is above the carrier, so the way down mirrors the spectrum.
            gates += gain.conj() * look.emission.at(
                look.sweep.tx_port or 0, instants() + look.tx_sample
            )
        else:
            for scatterer in self._scatterers:
                for piece in look.emission.pieces:
                    _add_echoes(gates, np.asarray(starts), look, view, scatterer, piece, shared)
            if shared:
                gates *= shared.phasors(look.start_s + instants() / look.rate_hz).conj()
        if look.carrier_leak:
            gates += (look.carrier_leak * self._coupling).astype(np.complex64)[:, None, None]
        if oscillator and not shared:
            gates *= oscillator.phasors(look.start_s + instants() / look.rate_hz).conj()
        for samples, detuning in zip(gates, detunings, strict=True):
            if detuning:
                turns = detuning * (instants() + look.start_s * look.rate_hz)
                samples *= np.exp(2j * np.pi * turns) * (abs(detuning) <= 0.5)
        return gates

    def _view(self, look: Look) -> View:
        epoch_s = look.start_s - self.scene.target_time(look.start_s)
        seed = (self.scene.seed, _BLOCK, look.number)
        carrier_hz = look.tx_lo_hz
        rate_hz = look.rate_hz
        if look.sweep:
            carrier_hz = look.sweep.centre_hz
            rate_hz = OVERSAMPLING * look.sweep.bandwidth_hz
        if not look.sweep or look.sweep.weights is None:
            return View(self._positions_m, carrier_hz, rate_hz, epoch_s, seed)
        # A Pluto that has booted with one channel hears only the first subarray.
        members = np.equal.outer(range(len(self._middles_m)), beamformer.CHANNEL_OF)
        subarrays = members * look.sweep.weights * self.element_errors / members[0].sum()
        elements_m = self._middles_m.take(beamformer.CHANNEL_OF, axis=0, mode="clip")
        elements_m[:, 0] += beamformer.OFFSETS_M
        return View(elements_m, carrier_hz, rate_hz, epoch_s, seed, subarrays)


def _delayed(signal: Samples, lags: NDArray[np.float64]) -> Samples:
    """Each channel, later by its number of samples. The ends wrap around."""
    size = fft.next_fast_len(signal.shape[2])
    shift = np.exp(-2j * np.pi * lags[:, None, None] * fft.fftfreq(size)).astype(np.complex64)
    return np.asarray(fft.ifft(fft.fft(signal, size) * shift))


def _add_echoes(
    gates: Samples,
    starts: NDArray[np.int64],
    look: Look,
    view: View,
    scatterer: Scatterer,
    piece: Piece,
    oscillator: Oscillator | None,
) -> None:
    """Overlap-add the scatterer's echo of every repeat of the piece that reaches a gate."""
    emission = look.emission
    length = gates.shape[2]
    size = len(piece.samples)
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
        exact = emission.starts(batch) + piece.start - look.tx_sample
        sent = np.rint(exact).astype(np.int64)
        times_s = look.start_s + (sent + (size - 1) / 2) / look.rate_hz
        response = scatterer.respond(view, times_s, batch * len(emission.pieces) + piece.pulse)
        if not emission.own_clock:
            response = response.later(exact - sent)
        pulses = piece.samples
        if oscillator:
            sending_s = look.start_s + np.add.outer(sent, np.arange(size)) / look.rate_hz
            pulses = pulses * oscillator.phasors(sending_s)[:, None]
        echoes = _convolve(pulses, response, look.rate_hz)
        for echo, arrival in zip(echoes, sent + response.delays, strict=True):
            end = arrival + echo.shape[1]
            for gate in np.flatnonzero((starts < end) & (starts + length > arrival)):
                start = starts[gate]
                low = max(start, arrival)
                high = min(start + length, end)
                gates[:, gate, low - start : high - start] += echo[
                    :, low - arrival : high - arrival
                ]


def _convolve(pulse: Samples, response: Response, rate_hz: float) -> NDArray[np.complex128]:
    """(pulse, channel, sample) echoes of one pulse, or of (pulse, 1, sample) that differ."""
    sent = pulse.astype(complex)
    width = pulse.shape[-1]
    if response.doppler_hz is not None:
        from_middle_s = (np.arange(width) - (width - 1) / 2) / rate_hz
        sent = sent * np.exp(2j * np.pi * response.doppler_hz[:, None, None] * from_middle_s)
    length = width + response.taps.shape[2] - 1
    size = fft.next_fast_len(length)
    return np.asarray(fft.ifft(fft.fft(sent, size) * fft.fft(response.taps, size))[..., :length])
