"""hil capture"""

from typing import Annotated

import typer

from hil.cli import options
from hil.errors import InputError


def capture(
    profile: options.Profile,
    uri: Annotated[str, typer.Option(help="ip:HOST, usb:BUS.DEV.IF, or sim: for the simulator.")],
    out: options.Out,
    cpis: Annotated[int, typer.Option(min=1, help="How many CPIs to take.")] = 10,
    transmit: Annotated[
        bool, typer.Option("--transmit", help="Send the profile's pulse. Off, it only listens.")
    ] = False,
    scene: options.Scene = None,
    seed: options.Seed = None,
    detector: options.Detector = None,
    pfa: options.Pfa = None,
    cells: options.Cells = None,
    clutter: options.Clutter = None,
    json: options.Json = False,
    csv: options.Csv = None,
    force: options.Force = False,
) -> None:
    """Record from a radio, and detect as the CPIs arrive."""
    from hil.cli.live import recording_run
    from hil.cli.output import Output
    from hil.config.profile import load_profile
    from hil.config.scene import scene_for
    from hil.sources import SIMULATED
    from hil.studies.run import plugin_named

    if uri != SIMULATED and (scene, seed) != (None, None):
        raise InputError("--scene and --seed apply to --uri sim: only; 'hil sim' takes its own")
    chosen = load_profile(profile)
    changes = {
        "detector": detector,
        "pfa": pfa,
        "cells": options.span(cells),
        "clutter": clutter,
    }
    chosen = chosen.model_copy(
        update={"processing": chosen.processing.changed(changes, "bad option")}
    )
    output = Output(json, csv)
    output.check(out, force=force)

    seen = scene_for(chosen, scene, seed)
    with recording_run(
        chosen, uri, seen, out, cpis, transmit=transmit, force=force, plugin=plugin_named(detector)
    ) as (run, stop):
        output.send(run, recording=str(out))
        if stop:
            raise stop
