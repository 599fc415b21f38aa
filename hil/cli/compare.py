"""hil compare"""

import itertools
from pathlib import Path
from typing import Annotated, Any

import typer

from hil.cli import option_flags, options


@option_flags.processing(without=("detector", "pfa"))
def compare(
    file: options.RecordingFile,
    detectors: Annotated[
        list[str] | None,
        typer.Option(
            "--detectors",
            "--detector",
            metavar="A,B,..",
            help="Names, or FILE.py:FUNCTION for your own. By default, six of the built-in ones.",
        ),
    ] = None,
    false_alarms: Annotated[
        float | None,
        typer.Option(metavar="N", help="False alarms a CPI: 0.1, or more for a short recording."),
    ] = None,
    trials: Annotated[
        int | None, typer.Option(help="How many targets of each kind to inject; by default 300.")
    ] = None,
    seed: Annotated[int | None, typer.Option(min=0, help="Draw other targets.")] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="F.png", help="The plot; by default a new file in this folder."),
    ] = None,
    json: options.Json = False,
    force: options.Force = False,
    **given: Any,
) -> None:
    """Rank detectors on your own recording, by the dimmest injected target that each finds."""
    from dataclasses import asdict
    from json import dumps

    from hil.api import compare as api
    from hil.views import comparison_views, terminal

    plot = out or _new_name(file)
    found = api.compare(
        file,
        detectors=detectors,
        false_alarms=false_alarms,
        trials=trials,
        seed=seed,
        out=plot,
        force=force,
        **given,
    )
    if json:
        print(dumps(asdict(found) | {"plot": str(plot)}, allow_nan=False))
    else:
        comparison_views.print_ranking(found, plot)
    terminal.warn_of_the_rest(found.warnings)


def _new_name(recording: Path) -> Path:
    """One that does not exist, so that no earlier plot is lost."""
    endings = itertools.chain([""], (f"-{number}" for number in itertools.count(2)))
    paths = (Path(f"{recording.stem[:50]}-compare{ending}.png") for ending in endings)
    return next(path for path in paths if not path.exists())
