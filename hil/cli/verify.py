"""hil verify"""

import json as json_text
import time
from collections import Counter
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from hil.cli import options
from hil.errors import InputError, RunError


def verify(
    plan: Annotated[str, typer.Argument(metavar="PLAN.toml", help="A plan, or 'example'.")],
    uri: Annotated[
        str | None, typer.Option(help="A cabled radio, or sim: for the simulator.")
    ] = None,
    recording: Annotated[
        Path | None, typer.Option(metavar="F.h5", help="Instead, inject into this recording.")
    ] = None,
    transmit: options.Consent = False,
    junit: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write JUnit XML.")
    ] = None,
    profile: Annotated[
        str | None, typer.Option(metavar="NAME_OR_FILE", help="Replaces the plan's profile.")
    ] = None,
    calibration: options.CalibrationFile = None,
    scene: Annotated[
        str | None,
        typer.Option(
            metavar="NAME_OR_FILE", help="The simulated board's errors, cable and faults."
        ),
    ] = None,
    timeout: options.Timeout = options.TIMEOUT_S,
    reconnect: options.Reconnect = options.RECONNECT_S,
    json: options.Json = False,
    force: options.Force = False,
) -> None:
    """Play a plan's scenarios through a cabled radio, and judge what it detects."""
    from hil.bench.verdicts import Result
    from hil.bench.verifying import Loop, by_injection
    from hil.cli.output import PREPARING
    from hil.config.calibration import load_calibration
    from hil.config.plan import load_plan
    from hil.config.profile import load_profile
    from hil.radio.rig import Address
    from hil.sources import open_source
    from hil.storage.outputs import check_output
    from hil.storage.reader import Reader
    from hil.views import bench_tables, tables, terminal
    from hil.views.junit import write_junit

    chosen, path = load_plan(plan)
    if (uri is None) == (recording is None):
        raise InputError("give one of --uri, for a cabled radio or sim:, and --recording")
    if recording and (transmit or profile or calibration or scene):
        raise InputError("--transmit, --profile, --calibration and --scene go with --uri")
    if junit:
        check_output(junit, path, recording or calibration or path, force=force)
    began, results = time.monotonic(), list[Result]()
    facts: dict[str, object] = {"source": uri or str(recording), "confidence": chosen.confidence}

    try:
        if uri is not None:
            radar = load_profile(profile or chosen.profile)
            board = options.simulated_scene(uri, radar, scene, None)
            table = load_calibration(calibration) if calibration else None
            address = Address(uri, None, timeout, reconnect)
            options.check_consent(uri, transmit)
            with terminal.waiting(PREPARING):
                loop = Loop(chosen, radar, table)
            with (
                open_source(
                    address,
                    loop.playback.carrier,
                    loop.simulated(board),
                    transmit=True,
                    calibration=table,
                    say=terminal.warn,
                ) as radio,
                terminal.counting("CPIs", sum(each.cpis for each in chosen.scenarios)) as advance,
            ):
                facts["board"] = radio.setup.provenance["settings"]["context"].get("hw_model")
                facts["loop_snr_db"] = round(loop.sound(radio), 1)
                results.extend(loop.run(radio, advance))
            options.say_how_it_was_left(address)
        elif recording:
            with Reader(recording) as reader:
                if len(reader) < max(each.cpis for each in chosen.scenarios):
                    terminal.warn(
                        f"{recording} has only {len(reader)} CPIs, fewer than the plan asks"
                    )
                total = sum(min(each.cpis, len(reader)) for each in chosen.scenarios)
                with terminal.counting("CPIs", total) as advance:
                    results.extend(by_injection(chosen, reader, advance))
    except (RunError, ValueError, KeyboardInterrupt) as error:  # last night's report must not stay
        judged = {each.scenario for each in results}
        left = [each.name for each in chosen.scenarios if each.name not in judged] or ["bench"]
        results += [Result(name, "runs", "error", str(error) or "interrupted") for name in left]
        if not isinstance(error, RunError):
            if junit:
                write_junit(junit, path.stem, results, facts, time.monotonic() - began)
            raise
        terminal.fail(error)

    counts = Counter(each.verdict for each in results)
    passed = counts.keys() == {"pass"}
    if junit:
        write_junit(junit, path.stem, results, facts, time.monotonic() - began)
    if json:
        table_of = {"passed": passed, **facts, "results": list(map(asdict, results))}
        print(json_text.dumps(table_of, indent=1, allow_nan=False))
    else:
        if judged_ones := [each for each in results if each.verdict != "error"]:
            bench_tables.print_results(judged_ones)
        tables.print_facts(facts | {"result": ", ".join(f"{n} {v}" for v, n in counts.items())})
    if counts["inconclusive"]:
        terminal.warn("an interval that spans its limit does not pass; more CPIs would decide it")
    if "loop_snr_db" in facts and chosen.bench.loop_snr_db is None:
        terminal.warn(
            "levels followed the measured loop, so a loss of sensitivity cannot show; put "
            f"loop_snr_db = {facts['loop_snr_db']} under [bench]"
        )
    if not passed:
        raise typer.Exit(1)
