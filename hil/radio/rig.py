"""All the parts of one radar, brought up and shut down in a safe order."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.config.profile import Profile
from hil.errors import RunError
from hil.radio import tdd
from hil.radio.blocks import Blocks
from hil.radio.connection import TIMEOUT_S
from hil.radio.link import Link
from hil.radio.phaser import Phaser

RECONNECT_S = 30.0


@dataclass(frozen=True)
class Address:
    """Where a radio is, and how long to wait for it."""

    uri: str
    phaser_uri: str | None = None
    timeout_s: float = TIMEOUT_S
    reconnect_s: float = RECONNECT_S


class Rig:
    """Connecting changes nothing on the board. A failed link needs a new rig."""

    def __init__(self, address: Address) -> None:
        self.link = Link(address.uri, address.timeout_s)
        self.engine = tdd.Tdd.of(self.link)
        self.phaser = Phaser(address.phaser_uri, address.timeout_s) if address.phaser_uri else None
        self.blocks: Blocks | None = None

    def check_fits(self, profile: Profile) -> None:
        self.link.check_fits(profile)
        if (profile.fmcw or profile.radio.range_zero == "tdd") and not self.engine:
            raise RunError(
                f"{self.link.uri} has no TDD engine, which this profile needs; update the Pluto's "
                "firmware to 0.39 or later"
            )

    def start(self, profile: Profile, *, transmit: bool) -> dict[str, Any]:
        """Get ready to receive, with the transmitter still shut. Gives the settings read back."""
        link, engine = self.link, self.engine
        self.silence()
        link.configure(profile)
        if not transmit:
            link.silence()
        settings = link.settings() | {"transmit": transmit}
        trigger: Callable[[], None] | None = None
        if engine and self.phaser:
            settings |= self.phaser.configure(profile) | {"range_zero": "ramp"}
            self._connect_the_phaser(True)
            engine.start(profile, (tdd.RAMP, tdd.RX))
            trigger = self.phaser.trigger
        elif engine and transmit and profile.radio.range_zero != "leakage":
            settings["range_zero"], trigger = "tdd", engine.trigger
            engine.start(profile, (tdd.RX, tdd.TX))
        else:
            external = profile.radio.transmitter == "external"
            settings["range_zero"] = "direct signal" if external else "leakage"
        self.blocks = Blocks(link, profile, trigger)
        return settings

    def play(self, period: NDArray[np.complex64], gain_db: float) -> None:
        self.link.play(period, gain_db)
        if self.phaser:
            self.phaser.transmit()

    def _connect_the_phaser(self, connected: bool) -> None:
        """Route the Pluto's header pins to and from the TDD engine."""
        pins = self.link.pins()
        with self.link.doing("route the TDD pins"):
            for label in pins.keys() & {"phaser_enable", "tdd_ext_sync"}:
                pins[label].value = str(int(connected))

    def drives_a_phaser(self) -> bool:
        pin = self.link.pins().get("phaser_enable")
        with self.link.doing("read the TDD pins"):
            return pin is not None and pin.value.strip() == "1"

    def _steps_to_silence(self) -> Iterator[Callable[[], None]]:
        if self.phaser:
            yield self.phaser.silence
        yield self.link.silence
        if self.blocks:
            yield self.blocks.close
        if self.engine:
            yield self.engine.stop
        if self.phaser:
            yield lambda: self._connect_the_phaser(False)

    def silence(self) -> None:
        for step in self._steps_to_silence():
            step()

    @property
    def in_step(self) -> bool:
        return self.link.in_step and (self.phaser is None or self.phaser.in_step)

    def abandon(self) -> None:
        """Free both buffers. Left to the garbage collector, they can segfault."""
        with ExitStack() as stack:
            stack.callback(self.link.stop_playing)
            if self.blocks:
                self.blocks.close()
