"""hil demo"""

from pathlib import Path
from typing import Annotated

import typer

from hil.cli import options


def demo(
    out: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="For the recording and the picture.")
    ] = None,
    cpis: Annotated[int, typer.Option(min=1, help="How many CPIs to take.")] = 30,
    seed: options.Seed = None,
    live: options.Live = False,
    live_port: options.LivePort = None,
    json: options.Json = False,
    csv: options.Csv = None,
    force: options.Force = False,
) -> None:
    """Simulate the paper's radar, record, replay, and score M-TSA-1 and GAMF against truth."""
    from hil.api import demo as api
    from hil.views import tables
    from hil.views.output import Output
    from hil.views.watching import watching

    output = Output(json, csv)
    output.check(force=force)
    with watching("demo: the paper's radar, simulated", live, live_port) as feed:
        shown = api.demo(out, cpis=cpis, seed=seed, csv=csv, feed=feed, force=force)
        files = {"recording": str(shown.recording), "picture": str(shown.picture)}
        if not json:
            tables.print_detections(shown.result, most=10)
            tables.print_comparison([shown.result, shown.baseline])
            tables.print_facts({"replay": "the same detections as the live run", **files})
        output.send(shown.result, table=False, baseline=shown.baseline.totals(), **files)
