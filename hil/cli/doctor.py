"""hil doctor"""

import json as json_text
from dataclasses import asdict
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
    json: options.Json = False,
) -> None:
    """Check the software, the link and the signal, and say how to mend what fails."""
    from hil.bench.doctor import examine
    from hil.config.calibration import load_calibration
    from hil.config.profile import load_profile
    from hil.radio.libiio import check_uri
    from hil.radio.rig import Address
    from hil.sources import SIMULATED
    from hil.views.bench_tables import print_finding

    if uri is None and (transmit or calibration or phaser_uri):
        raise InputError("--transmit, --calibration and --phaser-uri need --uri")
    if uri not in (None, SIMULATED):
        check_uri(uri)
    findings = []
    for finding in examine(
        None if uri is None else Address(uri, phaser_uri, timeout, reconnect_s=timeout),
        load_profile(profile or "phaser") if profile or phaser_uri else None,
        load_calibration(calibration) if calibration else None,
        transmit=transmit,
    ):
        findings.append(finding)
        if not json:
            print_finding(finding)
    healthy = all(each.status != "fail" for each in findings)
    if json:
        print(json_text.dumps({"ok": healthy, "checks": list(map(asdict, findings))}, indent=1))
    if not healthy:
        raise typer.Exit(1)
