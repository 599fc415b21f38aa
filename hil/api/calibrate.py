"""Measuring a radio's channels."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path

from hil import progress as tasks
from hil.api import arguments
from hil.bench import channel_calibration
from hil.bench.element_calibration import SOUNDINGS, measure_elements
from hil.bench.sounding import Sounding
from hil.config.calibration import Calibration, element_weights
from hil.config.inheritance import Overrides
from hil.config.profile import load_profile
from hil.errors import InputError
from hil.radio.ad936x.rig import Address
from hil.sources import open_source
from hil.storage.outputs import check_output, save_toml


@dataclass(frozen=True)
class Calibrated:
    calibration: Calibration
    sounding: Sounding
    reflector_m: float | None  # where the reflector was found
    warnings: list[str]


def calibrate(
    profile: str,
    uri: str,
    out: Path,
    *,
    transmit: bool,
    cpis: int,
    valid_hours: float,
    angle_deg: float | None,
    range_m: float | None,
    elements: bool,
    set: Overrides,
    scene: str | None,
    seed: int | None,
    phaser_uri: str | None,
    timeout: float,
    force: bool,
) -> Calibrated:
    """The arguments are the flags of `hil calibrate`."""
    if range_m is not None and angle_deg is None:
        raise InputError("--range-m is a reflector's, and needs its --angle-deg")
    chosen = load_profile(profile, set)
    if elements and not (chosen.fmcw and angle_deg is not None):
        raise InputError("--elements needs a Phaser's profile, and a reflector's --angle-deg")
    seen = arguments.simulated_scene(uri, chosen, scene, seed)
    reflector = None if angle_deg is None else channel_calibration.Reflector(angle_deg, range_m)
    if reflector:
        placed = reflector.placed_in(seen, chosen)
        chosen = reflector.aimed_at(chosen)
        seen = seen if scene else placed
    else:
        chosen = channel_calibration.for_a_splitter(chosen)
        seen = seen.cabled("splitter")
    check_output(out, force=force)
    if own := chosen.radio.transmitter == "own":
        arguments.check_consent(uri, transmit)

    measured = None
    with (
        open_source(Address(uri, phaser_uri, timeout), chosen, seen, transmit=own) as source,
        tasks.counting("CPIs measured", cpis * (1 + SOUNDINGS * elements)) as advance,
    ):
        if reflector and chosen.fmcw:
            reflector = reflector.behind_cables(source, chosen)
        sound = partial(channel_calibration.measure, source, chosen, reflector, cpis, advance)
        if elements:
            measured = measure_elements(source, chosen, sound)
            source.point(element_weights(chosen, measured))
        found = sound()
    calibration = channel_calibration.calibration_of(
        source.setup, found, reflector, valid_hours, measured
    )
    save_toml(calibration, out)
    reflector_m = source.setup.sampling.range_m(found.cell) if reflector else None
    warnings = list(channel_calibration.doubts(calibration, found, chosen, reflector))
    return Calibrated(calibration, found, reflector_m, warnings)
