"""Turning a board's transmitter off, whoever turned it on, and handing the board on."""

import logging
import time
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial

from hil.errors import RunError
from hil.radio.ad936x.connection import try_each
from hil.radio.ad936x.libiio import LinkError
from hil.radio.ad936x.phaser import Phaser
from hil.radio.ad936x.rig import Address, Rig

log = logging.getLogger(__name__)

STILL_ON = (
    "THE TRANSMITTER MAY STILL BE ON: it could not be silenced. Run 'hil board off', or unplug its "
    "power."
)
_LEAST_PATIENCE_S = 2.0  # for a link that has just failed, however short the user's timeout
_PAUSE_S = 0.1


def go_quiet(rig: Rig, address: Address) -> bool:
    """Silence the board and close the rig. Returns False if the transmitter may still be on.

    If the rig's own link will not do, new ones are tried for as long as one answer may take.
    """
    with closing(rig), suppress(RunError):
        _silence(rig)
        return True
    deadline = time.monotonic() + max(address.timeout_s, _LEAST_PATIENCE_S)
    while True:
        try:
            _silence_anew(address, rig)
        except RunError as error:
            if not isinstance(error, LinkError) or time.monotonic() > deadline:
                return False
            time.sleep(_PAUSE_S)
        else:
            return True


def _silence(part: Rig | Phaser) -> None:
    """A step that fails is forgiven if the board then reads back as silent."""
    try:
        part.silence()
    except RunError as error:
        if not (part.in_step and part.is_silent()):
            raise
        log.warning("%s; the transmitter is off nevertheless", error)


def _silence_anew(address: Address, before: Rig | None = None) -> None:
    """Each context is connected by itself, so that one is silenced even if the other is gone."""

    def radio() -> None:
        with closing(Rig(replace(address, phaser_uri=None), before)) as rig:
            _silence(rig)
            if not before:
                with suppress(RunError):  # as when another program has a buffer open
                    rig.link.check_free()
                    rig.check_wiring()

    def phaser(uri: str) -> None:
        with closing(Phaser(uri, address.timeout_s)) as front_end:
            _silence(front_end)

    try_each([radio, partial(phaser, address.phaser_uri)] if address.phaser_uri else [radio])


def switch_off(address: Address) -> bool:
    """Silence a board and check it. Returns True if another program still has a buffer open."""
    _silence_anew(address)
    with closing(Rig(address)) as rig:
        if rig.phaser:
            _silence(rig)
        elif rig.drives_a_phaser():
            raise RunError(
                "the Pluto is off, but it is in a Phaser whose own oscillator may still be "
                "sending; add --phaser-uri"
            )
        if not rig.is_silent():
            raise RunError("the transmitter came back on; stop the program that is driving it")
        try:
            rig.link.check_free()
        except LinkError:
            return True
        return False


def restore(address: Address) -> None:
    """Leave a free board as other programs expect to find it, with its TX attenuator still shut."""
    with closing(Rig(address)) as rig:
        rig.link.check_free()
        if not rig.link.full_duplex:
            rig.silence()
            rig.link.make_full_duplex()
            log.info("the chip was in TDD duplex mode, and is now full duplex again")
        rig.check_wiring()
        rig.silence()
        rig.link.restore()
