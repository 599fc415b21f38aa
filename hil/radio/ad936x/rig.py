"""All the parts of one radar, brought up and shut down in a safe order."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from hil.config.boards import MAX_TRANSFER_BYTES
from hil.config.profile import Profile
from hil.config.settings import RadioSettings
from hil.errors import InputError, RunError
from hil.radio.ad936x import tdd
from hil.radio.ad936x.blocks import Blocks
from hil.radio.ad936x.connection import TIMEOUT_S, try_each
from hil.radio.ad936x.firmware import is_stock_pluto
from hil.radio.ad936x.link import Link
from hil.radio.ad936x.phaser import Phaser

RECONNECT_S = 30.0  # long enough to push a loose cable back in, or for a board to reboot
_LONGEST_TIMEOUT_S = 3600  # well within the milliseconds that libiio can count
TDD_REMEDY = "a Pluto of revision C or D has it from firmware 0.39"
_KNOWN_WIRING = ("v0.38", "v0.39")  # ADI's releases whose FPGA source was read


@dataclass(frozen=True)
class Address:
    """Where a radio is, and how long to wait for it."""

    uri: str
    phaser_uri: str | None = None
    timeout_s: float = TIMEOUT_S
    reconnect_s: float = RECONNECT_S

    def __post_init__(self) -> None:
        if not isinstance(self.uri, str):
            raise InputError(f"uri must be text, such as 'ip:HOST' or 'sim:', not {self.uri!r}")
        if not 0 < self.timeout_s <= _LONGEST_TIMEOUT_S:  # to libiio, 0 means to wait for ever
            raise InputError(
                f"timeout must be over 0 and up to {_LONGEST_TIMEOUT_S} s, not {self.timeout_s!r}"
            )
        if not self.reconnect_s >= 0:
            raise InputError(f"reconnect must be 0 s or more, not {self.reconnect_s!r}")


class Rig:
    """One radar's connections. Making one changes nothing. A failed link needs a new one.

    Over USB only one connection can exist, so close each rig before making the next.

    Args:
        before: The rig that this one replaces. The same board must answer.
    """

    def __init__(self, address: Address, before: "Rig | None" = None) -> None:
        self.link = link = Link(address.uri, address.timeout_s)
        self.phaser: Phaser | None = None
        self.blocks: Blocks | None = None
        self.triggered = False  # whether the TDD engine starts each block
        try:
            if before and link.identity.get("hw_serial") != before.link.identity.get("hw_serial"):
                raise RunError(f"another board now answers at {address.uri}")
            self.engine: tdd.Tdd | None = tdd.Tdd.of(link, link.identity.get("fw_version", ""))
            if self.engine and before and before.engine:
                self.engine.syncs_tx = before.engine.syncs_tx
            if address.phaser_uri:
                self.phaser = Phaser(address.phaser_uri, address.timeout_s)
        except BaseException:
            link.close()
            raise

    def check_fits(self, profile: Profile) -> None:
        self.link.check_fits(profile)
        if (profile.fmcw or profile.radio.range_zero == "tdd") and not self.engine:
            raise RunError(
                f"{self.link.uri} has no TDD engine, which this profile needs; {TDD_REMEDY}"
            )

    def check_wiring(self) -> None:
        """Find which way output 2 of the TDD engine is wired, where the version cannot be trusted.

        The wrong idle level stops every buffered transmission, for the next program too.
        """
        engine = self.engine
        model, version = map(self.link.identity.get, ("hw_model", "fw_version"))
        if not engine or (is_stock_pluto(model, version) and version in _KNOWN_WIRING):
            return
        for _ in range(2):  # if neither level works, the version's own guess stands
            self.silence()
            if self.link.buffer_reaches_the_dac():
                return
            engine.syncs_tx = not engine.syncs_tx
        engine.stop()

    def why_free_running(self, profile: Profile) -> str | None:
        """Why the TDD engine cannot start this profile's TX and RX together, if it cannot."""
        if not self.engine:
            return "there is no TDD engine"
        if not self.engine.syncs_tx:
            return "this firmware's TDD engine cannot start TX, as that of 0.39 does"
        if profile.block_bytes > MAX_TRANSFER_BYTES:
            return (
                f"its block of {profile.block_bytes / 2**20:.3g} MiB is past the "
                f"{MAX_TRANSFER_BYTES >> 20} MiB of one triggered transfer"
            )
        return None

    def start(
        self, profile: Profile, *, transmit: bool, free_running: bool = False, trim: float = 0
    ) -> RadioSettings:
        """Get ready to receive, with the transmitter still shut. Gives the settings read back.

        Args:
            free_running: Leave the TDD engine out, even where it could serve.
            trim: Samples to take off a Phaser's frame.
        """
        link = self.link
        engine = self.engine
        self.silence()
        link.configure(profile)
        if not transmit:
            link.silence()
        settings = link.settings(profile.array.channels)
        found: dict[str, object] = {"transmit": transmit}
        trigger: Callable[[], None] | None = None
        wanted = transmit and profile.radio.range_zero != "leakage" and not free_running
        if engine and self.phaser:
            found |= self.phaser.configure(profile) | {"range_zero": "ramp"}
            self._connect_the_phaser(True)
            engine.start(profile, (tdd.RAMP, tdd.RX), trim)
            trigger = self.phaser.trigger
        elif engine and wanted and not self.why_free_running(profile):
            found["range_zero"] = "tdd"
            trigger = engine.trigger
            engine.start(profile, (tdd.RX, tdd.TX))
        else:
            external = profile.radio.transmitter == "external"
            found["range_zero"] = "direct signal" if external else "leakage"
        self.blocks = Blocks(link, profile, trigger)
        self.triggered = trigger is not None
        return settings.model_copy(update=found)

    def play(self, period: NDArray[np.complex64], gain_db: float) -> None:
        self.link.play(period, gain_db)
        if self.phaser:
            self.phaser.transmit()

    def _connect_the_phaser(self, connected: bool) -> None:
        """Route the Pluto's header pins to and from the TDD engine."""
        pins = self.link.pins()
        for label in sorted(pins.keys() & {"phaser_enable", "tdd_ext_sync"}):
            self.link.write(pins[label], raw=int(connected))

    def drives_a_phaser(self) -> bool:
        pin = self.link.pins().get("phaser_enable")
        return pin is not None and self.link.read(pin, "raw") == "1"

    def _steps_to_silence(self) -> Iterator[Callable[[], None]]:
        if self.phaser:
            yield self.phaser.silence
        yield self.link.silence
        yield self.link.stop_receiving
        if self.engine:
            yield self.engine.stop
        if self.phaser:
            yield partial(self._connect_the_phaser, False)

    def silence(self) -> None:
        try_each(self._steps_to_silence())

    def is_silent(self) -> bool:
        return self.link.is_silent() and (self.phaser is None or self.phaser.is_silent())

    @property
    def in_step(self) -> bool:
        return self.link.in_step and (self.phaser is None or self.phaser.in_step)

    def close(self) -> None:
        self.link.close()
        if self.phaser:
            self.phaser.close()
