"""A Phaser's converter: a ramping PLL, two beamformers, and the switches around them."""

from dataclasses import dataclass, field

import numpy as np

from hil.config.beamformer import FULL_GAIN, N_ELEMENTS, PHASE_STEP_DEG, WIRING, Weights
from hil.config.boards import FrontEndSpec
from hil.config.scene import PhaserFaults
from hil.sim import tdd
from hil.sim.dechirp import Sweep

PRESCALER = 4  # between the oscillator and the PLL
RAMP_MODES = (
    "disabled",
    "continuous_sawtooth",
    "continuous_triangular",
    "single_sawtooth_burst",
    "single_ramp_burst",
)
_PINS = "DIV_S0 DIV_MR TR DIV_S1 DIV_S2 RX_LOAD VCTRL_1 VCTRL_2 TX_SW BURST".split()  # noqa: SIM905
_RESTING = Sweep(1, 500e6, ramp=1024, period=1024, count=0)


@dataclass
class Element:
    powerdown: float = 1
    hardwaregain: float = 0  # 0 to 127
    phase: float = 0  # in degrees

    @property
    def weight(self) -> complex:
        phase = np.radians(PHASE_STEP_DEG * round(self.phase / PHASE_STEP_DEG))
        return complex((not self.powerdown) * self.hardwaregain / FULL_GAIN * np.exp(1j * phase))


@dataclass
class Adar1000:
    """One beamformer chip. Its settings take effect when they are latched."""

    elements: list[Element] = field(default_factory=lambda: [Element() for _ in range(4)])
    rx_en: float = 0
    _latched: tuple[complex, ...] = (0,) * 4

    def latch(self) -> None:
        self._latched = tuple(each.weight for each in self.elements)

    @property
    def weights(self) -> Weights:
        return np.array(self._latched if self.rx_en else [0] * 4, complex)


@dataclass
class FrontEnd:
    spec: FrontEndSpec
    beamformers: dict[str, Adar1000] = field(
        default_factory=lambda: {label: Adar1000() for label in WIRING}
    )
    pins: dict[str, int] = field(default_factory=lambda: dict.fromkeys(_PINS, 0))
    frequency: float = 3e9  # this and the deviation are the PLL's, before the prescaler
    frequency_deviation_range: float = 0
    frequency_deviation_time: float = 0  # in microseconds
    ramp_mode: str = RAMP_MODES[0]
    powerdown: float = 0
    triggered_by_pin: float = 0

    @property
    def oscillating(self) -> bool:
        return bool(self.pins["VCTRL_1"] and not self.powerdown)

    @property
    def sending(self) -> bool:
        return self.oscillating and bool(self.pins["VCTRL_2"])

    @property
    def weights(self) -> Weights:
        weights = np.zeros(N_ELEMENTS, complex)
        for label, chip in self.beamformers.items():
            weights[list(WIRING[label])] = chip.weights
        return weights

    def sweep(
        self, if_hz: float, rate_hz: float, engine: tdd.Tdd | None, faults: PhaserFaults
    ) -> Sweep:
        """`engine` is the TDD engine, if its ramp output is connected."""
        bandwidth_hz = PRESCALER * self.frequency_deviation_range
        ramp = round(self.frequency_deviation_time * 1e-6 * rate_hz)
        armed = faults.ramps and self.ramp_mode.startswith("single") and self.triggered_by_pin
        timing: tuple[int, float, int | None, int] = _RESTING.ramp, _RESTING.period, 0, 0
        if not (bandwidth_hz and ramp >= 16):
            bandwidth_hz = _RESTING.bandwidth_hz
        elif faults.ramps and self.ramp_mode.startswith("continuous"):
            timing = ramp, ramp, None, 0
        elif armed and engine and engine.pulses(tdd.RAMP) and engine.frame_samples >= ramp:
            timing = ramp, engine.frame_samples, engine.n_frames, engine.start_of(tdd.RAMP)
        passes = if_hz <= (faults.highest_if_hz or np.inf)
        return Sweep(
            max(PRESCALER * self.frequency - if_hz, 1) + bandwidth_hz / 2,
            bandwidth_hz,
            *timing,
            tx_port=self.spec.tx_channel if self.sending and passes else None,
            weights=self.weights * self.oscillating,
        )
