"""hil calibrate"""

import json as json_text
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from hil.cli import options
from hil.errors import InputError

_reflector = options.panel("With a reflector instead of a splitter")


def calibrate(
    profile: options.Profile,
    uri: options.Uri,
    out: Annotated[Path, typer.Option(metavar="CAL.toml", help="The calibration to write.")],
    transmit: options.Consent = False,
    cpis: Annotated[int, typer.Option(min=2, max=10_000, help="How many CPIs to average.")] = 8,
    valid_hours: Annotated[
        float, typer.Option(min=1e-3, max=1e6, help="After this long it is stale.")
    ] = 168,
    angle_deg: Annotated[float | None, _reflector("Its angle from boresight.")] = None,
    range_m: Annotated[
        float | None, _reflector("Its range. By default, the strongest steady echo's.")
    ] = None,
    elements: Annotated[
        bool, _reflector("Also measure each of a Phaser's eight elements.", "--elements")
    ] = False,
    scene: options.Scene = None,
    seed: options.Seed = None,
    phaser_uri: options.PhaserUri = None,
    timeout: options.Timeout = options.TIMEOUT_S,
    json: options.Json = False,
    force: options.Force = False,
) -> None:
    """Measure each channel's gain, phase and delay, with TX1 split to every receiver."""
    from hil.bench import calibrating
    from hil.bench.elements import SOUNDINGS, measure_elements
    from hil.config.calibration import element_weights
    from hil.config.profile import load_profile
    from hil.radio.rig import Address
    from hil.sources import open_source
    from hil.storage.outputs import check_output, save_toml
    from hil.views import bench_tables, tables, terminal

    if range_m is not None and angle_deg is None:
        raise InputError("--range-m is a reflector's, and needs its --angle-deg")
    chosen = load_profile(profile)
    if elements and not (chosen.fmcw and angle_deg is not None):
        raise InputError("--elements needs a Phaser's profile, and a reflector's --angle-deg")
    seen = options.simulated_scene(uri, chosen, scene, seed)
    reflector = None if angle_deg is None else calibrating.Reflector(angle_deg, range_m)
    if reflector:
        placed = reflector.placed_in(seen, chosen)
        chosen, seen = reflector.aimed_at(chosen), seen if scene else placed
    else:
        chosen, seen = calibrating.for_a_splitter(chosen), seen.cabled("splitter")
    check_output(out, Path(profile), force=force)
    if own := chosen.radio.transmitter == "own":
        options.check_consent(uri, transmit)

    address = Address(uri, phaser_uri, timeout)
    measured = None
    with (
        open_source(address, chosen, seen, transmit=own, say=terminal.warn) as source,
        terminal.counting("CPIs measured", cpis * (1 + SOUNDINGS * elements)) as advance,
    ):
        sound = partial(calibrating.measure, source, chosen, reflector, cpis, advance)
        if elements:
            measured = measure_elements(source, chosen, sound)
            source.point(element_weights(chosen, measured))
        found = sound()
    options.say_how_it_was_left(address)
    calibration = calibrating.calibration_of(source.setup, found, reflector, valid_hours, measured)
    save_toml(calibration, out)

    doubts = list(calibrating.doubts(calibration, found))
    if json:
        extra = {"snr_db": found.snr_db.tolist(), "warnings": doubts}
        print(json_text.dumps(calibration.model_dump(mode="json") | extra, indent=1))
    else:
        bench_tables.print_calibration(calibration, found)
        tables.print_facts(
            {
                "reflector": reflector and f"at {source.setup.sampling.range_m(found.cell):.4g} m",
                "phase error": f"{found.phase_error_deg:.2g} degrees, from {found.cpis} CPIs",
                "valid": f"for board {calibration.valid_for.serial} with these settings, "
                f"for {valid_hours:g} hours",
                "use it": f"hil capture --calibration {out} ...",
            }
        )
    for doubt in doubts:
        terminal.warn(doubt)
