"""hil replay"""

from pathlib import Path
from typing import Annotated

import typer

from hil.cli import options
from hil.errors import InputError


def replay(
    file: options.RecordingFile,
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
    json: options.Json = False,
    csv: options.Csv = None,
    force: options.Force = False,
) -> None:
    """Detect in a recording. Processing is as it was recorded, unless an option changes it."""
    from hil.cli.output import Output
    from hil.cli.replaying import replaying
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
    output.check(file, threshold_from or file, force=force)
    if not inject and (sinr_db, seed) != (None, None):
        raise InputError("--sinr-db and --seed go with --inject; try --inject probe")
    injection = load_injection(inject, sinr_db, seed) if inject else None
    with (
        Reader(file) as reader,
        replaying(reader, changes, empty=threshold_from, injection=injection) as run,
    ):
        output.send(run, damaged=reader.damaged)
