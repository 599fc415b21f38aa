"""Serving the simulated board, with every choice that `hil sim` has."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from hil.config.inheritance import Overrides
from hil.config.profile import load_profile
from hil.config.scene import scene_for
from hil.errors import InputError
from hil.sim.board import Board
from hil.sim.faults import kind_named
from hil.sim.firmware import Firmware
from hil.sim.servers import Addresses, serving

log = logging.getLogger(__name__)


@contextmanager
def serve(
    profile: str,
    *,
    port: int,
    set: Overrides,
    scene: str | None,
    seed: int | None,
    cable: str | None,
    attenuation_db: float | None,
    fault: Sequence[str],
    phaser_port: int | None,
    console: Path | None,
    revision: str,
    firmware: str,
    clone: str | None,
    usb: bool,
) -> Iterator[tuple[str, Addresses]]:
    """The arguments are the flags of `hil sim`. Gives the board's model, and where it is served."""
    chosen = load_profile(profile, set)
    seen = scene_for(chosen, scene, seed)
    seen = seen.model_copy(update={"faults": seen.faults.changed(_chances(fault), "--fault")})
    if wiring := cable or (seen.cable and seen.cable.wiring):
        seen = seen.cabled(wiring, attenuation_db)
    elif attenuation_db is not None:
        raise InputError("--attenuation-db goes with --cable")
    board = Board(chosen, seen, firmware=Firmware.for_profile(chosen, revision, firmware, clone))
    if warning := chosen.migration_warning():
        log.warning("%s", warning)
    if phaser_port is None:
        phaser_port = port and port + 1
    with serving(board, port, phaser_port, console, log.info, usb=usb) as addresses:
        yield clone or board.spec.model, addresses


def _chances(flags: Sequence[str]) -> dict[str, float]:
    chances = {}
    for flag in flags:
        name, _, chance = flag.partition("=")
        kind = kind_named(name)
        try:
            chances[kind] = float(chance)
        except ValueError:
            raise InputError(f"--fault takes KIND=CHANCE, such as drop=0.1, not '{flag}'") from None
    return chances
