"""hil track"""

from pathlib import Path
from typing import Annotated

import typer

from hil.cli import options


def track(
    file: options.RecordingFile,
    false_tracks: options.FalseTracks = None,
    extent_cells: options.ExtentCells = None,
    detector: options.Detector = None,
    pfa: Annotated[
        float | None,
        options.panel("Processing")(
            "The Pfa of the weak detections that are joined; by default up to 0.01."
        ),
    ] = None,
    cells: options.Cells = None,
    clutter: options.Clutter = None,
    notch_width: options.NotchWidth = None,
    notch_centre: options.NotchCentre = None,
    blanking: options.Blanking = None,
    taper: options.Taper = None,
    guard_cells: options.GuardCells = None,
    training_cells: options.TrainingCells = None,
    sector_deg: options.Sector = None,
    beams_deg: options.Beams = None,
    max_speed_mps: options.MaxSpeed = None,
    max_accel_mps2: options.MaxAccel = None,
    inject: options.Inject = None,
    sinr_db: options.SinrDb = None,
    seed: options.Seed = None,
    realtime: options.Realtime = False,
    live: options.Live = False,
    live_port: options.LivePort = None,
    json: options.Json = False,
    csv: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write every track's points as CSV.")
    ] = None,
    force: options.Force = False,
) -> None:
    """Follow targets over time, even those too dim for any one CPI. The detector is auto."""
    from hil.api import track as api
    from hil.views.live_page import watching
    from hil.views.output import Output

    output = Output(json, csv)
    output.check(file, *([Path(inject)] if inject else []), force=force)
    with watching(file.name, live, live_port) as feed:
        tracks = api.track(
            file,
            false_tracks=false_tracks,
            extent_cells=extent_cells,
            inject=inject,
            sinr_db=sinr_db,
            seed=seed,
            realtime=realtime,
            live=feed or False,
            detector=detector,
            pfa=pfa,
            cells=cells,
            clutter=clutter,
            notch_width=notch_width,
            notch_centre=notch_centre,
            blanking=blanking,
            taper=taper,
            guard_cells=guard_cells,
            training_cells=training_cells,
            sector_deg=sector_deg,
            beams_deg=beams_deg,
            max_speed_mps=max_speed_mps,
            max_accel_mps2=max_accel_mps2,
        )
        output.send_tracks(tracks)
