"""The AD9361's settings, and the values that it refuses, rounds or silently clamps."""

import errno
import os
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hil.config import boards
from hil.config.boards import ADC_FULL_SCALE, LOWEST_RATE_WITHOUT_FIR_HZ, BoardSpec, Span
from hil.config.scene import IqImbalance
from hil.sim.emission import Samples
from hil.sim.fir import Fir
from hil.sim.scatterers import amplitude

GAIN_MODES = ("manual", "fast_attack", "slow_attack", "hybrid")
PORTS = {"rx": ("A_BALANCED", "B_BALANCED", "C_BALANCED"), "tx": ("A", "B")}
# The states that the enable state machine (ENSM) takes, by whether the chip is full duplex.
STATES = {
    True: ("sleep", "wait", "alert", "fdd", "pinctrl", "pinctrl_fdd_indep"),
    False: ("sleep", "wait", "alert", "rx", "tx", "pinctrl"),
}
# Assumed, not measured: thermal noise is 8 counts rms at 40 dB of gain, and AGC aims the largest
# sample at half of full scale.
_NOISE_COUNTS_AT_0_DB = 0.08
_AGC_PEAK = ADC_FULL_SCALE / 2


def refusal(code: int = errno.EINVAL) -> OSError:
    return OSError(code, os.strerror(code))


def _within(span: Span, value: float) -> float:
    if value not in span:
        raise refusal()
    return value


@dataclass(frozen=True)
class Gains:
    """The receivers' gains for one block."""

    manual_db: tuple[float | None, ...]  # None under AGC
    span: Span
    lo_phase: float  # of the TX synthesiser against the RX one
    deaf: bool = False  # only the receivers' own noise gets through
    fir: Fir | None = None  # one that cuts into the band

    def digitise(
        self, signal: Samples, imbalance: IqImbalance | None
    ) -> tuple[NDArray[np.int16], list[float]]:
        """12-bit (..., I/Q) samples of a signal with unit noise, and the gains that were used."""
        counts = np.empty((*signal.shape, 2), np.int16)
        used = []
        for channel, analogue in enumerate(self.fir.filter(signal) if self.fir else signal):
            gain_db = self.manual_db[channel]
            if gain_db is None:
                peak = _NOISE_COUNTS_AT_0_DB * max(float(np.abs(analogue).max()), 1e-9)
                gain_db = self.span.nearest(np.floor(20 * np.log10(_AGC_PEAK / peak)))
            scale = _NOISE_COUNTS_AT_0_DB * amplitude(gain_db) * np.exp(1j * self.lo_phase)
            parts = (analogue * np.complex64(scale))[..., None].view(np.float32)
            if imbalance:
                skew = np.radians(imbalance.phase_deg)
                quadrature = np.sin(skew) * parts[..., 0] + np.cos(skew) * parts[..., 1]
                parts[..., 1] = amplitude(imbalance.gain_db) * quadrature
            counts[channel] = np.rint(parts, out=parts).clip(-ADC_FULL_SCALE, ADC_FULL_SCALE - 1)
            used.append(gain_db)
        return counts, used


class Chip:
    """Starts as a Pluto boots: under AGC, with the LOs 50 MHz apart and the TX LO running."""

    def __init__(self, spec: BoardSpec, n_channels: int, rng: np.random.Generator) -> None:
        self.spec = spec
        self.n_channels = n_channels
        self._rng = rng
        self.wants_full_duplex = True  # a device-tree setting, which `initialize` acts on
        self.retunes = 0  # of an LO or the rate
        self.lo_phase = 0.0
        self._reset()

    def _reset(self) -> None:
        n_channels = self.n_channels
        self.lo_hz = {"rx": 2_400_000_000, "tx": 2_450_000_000}
        self.lo_down = {"rx": False, "tx": False}
        self.rf_bandwidth_hz = {"rx": 18_000_000, "tx": 18_000_000}
        self.rate_hz = 30_720_000
        self.gain_modes = ["slow_attack"] * n_channels
        self.rx_gains_db = [71.0] * n_channels
        self.tx_gains_db = [-10.0] * n_channels
        self.fir: Fir | None = None
        self.fir_enabled = False
        self.loopback = 0
        self.full_duplex = self.wants_full_duplex
        self.state = "fdd" if self.full_duplex else "rx"
        self.ports = {side: names[0] for side, names in PORTS.items()}

    def initialize(self) -> None:
        """Set the chip up again from its device tree, which turns the TX LO back on."""
        self._reset()
        self.tune("rx", self.lo_hz["rx"])

    @property
    def rx_gain_span(self) -> Span:
        return boards.rx_gain_db(self.lo_hz["rx"])

    @property
    def rate_span(self) -> Span:
        span = self.spec.sample_rate_hz
        if self.fir_enabled or self.spec.simulated_only:
            return span
        return Span(LOWEST_RATE_WITHOUT_FIR_HZ, span.high)

    def lo_span(self, side: str) -> Span:
        return self.spec.chipset.rx_lo_hz if side == "rx" else self.spec.chipset.tx_lo_hz

    def _check_awake(self) -> None:
        """Linux's ad9361.c refuses to touch an LO while the chip sleeps."""
        if self.state == "sleep":
            raise refusal()

    def power_down(self, side: str, down: float) -> None:
        self._check_awake()
        self.lo_down[side] = bool(down)

    def tune(self, side: str, hz: float) -> None:
        self._check_awake()
        self.lo_hz[side] = int(_within(self.lo_span(side), hz))
        self.lo_phase = self._rng.uniform(0, 2 * np.pi)
        self.retunes += 1
        self.rx_gains_db = [self.rx_gain_span.nearest(gain) for gain in self.rx_gains_db]

    def set_rate(self, hz: float) -> None:
        self.rate_hz = int(_within(self.rate_span, hz))
        self.retunes += 1

    def set_state(self, state: str) -> None:
        if state not in STATES[self.full_duplex]:
            raise refusal()
        self.state = state

    def set_port(self, side: str, port: str) -> None:
        if port not in PORTS[side]:
            raise refusal()
        self.ports[side] = port

    def works(self, side: str) -> bool:
        """Whether signals pass. Only port A is wired to the connectors."""
        on = self.state in ("fdd", side) and not self.lo_down[side]
        return on and self.ports[side] == PORTS[side][0]

    def set_rf_bandwidth(self, side: str, hz: float) -> None:
        self.rf_bandwidth_hz[side] = int(self.spec.chipset.rf_bandwidth_hz.nearest(hz))

    def set_gain_mode(self, channel: int, mode: str) -> None:
        if mode not in GAIN_MODES:
            raise refusal()
        self.gain_modes[channel] = mode

    def set_rx_gain(self, channel: int, gain_db: float) -> None:
        if self.gain_modes[channel] != "manual":
            raise refusal(errno.EOPNOTSUPP)
        self.rx_gains_db[channel] = float(int(_within(self.rx_gain_span, gain_db)))

    def set_tx_gain(self, channel: int, gain_db: float) -> None:
        self.tx_gains_db[channel] = round(4 * _within(boards.TX_GAIN_DB, gain_db)) / 4

    def load_fir(self, text: str) -> None:
        if not (fir := Fir.parse(text)):
            raise refusal()
        self.fir = fir

    def enable_fir(self, enabled: bool) -> None:
        if not self.fir if enabled else self.rate_hz < LOWEST_RATE_WITHOUT_FIR_HZ:
            raise refusal()
        self.fir_enabled = enabled

    def set_loopback(self, mode: float) -> None:
        self.loopback = int(_within(Span(0, 2), mode))

    def follow_agc(self, used_db: list[float]) -> None:
        for channel, mode in enumerate(self.gain_modes):
            if mode != "manual":
                self.rx_gains_db[channel] = used_db[channel]

    def gains(self) -> Gains:
        pairs = zip(self.gain_modes, self.rx_gains_db, strict=True)
        manual = tuple(gain if mode == "manual" else None for mode, gain in pairs)
        fir = self.fir if self.fir and self.fir_enabled and self.fir.narrow else None
        return Gains(manual, self.rx_gain_span, self.lo_phase, not self.works("rx"), fir)
