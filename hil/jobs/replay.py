"""A replay: the chain over a source whose bursts are all at hand."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

from hil import progress as tasks
from hil._version import CHAIN_REVISION
from hil.burst import Burst, StoredSource
from hil.chain import track_stage
from hil.chain.choices import Choices
from hil.chain.results import CpiResult, Result
from hil.config.injection import Injection
from hil.config.tracking import TrackRules
from hil.errors import InputError
from hil.jobs.live_feed import Feed
from hil.runtime.pacing import paced
from hil.runtime.run import Run, Watcher
from hil.storage.layout import UNKNOWN_OPTIONS
from hil.storage.reader import Reader
from hil.studies.measured_threshold import measure_threshold


@dataclass(frozen=True)
class Replay:
    """What to do with a source whose bursts are all at hand."""

    choices: Choices
    empty: Path | None = None  # a recording to measure the threshold on
    injection: Injection | None = None
    rules: TrackRules | None = None  # with these it tracks, at a low threshold unless one is given

    def over(
        self,
        source: StoredSource,
        watch: Watcher = lambda *_: None,
        *,
        feed: Feed | None = None,
        realtime: bool = False,
        alone: bool = True,
    ) -> Result:
        """`watch` sees each CPI. Unless it is `alone`, it takes one thread and no progress bar."""
        chain = self.choices.chain_for(source)
        if self.rules:
            track_stage.prepare_tracker()
            chain = chain if self.choices.changes.get("pfa") else track_stage.weakened(chain)
        if self.empty:
            with (
                Reader(self.empty) as empty,
                tasks.counting("CPIs measured", len(empty)) as advance,
            ):
                chain = chain.with_threshold(measure_threshold(empty, chain, advance))
        if realtime or feed:  # or the first CPI would wait for this
            chain.prepare()
        run = Run(
            chain,
            self.injection,
            tracker_stage=track_stage.TrackStage(chain, self.rules) if self.rules else None,
        )
        if source.thresholds and source.setup.provenance.get("chain") != CHAIN_REVISION:
            run.notes.append(
                "this recording's live run used another release's processing, so these detections "
                "may differ from the ones that it gave"
            )
        if unknown := source.setup.provenance.get(UNKNOWN_OPTIONS):
            run.notes.append(
                f"this release does not know the recording's options {unknown}, and ignores them; "
                "upgrade sdr-hil"
            )
        if feed:
            feed.start(source.setup, run)

        def seen(burst: Burst, result: CpiResult) -> None:
            watch(burst, result)
            advance()
            if feed:
                feed.received(burst)
                feed.tested(burst, result)

        bursts: Iterable[Burst] = paced(source, chain.sampling, run=run) if realtime else source
        with tasks.counting(
            f"CPIs tested by {chain.name}", len(source), hidden=not alone
        ) as advance:
            run.over(bursts, seen, threaded=alone, at_hand=lambda: not (realtime or feed))
        return run.result(source.damaged)


def replay_one(
    path: Path,
    changes: Mapping[str, object],
    empty: Path | None,
    injection: Injection | None,
    watch: Watcher = lambda *_: None,
) -> Result | str:
    """A bad file must not cost the results of the others."""
    try:
        with Reader(path) as reader:
            return Replay(Choices.of_user(changes), empty, injection).over(
                reader, watch, alone=False
            )
    except InputError as error:
        return str(error)
