"""hil sim"""

import json as json_text
import time
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from hil.cli import options

_bench = options.panel("Bench")
_pluto = options.panel("Pluto")


def sim(
    profile: options.Profile = "pluto-2r2t",
    port: Annotated[
        int, typer.Option(min=0, max=65535, help="The TCP port to serve on. 0 takes any free one.")
    ] = 30431,
    set: options.Set = None,
    scene: options.Scene = None,
    seed: options.Seed = None,
    json: Annotated[
        bool, typer.Option("--json", help="Print every address, as one line of JSON.")
    ] = False,
    cable: Annotated[
        str | None,
        _bench("Replace the antennas with cables, wired as splitter or pairs.", metavar="WIRING"),
    ] = None,
    attenuation_db: Annotated[
        float | None, _bench("The cables' attenuation; 30 by default.")
    ] = None,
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
        int | None,
        _bench("The port of a Phaser's Raspberry Pi; by default, --port + 1.", min=0, max=65535),
    ] = None,
    console: Annotated[
        Path | None, _pluto("Make a link to the serial console at this path.")
    ] = None,
    revision: Annotated[str, _pluto("The board's revision: A, B, C or D.")] = "C",
    firmware: Annotated[
        str,
        _pluto("The firmware's version. Its pulse timer, the TDD engine, needs v0.39 to start TX."),
    ] = "v0.39",
    clone: Annotated[
        str | None, _pluto("Be a clone of this name, with no serial number.", metavar="MODEL")
    ] = None,
    usb: Annotated[bool, _pluto("Take one connection at a time, as over USB.", "--usb")] = False,
) -> None:
    """Serve a simulated board to libiio programs on 127.0.0.1, until Ctrl-C. Prints its URI."""
    from hil.api.serve import serve
    from hil.views import terminal

    with (
        serve(
            profile,
            port=port,
            set=set or (),
            scene=scene,
            seed=seed,
            cable=cable,
            attenuation_db=attenuation_db,
            fault=fault or (),
            phaser_port=phaser_port,
            console=console,
            revision=revision,
            firmware=firmware,
            clone=clone,
            usb=usb,
        ) as (model, served),
        suppress(KeyboardInterrupt),
    ):
        print(json_text.dumps(asdict(served)) if json else served.uri, flush=True)
        terminal.say(f"serving a simulated {model} at {served.uri}; Ctrl-C stops it")
        if served.phaser_uri:
            terminal.say(f"its Raspberry Pi: --phaser-uri {served.phaser_uri}")
        if served.console:
            terminal.say(f"its serial console: --port {served.console}")
        while True:
            time.sleep(3600)
