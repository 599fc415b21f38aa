"""A scene played out of the transmitters and captured through cables, one CPI at a time.

The buffer holds a marker chirp, each pulse's range window with the dead time between them left out,
and the marker again. To the driver that is one long PRT, whose range zero is the first marker.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from hil.bench.sounding import Sounding, sound
from hil.burst import Burst, Flag, Setup, Transceiver
from hil.config.boards import DAC_FULL_SCALE, MAX_TRANSFER_BYTES
from hil.config.profile import Profile
from hil.config.radar import dac_counts
from hil.config.scene import Leakage, Scene, Target
from hil.errors import RunError
from hil.radio.phase import LEAST_JUMP
from hil.sim.truth import with_truth
from hil.sim.world import FULL_SCALE_OVER_NOISE_DB, World, ideal_look

_MARKER = 2048  # samples in the chirp that marks a CPI's start; compression gains 33 dB on it
# Silent samples between gates, so that the radio's filters do not smear one into the next.
_GUARD = 32
_SOUNDING_CPIS = 4  # one flagged CPI then still leaves several to average
_MOST_SHRINKAGE = 0.2  # a marker that is one sample late loses three quarters of its peak
_HEADROOM_DB = 3.0  # a tone between two cells is a little larger than the pulse


class Playback:
    def __init__(self, profile: Profile, wiring: str) -> None:
        self._profile = profile
        self._pairs = wiring == "pairs"
        self._energy_db = 10 * math.log10(np.sum(np.abs(profile.pulse().astype(complex)) ** 2))
        pitch = profile.gate_samples + _GUARD
        self._gates = _MARKER + _GUARD + pitch * np.arange(profile.waveform.pulses)[:, None]
        self._gates = self._gates + np.arange(profile.gate_samples)
        self._again = int(self._gates.max()) + _GUARD
        radio = profile.radio
        length = self._again + _MARKER
        rate_hz = radio.sample_rate_hz
        changes = {
            "board": "pluto-2r2t" if radio.spec.front_end else radio.board,  # cabled by itself
            "carrier_hz": radio.lo_hz,
            "if_hz": None,
            "transmitter": "own",
            "stream": False,
        }
        if profile.block_bytes > MAX_TRANSFER_BYTES:  # as the profile's own captures run
            changes["range_zero"] = "leakage"
        table = {
            "radio": radio.model_dump() | changes,
            "array": {"channels": profile.array.channels},
            "waveform": {
                "bandwidth_hz": 0.8 * min(rate_hz, radio.rf_bandwidth_hz),
                "duration_s": _MARKER / rate_hz,
                "prt_s": 2 * (length + _MARKER) / rate_hz,  # silence leads up to the marker
                "pulses": 1,
            },
            "window": {"cells": length - _MARKER + 1},
        }
        self.carrier = Profile.parse(table, "this profile's CPI is too long to play")

    def attenuation_for(self, loop_snr_db: float) -> float:
        """The attenuation, in dB, that gives a simulated cable this loop SNR."""
        sent_db = self._energy_db + self._profile.radio.tx_gain_db - 20 * math.log10(DAC_FULL_SCALE)
        return max(sent_db + FULL_SCALE_OVER_NOISE_DB - loop_snr_db, 0)

    def _period(self, gates: NDArray[np.complex64]) -> NDArray[np.complex64]:
        over_db = 20 * math.log10((np.abs(gates.view(np.float32)).max() + 16) / DAC_FULL_SCALE)
        if over_db > 0:
            raise RunError(
                f"the scenario is {over_db:.0f} dB too strong for the DAC; lower the cables' "
                "attenuation, or raise tx_gain_db"
            )
        ports = len(gates) if self._pairs else 1
        period = np.tile(self.carrier.period(), (ports, 1))
        period[:, self._again : self._again + _MARKER] = dac_counts(period[:, :_MARKER] / 2)
        period[:, self._gates] = dac_counts(gates[:ports])
        return period

    def _marker_flag(self, burst: Burst) -> Flag:
        """Compare the block's two markers, to find lost samples or a phase jump between them."""
        if burst.flags & ~Flag.GAP:
            return Flag.NONE
        markers = burst.samples[:, 0, np.add.outer([0, self._again], np.arange(_MARKER))]
        terms = (markers @ np.array([1, 1j])) * self.carrier.pulse().conj()
        first, second = terms.sum(axis=2).T
        # Between samples the terms vary smoothly, so noise is judged by their differences.
        noise = np.diff(terms[:, 1]).std(axis=1) * (_MARKER / 2) ** 0.5
        sizes = np.abs([first, 2 * second])
        if np.any(np.ptp(sizes, axis=0) > _MOST_SHRINKAGE * sizes.max(axis=0) + 10 * noise):
            return Flag.OVERFLOW  # samples were lost between them, so one is not where it was sent
        limits = np.maximum(LEAST_JUMP, 5 * noise / np.maximum(np.abs(second), 1))
        jumped = np.any(np.abs(np.angle(second * first.conj())) > limits)
        return Flag.PHASE_JUMP if jumped else Flag.NONE

    def __call__(self, radio: Transceiver, scene: Scene, loop_snr_db: float) -> Iterator[Burst]:
        """Play and capture the scene's CPIs without end.

        They have the scene's stated levels if the loop has this SNR.
        """
        profile = self._profile
        captured = iter(radio)
        world = World(scene, profile)
        look = ideal_look(profile)
        scale = np.float32(10 ** ((self._energy_db - loop_snr_db) / 20))
        for index in itertools.count():
            look = replace(look, number=index, start_s=index * profile.cpi_s)
            rng = np.random.default_rng([scene.seed, index])
            gates = world.arriving(look, profile.gate_starts, profile.gate_samples, rng)
            radio.play(self._period(scale * gates))
            burst = next(captured)
            flags = burst.flags | self._marker_flag(burst)
            samples = burst.samples[:, 0, self._gates]
            # Its time is the scene's, which does not pass while a CPI is uploaded.
            burst = replace(burst, index=index, time_s=look.start_s, samples=samples, flags=flags)
            yield with_truth(burst, scene, scene.target_time(look.start_s))

    def sound(self, radio: Transceiver, setup: Setup) -> Sounding:
        """Measure the loop with one steady echo at boresight."""
        profile = self._profile
        cell = profile.window.cells // 2
        range_m = (profile.first_cell + cell) * profile.cell_m
        echo = Target(range_m=range_m, snr_db=-_HEADROOM_DB, swerling=0)
        scene = Scene(targets=(echo,), leakage=Leakage(snr_db=-100))
        bursts = itertools.islice(self(radio, scene, 0.0), _SOUNDING_CPIS)
        found = sound(profile, setup, bursts, range(cell, cell + 1))
        return replace(found, snr_db=found.snr_db + _HEADROOM_DB)
