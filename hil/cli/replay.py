"""hil replay"""

from pathlib import Path
from typing import Annotated, Any

import typer

from hil.cli import option_flags, options
from hil.errors import InputError


@option_flags.processing()
def replay(
    files: Annotated[list[Path], typer.Argument(metavar="F.h5...", help="One recording, or many.")],
    threshold_from: Annotated[
        Path | None,
        typer.Option(metavar="EMPTY.h5", help="Measure the threshold on a target-free recording."),
    ] = None,
    inject: options.Inject = None,
    sinr_db: options.SinrDb = None,
    seed: options.Seed = None,
    realtime: options.Realtime = False,
    live: options.Live = False,
    live_port: options.LivePort = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Share the files among a Dask cluster.")
    ] = None,
    json: options.Json = False,
    csv: options.Csv = None,
    force: options.Force = False,
    **given: Any,
) -> None:
    """Detect in a recording. Processing is as it was recorded, unless an option changes it."""
    from hil.api import replay as api
    from hil.views.live_page import watching
    from hil.views.output import Output

    given |= {
        "threshold_from": threshold_from,
        "inject": inject,
        "sinr_db": sinr_db,
        "seed": seed,
    }
    output = Output(json, csv)
    output.check(*files, threshold_from or files[0], force=force)
    if len(files) == 1 and scheduler is None:
        with watching(files[0].name, live, live_port) as feed:
            result = api.replay(files[0], realtime=realtime, live=feed or False, **given)
            output.send(result, damaged=result.damaged)
        return
    if live or realtime or live_port is not None:
        raise InputError("--live and --realtime take one file, and no --scheduler")
    results = api.replay_many(files, scheduler=scheduler, **given)
    output.send_batch(list(zip(map(str, files), results, strict=True)))
    if failed := sum(isinstance(each, str) for each in results):
        shared = "; every worker must see the files at the same paths" if scheduler else ""
        raise InputError(f"{failed} of {len(files)} files could not be replayed{shared}")
