"""hil verify"""

import json as json_text
from collections import Counter
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from hil.cli import option_flags, options


@option_flags.processing()
def verify(
    plan: Annotated[
        str, typer.Argument(metavar="PLAN.toml", help="A test plan's file, or 'example'.")
    ],
    uri: Annotated[
        str | None, typer.Option(help="A cabled radio, or sim: for the simulator.")
    ] = None,
    recording: Annotated[
        Path | None,
        typer.Option(
            metavar="F.h5",
            help="Instead of using a radio, inject the plan's targets into this recording.",
        ),
    ] = None,
    transmit: options.Consent = False,
    junit: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write JUnit XML.")
    ] = None,
    history: Annotated[
        Path | None,
        typer.Option(
            metavar="F.csv",
            help="Add this run's figures to this file, and draw their trends in F.png.",
        ),
    ] = None,
    profile: Annotated[
        str | None,
        typer.Option(metavar="NAME_OR_FILE", help="Use this profile instead of the plan's."),
    ] = None,
    set: options.Set = None,
    calibration: options.CalibrationFile = None,
    scene: Annotated[
        str | None,
        typer.Option(
            metavar="NAME_OR_FILE",
            help="A scene that gives the simulated board its errors, cable and faults.",
        ),
    ] = None,
    timeout: options.Timeout = options.TIMEOUT_S,
    reconnect: options.Reconnect = options.RECONNECT_S,
    json: options.Json = False,
    force: options.Force = False,
    **given: Any,
) -> None:
    """Play a plan's scenarios through a cabled radio, and judge what it detects."""
    from hil.api import verify as api
    from hil.views import bench_tables, tables, terminal

    found = api.verify(
        plan,
        uri,
        recording=recording,
        transmit=transmit,
        junit=junit,
        history=history,
        profile=profile,
        set=set or (),
        calibration=calibration,
        scene=scene,
        timeout=timeout,
        reconnect=reconnect,
        force=force,
        **given,
    )
    if found.error:
        terminal.fail(found.error)
    if json:
        table = {"passed": found.passed, **found.facts, "results": list(map(asdict, found.results))}
        table |= {"warnings": found.warnings, "trend": found.trend and str(found.trend)}
        print(json_text.dumps(table, indent=1, allow_nan=False))
    else:
        if judged := [each for each in found.results if each.verdict != "error"]:
            bench_tables.print_results(judged)
        counts = Counter(each.verdict for each in found.results).items()
        result = ", ".join(f"{n} {verdict}" for verdict, n in counts)
        tables.print_facts(found.facts | {"result": result, "trend": found.trend})
    terminal.warn_of_the_rest(found.warnings)
    if not found.passed:
        raise typer.Exit(1)
