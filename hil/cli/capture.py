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
    detect: Annotated[bool, typer.Option(help="--no-detect only records.")] = True,
    live: options.Live = False,
    live_port: options.LivePort = None,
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
    from hil.cli.live import Capture, recording_run
    from hil.cli.output import Output
    from hil.cli.watching import watching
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

    job = Capture(
        chosen,
        Address(uri, phaser_uri, timeout, reconnect),
        options.simulated_scene(uri, chosen, scene, seed),
        out,
        cpis,
        transmit,
        force,
        load_calibration(calibration) if calibration else None,
        plugin_named(detector),
        detect,
    )
    with watching(f"capture from {uri}", live, live_port) as feed, recording_run(job, feed) as end:
        output.send(end.run, table=detect, recording=str(out), recorded=end.recorded)
        if not (detect or json):
            print(f"{end.recorded} CPIs are in {out}")
        if end.stop:
            raise end.stop
