"""hil replay"""

from pathlib import Path
from typing import Annotated

import typer

from hil.cli import options
from hil.errors import InputError


def replay(
    files: Annotated[list[Path], typer.Argument(metavar="F.h5...", help="One recording, or many.")],
    detector: options.Detector = None,
    pfa: options.Pfa = None,
    cells: options.Cells = None,
    clutter: options.Clutter = None,
    notch_width: options.NotchWidth = None,
    notch_centre: options.NotchCentre = None,
    blanking: options.Blanking = None,
    taper: options.Taper = None,
    guard_cells: options.GuardCells = None,
    training_cells: options.TrainingCells = None,
    training_snapshots: options.TrainingSnapshots = None,
    sector_deg: options.Sector = None,
    beams_deg: options.Beams = None,
    threshold_from: Annotated[
        Path | None,
        typer.Option(metavar="EMPTY.h5", help="Measure the threshold on a target-free recording."),
    ] = None,
    inject: Annotated[
        str | None, typer.Option(metavar="SCENE", help="Add a scene's targets, and score them.")
    ] = None,
    sinr_db: Annotated[
        float | None, typer.Option(help="Replaces the injected targets' level.")
    ] = None,
    seed: options.Seed = None,
    realtime: Annotated[bool, typer.Option("--realtime", help="Keep the recorded pace.")] = False,
    live: options.Live = False,
    live_port: options.LivePort = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Share the files among a Dask cluster.")
    ] = None,
    json: options.Json = False,
    csv: options.Csv = None,
    force: options.Force = False,
) -> None:
    """Detect in a recording. Processing is as it was recorded, unless an option changes it."""
    from hil.cli.output import Output
    from hil.cli.replay_many import replay_many
    from hil.cli.replaying import replaying
    from hil.cli.watching import watching
    from hil.config.injection import load_injection
    from hil.storage.reader import Reader

    changes = {
        "detector": detector,
        "pfa": pfa,
        "cells": options.span(cells),
        "clutter": clutter,
        "notch_width": notch_width,
        "notch_centre": notch_centre,
        "blanking": blanking,
        "taper": taper,
        "guard_cells": guard_cells,
        "training_cells": training_cells,
        "training_snapshots": training_snapshots,
        "sector_deg": sector_deg,
        "beams_deg": options.numbers(beams_deg, "--beams-deg"),
    }
    output = Output(json, csv)
    output.check(*files, threshold_from or files[0], force=force)
    if not inject and (sinr_db, seed) != (None, None):
        raise InputError("--sinr-db and --seed go with --inject; try --inject probe")
    injection = load_injection(inject, sinr_db, seed) if inject else None
    if len(files) > 1 or scheduler is not None:
        if live or realtime or live_port is not None:
            raise InputError("--live and --realtime take one file, and no --scheduler")
        replay_many(files, changes, threshold_from, injection, scheduler, output)
        return
    with (
        Reader(files[0]) as reader,
        watching(files[0].name, live, live_port) as feed,
        replaying(
            reader, changes, empty=threshold_from, injection=injection, feed=feed, realtime=realtime
        ) as run,
    ):
        output.send(run, damaged=reader.damaged)
