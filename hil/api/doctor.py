"""Checking the software, the board and the signal."""

import logging
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import asdict
from pathlib import Path
from typing import Any

from hil.api import arguments
from hil.bench.bundle import bundling
from hil.bench.doctor import examine
from hil.bench.findings import Finding
from hil.config.inheritance import Overrides
from hil.config.profile import load_profile, shipped_profile
from hil.errors import InputError
from hil.radio.ad936x.libiio import check_uri
from hil.radio.ad936x.rig import Address
from hil.sources import SIMULATED
from hil.storage.outputs import check_output

log = logging.getLogger(__name__)


def doctor(
    profile: str | None,
    uri: str | None,
    *,
    transmit: bool,
    calibration: Path | None,
    set: Overrides,
    phaser_uri: str | None,
    timeout: float,
    bundle: Path | None,
    force: bool,
    show: Callable[[Finding], None],
) -> dict[str, Any]:
    """The arguments are the flags of `hil doctor`, and it gives the command's JSON.

    `show` is given each finding as it arrives.
    """
    if uri is None and (transmit or calibration or phaser_uri):
        raise InputError("--transmit, --calibration and --phaser-uri need --uri")
    if set and not profile:
        raise InputError("--set needs --profile")
    if uri not in (None, SIMULATED):
        check_uri(uri)
    if bundle:
        check_output(bundle, force=force)
    address = None if uri is None else Address(uri, phaser_uri, timeout, reconnect_s=timeout)
    chosen = load_profile(profile, set) if profile else None
    if phaser_uri and not chosen:
        chosen = shipped_profile("phaser")
    table = arguments.calibration_in(calibration)
    checks = []
    with bundling(bundle) if bundle else nullcontext() as evidence:
        for finding in examine(address, chosen, table, transmit=transmit, bundle=evidence):
            checks.append(asdict(finding))
            show(finding)
        report = {"ok": all(each["status"] != "fail" for each in checks), "checks": checks}
        if evidence:
            evidence.add_json("checks.json", report)
    if bundle:
        log.info("%s holds the versions, settings, commands and samples, and no password", bundle)
    return report
