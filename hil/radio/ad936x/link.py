"""An AD936x radio's settings and transmitter. The work-arounds for pyadi-iio are all here."""

import secrets
import shlex
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil import signals
from hil.config.boards import (
    AD9361,
    AD9363,
    CHIPSETS,
    LOWEST_RATE_WITHOUT_FIR_HZ,
    TX_GAIN_DB,
    WIDER_PLUTO,
    Chipset,
    Span,
)
from hil.config.profile import Profile
from hil.config.settings import RadioSettings
from hil.errors import RunError
from hil.radio.ad936x import libiio
from hil.radio.ad936x.connection import Connection, try_each
from hil.radio.ad936x.fir import Fir

_KIND = "an AD936x radio"
_TRACKERS = ("quadrature_tracking_en", "rf_dc_offset_tracking_en", "bb_dc_offset_tracking_en")
_LOS = {"rx": "altvoltage0", "tx": "altvoltage1"}
_WIRED_PORTS = {"rx": "A_BALANCED", "tx": "A"}
_USUAL_BLOCKS = 4  # libiio's default, which is what the next program expects to find
_SAME_HZ = 10  # a rate or an LO reads back a few Hz off
_EASY_RATE_HZ = 3_000_000  # the chip runs at it with any of our filters, or with none
_FIR_ON = "voltage_filter_fir_en"
_FULL_DUPLEX = "adi,frequency-division-duplex-mode-enable"
_SYNC_FLAGS = 3  # check the rates, and copy the interface timing
_PROBE = np.full((1, 1024), 4096, np.complex64)  # DAC counts, of which the ADC sees 12 bits


class Link(Connection):
    def _check_kind(self) -> None:
        self.n_channels = sum(channel.scan_element for channel in self.adc.channels) // 2

    @cached_property
    def chips(self) -> list[Any]:
        first = self.device("ad9361-phy", _KIND)
        second = self.context.find_device("ad9361-phy-B")
        return [first, second] if second else [first]

    @cached_property
    def _dacs(self) -> list[Any]:
        names = "cf-ad9361-dds-core-lpc", "cf-ad9361-dds-core-B"
        return [self.device(name, _KIND) for name in names[: len(self.chips)]]

    @cached_property
    def adc(self) -> Any:
        return self.device("cf-ad9361-A" if len(self.chips) > 1 else "cf-ad9361-lpc", _KIND)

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
        if self.n_channels < wanted:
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
        self._check_full_duplex()
        fastest_hz = self._available(self._ports("rx")[0], "sampling_frequency").high
        if objection := Span(0, fastest_hz).objection(
            "radio.sample_rate_hz", radio.sample_rate_hz, f"this {self.n_channels}-channel board"
        ):
            raise RunError(objection)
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
        """Turn the transmitter fully off. A step that is refused does not stop the others.

        Closing the buffer is not enough, because the DDS tones then take over and the LO leaks.
        """
        try_each(self._steps_to_silence())

    def _steps_to_silence(self) -> Iterator[Callable[[], None]]:
        for port in self._ports("tx"):
            yield partial(self.write, port, hardwaregain=TX_GAIN_DB.low)
        for tone in self._tones():
            yield partial(self.write, tone, scale=0.0)
        for chip in self.chips:
            yield partial(self.write, chip, loopback=0)  # 2 retransmits
        yield self.stop_playing
        for chip, lo in zip(self.chips, self._los("tx"), strict=True):
            yield partial(self._rouse, chip)
            yield partial(self.write, lo, powerdown=1)

    def _rouse(self, chip: Any) -> None:
        """A sleeping chip refuses to touch its LOs. Either duplex mode has the alert state."""
        if self.read(chip, "ensm_mode") == "sleep":
            self.write(chip, ensm_mode="alert")

    @property
    def full_duplex(self) -> bool:
        return all("fdd" in self.read(chip, "ensm_mode_available").split() for chip in self.chips)

    def _check_full_duplex(self) -> None:
        """TDD duplex mode is not undone unasked, since its pins may switch an amplifier."""
        if not self.full_duplex:
            raise RunError(
                "another program left the chip in TDD duplex mode, where it cannot send and "
                f"receive at once. Run 'hil board restore --uri {shlex.quote(self.uri)}', once any "
                "amplifier or switch that its GPO pins drive is disconnected."
            )

    def make_full_duplex(self) -> None:
        """Set the chips up again, as pyadi-iio's CN0566.SDR_init does. That turns the LO on."""
        try:
            for chip in self.chips:
                self.write(chip, **{_FULL_DUPLEX: 1}, initialize=1)
        finally:
            self.silence()

    def _wake(self) -> None:
        """Enter the one state in which signals pass both ways."""
        self._check_full_duplex()
        self._reset(self.chips, "ensm_mode", "fdd")

    def is_silent(self) -> bool:
        return all(self._number(lo, "powerdown") for lo in self._los("tx")) and all(
            self._number(port, "hardwaregain") <= TX_GAIN_DB.low for port in self._ports("tx")
        )

    def restore(self) -> None:
        """Turn on what other programs take for granted. Call `silence` first."""
        self._wake()
        for side in _LOS:
            self._write(self._los(side), "powerdown", 0)
        for tracker in _TRACKERS:
            self._write(self._ports("rx"), tracker, 1)

    def stop_playing(self) -> None:
        if "sdr" in vars(self):
            libiio.destroy(self.sdr._txbuf, politely=self.in_step)
            self.sdr.tx_destroy_buffer()

    def stop_receiving(self) -> None:
        if "sdr" in vars(self):
            with signals.deferred():
                libiio.destroy(self.sdr._rxbuf, politely=self.in_step)
                self.sdr.rx_destroy_buffer()

    def close(self) -> None:
        """Free both buffers first. Left to the garbage collector, they can segfault."""
        self.stop_receiving()
        self.stop_playing()
        super().close()

    def configure(self, profile: Profile) -> None:
        """Apply all of the profile but its transmission. Call `silence` first."""
        radio = profile.radio
        self._wake()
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
        if not self.has_our_fir(rate_hz):
            self._load_fir(rate_hz)
        self._set_rate(rate_hz)
        # LOs that differ by a few Hz would turn static clutter, and equal requests give equal LOs.
        los = self._los("rx") + self._los("tx")
        tuned = {self._number(lo, "frequency") for lo in los}
        if len(tuned) > 1 or abs(tuned.pop() - lo_hz) > _SAME_HZ:
            self._mark_retuned()
            self._write(los, "frequency", lo_hz)

    def _set_rate(self, rate_hz: int) -> None:
        ports = [chip.find_channel("voltage0") for chip in self.chips]
        if self._differs(ports, "sampling_frequency", rate_hz):
            self._mark_retuned()
            self._write(ports, "sampling_frequency", rate_hz)

    def _fir_switches(self) -> list[Any]:
        return [chip.find_channel("out") for chip in self.chips]

    def has_our_fir(self, rate_hz: float) -> bool:
        ours = Fir.for_rate(rate_hz).read_back
        return all(self._number(each, _FIR_ON) for each in self._fir_switches()) and all(
            self.read(chip, "filter_fir_config") == ours for chip in self.chips
        )

    def _switch_fir_off(self) -> None:
        if any(self._number(each, _FIR_ON) for each in self._fir_switches()):
            self._mark_retuned()
            if self._number(self._ports("rx")[0], "sampling_frequency") < _EASY_RATE_HZ:
                self._set_rate(_EASY_RATE_HZ)
            self._write(self._fir_switches(), _FIR_ON, 0)

    def _load_fir(self, rate_hz: int) -> None:
        """Replace another program's filter. If the firmware refuses ours, run with none."""
        self._switch_fir_off()
        try:
            self._write(self.chips, "filter_fir_config", Fir.for_rate(rate_hz).file())
            self._mark_retuned()
            # The chip refuses more taps than its present rate leaves it time for.
            self._set_rate(max(rate_hz, _EASY_RATE_HZ))
            self._write(self._fir_switches(), _FIR_ON, 1)
        except RunError:
            if not self.in_step:
                raise
            self._switch_fir_off()
            if rate_hz <= LOWEST_RATE_WITHOUT_FIR_HZ:
                raise RunError(
                    "this firmware refuses a FIR filter, which rates up to "
                    f"{LOWEST_RATE_WITHOUT_FIR_HZ / 1e6:.4g} MS/s need. Raise radio.sample_rate_hz."
                ) from None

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
            self.sdr.tx_enabled_channels = sounding
            self.sdr.tx_cyclic_buffer = True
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
            self._wake()
            self._write(self.chips, "loopback", 1)
            self._upload(_PROBE)
            with self.doing("listen to the digital loopback"), signals.deferred():
                sdr.rx_enabled_channels = [0]
                sdr.rx_buffer_size = _PROBE.shape[1]
                return bool(np.abs(sdr.rx()).mean() > _PROBE.real.max() / 16 / 2)
        finally:
            self.stop_receiving()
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

    def settings(self, channels: int | None = None) -> RadioSettings:
        """What the board says that its first `channels` are doing, whatever it was asked."""
        rx = self._ports("rx")[:channels]
        tx = self._ports("tx")
        number = self._number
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
            fir=self.has_our_fir(number(rx[0], "sampling_frequency") - _SAME_HZ),
            adc_bits=self.adc.find_channel("voltage0").data_format.bits,
        )
