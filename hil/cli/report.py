"""hil report"""

from pathlib import Path
from typing import Annotated

import typer

from hil.cli import options


def report(
    file: options.RecordingFile,
    out: Annotated[Path, typer.Option(metavar="F.html", help="The page to write.")],
    compare: Annotated[
        str | None,
        typer.Option(metavar="A,B,..", help="Other detectors, or none; by default m-tsa-1,gamf."),
    ] = None,
    cpi: Annotated[
        int | None, typer.Option(min=0, help="The CPI to map; by default the strongest one.")
    ] = None,
    scan: Annotated[
        int | None, typer.Option(min=1, help="How many CPIs to scan; by default up to 300.")
    ] = None,
    patches: Annotated[
        int, typer.Option(min=1, max=200, help="The most detections to draw the paths of.")
    ] = 24,
    detector: options.Detector = None,
    pfa: options.Pfa = None,
    cells: options.Cells = None,
    clutter: options.Clutter = None,
    blanking: options.Blanking = None,
    force: options.Force = False,
) -> None:
    """Write one self-contained page about a recording, to send to a colleague."""
    from hil.cli.output import PREPARING
    from hil.storage.outputs import check_output
    from hil.storage.reader import Reader
    from hil.studies.digest import Digest
    from hil.views import terminal
    from hil.views.report import write_report

    check_output(out, file, force=force)
    changes = {
        "detector": detector,
        "pfa": pfa,
        "cells": options.span(cells),
        "clutter": clutter,
        "blanking": blanking,
    }
    rivals = None
    if compare is not None:
        rivals = [name for name in compare.split(",") if name.strip().lower() not in ("", "none")]
    with Reader(file) as reader:
        with terminal.waiting(PREPARING):
            digest = Digest(
                reader, changes, rivals, most_cpis=scan, shown_cpi=cpi, most_patches=patches
            )
        with terminal.counting("CPIs", len(digest.indices) * len(digest.scanners)) as advance:
            digest.gather(advance)
        with terminal.waiting("Drawing"):
            write_report(digest, out)
    for warning in digest.warnings():
        terminal.warn(warning)
    print(out)
