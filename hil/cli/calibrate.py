"""hil calibrate"""

import json as json_text
from pathlib import Path
from typing import Annotated

import typer

from hil.cli import options

_reflector = options.panel("With a reflector instead of a splitter")


def calibrate(
    profile: options.Profile,
    uri: options.Uri,
    out: Annotated[Path, typer.Option(metavar="CAL.toml", help="The calibration to write.")],
    transmit: options.Consent = False,
    cpis: Annotated[
        int,
        typer.Option(
            min=2, max=10_000, help="How many coherent processing intervals (CPIs) to average."
        ),
    ] = 8,
    valid_hours: Annotated[
        float,
        typer.Option(min=1e-3, max=1e6, help="Refuse to use the calibration once it is this old."),
    ] = 168,
    angle_deg: Annotated[float | None, _reflector("The reflector's angle from boresight.")] = None,
    range_m: Annotated[
        float | None,
        _reflector(
            "The reflector's range, which on a Phaser also measures the cables. By default, the "
            "strongest steady echo is taken for it."
        ),
    ] = None,
    elements: Annotated[
        bool, _reflector("Also measure each of a Phaser's eight elements.", "--elements")
    ] = False,
    set: options.Set = None,
    scene: options.Scene = None,
    seed: options.Seed = None,
    phaser_uri: options.PhaserUri = None,
    timeout: options.Timeout = options.TIMEOUT_S,
    json: options.Json = False,
    force: options.Force = False,
) -> None:
    """Measure each channel's gain, phase and delay, with TX1 split to every receiver."""
    from hil.api import calibrate as api
    from hil.views import bench_tables, tables, terminal

    done = api.calibrate(
        profile,
        uri,
        out,
        transmit=transmit,
        cpis=cpis,
        valid_hours=valid_hours,
        angle_deg=angle_deg,
        range_m=range_m,
        elements=elements,
        set=set or (),
        scene=scene,
        seed=seed,
        phaser_uri=phaser_uri,
        timeout=timeout,
        force=force,
    )
    calibration = done.calibration
    found = done.sounding
    offset_m = calibration.range_offset_m
    if json:
        extra = {"snr_db": found.snr_db.tolist(), "warnings": done.warnings}
        print(json_text.dumps(calibration.model_dump(mode="json") | extra, indent=1))
    else:
        bench_tables.print_calibration(calibration, found)
        tables.print_facts(
            {
                "reflector": done.reflector_m and f"at {done.reflector_m:.4g} m",
                "range offset": None if offset_m is None else f"{offset_m:.2f} m, from the cables",
                "phase error": f"{found.phase_error_deg:.2g} degrees, from {found.cpis} CPIs",
                "valid": f"for board {calibration.valid_for.serial} with these settings, "
                f"for {valid_hours:g} hours",
                "use it": f"hil capture --calibration {out} ...",
            }
        )
    terminal.warn_of_the_rest(done.warnings)
