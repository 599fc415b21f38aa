"""A Phaser's converter and beamformers, which its Raspberry Pi serves as a second context."""

from typing import Any

from hil.config.profile import Profile
from hil.errors import RunError
from hil.radio import libiio
from hil.radio.connection import Connection

_KIND = "a Phaser's Raspberry Pi"
_PRESCALER = 4  # between the oscillator and the PLL
_TOLERANCE = 0.002  # of the sweep's slope, and so of every range
_ALL_RECEIVERS = 0x2E, 0x7F  # enabling one element through the driver disables the others
_RECEIVING = {
    "sequencer_enable": False,
    "beam_mem_enable": False,
    "bias_mem_enable": False,
    "pol_state": False,
    "pol_switch_enable": False,
    "tr_source": "spi",
    "tr_switch_enable": True,
    "external_tr_polarity": True,
    "rx_vga_enable": True,
    "rx_vm_enable": True,
    "rx_lna_enable": True,
    "rx_lna_bias_current": 8,
    "rx_vga_vm_bias_current": 22,
    "lna_bias_out_enable": False,
    "mode": "rx",
}


class Phaser(Connection):
    """pyadi-iio's CN0566 class is not used: it opens the transmit path as it is constructed."""

    def __init__(self, uri: str, timeout_s: float) -> None:
        super().__init__(uri, timeout_s)
        for name in "adf4159", "adar1000_0", "adar1000_1", "one-bit-adc-dac":
            self.device(name, _KIND)
        self._pll, self._pins = self.wrap(libiio.load()[1].adf4159), self.pins()

    def _set_pins(self, **levels: int) -> None:
        for label, level in levels.items():
            if label not in self._pins:
                raise RunError(f"{self.uri} has no pin '{label}'; update the Pi's Phaser image")
            with self.doing(f"set {label}"):
                self._pins[label].value = str(level)

    def silence(self) -> None:
        self._set_pins(vctrl_2=0)
        with self.doing("stop the PLL"):
            self._pll.ramp_mode = "disabled"
            self._pll.enable = 1  # pyadi-iio's name for the power-down bit

    def is_silent(self) -> bool:
        with self.doing("read the transmit switch"):
            return bool(self._pins["vctrl_2"].value.strip() == "0")

    def configure(self, profile: Profile) -> dict[str, Any]:
        """Arm one ramp for each TDD frame, with the transmit path shut. Gives the read-back."""
        self._set_pins(vctrl_1=1, div_mr=0, div_s0=0, div_s1=0, div_s2=0, rx_load=0, tr=0)
        self._set_pins(tx_sw=0, burst=0)
        pll, radio, sweep_hz = self._pll, profile.radio, profile.waveform.sweep_hz
        ramp_us = round(1e6 * sweep_hz / profile.slope_hz_per_s)
        with self.doing("set up the beamformers"):
            for label in "BEAM0", "BEAM1":
                self._point_broadside(label)
        with self.doing("set up the PLL"):
            pll.frequency = round((radio.carrier_hz - sweep_hz / 2 + radio.lo_hz) / _PRESCALER)
            pll.freq_dev_range = round(sweep_hz / _PRESCALER)
            pll.freq_dev_step = round(sweep_hz / _PRESCALER / ramp_us)
            pll.freq_dev_time = ramp_us
            pll.delay_start_en = pll.ramp_delay_en = pll.trig_delay_en = pll.sing_ful_tri = 0
            pll.ramp_mode, pll.tx_trig_en = "single_sawtooth_burst", 1
            pll.enable = 0  # last, because it loads the registers
            swept_hz, took_us = _PRESCALER * pll.freq_dev_range, pll.freq_dev_time
            start_hz = _PRESCALER * pll.frequency - radio.lo_hz
        if abs(1e6 * swept_hz - profile.slope_hz_per_s * took_us) > _TOLERANCE * 1e6 * swept_hz:
            raise RunError(
                f"the PLL cannot make this ramp; the nearest legal values are "
                f"waveform.bandwidth_hz = {swept_hz:g} and duration_s = {took_us / 1e6:g}"
            )
        return {
            "phaser_uri": self.uri,
            "carrier_hz": start_hz + swept_hz / 2,
            "sweep_hz": swept_hz,
            "ramp_s": took_us / 1e6,
        }

    def _point_broadside(self, label: str) -> None:
        elements = [1, 2, 3, 4]
        chip = libiio.load()[1].adar1000(self.uri, self.context, label, 1, [elements], elements)
        for name, value in _RECEIVING.items():
            setattr(chip, name, value)
        for element in chip.channels:
            element.rx_enable, element.rx_attenuator = True, False
            element.rx_gain, element.rx_phase = 127, 0
        chip._ctrl.reg_write(*_ALL_RECEIVERS)
        chip.latch_rx_settings()

    def transmit(self) -> None:
        self._set_pins(vctrl_2=1)

    def trigger(self) -> None:
        self._set_pins(burst=1)
        self._set_pins(burst=0)
