"""Checks of the software, the link and the signal, each with its remedy."""

import ctypes.util
import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from importlib import metadata
from typing import Literal

import numpy as np

from hil.bench.sounding import sound
from hil.burst import Burst, Flag, Source
from hil.config.boards import BYTES_PER_SAMPLE
from hil.config.calibration import Calibration
from hil.config.profile import Profile, load_profile
from hil.config.scene import scene_for
from hil.errors import InputError, RunError
from hil.radio import libiio
from hil.radio.driver import Radio
from hil.radio.rig import Address, Rig
from hil.sources import SIMULATED, check_source, open_source

_CPIS = 3
_DEAD_COUNTS, _FAINT_COUNTS, _LOUD_COUNTS = 0.5, 2.0, 400.0
_IMBALANCE_DB = 10.0
_WEAK_LEAKAGE_DB = 20.0


@dataclass(frozen=True)
class Finding:
    check: str
    status: Literal["ok", "warn", "fail", "skip"]
    detail: str
    remedy: str | None = None


def _failure(check: str, error: Exception) -> Finding:
    """Our errors give their cause and then, in a sentence of its own, the remedy."""
    cause, _, remedy = str(error).partition(". ")
    if not remedy:
        cause, _, remedy = cause.partition("; ")
    return Finding(check, "fail", cause, remedy or "Replug the board, and try again.")


def _attempt(check: str, action: Callable[[], object], detail: str) -> Finding:
    try:
        action()
    except (RunError, InputError) as error:
        return _failure(check, error)
    return Finding(check, "ok", detail)


def _version(package: str) -> str | None:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None


def software() -> Iterator[Finding]:
    binding, pyadi = _version("pylibiio"), _version("pyadi-iio")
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
        yield Finding("libiio", "fail", detail, _failure("libiio", error).remedy)
    else:
        yield Finding("libiio", "ok", f"version {major}.{minor}")


def examine(
    address: Address | None,
    profile: Profile | None,
    calibration: Calibration | None = None,
    *,
    transmit: bool = False,
) -> Iterator[Finding]:
    """The findings in order. Those that a failure makes pointless are left out."""
    if address and address.uri == SIMULATED:
        found, profile = [], profile or load_profile("pluto-2r2t")
    else:
        found = list(software())
    if profile and profile.radio.spec.chips > 1 and found:
        found.append(_attempt("libad9361", libiio.load_multichip, "installed"))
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
            yield _failure("reachable", error)
            return
        yield Finding("reachable", "ok", address.uri)
        profile = profile or load_profile(rig.link.usual_profile)
        found = list(_board(rig, profile))
        yield from found
        if any(each.status == "fail" for each in found):
            return
    assert profile
    check_source(address, profile, transmit=transmit)
    try:
        yield from (found := list(_listening(address, profile, calibration)))
        if all(each.status != "fail" for each in found if each.check == "calibration"):
            yield from _sounding(address, profile, transmit=transmit)
    except RunError as error:
        yield _failure("capture", error)


def _board(rig: Rig, profile: Profile) -> Iterator[Finding]:
    link, spec = rig.link, profile.radio.spec
    model, serial, firmware = map(link.identity.get, ("hw_model", "hw_serial", "fw_version"))
    detail = (
        f"{model or 'an AD936x'}, serial {serial or 'unknown'}, firmware {firmware or 'unknown'}"
    )
    if model and spec.pluto != ("pluto" in model.lower()):
        remedy = f"The profile is for a {spec.model}; use --profile {link.usual_profile}."
        yield Finding("identity", "fail", detail, remedy)
    else:
        yield Finding("identity", "ok", detail)
    fits = f"{link.n_channels}, as {profile.radio.board} needs"
    yield _attempt("channels", lambda: link.check_channels(profile), fits)
    if link.n_channels == profile.array.channels:
        yield _attempt("limits", lambda: rig.check_fits(profile), "the board can run the profile")
    if rig.engine:
        yield Finding("TDD engine", "ok", "present")
    elif spec.pluto:
        remedy = "Firmware 0.39 or later has one. Until then, range zero comes from leakage."
        yield Finding("TDD engine", "warn", "absent", remedy)
    free = _attempt("free", link.check_free, "no other program has a buffer open")
    remedy = "Close it, or wait a minute. 'hil board off' silences it meanwhile."
    yield free if free.status == "ok" else Finding("free", "fail", free.detail, remedy)


def _listening(
    address: Address, profile: Profile, calibration: Calibration | None
) -> Iterator[Finding]:
    with open_source(address, profile, scene_for(profile), transmit=False) as source:
        bursts, waits_s = _take(source)
    if waits_s:
        yield _link(profile, min(waits_s))
    lost = sum(bool(burst.flags & (Flag.OVERFLOW | Flag.GAP)) for burst in bursts)
    remedy = "Close other programs, and connect the board without a hub." if lost else None
    detail = f"{lost} of {len(bursts)} blocks lost samples"
    yield Finding("continuity", "warn" if lost else "ok", detail, remedy)
    yield _noise(bursts)
    if calibration:
        settings = source.setup.provenance["settings"]
        yield _attempt("calibration", lambda: calibration.check(settings), "valid")


def _take(source: Source) -> tuple[list[Burst], list[float]]:
    bursts, waits_s = [], []
    for burst in itertools.islice(source, _CPIS):
        bursts.append(burst)
        waits_s += [source.waited_s] if isinstance(source, Radio) else []
    return bursts, waits_s


def _link(profile: Profile, waited_s: float) -> Finding:
    radio = profile.radio
    if profile.fmcw:  # a triggered block is also taken while we wait
        waited_s = max(waited_s - profile.cpi_s, waited_s / 10)
    rate, usual = profile.block_bytes / waited_s, radio.spec.link_bytes_per_s
    needed = radio.sample_rate_hz * profile.array.channels * BYTES_PER_SAMPLE
    detail = f"{rate / 1e6:.3g} MB/s, which allows a duty of {profile.duty(rate):.1%}"
    if rate < usual / 2 and rate < 0.9 * needed:
        remedy = (
            f"About {usual / 1e6:.0f} MB/s is usual. Try another cable, and a port with no hub."
        )
        return Finding("link", "warn", detail, remedy)
    return Finding("link", "ok", detail)


def _noise(bursts: list[Burst]) -> Finding:
    counts = np.min([burst.samples.std(axis=2).mean(axis=(1, 2)) for burst in bursts], axis=0)
    detail = f"{', '.join(f'{each:.1f}' for each in counts)} counts RMS"
    weakest = int(counts.argmin())
    if any(Flag.CLIPPED in burst.flags for burst in bursts):
        remedy = "Something else is overloading it. Lower rx_gain_db, or change carrier_hz."
        return Finding("noise", "fail", f"{detail}, and clipping", remedy)
    if counts.max() > 10 ** (_IMBALANCE_DB / 20) * counts[weakest]:
        remedy = f"Channel {weakest} looks dead, or another is jammed. Check their connectors."
        return Finding("noise", "fail", detail, remedy)
    if counts[weakest] < _FAINT_COUNTS:
        remedy = "Rounding hides the noise, and weak echoes with it. Raise rx_gain_db."
        return Finding(
            "noise", "fail" if counts[weakest] < _DEAD_COUNTS else "warn", detail, remedy
        )
    if counts.max() > _LOUD_COUNTS:
        return Finding("noise", "warn", detail, "Little headroom is left. Lower rx_gain_db.")
    return Finding("noise", "ok", detail)


def _sounding(address: Address, profile: Profile, *, transmit: bool) -> Iterator[Finding]:
    if not transmit and profile.radio.transmitter == "own":
        yield Finding("leakage", "skip", "not checked", "Add --transmit to send the pulse.")
        return
    profile = profile.at_range_zero()
    with open_source(address, profile, scene_for(profile), transmit=transmit) as source:
        bursts, _ = _take(source)
    try:
        found = sound(profile, source.setup, bursts, range(2))
    except RunError as error:
        yield _failure("leakage", error)
        return
    method = source.setup.provenance["settings"]["range_zero"]
    detail = (
        f"{', '.join(f'{each:.1f}' for each in found.snr_db)} dB of SNR; range zero by {method}"
    )
    weakest = int(found.snr_db.argmin())
    if found.snr_db[weakest] < _WEAK_LEAKAGE_DB:
        remedy = f"Channel {weakest} hardly hears the pulse. Check its cable, or raise tx_gain_db."
        yield Finding("leakage", "warn", detail, remedy)
    else:
        yield Finding("leakage", "ok", detail)
    if any(Flag.PHASE_JUMP in burst.flags for burst in bursts):
        yield Finding("phase", "fail", "it jumps within a CPI", "Check the supply and the clock.")
    else:
        yield Finding("phase", "ok", "steady within each CPI")
