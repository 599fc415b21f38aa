"""Detecting in recordings."""

import threading
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

from hil import progress as tasks
from hil.api import arguments
from hil.api.arguments import File
from hil.chain.results import Result
from hil.config.injection import load_injection
from hil.detectors import plugins
from hil.errors import InputError
from hil.jobs.live_feed import Feed
from hil.jobs.replay import Replay, replay_one
from hil.jobs.track_samples import recorded_in
from hil.options.keywords import ProcessingOptions
from hil.runtime.workers import open_workers
from hil.storage.reader import Reader
from hil.views.live_page import feeding


@arguments.job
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
    job = replay_job(processing, threshold_from, inject, sinr_db, seed)
    file = arguments.as_path(path)
    with arguments.showing(progress), Reader(file) as reader, feeding(live, file.name) as feed:
        result = replace(job.over(reader, feed=feed, realtime=realtime), recording=file)
    return recorded_in(result, file, job.choices.changes, job.injection)


def replay_job(
    processing: Mapping[str, Any],
    threshold_from: File | None = None,
    inject: File | None = None,
    sinr_db: float | None = None,
    seed: int | None = None,
) -> Replay:
    if not inject and (sinr_db, seed) != (None, None):
        raise InputError("--sinr-db and --seed go with --inject; try --inject probe")
    return Replay(
        arguments.choices_of(processing),
        arguments.as_path(threshold_from) if threshold_from else None,
        load_injection(str(inject), sinr_db, seed) if inject else None,
    )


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
    job = replay_job(processing, threshold_from, inject, sinr_db, seed)
    # A worker has another working folder, and loads a user's detector for itself.
    changes = dict(job.choices.changes)
    detector = processing.get("detector")
    if isinstance(detector, str) and plugins.is_reference(detector):
        changes["detector"] = plugins.anchored(detector)
    shared = changes, job.empty and job.empty.absolute(), job.injection
    leaving = threading.Event()

    def check_still_wanted(*_: object) -> None:
        if leaving.is_set():  # or Ctrl-C would wait for whole files
            raise KeyboardInterrupt

    work = replay_one if scheduler else partial(replay_one, watch=check_still_wanted)
    files = [arguments.as_path(each).absolute() for each in paths]
    results = []
    with open_workers(scheduler) as workers, tasks.counting("files", len(files)) as advance:
        try:
            for result in workers.map(work, ((file, *shared) for file in files)):
                results.append(result)
                advance()
        finally:
            leaving.set()
    return results
