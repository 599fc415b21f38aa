"""The demonstration: simulate, record, replay, and score detectors against truth."""

import itertools
import logging
import tempfile
from dataclasses import dataclass
from pathlib import Path

from hil.api.replay import replay_job
from hil.burst import Burst
from hil.chain.results import CpiResult
from hil.config.profile import shipped_profile
from hil.config.scene import scene_for
from hil.errors import RunError
from hil.jobs.capture import Capture
from hil.jobs.live_feed import Feed
from hil.jobs.report import Patch
from hil.radio.ad936x.rig import Address
from hil.sources import SIMULATED
from hil.storage.outputs import check_output, make_folder
from hil.storage.reader import Reader
from hil.views import demo_picture
from hil.views.demo_picture import Contest

log = logging.getLogger(__name__)

_AMPLE_SNAPSHOTS = 32  # four for each channel
_WATCHABLE_S = 0.25  # a CPI takes 16 ms, which no one could follow


@dataclass(frozen=True)
class Demonstration:
    paper: Contest  # M-TSA-1, then GAMF with the same training data, then with ample
    manoeuvre: Contest  # auto, then cfar
    picture: Path


def demo(
    out: Path | None,
    *,
    cpis: int,
    seed: int | None,
    csv: Path | None,
    feed: Feed | None,
    force: bool,
) -> Demonstration:
    """The arguments are the flags of `hil demo`. It only checks that it may write `csv`."""
    folder = make_folder(out) if out else _new_folder()
    paper, drone, picture = (folder / name for name in ("demo.h5", "drone.h5", "demo.png"))
    check_output(drone, force=force, recording=True)
    check_output(picture, force=force)
    if csv:
        check_output(csv, paper, drone, picture, force=force)
    first, case = _the_papers_case(paper, cpis, seed, feed, force=force)
    second = _a_dim_manoeuvre(drone, cpis, seed, force=force)
    sampling = next(iter(first.results.values())).sampling
    demo_picture.save(picture, case, sampling, first, second)
    return Demonstration(first, second, picture)


def _the_papers_case(
    recording: Path, cpis: int, seed: int | None, feed: Feed | None, *, force: bool
) -> tuple[Contest, Patch | None]:
    """It also gives the CPI that shows the target's change of cell best."""
    profile = shipped_profile("paper")
    scene = scene_for(profile, seed=seed)
    log.info(
        "A dim target at %g m/s crosses %.1f m cells in clutter, seen by %d simulated channels at "
        "%g GHz.",
        scene.targets[0].velocity_mps,
        profile.cell_m,
        profile.array.channels,
        profile.radio.carrier_hz / 1e9,
    )
    live = Capture(
        profile,
        Address(SIMULATED),
        scene,
        recording,
        cpis,
        transmit=True,
        force=force,
        least_s=_WATCHABLE_S,
        log_each=False,
        advise=False,
        expect_faults=False,
    ).run(feed)

    cases: list[Patch] = []
    truth_m: list[float] = []

    def watch(burst: Burst, found: CpiResult) -> None:
        truth_m.append(burst.truth[0].range_m)
        patches = (Patch.of(each, burst, found, live.sampling) for each in found.detections)
        cases.extend(each for each in patches if each.true_cells is not None)

    with Reader(recording) as reader:
        result = replay_job({}).over(reader, watch)
        baseline = replay_job({"detector": "gamf"}).over(reader)
        ample = replay_job({"detector": "gamf", "training_snapshots": _AMPLE_SNAPSHOTS}).over(
            reader
        )
    if result.detections != live.detections:
        raise RunError("the replay's detections differ from the live run's")
    seen_by_baseline = {each.cpi for each in baseline.detections}

    def dullness(case: Patch) -> tuple[bool, int]:
        found = case.detection
        return found.cpi in seen_by_baseline, -min(found.l, found.h)

    scarce = profile.processing.training_snapshots
    results = {
        f"M-TSA-1, K = {scarce}": result,
        f"GAMF, K = {scarce}": baseline,
        f"GAMF, K = {_AMPLE_SNAPSHOTS}": ample,
    }
    contest = Contest("A fluctuating target, and K training snapshots", recording, results, truth_m)
    return contest, min(cases, key=dullness, default=None)


def _a_dim_manoeuvre(recording: Path, cpis: int, seed: int | None, *, force: bool) -> Contest:
    profile = shipped_profile("phaser-128")
    scene = scene_for(profile, "drone", seed)
    log.info(
        "A drone %g dB under the noise of one chirp surges past a simulated Phaser.",
        -scene.targets[0].snr_db,
    )
    address = Address(SIMULATED)
    capture = Capture(
        profile,
        address,
        scene,
        recording,
        cpis,
        transmit=True,
        force=force,
        detect=False,
        log_each=False,
        advise=False,
    )
    capture.run(None)
    with Reader(recording) as reader:
        results = {name: replay_job({"detector": name}).over(reader) for name in ("auto", "cfar")}
        truth_m = [burst.truth[0].range_m for burst in reader]
    return Contest("A dim, steady target that manoeuvres", recording, results, truth_m)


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
