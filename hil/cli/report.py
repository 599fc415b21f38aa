"""hil report"""

from pathlib import Path
from typing import Annotated, Any

import typer

from hil.cli import option_flags, options

_limits = options.panel("Axes: by default they fit the movers")


@option_flags.processing()
def report(
    file: options.RecordingFile,
    out: Annotated[Path, typer.Option(metavar="F.html", help="The page to write.")],
    compare: Annotated[
        str | None,
        typer.Option(
            metavar="A,B,..", help="Other detectors to run on the same CPIs, such as gamf."
        ),
    ] = None,
    cpi: Annotated[
        int | None, typer.Option(min=0, help="The CPI to map; by default a mover's strongest.")
    ] = None,
    scan: Annotated[
        int | None, typer.Option(min=1, help="How many CPIs to test; by default up to 300.")
    ] = None,
    patches: Annotated[
        int, typer.Option(min=1, max=200, help="The most detections to draw the paths of.")
    ] = 24,
    range_limits: Annotated[
        str | None, _limits("In metres, or in cells if they have no size.", metavar="LOW:HIGH")
    ] = None,
    velocity_limits: Annotated[
        str | None, _limits("In m/s, or else in the Doppler axis's unit.", metavar="LOW:HIGH")
    ] = None,
    angle_limits: Annotated[str | None, _limits("In degrees.", metavar="LOW:HIGH")] = None,
    figures: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Also save each figure here, for a paper.")
    ] = None,
    figure_formats: Annotated[
        str | None, typer.Option(metavar="A,B,..", help="Of pdf, svg and png; by default pdf,png.")
    ] = None,
    force: options.Force = False,
    **given: Any,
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
        range_limits=range_limits,
        velocity_limits=velocity_limits,
        angle_limits=angle_limits,
        figures=figures,
        figure_formats=figure_formats,
        force=force,
        **given,
    )
    terminal.warn_of_the_rest(warnings)
    tables.print_line(out)
