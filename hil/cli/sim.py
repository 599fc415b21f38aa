"""hil sim"""

import json as json_text
import time
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from hil.cli import options
from hil.errors import InputError

_bench = options.panel("Bench")
_pluto = options.panel("Pluto")


def _chances(flags: list[str]) -> dict[str, float]:
    from hil.sim.faults import kind_named

    chances = {}
    for flag in flags:
        name, _, chance = flag.partition("=")
        try:
            chances[kind_named(name)] = float(chance)
        except InputError:
            raise
        except ValueError:
            raise InputError(f"--fault takes KIND=CHANCE, such as drop=0.1, not '{flag}'") from None
    return chances


def sim(
    profile: options.Profile = "pluto-2r2t",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free port.")] = 30431,
    scene: options.Scene = None,
    seed: options.Seed = None,
    json: Annotated[
        bool, typer.Option("--json", help="Print every address, as one line of JSON.")
    ] = False,
    cable: Annotated[
        str | None, _bench("splitter or pairs, in place of the antennas.", metavar="WIRING")
    ] = None,
    attenuation_db: Annotated[float | None, _bench("The cable's; 30 by default.")] = None,
    fault: Annotated[
        list[str] | None,
        _bench(
            "Each block's chance of overflow, short-read, stall, late-reply, drop, restart, "
            "clipping, phase-jump, silent-loss, repeated-block or frame-length. Repeat it for "
            "several.",
            metavar="KIND=CHANCE",
        ),
    ] = None,
    phaser_port: Annotated[
        int | None, _bench("For a Phaser's Raspberry Pi; by default the next.", min=0, max=65535)
    ] = None,
    console: Annotated[Path | None, _pluto("Where to link the serial console.")] = None,
    revision: Annotated[str, _pluto("A, B, C or D.")] = "C",
    firmware: Annotated[
        str, _pluto("The TDD engine came in v0.38, and starts TX from v0.39.")
    ] = "v0.39",
    clone: Annotated[
        str | None, _pluto("Be a clone of this name, with no serial number.", metavar="MODEL")
    ] = None,
) -> None:
    """Serve the simulated board over iiod on 127.0.0.1, until Ctrl-C. Prints its URI."""
    from hil.config.profile import load_profile
    from hil.config.scene import scene_for
    from hil.sim.board import Board
    from hil.sim.firmware import Firmware
    from hil.sim.serving import serving
    from hil.views import terminal

    chosen = load_profile(profile)
    seen = scene_for(chosen, scene, seed)
    seen = seen.model_copy(update={"faults": seen.faults.changed(_chances(fault or []), "--fault")})
    if wiring := cable or (seen.cable and seen.cable.wiring):
        seen = seen.cabled(wiring, attenuation_db)
    elif attenuation_db is not None:
        raise InputError("--attenuation-db goes with --cable")
    board = Board(chosen, seen, firmware=Firmware.for_profile(chosen, revision, firmware, clone))
    if warning := chosen.migration_warning():
        terminal.warn(warning)
    if phaser_port is None:
        phaser_port = port and port + 1
    with (
        serving(board, port, phaser_port, console, terminal.say) as doors,
        suppress(KeyboardInterrupt),
    ):
        print(json_text.dumps(asdict(doors)) if json else doors.uri, flush=True)
        terminal.say(f"serving a simulated {board.spec.model} at {doors.uri}; Ctrl-C stops it")
        if doors.phaser_uri:
            terminal.say(f"its Raspberry Pi: --phaser-uri {doors.phaser_uri}")
        if doors.console:
            terminal.say(f"its serial console: --port {doors.console}")
        while True:
            time.sleep(3600)
