"""hil demo"""

import itertools
import tempfile
from pathlib import Path
from typing import Annotated

import typer

from hil.cli import options


def _new_folder() -> Path:
    """One that did not exist, so that no earlier result is lost."""
    for number in itertools.count(1):
        folder = Path("hil-demo" if number == 1 else f"hil-demo-{number}")
        try:
            folder.mkdir()
        except FileExistsError:
            continue
        except OSError:
            break
        return folder
    return Path(tempfile.mkdtemp(prefix="hil-demo-"))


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
    from hil.cli.demonstration import demonstrate
    from hil.cli.output import Output
    from hil.cli.watching import watching
    from hil.storage.outputs import make_folder

    output = Output(json, csv)
    output.check(force=force)
    with watching("demo: the paper's radar, simulated", live, live_port) as feed:
        demonstrate(
            make_folder(out) if out else _new_folder(), cpis, seed, output, feed, force=force
        )
