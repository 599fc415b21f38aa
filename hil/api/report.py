"""One self-contained page about a recording."""

from pathlib import Path
from typing import Unpack

from hil import progress as tasks
from hil.api import arguments
from hil.errors import InputError
from hil.jobs.axis_limits import Limits
from hil.jobs.report import ReportData
from hil.options.keywords import ProcessingOptions
from hil.storage.outputs import check_output
from hil.storage.reader import Reader
from hil.views.figure_files import FigureFiles
from hil.views.report import FIGURES, write_report

_USUAL_FORMATS = "pdf,png"


def _figure_files(folder: Path | None, formats: str | None) -> FigureFiles | None:
    if folder is None and formats is not None:
        raise InputError("--figure-formats goes with --figures")
    names = arguments.names(_USUAL_FORMATS if formats is None else formats.lower())
    return FigureFiles(folder, names) if folder else None


def report(
    path: Path,
    out: Path,
    *,
    compare: str | None,
    cpi: int | None,
    scan: int | None,
    patches: int,
    range_limits: str | None,
    velocity_limits: str | None,
    angle_limits: str | None,
    figures: Path | None,
    figure_formats: str | None,
    force: bool,
    **processing: Unpack[ProcessingOptions],
) -> list[str]:
    """The arguments are the flags of `hil report`. Gives the warnings that are on the page."""
    check_output(out, path, force=force)
    choices = arguments.choices_of(processing)
    rivals = [name for name in arguments.names(compare or "") if name.lower() != "none"]
    limits = Limits.parse(range=range_limits, velocity=velocity_limits, angle=angle_limits)
    files = _figure_files(figures, figure_formats)
    with Reader(path) as reader:
        data = ReportData(
            reader,
            choices,
            rivals,
            most_cpis=scan,
            shown_cpi=cpi,
            most_patches=patches,
            limits=limits,
        )
        if files:
            files.check(FIGURES, path, out, force=force)
        with tasks.counting("CPIs", data.steps) as advance:
            data.gather(advance)
        with tasks.waiting("Drawing"):
            write_report(data, out, files)
    return data.warnings()
