"""hil capture"""

from typing import Annotated

import typer

from hil.cli import options


def capture(
    profile: options.Profile,
    uri: options.Uri,
    out: options.Out,
    cpis: Annotated[int, typer.Option(min=1, help="How many CPIs to take.")] = 10,
    transmit: Annotated[
        bool, typer.Option("--transmit", help="Send the profile's pulse. Off, it only listens.")
    ] = False,
    calibration: options.CalibrationFile = None,
    scene: options.Scene = None,
    seed: options.Seed = None,
    detector: options.Detector = None,
    pfa: options.Pfa = None,
    cells: options.Cells = None,
    clutter: options.Clutter = None,
    phaser_uri: options.PhaserUri = None,
    timeout: options.Timeout = options.TIMEOUT_S,
    reconnect: options.Reconnect = options.RECONNECT_S,
    json: options.Json = False,
    csv: options.Csv = None,
    force: options.Force = False,
) -> None:
    """Record from a radio, and detect as the CPIs arrive."""
    from hil.cli.live import recording_run
    from hil.cli.output import Output
    from hil.config.calibration import load_calibration
    from hil.config.profile import load_profile
    from hil.radio.rig import Address
    from hil.studies.run import plugin_named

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

    seen = options.simulated_scene(uri, chosen, scene, seed)
    with recording_run(
        chosen,
        Address(uri, phaser_uri, timeout, reconnect),
        seen,
        out,
        cpis,
        transmit=transmit,
        calibration=load_calibration(calibration) if calibration else None,
        force=force,
        plugin=plugin_named(detector),
    ) as (run, stop):
        output.send(run, recording=str(out))
        if stop:
            raise stop
