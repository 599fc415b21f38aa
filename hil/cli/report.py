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
        int | None, typer.Option(min=1, help="How many CPIs to test; by default up to 300.")
    ] = None,
    patches: Annotated[
        int, typer.Option(min=1, max=200, help="The most detections to draw the paths of.")
    ] = 24,
    detector: options.Detector = None,
    pfa: options.Pfa = None,
    cells: options.Cells = None,
    clutter: options.Clutter = None,
    max_speed_mps: options.MaxSpeed = None,
    max_accel_mps2: options.MaxAccel = None,
    blanking: options.Blanking = None,
    force: options.Force = False,
) -> None:
    """Write one self-contained page about a recording, to send to a colleague."""
    from hil.api import report as api
    from hil.views import tables, terminal

    warnings = api.report(
        file,
        out,
        compare=compare,
        cpi=cpi,
        scan=scan,
        patches=patches,
        force=force,
        detector=detector,
        pfa=pfa,
        cells=cells,
        clutter=clutter,
        max_speed_mps=max_speed_mps,
        max_accel_mps2=max_accel_mps2,
        blanking=blanking,
    )
    terminal.warn_of_the_rest(warnings)
    tables.print_line(out)
