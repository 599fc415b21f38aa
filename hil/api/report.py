"""One self-contained page about a recording."""

from pathlib import Path
from typing import Unpack

from hil import progress as tasks
from hil.api import arguments
from hil.jobs.report import ReportData
from hil.options.keywords import ProcessingOptions
from hil.storage.outputs import check_output
from hil.storage.reader import Reader
from hil.views.report import write_report


def report(
    path: Path,
    out: Path,
    *,
    compare: str | None,
    cpi: int | None,
    scan: int | None,
    patches: int,
    force: bool,
    **processing: Unpack[ProcessingOptions],
) -> list[str]:
    """The arguments are the flags of `hil report`. Gives the warnings that are on the page."""
    check_output(out, path, force=force)
    choices = arguments.choices_of(processing)
    rivals = [name for name in arguments.names(compare or "") if name.lower() != "none"]
    with Reader(path) as reader:
        data = ReportData(
            reader, choices, rivals, most_cpis=scan, shown_cpi=cpi, most_patches=patches
        )
        with tasks.counting("CPIs", data.steps) as advance:
            data.gather(advance)
        with tasks.waiting("Drawing"):
            write_report(data, out)
    return data.warnings()
