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
    """Simulate the paper's radar and a Phaser, record, replay, and score detectors on truth."""
    from hil.api import demo as api
    from hil.views import tables
    from hil.views.live_page import watching
    from hil.views.output import Output

    output = Output(json, csv)
    output.check(force=force)
    with watching("demo: the paper's radar, simulated", live, live_port) as feed:
        shown = api.demo(out, cpis=cpis, seed=seed, csv=csv, feed=feed, force=force)
        result, baseline, ample = shown.paper.results.values()
        files = {"recording": str(shown.paper.recording), "picture": str(shown.picture)}
        drone = str(shown.manoeuvre.recording)
        if not json:
            for contest in shown.paper, shown.manoeuvre:
                tables.print_line(f"{contest.title}: {contest.recording}")
                tables.print_detections(next(iter(contest.results.values())), most=5)
                tables.print_comparison(contest.results)
            tables.print_facts({"replay": "the same detections as the live run", **files})
        manoeuvre = {name: each.totals() for name, each in shown.manoeuvre.results.items()}
        output.send(
            result,
            table=False,
            baseline=baseline.totals(),
            **files,
            ample_baseline=ample.totals(),
            manoeuvre={"recording": drone, **manoeuvre},
        )
