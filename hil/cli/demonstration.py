"""What `hil demo` does."""

from pathlib import Path

from hil.burst import Burst
from hil.cli.live import Capture, recording_run
from hil.cli.output import Output
from hil.cli.replaying import replaying
from hil.config.profile import load_profile
from hil.config.scene import scene_for
from hil.errors import RunError
from hil.radio.rig import Address
from hil.scan.results import Scan
from hil.sources import SIMULATED
from hil.storage.outputs import check_output
from hil.storage.reader import Reader
from hil.studies.digest import Patch
from hil.views import demo_picture, tables, terminal
from hil.views.live_feed import Feed

_WATCHABLE_S = 0.25  # a CPI takes 16 ms, which no one could follow


def demonstrate(
    folder: Path, cpis: int, seed: int | None, output: Output, feed: Feed | None, *, force: bool
) -> None:
    profile = load_profile("paper")
    scene = scene_for(profile, seed=seed)
    recording, picture = folder / "demo.h5", folder / "demo.png"
    check_output(picture, force=force)
    output.check(recording, picture, force=force)
    terminal.say(
        f"A dim target at {scene.targets[0].velocity_mps:g} m/s crosses "
        f"{profile.cell_m:.1f} m cells in clutter, seen by {profile.array.channels} simulated "
        f"channels at {profile.radio.carrier_hz / 1e9:g} GHz."
    )
    job = Capture(
        profile,
        Address(SIMULATED),
        scene,
        recording,
        cpis,
        transmit=True,
        force=force,
        least_s=_WATCHABLE_S,
    )
    with recording_run(job, feed, log=False) as end:
        live = list(end.run.summary.detections())
    if end.stop:
        raise end.stop

    cases: list[Patch] = []
    truth_m: list[float] = []

    def watch(burst: Burst, scan: Scan) -> None:
        truth_m.append(burst.truth[0].range_m)
        patches = (Patch.of(each, burst, scan, reader.setup.sampling) for each in scan.detections)
        cases.extend(each for each in patches if each.true_cells is not None)

    with (
        Reader(recording) as reader,
        replaying(reader, {}, watch) as run,
        replaying(reader, {"detector": "gamf"}) as baseline,
    ):
        if list(run.summary.detections()) != live:
            raise RunError("the replay's detections differ from the live run's")
        seen_by_baseline = {each.cpi for each in baseline.summary.detections()}

        def dullness(case: Patch) -> tuple[bool, int]:
            found = case.detection
            return found.cpi in seen_by_baseline, -min(found.l, found.h)

        best = min(cases, key=dullness, default=None)
        demo_picture.save(picture, best, [run, baseline], truth_m, reader.setup.sampling)
        if not output.json:
            tables.print_detections(run, most=10)
            tables.print_comparison([run, baseline])
            replay = "the same detections as the live run"
            tables.print_facts({"replay": replay, "recording": recording, "picture": picture})
        files = {"recording": str(recording), "picture": str(picture)}
        output.send(run, table=False, baseline=baseline.totals(), **files)
