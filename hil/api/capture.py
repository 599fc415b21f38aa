"""Recording from a radio, and detecting as the CPIs arrive."""

from typing import Unpack

from hil.api import arguments
from hil.api.arguments import File
from hil.chain import track_stage
from hil.chain.results import Result
from hil.config.inheritance import Overrides
from hil.config.profile import load_profile
from hil.config.tracking import TrackRules
from hil.errors import InputError
from hil.jobs.capture import Capture
from hil.jobs.live_feed import Feed
from hil.jobs.track_samples import recorded_in
from hil.options.keywords import ProcessingOptions
from hil.radio.ad936x.connection import TIMEOUT_S
from hil.radio.ad936x.rig import RECONNECT_S, Address
from hil.views.live_page import feeding


@arguments.job
def capture(
    profile: File,
    uri: str,
    out: File,
    *,
    cpis: int | None,
    transmit: bool = False,
    scene: File | None = None,
    seed: int | None = None,
    calibration: File | None = None,
    set: Overrides = (),
    detect: bool = True,
    track: bool = False,
    false_tracks: float | None = None,
    extent_cells: float | None = None,
    phaser_uri: str | None = None,
    timeout: float = TIMEOUT_S,
    reconnect: float = RECONNECT_S,
    force: bool = False,
    live: bool | Feed = False,
    progress: bool = False,
    **processing: Unpack[ProcessingOptions],
) -> Result:
    """Record from a radio, and detect as the coherent processing intervals (CPIs) arrive.

    However it ends, the transmitter is off and the recording is whole. If an error or an interrupt
    ends it after the first CPI, the exception's `result` has what was found until then.

    Args:
        profile: A shipped profile's name, or a TOML file.
        uri: "ip:HOST", "usb:BUS.DEVICE.INTERFACE", or "sim:" for the simulated board.
        out: The recording to write.
        cpis: How many to take. With None it runs until Ctrl-C, and then returns. SIGTERM ends the
            script too.
        transmit: Send the profile's pulse. Without it, the radio only listens.
        scene: What the simulated board sees: a shipped name, or a file.
        seed: Replaces the scene's seed.
        calibration: A file from `hil calibrate`.
        set: Keys that override the profile's, such as {"waveform.pulses": 32}.
        detect: False only records.
        track: Also follow targets, into the result's `tracks`. The detector is then `auto`, unless
            `detector` names another.
        false_tracks: The most that noise may give in a thousand CPIs; see `hil.track`.
        extent_cells: Detections this near to a track may be parts of its target.
        phaser_uri: The address of a Phaser's Raspberry Pi.
        timeout: How long to wait for the radio's answer, in seconds.
        reconnect: How long to retry a lost link, in seconds.
        force: Replace `out` if it exists.
        live: Show the run in a page on 127.0.0.1. `progress` prints its address.
        progress: Show progress and warnings on stderr.
        processing: Such as `detector` and `pfa`, in place of the profile's.

    Example:
        >>> result = hil.capture("pluto-2r2t", "sim:", "car.h5", cpis=3, transmit=True)
        >>> round(result.detections[0].range_m, -1)
        300.0
    """
    arguments.check_switch(transmit)
    if track and not detect:
        raise InputError("--track needs detection; leave out --no-detect, or run 'hil track' later")
    if not track and (false_tracks, extent_cells) != (None, None):
        raise InputError("--false-tracks and --extent-cells go with --track")
    if track:
        processing["detector"] = processing.get("detector") or track_stage.DETECTOR
    chosen = load_profile(str(profile), set)
    choices = arguments.choices_of(processing)
    chosen = chosen.model_copy(update={"processing": choices.applied_to(chosen.processing)})
    job = Capture(
        chosen,
        Address(uri, phaser_uri, timeout, reconnect),
        arguments.simulated_scene(uri, chosen, scene, seed),
        arguments.as_path(out),
        arguments.count(cpis, "cpis"),
        transmit,
        force,
        arguments.calibration_in(calibration),
        choices.builder(chosen.processing),
        detect,
        rules=TrackRules.of_user(false_tracks, extent_cells) if track else None,
    )
    with arguments.showing(progress), feeding(live, f"capture from {uri}") as feed:
        result = job.run(feed)
    return recorded_in(result, job.out, {})
