"""An AD936x radio's settings and transmitter, with pyadi-iio's traps kept in here."""

import secrets
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.config.boards import AD9361, CHIPSETS, TX_GAIN_DB, Chipset, Span
from hil.config.profile import Profile
from hil.errors import RunError
from hil.radio import libiio, signals
from hil.radio.connection import TIMEOUT_S, Connection

_KIND = "an AD936x radio"
_TRACKERS = ("quadrature_tracking_en", "rf_dc_offset_tracking_en", "bb_dc_offset_tracking_en")
_LOS = {"rx": "altvoltage0", "tx": "altvoltage1"}
_USUAL_BLOCKS = 4
_SAME_HZ = 10  # a rate or an LO reads back a few Hz off
_SYNC_FLAGS = 3  # check the rates, and copy the interface timing


def _number(attribute: Any) -> float:
    return float(attribute.value.split()[0])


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
        self.identity: dict[str, str] = dict(self.context.attrs)

    @cached_property
    def sdr(self) -> Any:
        """pyadi-iio's object. Making one for an FMCOMMS5 disturbs whoever is using the board."""
        adi = libiio.load()[1]
        return self.wrap({1: adi.ad9364, 2: adi.ad9361, 4: adi.FMComms5}[self.n_channels])

    @property
    def chipset(self) -> Chipset | None:
        return CHIPSETS.get(self.identity.get("ad9361-phy,model", ""))

    def _ports(self, side: str) -> list[Any]:
        """The attributes of every receiver, or of every transmitter."""
        names = [f"voltage{i}" for i in range(self.n_channels // len(self.chips))]
        return [
            chip.find_channel(name, side == "tx").attrs for chip in self.chips for name in names
        ]

    def _los(self, side: str) -> list[Any]:
        return [chip.find_channel(_LOS[side], True).attrs for chip in self.chips]

    def _tones(self) -> list[Any]:
        channels = (channel for dac in self._dacs for channel in dac.channels)
        return [each.attrs for each in channels if each.id.startswith("altvoltage")]

    def _write(self, tables: list[Any], name: str, value: object) -> None:
        with self.doing(f"set {name} to {value}"):
            for attributes in tables:
                attributes[name].value = str(value)

    def _differs(self, tables: list[Any], name: str, hz: float) -> bool:
        with self.doing(f"read {name}"):
            return any(abs(_number(attributes[name]) - hz) > _SAME_HZ for attributes in tables)

    def _available(self, attributes: Any, name: str) -> Span:
        """The range that the board publishes. That of the RF bandwidth is not to be trusted."""
        if f"{name}_available" not in attributes:
            return Span(0, np.inf)
        with self.doing(f"read the range of {name}"):
            low, _, high = map(float, attributes[f"{name}_available"].value.strip("[] ").split())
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
                raise RunError(f"{objection}. 'hil board setup' can widen a Pluto's limits.")
        if len(self.chips) > 1:
            libiio.load_multichip()

    @property
    def usual_profile(self) -> str:
        pluto = "pluto" in self.identity.get("hw_model", "").lower()
        return {1: "pluto-1r1t", 4: "fmcomms5"}.get(
            self.n_channels, "pluto-2r2t" if pluto else "fmcomms3"
        )

    def check_free(self) -> None:
        """Fail, changing nothing that matters, if another program has a buffer open."""
        with self.doing("start"):
            for stream in self._dacs[0], self.adc:
                stream.set_kernel_buffers_count(_USUAL_BLOCKS)

    def silence(self) -> None:
        """Closing the buffer alone is not silence: the DDS tones take over, and the LO leaks."""
        self._write(self._ports("tx"), "hardwaregain", TX_GAIN_DB.low)
        self._write(self._tones(), "scale", 0.0)
        self._write([chip.debug_attrs for chip in self.chips], "loopback", 0)  # 2 retransmits
        self.stop_playing()
        self._write(self._los("tx"), "powerdown", 1)

    def is_silent(self) -> bool:
        with self.doing("read the transmitter's state"):
            return all(_number(lo["powerdown"]) for lo in self._los("tx")) and all(
                _number(port["hardwaregain"]) <= TX_GAIN_DB.low for port in self._ports("tx")
            )

    def stop_playing(self) -> None:
        if "sdr" in vars(self):
            libiio.destroy(self.sdr._txbuf, politely=self.in_step)
            self.sdr.tx_destroy_buffer()

    def configure(self, profile: Profile) -> None:
        """Apply all of the profile but its transmission. Call `silence` first."""
        radio = profile.radio
        self._write(self._los("tx"), "powerdown", 0)  # to be tuned; the attenuator is shut
        self._tune(round(radio.sample_rate_hz), round(radio.lo_hz))
        for side in "rx", "tx":
            self._write(self._ports(side), "rf_bandwidth", round(radio.rf_bandwidth_hz))
        if self._differs(self._ports("rx"), "rf_bandwidth", radio.rf_bandwidth_hz):
            raise RunError(
                f"radio.rf_bandwidth_hz = {radio.rf_bandwidth_hz:g} is past this board's limit; "
                f"the nearest legal value is {self.settings()['rx_rf_bandwidth_hz']:g}"
            )
        self._write(self._ports("rx"), "gain_control_mode", "manual")  # or the gain is refused
        self._write(self._ports("rx"), "hardwaregain", float(radio.rx_gain_db))
        for tracker in _TRACKERS:  # they would move phase and DC within a CPI
            self._write(self._ports("rx"), tracker, 0)
        if len(self.chips) > 1:
            with self.doing("synchronise the two chips"):
                libiio.load_multichip().fmcomms5_multichip_sync(self.context, _SYNC_FLAGS)

    def _tune(self, rate_hz: int, lo_hz: int) -> None:
        """Only what differs: each write moves the TDD latency, and the phase between chips."""
        with self.doing(f"set the sample rate to {rate_hz}"):
            filtered = _number(self.chips[0].find_channel("out").attrs["voltage_filter_fir_en"])
            if not filtered or self._differs(self._ports("rx"), "sampling_frequency", rate_hz):
                self._mark_retuned()
                self.sdr.sample_rate = rate_hz
        for side in "rx", "tx":
            if self._differs(self._los(side), "frequency", lo_hz):
                self._mark_retuned()
                self._write(self._los(side), "frequency", lo_hz)

    def _mark_retuned(self) -> None:
        """Two silent tones' phases hold a random stamp, which a calibration can look for."""
        if len(self.chips) > 1:
            for tone in self._tones()[-2:]:
                self._write([tone], "phase", secrets.randbelow(360_000))

    def play(self, period: NDArray[np.complex64], gain_db: float) -> None:
        """Repeat (channel, sample) DAC counts. Silent channels stay shut."""
        sounding = np.flatnonzero(period.any(axis=1)).tolist()
        with self.doing("upload the waveform"), signals.deferred():
            self.stop_playing()
            for channel in self.sdr._txdac.channels:  # pyadi-iio never disables one
                if channel.scan_element:
                    channel.enabled = False
            self.sdr.tx_enabled_channels, self.sdr.tx_cyclic_buffer = sounding, True
            self.sdr.tx(period[sounding] if len(sounding) > 1 else period[sounding[0]])
        for index, port in enumerate(self._ports("tx")):
            self._write([port], "hardwaregain", gain_db if index in sounding else TX_GAIN_DB.low)

    def vital_signs(self) -> tuple[float, ...]:
        """A few settings, quick to read, that another program would hardly leave alone."""
        receiver, tx_lo = self._ports("rx")[0], self._los("tx")[0]
        watched = receiver["hardwaregain"], receiver["sampling_frequency"], tx_lo["powerdown"]
        with self.doing("read the settings back"):
            return tuple(map(_number, (*watched, self._los("rx")[0]["frequency"])))

    def settings(self) -> dict[str, Any]:
        """What the board says it is doing, which can differ from what it was asked."""
        rx, tx = self._ports("rx"), self._ports("tx")
        with self.doing("read the settings back"):
            stamp = self._tones()[-2:] if len(self.chips) > 1 else []
            lo_hz = {side: round(_number(self._los(side)[0]["frequency"])) for side in _LOS}
            return {
                "uri": self.uri,
                "context": self.identity,
                "sample_rate_hz": round(_number(rx[0]["sampling_frequency"])),
                "carrier_hz": lo_hz["rx"],
                "rx_lo_hz": lo_hz["rx"],
                "tx_lo_hz": lo_hz["tx"],
                "rx_rf_bandwidth_hz": round(_number(rx[0]["rf_bandwidth"])),
                "tx_rf_bandwidth_hz": round(_number(tx[0]["rf_bandwidth"])),
                "gain_control_mode": [port["gain_control_mode"].value for port in rx],
                "rx_gain_db": [_number(port["hardwaregain"]) for port in rx],
                "tx_gain_db": [_number(port["hardwaregain"]) for port in tx],
                "tuning": "-".join(tone["phase"].value for tone in stamp) or None,
            }
