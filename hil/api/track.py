"""Following targets over time."""

from dataclasses import replace
from typing import Unpack

from hil.api import arguments
from hil.api.arguments import File
from hil.api.replay import replay_job
from hil.chain import track_stage
from hil.chain.results import Result
from hil.config.tracking import TrackRules
from hil.errors import InputError
from hil.jobs.live_feed import Feed
from hil.jobs.track_samples import linked, recorded_in
from hil.options.keywords import ProcessingOptions
from hil.storage.reader import Reader
from hil.tracking.results import Tracks
from hil.views.live_page import feeding


@arguments.job
def track(
    path_or_result: File | Result,
    *,
    false_tracks: float | None = None,
    extent_cells: float | None = None,
    inject: File | None = None,
    sinr_db: float | None = None,
    seed: int | None = None,
    realtime: bool = False,
    live: bool | Feed = False,
    progress: bool = False,
    **processing: Unpack[ProcessingOptions],
) -> Tracks:
    """Join detections into tracks: range, velocity and angle over time, with an id for each target.

    A recording is tested by `auto` at a low threshold, so that a target too dim for any one
    coherent processing interval (CPI) can add up over many. A `Result` has only the detections that
    passed its own threshold; make it with `pfa=0.01` for the same gain.

    Args:
        path_or_result: A recording, or what `hil.process`, `hil.replay` or `hil.capture` gave.
        false_tracks: The most that noise may give in a thousand CPIs; by default 0.5.
        extent_cells: Detections this near to a track may be parts of its target. The default
            suits a point or a walker.
        inject: A scene whose targets are added to the recording.
        sinr_db: Replaces their level: the signal over interference and noise, for one pulse.
        seed: Replaces the scene's seed.
        realtime: Keep the pace at which it was recorded.
        live: Show the run in a page on 127.0.0.1. `progress` prints its address.
        progress: Show progress and warnings on stderr.
        processing: Such as `cells`, in place of the recording's. `detector` and `pfa` choose the
            detections that the tracker is given.

    Example:
        >>> (car,) = hil.track("road.h5")
        >>> car.id, round(car.points[0].range_m, -1)
        (1, 300.0)
        >>> car.micro_doppler().power.shape  # (Doppler bin, time)
        (128, 3)
    """
    rules = TrackRules.of_user(false_tracks, extent_cells)
    if isinstance(path_or_result, Result):
        given = dict(processing, inject=inject, sinr_db=sinr_db, seed=seed)
        given |= {"realtime": realtime or None, "live": live or None}
        if named := [key for key, value in given.items() if value is not None]:
            raise InputError(f"a Result is already detected; {', '.join(named)} need a recording")
        if path_or_result.tracks is not None and (false_tracks, extent_cells) == (None, None):
            return path_or_result.tracks
        with arguments.showing(progress):
            track_stage.prepare_tracker()
            found = track_stage.tracks_in(path_or_result, rules)
        return linked(found, path_or_result)
    options = {**processing, "detector": processing.get("detector") or track_stage.DETECTOR}
    job = replace(replay_job(options, None, inject, sinr_db, seed), rules=rules)
    file = arguments.as_path(path_or_result)
    with arguments.showing(progress), Reader(file) as reader, feeding(live, file.name) as feed:
        result = job.over(reader, feed=feed, realtime=realtime)
    tracks = recorded_in(result, file, job.choices.changes, job.injection).tracks
    assert tracks is not None
    return tracks
