"""hil replay"""

from hil.cli import options


def replay(
    file: options.RecordingFile,
    detector: options.Detector = None,
    pfa: options.Pfa = None,
    cells: options.Cells = None,
    clutter: options.Clutter = None,
    notch_width: options.NotchWidth = None,
    notch_centre: options.NotchCentre = None,
    taper: options.Taper = None,
    guard_cells: options.GuardCells = None,
    training_cells: options.TrainingCells = None,
    training_snapshots: options.TrainingSnapshots = None,
    sector_deg: options.Sector = None,
    beams_deg: options.Beams = None,
    json: options.Json = False,
    csv: options.Csv = None,
    force: options.Force = False,
) -> None:
    """Detect in a recording. Processing is as it was recorded, unless an option changes it."""
    from hil.cli.output import Output
    from hil.cli.replaying import replaying
    from hil.storage.reader import Reader

    changes = {
        "detector": detector,
        "pfa": pfa,
        "cells": options.cell_span(cells),
        "clutter": clutter,
        "notch_width": notch_width,
        "notch_centre": notch_centre,
        "taper": taper,
        "guard_cells": guard_cells,
        "training_cells": training_cells,
        "training_snapshots": training_snapshots,
        "sector_deg": sector_deg,
        "beams_deg": options.numbers(beams_deg, "--beams-deg"),
    }
    output = Output(json, csv)
    output.check(file, force=force)
    with Reader(file) as reader, replaying(reader, changes) as run:
        output.send(run, damaged=reader.damaged)
