"""Holding a bench to a test plan."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Unpack

from hil import progress as tasks
from hil.api import arguments
from hil.api.arguments import File
from hil.bench.history import History, rows_of, series_of
from hil.bench.plan_runs import Loop, by_injection, n_runs
from hil.bench.verdicts import Check
from hil.chain.choices import Choices
from hil.config.calibration import Calibration
from hil.config.inheritance import Overrides
from hil.config.plan import Plan, load_plan
from hil.config.profile import Profile, load_profile
from hil.config.scene import Scene
from hil.errors import InputError, RunError
from hil.options.keywords import ProcessingOptions
from hil.radio.ad936x.connection import TIMEOUT_S
from hil.radio.ad936x.rig import RECONNECT_S, Address
from hil.sources import open_source
from hil.storage.outputs import check_output
from hil.storage.reader import Reader
from hil.views.junit import write_junit


@dataclass
class Verification:
    """A plan's verdicts. It is true if it passed.

    Attributes:
        facts: The `source` and the `confidence` and, for a radio, the `board` and `loop_snr_db`.
        results: Each check, with its `scenario`, `check`, `verdict`, `detail`, `limit`, `measured`,
            `interval` and `chance`. A verdict is pass, fail, inconclusive or error.
        error: Why the radio could not finish the plan, or None.
        trend: The picture that was drawn of the history, or None.
    """

    facts: dict[str, object]
    results: list[Check] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    error: str | None = None
    trend: Path | None = None

    @property
    def passed(self) -> bool:
        return {each.verdict for each in self.results} == {"pass"}

    def __bool__(self) -> bool:
        return self.passed


@arguments.job
def verify(
    plan: File,
    uri: str | None = None,
    *,
    recording: File | None = None,
    transmit: bool = False,
    junit: File | None = None,
    history: File | None = None,
    profile: File | None = None,
    set: Overrides = (),
    calibration: File | None = None,
    scene: File | None = None,
    timeout: float = TIMEOUT_S,
    reconnect: float = RECONNECT_S,
    force: bool = False,
    progress: bool = False,
    **processing: Unpack[ProcessingOptions],
) -> Verification:
    """Play a plan's scenarios through a cabled radio, and judge what it detects.

    Args:
        plan: A TOML file, or "example".
        uri: The cabled radio, or "sim:" for the simulated board.
        recording: Instead of a radio, a recording to inject the targets into.
        transmit: Must be True for a radio, because this transmits.
        junit: Also write JUnit XML to this file.
        history: Add this run's figures to this file, as CSV or else JSON Lines. Their trends are
            drawn in a PNG file of the same name, and one that drifts gets a warning.
        profile: Replaces the plan's profile.
        set: Keys that override the profile's, such as {"radio.rx_gain_db": 30}.
        calibration: A file from `hil calibrate`.
        scene: The simulated board's errors, cable and faults.
        timeout: How long to wait for the radio's answer, in seconds.
        reconnect: How long to retry a lost link, in seconds.
        force: Replace `junit` if it exists.
        progress: Show progress and warnings on stderr.
        processing: Such as `detector` and `pfa`, in place of the plan's.

    Example:
        >>> assert hil.verify("example", "sim:").passed
    """
    chosen, path = load_plan(str(plan))
    choices = arguments.choices_of(processing)
    keys = chosen.processing.model_dump(exclude_unset=True) | dict(choices.changes)
    choices = replace(choices, changes=keys, origin="the plan's processing")
    if (uri is None) == (recording is None):
        raise InputError("give one of --uri, for a cabled radio or sim:, and --recording")
    if recording and (transmit or profile or set or calibration or scene):
        raise InputError("--transmit, --profile, --set, --calibration and --scene go with --uri")
    report = arguments.as_path(junit) if junit else None
    # A failure is reported too, and may come before these have been read.
    others = [arguments.as_path(x) for x in (recording, profile, calibration, scene) if x]
    if report:
        check_output(report, *others, force=force)
        others.append(report)
    kept = _history(arguments.as_path(history), path, *others, force=force) if history else None
    began = time.monotonic()
    found = Verification({"source": uri or str(recording), "confidence": chosen.confidence})
    try:
        with arguments.showing(progress):
            if uri is not None:
                radar = load_profile(str(profile or chosen.profile), set)
                board = arguments.simulated_scene(uri, radar, scene, None)
                table = arguments.calibration_in(calibration)
                arguments.check_consent(uri, transmit)
                address = Address(uri, None, timeout, reconnect)
                found.results.extend(
                    _through_cables(chosen, choices, radar, address, board, table, found)
                )
            elif recording:
                found.results.extend(
                    _injected(chosen, choices, arguments.as_path(recording), found)
                )
    except (RunError, ValueError, KeyboardInterrupt) as error:
        found.error = str(error) or "interrupted"
        judged = {each.scenario for each in found.results}
        left = [each.name for each in chosen.scenarios if each.name not in judged] or ["bench"]
        found.results += [Check(name, "runs", "error", found.error) for name in left]
        if not isinstance(error, RunError):
            raise
    finally:  # after a failure too, so that last night's report does not stay
        if report and found.results:
            write_junit(report, path.stem, found.results, found.facts, time.monotonic() - began)
        if kept and found.results:
            _keep(kept, path.stem, found)
    if any(each.verdict == "inconclusive" for each in found.results):
        found.warnings.append(
            "an interval that spans its limit, or what chance gives, does not pass; more CPIs may "
            "decide it"
        )
    return found


def _history(path: Path, *others: Path, force: bool) -> History:
    from hil.views import trend_plot

    history = History(path, *others)
    picture = path.with_suffix(".png")
    check_output(picture, path, *others, force=force or trend_plot.is_ours(picture))
    return history


def _keep(history: History, plan: str, found: Verification) -> None:
    from hil.views import trend_plot

    rows = history.add(rows_of(plan, found.results, found.facts.get("loop_snr_db")))
    if series := series_of(rows, plan):
        found.trend = history.path.with_suffix(".png")
        trend_plot.save_trend(series, plan, found.trend)
        found.warnings += filter(None, (each.drift() for each in series))


def _through_cables(
    plan: Plan,
    choices: Choices,
    profile: Profile,
    address: Address,
    board: Scene,
    calibration: Calibration | None,
    found: Verification,
) -> Iterator[Check]:
    loop = Loop(plan, choices, profile, calibration)
    total = sum(each.cpis * n_runs(each, recorded=False) for each in plan.scenarios)
    carrier = loop.playback.carrier
    cabled = loop.simulated(board)
    with (
        open_source(address, carrier, cabled, transmit=True, calibration=calibration) as radio,
        tasks.counting("CPIs", total) as advance,
    ):
        found.facts["board"] = radio.setup.radio.model
        found.facts["loop_snr_db"] = loop_snr_db = round(loop.sound(radio), 1)
        if plan.bench.loop_snr_db is None:
            found.warnings.append(
                "levels followed the measured loop, so a loss of sensitivity cannot show; put "
                f"loop_snr_db = {loop_snr_db} under [bench]"
            )
        yield from loop.run(radio, advance)


def _injected(
    plan: Plan, choices: Choices, recording: Path, found: Verification
) -> Iterator[Check]:
    with Reader(recording) as reader:
        if len(reader) < max(each.cpis for each in plan.scenarios):
            found.warnings.append(
                f"{recording} has only {len(reader)} CPIs, fewer than the plan asks"
            )
        total = sum(
            min(each.cpis, len(reader)) * n_runs(each, recorded=True) for each in plan.scenarios
        )
        with tasks.counting("CPIs", total) as advance:
            yield from by_injection(plan, choices, reader, advance)
