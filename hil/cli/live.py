"""A live run: bursts are taken, recorded and scanned at the same time."""

import itertools
import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from hil.burst import Burst, FlagCounts, Setup
from hil.cli.options import say_how_it_was_left
from hil.cli.output import PREPARING
from hil.config.calibration import Calibration
from hil.config.profile import Profile
from hil.config.scene import Scene
from hil.detectors.catalog import DetectorError, Plugin
from hil.errors import RunError
from hil.radio.rig import Address
from hil.scan.scanner import Scanner
from hil.sources import SIMULATED, check_source, open_source
from hil.storage.outputs import check_output
from hil.storage.writer import check_capacity, create_recording
from hil.studies.pacing import paced
from hil.studies.pipeline import Pipeline
from hil.studies.run import Run
from hil.views import terminal
from hil.views.live_feed import Feed

_WATCHED_S = 2.0  # how far a live page may lag the radio


@dataclass(frozen=True)
class Capture:
    profile: Profile
    address: Address
    scene: Scene
    out: Path
    cpis: int
    transmit: bool
    force: bool
    calibration: Calibration | None = None
    plugin: Plugin | None = None
    detect: bool = True
    least_s: float = 0.0  # between the CPIs of an in-process board that someone is watching

    def check(self) -> None:
        check_output(self.out, force=self.force)
        check_capacity(self.cpis)
        check_source(self.address, self.profile, transmit=self.transmit)

    def warnings(self) -> Iterator[str]:
        radio = self.profile.radio
        yield from self.profile.warnings()
        if not self.transmit and radio.transmitter == "own":
            yield "only listening; add --transmit to send the profile's pulse"
        if radio.spec.chips > 1 and not self.calibration:
            yield "the phase between the two chips is random; run 'hil calibrate' for angles"


@dataclass(frozen=True)
class Ending:
    run: Run
    recorded: int
    stop: BaseException | None  # what ended it early


@contextmanager
def recording_run(job: Capture, feed: Feed | None = None, *, log: bool = True) -> Iterator[Ending]:
    """The finished run. By then the radio is quiet and the file shut."""
    profile, simulated = job.profile, job.address.uri == SIMULATED
    job.check()
    for warning in job.warnings():
        terminal.warn(warning)
    if not simulated:
        rate = profile.radio.spec.link_bytes_per_s / 1e6
        terminal.say(f"a link of {rate:g} MB/s allows this profile a duty of {profile.duty():.1%}")

    # All that is slow, or may be refused, comes before the transmitter is on.
    rehearsal = Scanner(Setup.planned(profile), profile.processing, plugin=job.plugin)
    if job.detect:
        with terminal.waiting(PREPARING):
            rehearsal.prepare()

    pipeline, stop = None, None
    try:
        with (
            ExitStack() as recording,  # outermost, so that the radio is quiet while it drains
            open_source(
                job.address,
                profile,
                job.scene,
                transmit=job.transmit,
                calibration=job.calibration,
                say=terminal.warn,
            ) as source,
        ):
            bursts = itertools.islice(source, job.cpis)
            first = next(bursts)  # a radio that gives nothing must not cost the user an old file
            setup = source.setup  # only now has the way of finding range zero been tried
            scanner = Scanner(setup, setup.processing, plugin=job.plugin)
            scanner.thresholds = rehearsal.thresholds
            run = Run(setup, scanner, flags=FlagCounts())
            pipeline = _start(recording, job, setup, run, feed, log=log)
            taken: Iterator[Burst] = itertools.chain([first], bursts)
            if feed and simulated:
                taken = paced(taken, setup.sampling, least_s=job.least_s)
            for burst in taken:
                pipeline.put(burst)
    except (RunError, DetectorError, KeyboardInterrupt) as error:
        if pipeline is None or not pipeline.recorded:
            raise
        stop = error
        if pipeline.recorded < job.cpis:
            run.notes.append(f"stopped early; {job.out} keeps the {pipeline.recorded} CPIs written")
    run.notes += source.notes
    if not isinstance(stop, RunError):
        say_how_it_was_left(job.address)
    with run:
        yield Ending(run, pipeline.recorded, stop)


def _start(
    stack: ExitStack, job: Capture, setup: Setup, run: Run, feed: Feed | None, *, log: bool
) -> Pipeline:
    thresholds = run.scanner.thresholds.used
    writer = stack.enter_context(
        create_recording(job.out, setup, job.cpis, force=job.force, thresholds=thresholds)
    )
    advance = stack.enter_context(terminal.counting("CPIs written", job.cpis, log=log))
    detecting = run if job.detect else None
    if feed:
        feed.start(setup, detecting)

    def record(burst: Burst) -> None:
        writer.append(burst)
        run.flags.add(burst.flags)
        advance()
        if feed:
            feed.received(burst)

    watch = feed.scanned if feed else lambda *_: None
    patient = job.address.uri == SIMULATED
    return stack.enter_context(
        Pipeline(
            record,
            detecting,
            setup.burst_bytes,
            watch,
            patient=patient,
            fresh_s=_WATCHED_S if feed else math.inf,
            say=terminal.warn,
        )
    )
