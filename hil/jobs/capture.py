"""A capture: bursts are taken, recorded and tested at the same time."""

import itertools
import logging
import math
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from hil import progress as tasks
from hil.burst import Burst, FlagCounts, Setup
from hil.chain import track_stage
from hil.chain.detection_chain import DetectionChain
from hil.chain.results import Result
from hil.config.calibration import Calibration, angle_doubt
from hil.config.profile import Profile
from hil.config.scene import Scene
from hil.config.tracking import TrackRules
from hil.detectors.protocol import Builder
from hil.errors import DetectorError, RunError
from hil.jobs.live_feed import Feed
from hil.radio.ad936x.rig import Address
from hil.runtime.pacing import paced
from hil.runtime.pipeline import Pipeline
from hil.runtime.run import Run
from hil.sources import SIMULATED, check_source, open_source
from hil.storage import layout
from hil.storage.outputs import check_output
from hil.storage.writer import check_capacity, create_recording

log = logging.getLogger(__name__)
_WATCHED_S = 2.0  # a live page that lags the radio by more than this no longer feels live


@dataclass(frozen=True)
class Capture:
    """Bursts are taken, recorded and tested at the same time."""

    profile: Profile
    address: Address
    scene: Scene
    out: Path
    cpis: int | None
    transmit: bool
    force: bool
    calibration: Calibration | None = None
    build: Builder | None = None
    detect: bool = True
    least_s: float = 0.0  # between the CPIs of an in-process board that someone is watching
    log_each: bool = True  # whether a log gets a line for each CPI that is safely written
    advise: bool = True  # whether to log what the user should know before it starts
    rules: TrackRules | None = None  # with these it also tracks
    expect_faults: bool = True  # if so, thresholds are prepared for dead channels and for leakage

    @property
    def _simulated(self) -> bool:
        return self.address.uri == SIMULATED

    def _check(self) -> None:
        check_output(self.out, force=self.force, recording=True)
        check_capacity(self.cpis or 1)
        check_source(self.address, self.profile, transmit=self.transmit)

    def _advise(self) -> None:
        profile = self.profile
        radio = self.profile.radio
        for warning in profile.warnings():
            log.warning("%s", warning)
        if not self.transmit and radio.transmitter == "own":
            log.warning("only listening; add --transmit to send the profile's pulse")
        if doubt := angle_doubt(radio.spec, self.calibration):
            log.warning("%s", doubt)
        if not self._simulated:
            rate = radio.spec.link_bytes_per_s / 1e6
            log.info(
                "a link of %g MB/s allows this profile a duty of %.1f%%", rate, 100 * profile.duty()
            )

    def run(self, feed: Feed | None = None) -> Result:
        self._check()
        if self.advise:
            self._advise()
        # All that is slow, or may be refused, comes before the transmitter is on.
        processing = self.profile.processing
        rehearsal = DetectionChain(Setup.planned(self.profile), processing, build=self.build)
        if self.detect:
            rehearsal.prepare(live=self.expect_faults)
        if self.rules:
            track_stage.weakened(rehearsal).prepare(live=self.expect_faults)
            track_stage.prepare_tracker()
        rehearsal.thresholds.seal()

        run = None
        try:
            with (
                ExitStack() as recording,  # outermost, so that the radio is quiet while it drains
                open_source(
                    self.address,
                    self.profile,
                    self.scene,
                    transmit=self.transmit,
                    calibration=self.calibration,
                ) as source,
            ):
                bursts = itertools.islice(source, self.cpis or layout.MAX_CPIS)
                first = next(bursts)  # a radio that gives nothing must not cost an old file
                # Only now is it known how range zero is found, which the set-up records.
                chain = DetectionChain(
                    source.setup, processing, thresholds=rehearsal.thresholds, build=self.build
                )
                tracker_stage = (
                    track_stage.TrackStage(track_stage.weakened(chain), self.rules)
                    if self.rules
                    else None
                )
                run = Run(chain, flags=FlagCounts(), tracker_stage=tracker_stage)
                run.notes = source.notes
                pipeline = self._start(recording, run, feed)
                taken: Iterator[Burst] = itertools.chain([first], bursts)
                if feed and self._simulated:
                    taken = paced(taken, chain.sampling, least_s=self.least_s)
                for burst in taken:
                    pipeline.put(burst)
        except (RunError, DetectorError, KeyboardInterrupt) as error:
            if run is None or not (recorded := run.flags.cpis):
                raise
            if recorded < (self.cpis or 0):
                run.notes.append(f"stopped early; {self.out} keeps the {recorded} CPIs written")
            # Ctrl-C is how an endless capture ends. SIGTERM is meant for the whole program.
            if self.cpis or type(error) is not KeyboardInterrupt:
                vars(error)["result"] = run.result(recording=self.out)
                raise
        return run.result(recording=self.out)

    def _start(self, stack: ExitStack, run: Run, feed: Feed | None) -> Pipeline:
        setup = run.chain.setup
        thresholds = run.chain.thresholds.used
        writer = stack.enter_context(
            create_recording(self.out, setup, self.cpis, force=self.force, thresholds=thresholds)
        )
        advance = stack.enter_context(tasks.counting("CPIs written", self.cpis, log=self.log_each))
        detecting = run if self.detect else None
        if feed:
            feed.start(setup, detecting)

        def record(burst: Burst) -> None:
            writer.append(burst)
            run.flags.add(burst.flags)
            advance()
            if feed:
                feed.received(burst)

        return stack.enter_context(
            Pipeline(
                record,
                detecting,
                setup.burst_bytes,
                feed.tested if feed else lambda *_: None,
                patient=self._simulated,
                fresh_s=_WATCHED_S if feed else math.inf,
            )
        )
