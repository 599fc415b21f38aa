"""A Phaser's converter and beamformers, which its Raspberry Pi serves as a second context."""

from functools import cached_property
from typing import Any

from hil.config.beamformer import WIRING, Weights, register_values
from hil.config.profile import Profile
from hil.errors import RunError
from hil.radio.ad936x import libiio
from hil.radio.ad936x.connection import Connection, try_each

_KIND = "a Phaser's Raspberry Pi"
_PRESCALER = 4  # between the oscillator and the PLL
_TOLERANCE = 0.002  # of the sweep's slope, and so of every range
_ALL_RECEIVERS = 0x2E, 0x7F  # the register and value with which pyadi-iio enables them all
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
    """A Phaser's front end. pyadi-iio's CN0566 class is avoided: making one opens the TX path."""

    def _check_kind(self) -> None:
        for name in "adf4159", "adar1000_0", "adar1000_1", "one-bit-adc-dac":
            self.device(name, _KIND)

    @cached_property
    def _pll(self) -> Any:
        return self.wrap(libiio.load()[1].adf4159)

    @cached_property
    def _pins(self) -> dict[str, Any]:
        return self.pins()

    @cached_property
    def _chips(self) -> dict[str, Any]:
        """The beamformers that `configure` has started, by label."""
        return {}

    def _set_pins(self, **levels: int) -> None:
        for label, level in levels.items():
            if label not in self._pins:
                raise RunError(f"{self.uri} has no pin '{label}'; update the Pi's Phaser image")
            self.write(self._pins[label], raw=level)

    def silence(self) -> None:
        try_each(
            [
                lambda: self._set_pins(vctrl_2=0),
                lambda: self.set_properties(self._pll, "the PLL's", ramp_mode="disabled"),
                # `enable` is pyadi-iio's name for the power-down bit.
                lambda: self.set_properties(self._pll, "the PLL's", enable=1),
            ]
        )

    def is_silent(self) -> bool:
        return self.read(self._pins["vctrl_2"], "raw") == "0"

    def configure(self, profile: Profile) -> dict[str, Any]:
        """Arm one ramp for each TDD frame, with the transmit path shut. Gives the read-back."""
        self._set_pins(vctrl_1=1, div_mr=0, div_s0=0, div_s1=0, div_s2=0, rx_load=0, tr=0)
        self._set_pins(tx_sw=0, burst=0)
        pll = self._pll
        radio = profile.radio
        sweep_hz = profile.waveform.sweep_hz
        ramp_us = round(1e6 * sweep_hz / profile.slope_hz_per_s)
        self._chips.update({label: self._start_receiving(label) for label in WIRING})
        self.set_properties(
            pll,
            "the PLL's",
            frequency=round((radio.carrier_hz - sweep_hz / 2 + radio.lo_hz) / _PRESCALER),
            freq_dev_range=round(sweep_hz / _PRESCALER),
            freq_dev_step=round(sweep_hz / _PRESCALER / ramp_us),
            freq_dev_time=ramp_us,
            delay_start_en=0,
            ramp_delay_en=0,
            trig_delay_en=0,
            sing_ful_tri=0,
            ramp_mode="single_sawtooth_burst",
            tx_trig_en=1,
            enable=0,  # last, because it loads the registers
        )
        with self.doing("read the ramp back"):
            swept_hz = _PRESCALER * pll.freq_dev_range
            took_us = pll.freq_dev_time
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

    def _start_receiving(self, label: str) -> Any:
        inputs = [1, 2, 3, 4]
        with self.doing(f"start {label}"):
            chip = libiio.load()[1].adar1000(self.uri, self.context, label, 1, [inputs], inputs)
        self.set_properties(chip, label, **_RECEIVING)
        for element in chip.channels:
            self.set_properties(element, label, rx_enable=True, rx_attenuator=False)
        with self.doing(f"enable all of {label}'s receivers"):
            chip._ctrl.reg_write(*_ALL_RECEIVERS)
        return chip

    def point(self, weights: Weights) -> None:
        """Set each element's gain and phase. Call `configure` first."""
        values = register_values(weights)
        for label, chip in self._chips.items():
            for channel, element in zip(chip.channels, WIRING[label], strict=True):
                gain, phase_deg = values[element]
                self.set_properties(
                    channel,
                    f"element {element + 1}'s",
                    rx_gain=gain,
                    rx_attenuator=not gain,  # a gain of 0 alone does not shut it
                    rx_phase=phase_deg,
                )
            with self.doing(f"latch {label}"):
                chip.latch_rx_settings()

    def hold_frequency(self) -> None:
        """Stay at the ramp's first frequency, until the next `configure`."""
        self.set_properties(self._pll, "the PLL's", ramp_mode="disabled", enable=0)

    def transmit(self) -> None:
        self._set_pins(vctrl_2=1)

    def trigger(self) -> None:
        self._set_pins(burst=1)
        self._set_pins(burst=0)
