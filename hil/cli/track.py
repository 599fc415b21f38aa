"""hil track"""

from pathlib import Path
from typing import Annotated, Any

import typer

from hil.cli import option_flags, options


@option_flags.processing(detector="auto", pfa="up to 0.01, since weak detections are joined")
def track(
    file: options.RecordingFile,
    false_tracks: options.FalseTracks = None,
    extent_cells: options.ExtentCells = None,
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
    **given: Any,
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
            **given,
        )
        output.send_tracks(tracks)
