"""The simulated board in this process. It needs no libiio and computes only the range window."""

import itertools
import time
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from hil.burst import Burst, Flag, Setup, clipping
from hil.config.beamformer import WIRING, Weights, register_values
from hil.config.boards import ADC_BITS, TX_GAIN_DB
from hil.config.calibration import Calibration, element_weights
from hil.config.profile import Profile
from hil.config.scene import Scene, Transmitter
from hil.config.settings import RadioSettings
from hil.errors import RunError
from hil.sim import faults, tdd
from hil.sim.board import Board
from hil.sim.front_end import PRESCALER, Element, FrontEnd
from hil.sim.truth import with_scene, with_truth

# No driver stands between this board and the user, so it flags what it knows that it did.
_FLAGS = {"overflow": Flag.OVERFLOW, "silent_loss": Flag.OVERFLOW, "phase_jump": Flag.PHASE_JUMP}
_MOST_LOST = 1000


class SimulatedRadio:
    def __init__(
        self,
        profile: Profile,
        scene: Scene,
        *,
        transmit: bool,
        calibration: Calibration | None = None,
    ) -> None:
        self._profile = profile
        self._scene = scene
        self.notes: list[str] = []
        self._lit = transmit or profile.radio.transmitter == "external"
        self.board = board = Board(profile, scene)
        radio = profile.radio
        for chip in board.chips:
            chip.fir_enabled = True  # an ideal one
            chip.set_rate(round(radio.sample_rate_hz))
            for side in ("rx", "tx"):
                chip.tune(side, round(radio.lo_hz))
                chip.set_rf_bandwidth(side, radio.rf_bandwidth_hz)
            for channel in range(chip.n_channels):
                chip.set_gain_mode(channel, "manual")
                chip.set_rx_gain(channel, radio.rx_gain_db)
            chip.lo_down["tx"] = not transmit
        board.multichip.join()
        if board.front_end:
            self._ramp(board.front_end, transmit=transmit)
            self.point(element_weights(profile, calibration.elements if calibration else None))
        if transmit:
            board.open_transmitter(profile.period_samples, [0, 1], cyclic=True)
        self.play(profile.played())
        settings = self._settings(transmit=transmit)
        if calibration:
            calibration.check(settings)
        self.setup = with_scene(Setup.of_radio(profile, settings, calibration), scene)

    def _ramp(self, front_end: FrontEnd, *, transmit: bool) -> None:
        profile = self._profile
        board = self.board
        sweep_hz = profile.waveform.sweep_hz
        start_hz = profile.radio.carrier_hz - sweep_hz / 2 + profile.radio.lo_hz
        front_end.frequency = start_hz / PRESCALER
        front_end.frequency_deviation_range = sweep_hz / PRESCALER
        front_end.frequency_deviation_time = 1e6 * sweep_hz / profile.slope_hz_per_s
        front_end.ramp_mode = "single_sawtooth_burst"
        front_end.triggered_by_pin = 1
        front_end.pins |= {"VCTRL_1": 1, "VCTRL_2": transmit}
        board.pins["phaser_enable"] = 1
        board.tdd = engine = tdd.Tdd(1, syncs_tx=True)
        engine.enabled = True
        engine.frame_length = profile.period_samples - 1
        engine.outputs[tdd.RAMP] = tdd.Output(idle=0, enable=1, off=1)

    def point(self, weights: Weights) -> None:
        assert self.board.front_end
        values = register_values(weights)
        for label, chip in self.board.front_end.beamformers.items():
            chip.rx_en = 1
            chip.elements = [Element(0, *values[each]) for each in WIRING[label]]
            chip.latch()

    def hold_frequency(self) -> None:
        assert self.board.front_end
        self.board.front_end.ramp_mode = "disabled"

    def _settings(self, *, transmit: bool) -> RadioSettings:
        board = self.board
        chip = self.board.chip
        gains_db = [gain for each in board.chips for gain in each.rx_gains_db]
        return RadioSettings(
            uri="sim:",
            context={"hw_model": f"Simulated {board.spec.model}", "hw_serial": board.serial},
            range_zero="known",
            sample_rate_hz=chip.rate_hz,
            carrier_hz=round(self._profile.radio.carrier_hz),
            rx_lo_hz=chip.lo_hz["rx"],
            tx_lo_hz=chip.lo_hz["tx"],
            rx_rf_bandwidth_hz=chip.rf_bandwidth_hz["rx"],
            tx_rf_bandwidth_hz=chip.rf_bandwidth_hz["tx"],
            rx_gain_db=gains_db[: self._profile.array.channels],
            tx_gain_db=board.transmitter.gains_db,
            tuning="sim:" if len(board.chips) > 1 else None,
            transmit=transmit,
            adc_bits=ADC_BITS,
        )

    def play(self, period: NDArray[np.complex64]) -> None:
        board = self.board
        ports = np.flatnonzero(period.any(axis=1)).tolist()
        for port in range(board.n_channels):
            chip, channel = divmod(port, board.chip.n_channels)
            gain_db = self._profile.radio.tx_gain_db if port in ports else TX_GAIN_DB.low
            board.chips[chip].set_tx_gain(channel, gain_db)
        counts = np.ascontiguousarray(period[ports].T).view(np.float32).astype(np.int16)
        if board.transmitter.owners:
            board.write([2 * port + part for port in ports for part in (0, 1)], counts)

    def __iter__(self) -> Iterator[Burst]:
        profile = self._profile
        board = self.board
        started_s = time.time()
        span = profile.waveform.pulses * profile.period_samples
        phases = board.chip.lo_phase - board.chips[-1].lo_phase
        adrift = (
            profile.radio.transmitter == "external" and self._scene.transmitter != Transmitter()
        )
        previous = None
        for index in itertools.count():
            fault, flags = self._next_fault(span)
            now_s = board.clock_s
            samples = board.read_gates(profile.gate_starts, profile.gate_samples, span, fault)
            flags |= Flag.REPEATED if samples is previous else Flag.NONE
            previous = samples
            samples = samples[: profile.array.channels]
            flags |= clipping(samples, ADC_BITS) | _FLAGS.get(fault or "", Flag.NONE)
            flags |= Flag.DRIFT if adrift else Flag.NONE
            flags |= Flag.NONE if self._lit else Flag.NO_RANGE_ZERO
            if self.setup.calibration and board.chip.lo_phase - board.chips[-1].lo_phase != phases:
                flags |= Flag.PHASE_JUMP
            burst = Burst(index, started_s + now_s, samples, flags)
            yield with_truth(burst, self._scene, self._scene.target_time(now_s))

    def _next_fault(self, span: int) -> tuple[str | None, Flag]:
        """There is no link to fail here, so its faults only lose their CPI."""
        board = self.board
        for lost in range(_MOST_LOST):
            if (fault := board.faults.take()) not in faults.OF_THE_LINK:
                return fault, Flag.GAP if lost else Flag.NONE
            board.clock_s += span / board.chip.rate_hz
        raise RunError(f"the simulated link failed {_MOST_LOST} times in a row")
