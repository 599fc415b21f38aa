"""hil doctor"""

import json as json_text
from pathlib import Path
from typing import Annotated

import typer

from hil.cli import options


def doctor(
    profile: Annotated[
        str | None,
        typer.Option(
            metavar="NAME_OR_FILE",
            help="The profile to check; by default, the shipped one for the board.",
        ),
    ] = None,
    uri: Annotated[
        str | None, typer.Option(help="The radio. Without it, only this computer is checked.")
    ] = None,
    transmit: Annotated[
        bool, typer.Option("--transmit", help="Also send the pulse, and check that it is heard.")
    ] = False,
    calibration: options.CalibrationFile = None,
    set: options.Set = None,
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
    from hil.api import doctor as api
    from hil.views.bench_tables import print_finding

    report = api.doctor(
        profile,
        uri,
        transmit=transmit,
        calibration=calibration,
        set=set or (),
        phaser_uri=phaser_uri,
        timeout=timeout,
        bundle=bundle,
        force=force,
        show=(lambda _: None) if json else print_finding,
    )
    if json:
        print(json_text.dumps(report, indent=1))
    if not report["ok"]:
        raise typer.Exit(1)
