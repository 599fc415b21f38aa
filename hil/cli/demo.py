"""hil demo"""

import itertools
import tempfile
from pathlib import Path
from typing import Annotated

import typer

from hil.cli import options
from hil.errors import RunError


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
    json: options.Json = False,
    csv: options.Csv = None,
    force: options.Force = False,
) -> None:
    """Simulate the paper's radar, record, replay, and score M-TSA-1 and GAMF against truth."""
    from hil.burst import Burst
    from hil.cli.live import recording_run
    from hil.cli.output import Output
    from hil.cli.replaying import replaying
    from hil.config.profile import load_profile
    from hil.config.scene import scene_for
    from hil.radio.rig import Address
    from hil.scan.results import Scan
    from hil.sources import SIMULATED
    from hil.storage.outputs import check_output, make_folder
    from hil.storage.reader import Reader
    from hil.studies.showcase import Showcase, showcase
    from hil.views import demo_picture, machine, tables, terminal

    profile, output = load_profile("paper"), Output(json, csv)
    scene = scene_for(profile, seed=seed)
    output.check(force=force)
    folder = make_folder(out) if out else _new_folder()
    recording, picture = folder / "demo.h5", folder / "demo.png"
    check_output(picture, force=force)
    output.check(recording, picture, force=force)
    terminal.say(
        f"A dim target at {scene.targets[0].velocity_mps:g} m/s crosses "
        f"{profile.cell_m:.1f} m cells in clutter, seen by {profile.array.channels} simulated "
        f"channels at {profile.radio.carrier_hz / 1e9:g} GHz."
    )
    with recording_run(
        profile, Address(SIMULATED), scene, recording, cpis, transmit=True, force=force, log=False
    ) as ended:
        live, stop = list(ended[0].summary.detections()), ended[1]
    if stop:
        raise stop

    cases: list[Showcase] = []
    truth_m: list[float] = []

    def watch(burst: Burst, scan: Scan) -> None:
        truth_m.append(burst.truth[0].range_m)
        if case := showcase(burst, scan, reader.setup.sampling):
            cases.append(case)

    with (
        Reader(recording) as reader,
        replaying(reader, {}, watch) as run,
        replaying(reader, {"detector": "gamf"}) as baseline,
    ):
        if list(run.summary.detections()) != live:
            raise RunError("the replay's detections differ from the live run's")
        seen_by_baseline = {each.cpi for each in baseline.summary.detections()}
        cases.sort(key=lambda case: (case.detection.cpi in seen_by_baseline, -case.clarity))
        best = cases[0] if cases else None
        demo_picture.save(picture, best, [run, baseline], truth_m, reader.setup.sampling)
        if not json:
            tables.print_detections(run, most=10)
            tables.print_comparison([run, baseline])
            tables.print_facts(
                {
                    "replay": "the same detections as the live run",
                    "recording": recording,
                    "picture": picture,
                }
            )
        files = {"recording": str(recording), "picture": str(picture)}
        output.send(run, table=False, baseline=machine.totals(baseline), **files)
