"""hil doctor"""

import json as json_text
from contextlib import nullcontext
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from hil.cli import options
from hil.errors import InputError


def doctor(
    profile: Annotated[
        str | None,
        typer.Option(metavar="NAME_OR_FILE", help="By default, the shipped one for the board."),
    ] = None,
    uri: Annotated[
        str | None, typer.Option(help="The radio. Without it, only this computer is checked.")
    ] = None,
    transmit: Annotated[
        bool, typer.Option("--transmit", help="Also send the pulse, and check that it is heard.")
    ] = False,
    calibration: options.CalibrationFile = None,
    phaser_uri: options.PhaserUri = None,
    timeout: options.Timeout = options.TIMEOUT_S,
    bundle: Annotated[
        Path | None,
        typer.Option(metavar="F.zip", help="Also save what is needed to diagnose this board."),
    ] = None,
    json: options.Json = False,
    force: options.Force = False,
) -> None:
    """Check the software, the link and the signal, and say how to mend what fails."""
    from hil.bench.bundle import bundling
    from hil.bench.doctor import examine
    from hil.config.calibration import load_calibration
    from hil.config.profile import load_profile
    from hil.radio.libiio import check_uri
    from hil.radio.rig import Address
    from hil.sources import SIMULATED
    from hil.storage.outputs import check_output
    from hil.views import terminal
    from hil.views.bench_tables import print_finding

    if uri is None and (transmit or calibration or phaser_uri):
        raise InputError("--transmit, --calibration and --phaser-uri need --uri")
    if uri not in (None, SIMULATED):
        check_uri(uri)
    if bundle:
        check_output(bundle, *(Path(each) for each in (calibration, profile) if each), force=force)
    address = None if uri is None else Address(uri, phaser_uri, timeout, reconnect_s=timeout)
    chosen = load_profile(profile or "phaser") if profile or phaser_uri else None
    table = load_calibration(calibration) if calibration else None
    findings = []
    with bundling(bundle) if bundle else nullcontext() as evidence:
        for finding in examine(address, chosen, table, transmit=transmit, bundle=evidence):
            findings.append(finding)
            if not json:
                print_finding(finding)
        healthy = all(each.status != "fail" for each in findings)
        report = {"ok": healthy, "checks": list(map(asdict, findings))}
        if evidence:
            evidence.add_json("checks.json", report)
    if json:
        print(json_text.dumps(report, indent=1))
    if address and any(each.check == "noise" for each in findings):
        options.say_how_it_was_left(address)
    if bundle:
        terminal.say(
            f"{bundle} holds the versions, settings, commands and samples, and no password"
        )
    if not healthy:
        raise typer.Exit(1)
