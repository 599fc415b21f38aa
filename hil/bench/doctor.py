"""Checks of the software, the board and the signal, each with its remedy."""

import ctypes.util
from collections.abc import Iterator
from contextlib import closing

from hil.bench import band_survey, signal_checks
from hil.bench.bundle import Bundle, installed_version
from hil.bench.findings import Finding, attempt, failure
from hil.config.calibration import Calibration
from hil.config.profile import Profile, shipped_profile
from hil.errors import RunError
from hil.radio.ad936x import driver, libiio
from hil.radio.ad936x.link import Link
from hil.radio.ad936x.rig import TDD_REMEDY, Address, Rig
from hil.sources import SIMULATED, check_source


def software() -> Iterator[Finding]:
    binding = installed_version("pylibiio")
    pyadi = installed_version("pyadi-iio")
    if binding and pyadi and binding.startswith("0."):
        yield Finding("binding", "ok", f"pylibiio {binding}, pyadi-iio {pyadi}")
    else:
        detail = f"pylibiio {binding or 'is missing'}, pyadi-iio {pyadi or 'is missing'}"
        yield Finding("binding", "fail", detail, "pip install 'pylibiio<1' pyadi-iio==0.0.21")
    try:
        major, minor, _ = libiio.load()[0].version
    except RunError as error:
        library = ctypes.util.find_library("iio") or ctypes.util.find_library("libiio")
        detail = f"{library} does not work with the binding" if library else "not installed"
        yield Finding("libiio", "fail", detail, failure("libiio", error).remedy)
    else:
        yield Finding("libiio", "ok", f"version {major}.{minor}")


def examine(
    address: Address | None,
    profile: Profile | None,
    calibration: Calibration | None = None,
    *,
    transmit: bool = False,
    bundle: Bundle | None = None,
) -> Iterator[Finding]:
    """Run the checks in order, leaving out those that an earlier failure makes pointless."""
    if address and address.uri == SIMULATED:
        found = []
        profile = profile or shipped_profile("pluto-2r2t")
    else:
        found = list(software())
    if profile and profile.radio.spec.chips > 1 and found:
        found.append(attempt("libad9361", libiio.load_multichip, "installed"))
    yield from found
    if profile:
        detail = f"{profile.radio.board}; its usual link allows a duty of {profile.duty():.1%}"
        yield Finding("profile", "ok", detail)
    if address is None:
        yield Finding("radio", "skip", "not checked", "Give its address with --uri.")
    if address is None or any(each.status == "fail" for each in found):
        return
    if address.uri != SIMULATED:
        try:
            rig = Rig(address)
        except RunError as error:
            yield failure("reachable", error)
            return
        with closing(rig):
            if bundle:
                bundle.add_context("context.xml", rig.link)
            if bundle and rig.phaser:
                bundle.add_context("phaser-context.xml", rig.phaser)
            profile = profile or shipped_profile(rig.link.usual_profile)
            found = [Finding("reachable", "ok", address.uri), *_board(rig, profile)]
        yield from found
        if any(each.status == "fail" for each in found):
            return
    assert profile
    check_source(address, profile, transmit=transmit)
    try:
        yield from (found := list(signal_checks.listening(address, profile, calibration, bundle)))
        if all(each.status != "fail" for each in found if each.check == "calibration"):
            for finding in signal_checks.sounding(address, profile, bundle, transmit=transmit):
                found.append(finding)
                yield finding
        if any(each.status == "fail" for each in found if each.check in ("noise", "leakage")):
            yield Finding("band", "skip", "not checked", "First the receiver must hear properly.")
        elif profile.radio.transmitter == "own":  # an external one cannot be told to keep quiet
            yield band_survey.survey(address, profile)
    except RunError as error:
        yield failure("capture", error)
    else:
        if address.uri != SIMULATED:
            driver.part(address)


def _identity(link: Link, profile: Profile) -> Finding:
    """Check the board's name. Only a name from another family of boards is a failure."""
    model, serial, firmware = map(link.identity.get, ("hw_model", "hw_serial", "fw_version"))
    detail = (
        f"{model or 'an AD936x'}, serial {serial or 'unknown'}, firmware {firmware or 'unknown'}"
    )
    spec = profile.radio.spec
    name = (model or "").lower()
    if ("fmcomms" if spec.pluto else "pluto") in name:
        remedy = f"The profile is for a {spec.model}; use --profile {link.usual_profile}."
        return Finding("identity", "fail", detail, remedy)
    if ("pluto" if spec.pluto else "fmcomms") not in name:
        remedy = "The name is unknown, so the checks below judge the board by what it can do."
        return Finding("identity", "warn" if name else "skip", detail, remedy)
    return Finding("identity", "ok", detail)


def _engine(rig: Rig, profile: Profile) -> Finding:
    if not rig.engine:
        return Finding(
            "TDD engine", "warn", "absent", f"Range zero comes from leakage; {TDD_REMEDY}."
        )
    if profile.fmcw or not (reason := rig.why_free_running(profile)):
        return Finding("TDD engine", "ok", "present")
    if rig.engine.syncs_tx:
        return Finding("TDD engine", "ok", f"present, but this profile runs free: {reason}")
    return Finding(
        "TDD engine", "warn", reason, "Until you update it, range zero comes from leakage."
    )


def _board(rig: Rig, profile: Profile) -> Iterator[Finding]:
    link = rig.link
    yield _identity(link, profile)
    fits = f"{link.n_channels}, of which the profile needs {profile.array.channels}"
    yield attempt("channels", lambda: link.check_channels(profile), fits)
    if link.n_channels >= profile.array.channels:
        yield attempt("limits", lambda: rig.check_fits(profile), "the board can run the profile")
    free = attempt("free", link.check_free, "no other program has a buffer open")
    if free.status == "ok" and link.full_duplex:
        rig.check_wiring()
    if profile.radio.spec.pluto:
        yield _engine(rig, profile)
    remedy = "Close it, or wait a minute. 'hil board off' silences it meanwhile."
    yield free if free.status == "ok" else Finding("free", "fail", free.detail, remedy)
