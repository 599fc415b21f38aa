"""The simulated board in this process. It needs no libiio and computes only the range window."""

import itertools
import time
from collections.abc import Iterator

import numpy as np

from hil.burst import Burst, Flag, Setup, clipping
from hil.config.boards import TX_GAIN_DB
from hil.config.profile import Profile
from hil.config.scene import Scene
from hil.sim.board import Board
from hil.sim.truth import with_scene, with_truth


class SimulatedRadio:
    def __init__(self, profile: Profile, scene: Scene, *, transmit: bool) -> None:
        self._profile, self._scene, self._transmit = profile, scene, transmit
        self._board = board = Board(profile, scene)
        chip, radio = board.chip, profile.radio
        chip.fir_loaded = chip.fir_enabled = True
        chip.set_rate(round(radio.sample_rate_hz))
        for side in ("rx", "tx"):
            chip.tune(side, round(radio.carrier_hz))
            chip.set_rf_bandwidth(side, radio.rf_bandwidth_hz)
        for channel in range(board.n_channels):
            chip.set_gain_mode(channel, "manual")
            chip.set_rx_gain(channel, radio.rx_gain_db)
            chip.set_tx_gain(channel, radio.tx_gain_db if channel == 0 else TX_GAIN_DB.low)
        chip.lo_down["tx"] = not transmit
        if transmit:
            board.open_transmitter(profile.period_samples, [0, 1], cyclic=True)
            board.write([0, 1], profile.period()[:, None].view(np.float32).astype(np.int16))
        settings = {
            "uri": "sim:",
            "context": {"hw_model": f"Simulated {board.spec.model}"},
            "transmit": transmit,
            "range_zero": "known",
            "sample_rate_hz": chip.rate_hz,
            "rx_lo_hz": chip.lo_hz["rx"],
            "tx_lo_hz": chip.lo_hz["tx"],
            "rx_rf_bandwidth_hz": chip.rf_bandwidth_hz["rx"],
            "tx_rf_bandwidth_hz": chip.rf_bandwidth_hz["tx"],
            "rx_gain_db": list(chip.rx_gains_db),
            "tx_gain_db": list(chip.tx_gains_db),
        }
        self.setup = with_scene(Setup.of_radio(profile, settings), scene)

    def __iter__(self) -> Iterator[Burst]:
        profile, board, started_s = self._profile, self._board, time.time()
        span = profile.waveform.pulses * profile.period_samples
        starts = range(profile.first_cell, span, profile.period_samples)
        unaligned = Flag.NONE if self._transmit else Flag.NO_RANGE_ZERO
        for index in itertools.count():
            now_s = board.clock_s
            samples = board.read_gates(starts, profile.gate_samples, span)
            burst = Burst(index, started_s + now_s, samples, clipping(samples) | unaligned)
            yield with_truth(burst, self._scene, self._scene.target_time(now_s))
