"""An AD936x radio's settings and transmitter. The work-arounds for pyadi-iio are all here."""

import secrets
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil import signals
from hil.config.boards import AD9361, AD9363, CHIPSETS, TX_GAIN_DB, WIDER_PLUTO, Chipset, Span
from hil.config.profile import Profile
from hil.config.settings import RadioSettings
from hil.errors import RunError
from hil.radio import libiio
from hil.radio.connection import TIMEOUT_S, Connection

_KIND = "an AD936x radio"
_TRACKERS = ("quadrature_tracking_en", "rf_dc_offset_tracking_en", "bb_dc_offset_tracking_en")
_LOS = {"rx": "altvoltage0", "tx": "altvoltage1"}
_WIRED_PORTS = {"rx": "A_BALANCED", "tx": "A"}
_USUAL_BLOCKS = 4  # libiio's default, which is what the next program expects to find
_SAME_HZ = 10  # a rate or an LO reads back a few Hz off
_SYNC_FLAGS = 3  # check the rates, and copy the interface timing
_PROBE = np.full((1, 1024), 4096, np.complex64)  # DAC counts, of which the ADC sees 12 bits


class Link(Connection):
    def __init__(self, uri: str, timeout_s: float = TIMEOUT_S) -> None:
        super().__init__(uri, timeout_s)
        self.chips = [self.device("ad9361-phy", _KIND)]
        self._dacs = [self.device("cf-ad9361-dds-core-lpc", _KIND)]
        if second := self.context.find_device("ad9361-phy-B"):
            self.chips.append(second)
            self._dacs.append(self.device("cf-ad9361-dds-core-B", _KIND))
        self.adc = self.device("cf-ad9361-A" if second else "cf-ad9361-lpc", _KIND)
        self.n_channels = sum(channel.scan_element for channel in self.adc.channels) // 2

    @cached_property
    def sdr(self) -> Any:
        """pyadi-iio's object. Making one for an FMCOMMS5 disturbs whoever is using the board."""
        adi = libiio.load()[1]
        return self.wrap({1: adi.ad9364, 2: adi.ad9361, 4: adi.FMComms5}[self.n_channels])

    @property
    def chipset(self) -> Chipset | None:
        return CHIPSETS.get(self.identity.get("ad9361-phy,model", ""))

    @property
    def like_a_pluto(self) -> bool:
        """Whether it has a Pluto's FPGA design, by its divide-by-8 filter. Clones keep that."""
        return "sampling_frequency_available" in self.adc.find_channel("voltage0").attrs

    def _ports(self, side: str) -> list[Any]:
        """The IIO channels of all the receivers, or of all the transmitters."""
        names = [f"voltage{i}" for i in range(self.n_channels // len(self.chips))]
        return [chip.find_channel(name, side == "tx") for chip in self.chips for name in names]

    def _los(self, side: str) -> list[Any]:
        return [chip.find_channel(_LOS[side], True) for chip in self.chips]

    def _tones(self) -> list[Any]:
        channels = (channel for dac in self._dacs for channel in dac.channels)
        return [each for each in channels if each.id.startswith("altvoltage")]

    def _number(self, owner: Any, name: str) -> float:
        return float(self.read(owner, name).split()[0])

    def _write(self, owners: list[Any], name: str, value: object) -> None:
        for owner in owners:
            self.write(owner, **{name: value})

    def _reset(self, owners: list[Any], name: str, value: str) -> None:
        """Write a value only if it differs: some boards refuse the write, and others act on it."""
        self._write([each for each in owners if self.read(each, name) != value], name, value)

    def _differs(self, owners: list[Any], name: str, hz: float) -> bool:
        return any(abs(self._number(owner, name) - hz) > _SAME_HZ for owner in owners)

    def _available(self, channel: Any, name: str) -> Span:
        """The range that the board publishes. That of the RF bandwidth is not to be trusted."""
        if f"{name}_available" not in channel.attrs:
            return Span(0, np.inf)
        low, _, high = map(float, self.read(channel, f"{name}_available").strip("[] ").split())
        return Span(low, high)

    def check_channels(self, profile: Profile) -> None:
        wanted = profile.array.channels
        if self.n_channels != wanted:
            remedy = f"Use --profile {self.usual_profile}"
            if (self.n_channels, wanted) == (1, 2):
                remedy += ", or 'hil board setup' to put a rev C or D Pluto in 2r2t mode"
            raise RunError(
                f"{self.uri} has {self.n_channels} receive channel(s), but the profile needs "
                f"{wanted}. {remedy}."
            )

    def check_fits(self, profile: Profile) -> None:
        """Refuse a profile that is not for this board."""
        radio = profile.radio
        self.check_channels(profile)
        limits = [
            ("radio.carrier_hz", radio.lo_hz, self._available(self._los("rx")[0], "frequency")),
            (
                "radio.rf_bandwidth_hz",
                radio.rf_bandwidth_hz,
                (self.chipset or AD9361).rf_bandwidth_hz,
            ),
        ]
        for key, value, span in limits:
            if objection := span.objection(key, value, "this board"):
                narrow = (self.chipset or AD9363) == AD9363 and self.like_a_pluto
                raise RunError(f"{objection}. {WIDER_PLUTO}" if narrow else objection)
        if len(self.chips) > 1:
            libiio.load_multichip()

    @property
    def usual_profile(self) -> str:
        return {1: "pluto-1r1t", 4: "fmcomms5"}.get(
            self.n_channels, "pluto-2r2t" if self.like_a_pluto else "fmcomms3"
        )

    def check_free(self) -> None:
        """Fail, changing nothing that matters, if another program has a buffer open."""
        with self.doing("check that no buffer is open"):
            for stream in self._dacs[0], self.adc:
                stream.set_kernel_buffers_count(_USUAL_BLOCKS)

    def silence(self) -> None:
        """Turn the transmitter fully off.

        Closing the buffer is not enough, because the DDS tones then take over and the LO leaks.
        """
        self._write(self._ports("tx"), "hardwaregain", TX_GAIN_DB.low)
        self._write(self._tones(), "scale", 0.0)
        self._write(self.chips, "loopback", 0)  # 2 retransmits
        self.stop_playing()
        self._wake()
        self._write(self._los("tx"), "powerdown", 1)

    def _wake(self) -> None:
        """Wake the chip. Asleep it refuses to touch its LOs, and in alert it passes no signal."""
        self._reset(self.chips, "ensm_mode", "fdd")

    def is_silent(self) -> bool:
        return all(self._number(lo, "powerdown") for lo in self._los("tx")) and all(
            self._number(port, "hardwaregain") <= TX_GAIN_DB.low for port in self._ports("tx")
        )

    def restore(self) -> None:
        """Turn on what other programs take for granted. Call `silence` first."""
        for side in _LOS:
            self._write(self._los(side), "powerdown", 0)
        for tracker in _TRACKERS:
            self._write(self._ports("rx"), tracker, 1)

    def stop_playing(self) -> None:
        if "sdr" in vars(self):
            libiio.destroy(self.sdr._txbuf, politely=self.in_step)
            self.sdr.tx_destroy_buffer()

    def configure(self, profile: Profile) -> None:
        """Apply all of the profile but its transmission. Call `silence` first."""
        radio = profile.radio
        for side in _LOS:  # the attenuator is shut, and the TX calibration needs its LO
            self._write(self._los(side), "powerdown", 0)
            self._reset(self._ports(side), "rf_port_select", _WIRED_PORTS[side])
        self._tune(round(radio.sample_rate_hz), round(radio.lo_hz))
        self._bypass_fpga_filters()
        for side in "rx", "tx":
            self._write(self._ports(side), "rf_bandwidth", round(radio.rf_bandwidth_hz))
        if self._differs(self._ports("rx"), "rf_bandwidth", radio.rf_bandwidth_hz):
            raise RunError(
                f"radio.rf_bandwidth_hz = {radio.rf_bandwidth_hz:g} is past this board's limit; "
                f"the nearest legal value is {self.settings().rx_rf_bandwidth_hz:g}"
            )
        self._write(self._ports("rx"), "gain_control_mode", "manual")  # or the gain is refused
        self._write(self._ports("rx"), "hardwaregain", float(radio.rx_gain_db))
        for tracker in _TRACKERS:  # they would move phase and DC within a CPI
            self._write(self._ports("rx"), tracker, 0)
        if len(self.chips) > 1:
            with self.doing("synchronise the two chips"):
                libiio.load_multichip().fmcomms5_multichip_sync(self.context, _SYNC_FLAGS)

    def _tune(self, rate_hz: int, lo_hz: int) -> None:
        """Change only what differs, since each write moves the TDD latency and the chips' phase."""
        filtered = self._number(self.chips[0].find_channel("out"), "voltage_filter_fir_en")
        if not filtered or self._differs(self._ports("rx"), "sampling_frequency", rate_hz):
            self._mark_retuned()
            self.set_properties(self.sdr, "the radio's", sample_rate=rate_hz)
        # LOs that differ by a few Hz would turn static clutter, and equal requests give equal LOs.
        los = self._los("rx") + self._los("tx")
        tuned = {self._number(lo, "frequency") for lo in los}
        if len(tuned) > 1 or abs(tuned.pop() - lo_hz) > _SAME_HZ:
            self._mark_retuned()
            self._write(los, "frequency", lo_hz)

    def _bypass_fpga_filters(self) -> None:
        """Switch out a Pluto's divide-by-8 filter, which makes a stream slower than the chip."""
        rate_hz = round(self._number(self._ports("rx")[0], "sampling_frequency"))
        for stream in (
            self.adc.find_channel("voltage0"),
            self._dacs[0].find_channel("voltage0", True),
        ):
            if self._differs([stream], "sampling_frequency", rate_hz):
                self.write(stream, sampling_frequency=rate_hz)

    def _mark_retuned(self) -> None:
        """Keep a random stamp in two silent tones' phases, so a calibration can see a retune."""
        if len(self.chips) > 1:
            for tone in self._tones()[-2:]:
                self.write(tone, phase=secrets.randbelow(360_000))

    def _upload(self, period: NDArray[np.complex64]) -> list[int]:
        """Upload (channel, sample) DAC counts to repeat. Returns the channels that send any."""
        sounding: list[int] = np.flatnonzero(period.any(axis=1)).tolist()
        step = f"upload {period.shape[1]} samples to repeat on channels {sounding}"
        with self.doing(step), signals.deferred():
            self.stop_playing()
            for channel in self.sdr._txdac.channels:  # pyadi-iio never disables one
                if channel.scan_element:
                    channel.enabled = False
            self.sdr.tx_enabled_channels, self.sdr.tx_cyclic_buffer = sounding, True
            self.sdr.tx(period[sounding] if len(sounding) > 1 else period[sounding[0]])
        return sounding

    def play(self, period: NDArray[np.complex64], gain_db: float) -> None:
        """Transmit (channel, sample) DAC counts over and over. Silent channels stay shut."""
        sounding = self._upload(period)
        for index, port in enumerate(self._ports("tx")):
            self.write(port, hardwaregain=gain_db if index in sounding else TX_GAIN_DB.low)

    def buffer_reaches_the_dac(self) -> bool:
        """Test this through the chip's digital loopback. Call `silence` first; nothing is sent."""
        sdr = self.sdr
        try:
            self._write(self.chips, "loopback", 1)
            self._upload(_PROBE)
            with self.doing("listen to the digital loopback"), signals.deferred():
                sdr.rx_enabled_channels, sdr.rx_buffer_size = [0], _PROBE.shape[1]
                return bool(np.abs(sdr.rx()).mean() > _PROBE.real.max() / 16 / 2)
        finally:
            libiio.destroy(sdr._rxbuf, politely=self.in_step)
            sdr.rx_destroy_buffer()
            if self.in_step:
                self.silence()

    def vital_signs(self) -> tuple[float, ...]:
        """Read a few quick settings that another program would be likely to change."""
        receiver = self._ports("rx")[0]
        return (
            self._number(receiver, "hardwaregain"),
            self._number(receiver, "sampling_frequency"),
            self._number(self._los("tx")[0], "powerdown"),
            self._number(self._los("rx")[0], "frequency"),
        )

    def settings(self) -> RadioSettings:
        """What the board says it is doing, which can differ from what it was asked."""
        rx, tx, number = self._ports("rx"), self._ports("tx"), self._number
        stamp = self._tones()[-2:] if len(self.chips) > 1 else []
        lo_hz = {side: round(number(self._los(side)[0], "frequency")) for side in _LOS}
        return RadioSettings(
            uri=self.uri,
            context=self.identity,
            sample_rate_hz=round(number(rx[0], "sampling_frequency")),
            carrier_hz=lo_hz["rx"],
            rx_lo_hz=lo_hz["rx"],
            tx_lo_hz=lo_hz["tx"],
            rx_rf_bandwidth_hz=round(number(rx[0], "rf_bandwidth")),
            tx_rf_bandwidth_hz=round(number(tx[0], "rf_bandwidth")),
            gain_control_mode=[self.read(port, "gain_control_mode") for port in rx],
            rx_gain_db=[number(port, "hardwaregain") for port in rx],
            tx_gain_db=[number(port, "hardwaregain") for port in tx],
            tuning="-".join(self.read(tone, "phase") for tone in stamp) or None,
            adc_bits=self.adc.find_channel("voltage0").data_format.bits,
        )
