"""Detecting in recordings."""

import threading
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Unpack

from hil import progress as tasks
from hil._version import CHAIN_REVISION
from hil.api import arguments
from hil.api.arguments import File, ProcessingOptions
from hil.burst import Burst, StoredSource
from hil.chain.choosing import Choices
from hil.chain.results import CpiResult, Result
from hil.config.injection import Injection, load_injection
from hil.config.tracking import TrackRules
from hil.detectors import plugins
from hil.errors import InputError
from hil.runtime import following
from hil.runtime.pacing import paced
from hil.runtime.run import Run, Watcher
from hil.runtime.workers import open_workers
from hil.storage.reader import Reader
from hil.studies.measured_threshold import measure_threshold
from hil.views.live_feed import Feed
from hil.views.watching import feeding


def replay(
    path: File,
    *,
    threshold_from: File | None = None,
    inject: File | None = None,
    sinr_db: float | None = None,
    seed: int | None = None,
    realtime: bool = False,
    live: bool | Feed = False,
    progress: bool = False,
    **processing: Unpack[ProcessingOptions],
) -> Result:
    """Detect in a recording. With no options, it gives exactly the detections of its live run,
    or else a warning that another release made it.

    Args:
        path: A file from `hil.capture` or `hil.import_file`.
        threshold_from: A target-free recording to measure the threshold on.
        inject: A scene whose targets are added and scored; "probe" suits any recording.
        sinr_db: Replaces their level: the signal over interference and noise, for one pulse.
        seed: Replaces the scene's seed.
        realtime: Keep the pace at which it was recorded.
        live: Show the run in a page on 127.0.0.1. `progress` prints its address.
        progress: Show progress and warnings on stderr.
        processing: Such as `detector` and `pfa`, in place of the recording's.

    Example:
        >>> result = hil.replay("road.h5")
        >>> result.score.pd, result.detections[0].direction
        (1.0, 'receding')
    """
    job, file = (
        Replay.of(processing, threshold_from, inject, sinr_db, seed),
        arguments.as_path(path),
    )
    with arguments.showing(progress), Reader(file) as reader, feeding(live, file.name) as feed:
        return replace(job.over(reader, feed=feed, realtime=realtime), recording=file)


@dataclass(frozen=True)
class Replay:
    """What to do with a source whose bursts are all at hand."""

    choices: Choices
    empty: Path | None = None  # a recording to measure the threshold on
    injection: Injection | None = None
    rules: TrackRules | None = None  # with these it tracks, at a low threshold unless one is given

    @classmethod
    def of(
        cls,
        processing: Mapping[str, Any],
        threshold_from: File | None = None,
        inject: File | None = None,
        sinr_db: float | None = None,
        seed: int | None = None,
    ) -> "Replay":
        if not inject and (sinr_db, seed) != (None, None):
            raise InputError("--sinr-db and --seed go with --inject; try --inject probe")
        return cls(
            arguments.choices_of(processing),
            arguments.as_path(threshold_from) if threshold_from else None,
            load_injection(str(inject), sinr_db, seed) if inject else None,
        )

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
            following.prepare_tracker()
            chain = chain if self.choices.changes.get("pfa") else following.weakened(chain)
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
            follower=following.Follower(chain, self.rules) if self.rules else None,
        )
        if source.thresholds and source.setup.provenance.get("chain") != CHAIN_REVISION:
            run.notes.append(
                "this recording's live run used another release's processing, so these detections "
                "may differ from the ones that it gave"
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
            run.over(bursts, seen, threaded=alone)
        return run.result(source.damaged)


def replay_many(
    paths: Sequence[File],
    *,
    threshold_from: File | None = None,
    inject: File | None = None,
    sinr_db: float | None = None,
    seed: int | None = None,
    scheduler: str | None = None,
    **processing: Unpack[ProcessingOptions],
) -> list[Result | str]:
    """Replay recordings side by side, on this machine's cores or on a Dask cluster.

    Gives each file's result, or the reason why it has none.
    """
    job = Replay.of(processing, threshold_from, inject, sinr_db, seed)
    # A worker has another working folder, and loads a user's detector for itself.
    changes, detector = dict(job.choices.changes), processing.get("detector")
    if isinstance(detector, str) and plugins.is_reference(detector):
        changes["detector"] = plugins.anchored(detector)
    shared = changes, job.empty and job.empty.absolute(), job.injection
    leaving = threading.Event()

    def check_still_wanted(*_: object) -> None:
        if leaving.is_set():  # or Ctrl-C would wait for whole files
            raise KeyboardInterrupt

    work = _replay_one if scheduler else partial(_replay_one, watch=check_still_wanted)
    files, results = [arguments.as_path(each).absolute() for each in paths], []
    with open_workers(scheduler) as workers, tasks.counting("files", len(files)) as advance:
        try:
            for result in workers.map(work, ((file, *shared) for file in files)):
                results.append(result)
                advance()
        finally:
            leaving.set()
    return results


def _replay_one(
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
