"""Looking after a board: over its serial console, or over IIO."""

import logging
import os
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

from hil import progress as tasks
from hil.bench.board_setup import Change as Change
from hil.config.boards import PLUTO_PASSWORD, TX_GAIN_DB
from hil.config.profile import load_profile
from hil.errors import InputError, RunError
from hil.formats.text import at_home
from hil.radio.ad936x import firmware, quiet
from hil.radio.ad936x.console import Console as Console
from hil.radio.ad936x.rig import Address
from hil.sources import SIMULATED

log = logging.getLogger(__name__)

_SHOWN = ["attr_name", "attr_val", "compatible", "mode"]


def console(port: str, password: str | None, timeout_s: float) -> Console:
    """Open a serial console. The default password is HIL_BOARD_PASSWORD, or else the factory's."""
    if password is None:
        password = os.environ.get("HIL_BOARD_PASSWORD", PLUTO_PASSWORD)
    if not password.isprintable():
        raise InputError("the password holds a control character, which cannot be typed")
    return Console(str(at_home(port)) if port.startswith("~") else port, password, timeout_s)


def info(line: Console) -> dict[str, Any]:
    with line:
        identity = firmware.identify(line)
        variables = firmware.read_variables(line, _SHOWN)
    return asdict(identity) | {"variables": variables}


def setup(
    line: Console,
    profile: str,
    *,
    undo: bool,
    backup: Path | None,
    confirm: Callable[[Change], bool],
) -> tuple[Change, int | None]:
    """Set a board up. Returns the change, and the channels after it or None if nothing changed."""
    chosen = load_profile(profile)
    if not undo and not (chosen.radio.spec.pluto and chosen.variables):
        raise InputError(
            f"{chosen.radio.board} needs no setup. To take a Pluto back to how it was, add --undo."
        )
    with line:
        change = Change(line, None if undo else chosen, backup)
        if change.identity.clone:
            log.warning("%s is not a Pluto by name, and may ignore these", change.identity.model)
        if not change.needed:
            return change, None
        if not confirm(change):
            raise RunError("nothing was changed; answer y, or add --yes")
        with tasks.waiting("Rebooting"):
            return change, change.apply()


def reboot(line: Console) -> None:
    with line, tasks.waiting("Rebooting"):
        line.reboot()


def off(uri: str, phaser_uri: str | None, timeout_s: float) -> None:
    if quiet.switch_off(_address(uri, phaser_uri, timeout_s)):
        log.warning("another program still has a buffer open, and could turn it on again")


def restore(uri: str, timeout_s: float) -> float:
    """Hand a board on to another program. Returns the TX gain that it is left with, in dB."""
    quiet.restore(_address(uri, None, timeout_s))
    return TX_GAIN_DB.low


def _address(uri: str, phaser_uri: str | None, timeout_s: float) -> Address:
    if uri == SIMULATED:
        raise InputError("sim: lasts only as long as one command; give the URI of 'hil sim'")
    return Address(uri, phaser_uri, timeout_s)
