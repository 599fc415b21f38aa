"""The doctor's checks of the signal: first listening, and then with the pulse on."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from hil.bench.bundle import Bundle
from hil.bench.findings import Finding, attempt, failure
from hil.bench.sounding import LEAST_HEARD_DB, Sounding, sound_leakage
from hil.bench.sweep_check import check_sweep
from hil.burst import Burst, Flag, Transceiver
from hil.config.boards import BYTES_PER_SAMPLE
from hil.config.calibration import Calibration, angle_doubt
from hil.config.profile import Profile
from hil.config.scene import scene_for
from hil.config.settings import RadioSettings
from hil.errors import RunError
from hil.radio.ad936x.driver import EXTERNAL_REMEDY, NO_FIR, Radio
from hil.radio.ad936x.rig import Address
from hil.radio.interference import quiet_in
from hil.radio.phase import FEWEST_PULSES
from hil.sources import open_source

_SOUND_CPIS = 3
_MOST_CPIS = 6  # it takes three bad blocks for the driver to give up on TDD
# RMS noise, in the ADC's counts. Under half a count, most samples round to zero. Under 2, rounding
# starts to add to the noise. Over 400, its peaks of five deviations reach the full scale of 2,048.
_DEAD_COUNTS = 0.5
_FAINT_COUNTS = 2.0
_HIGH_COUNTS = 400.0
_IMBALANCE_DB = 10.0  # far more than the gains of healthy channels differ by
_WEAK_LEAKAGE_DB = 20.0  # much below this, a missing pulse cannot be told from noise
_DEAF_DB = 30.0  # under another channel; antennas side by side do not leak so differently
_UNTIMED = "That takes clear leakage or, on a Phaser, a static echo and eight ramps a CPI."
_REPORT_IT = "Captures work, but please report this with 'hil doctor --bundle F.zip'."


@dataclass(frozen=True)
class _Trial:
    source: Transceiver  # closed by now
    bursts: list[Burst]
    waits_s: list[float]  # for each block to cross the link

    @classmethod
    def run(
        cls,
        address: Address,
        profile: Profile,
        bundle: Bundle | None,
        name: str,
        *,
        transmit: bool,
        ramping: bool = True,
    ) -> "_Trial":
        scene = scene_for(profile)
        with open_source(address, profile, scene, transmit=transmit, parting=False) as source:
            trial = cls(source, [], [])
            if not ramping:
                source.hold_frequency()
            try:
                for burst in itertools.islice(source, _MOST_CPIS):
                    trial.bursts.append(burst)
                    if isinstance(source, Radio) and source.last_block:
                        trial.waits_s.append(source.last_block.waited_s)
                    if sum(not each.flags.spoilt for each in trial.bursts) == _SOUND_CPIS:
                        break
            finally:
                if bundle and trial.bursts:
                    bundle.add_capture(name, profile, source, trial.bursts)
        return trial

    def count(self, flags: Flag) -> int:
        return sum(bool(burst.flags & flags) for burst in self.bursts)


def listening(
    address: Address, profile: Profile, calibration: Calibration | None, bundle: Bundle | None
) -> Iterator[Finding]:
    trial = _Trial.run(address, profile, bundle, "listening", transmit=False)
    settings = trial.source.setup.radio
    if trial.waits_s:
        yield _link(profile, min(trial.waits_s))
    if settings.fir is False:
        yield Finding("filter", "warn", NO_FIR, "Other firmware may take one.")
    if not profile.fmcw:  # a triggered block has no overflow bit, so only echoes can show a loss
        yield _continuity(trial)
    yield _noise(trial.bursts)
    if finding := _calibration(profile, calibration, settings):
        yield finding


def _calibration(
    profile: Profile, calibration: Calibration | None, settings: RadioSettings
) -> Finding | None:
    if calibration:
        found = attempt("calibration", lambda: calibration.check(settings), "valid")
        if found.status != "ok":
            return found
    if doubt := angle_doubt(profile.radio.spec, calibration):
        detail, _, remedy = doubt.partition("; ")
        return Finding("calibration", "warn", detail, f"{remedy}.")
    if calibration and not settings.serial:
        detail = "the settings match, but this board has no serial number to check"
        return Finding("calibration", "warn", detail, "Make sure that it was measured on this one.")
    return found if calibration else None


def _unchecked(checks: Iterable[str], remedy: str) -> list[Finding]:
    return [Finding(check, "skip", "not checked", remedy) for check in checks]


def sounding(
    address: Address, profile: Profile, bundle: Bundle | None, *, transmit: bool
) -> Iterator[Finding]:
    if not transmit and profile.radio.transmitter == "own":
        checks = ["leakage", "sweep", "continuity"] if profile.fmcw else ["leakage"]
        yield from _unchecked(checks, "Add --transmit to send the pulse.")
        return
    profile = profile.at_range_zero()
    trial = _Trial.run(address, profile, bundle, "sounding", transmit=transmit)
    source = trial.source
    if isinstance(source, Radio) and source.gate.offsets:
        yield Finding("transmitter", "fail", str(source.gate.offsets), EXTERNAL_REMEDY)
        return
    try:
        found = sound_leakage(profile, source.setup.radio, trial.bursts)
    except RunError as error:
        yield failure("leakage", error)
        return
    yield (leakage := _leakage(profile, found, source.setup.radio))
    if leakage.status == "fail":
        return
    timed = not isinstance(source, Radio) or source.timed_cpis
    if profile.fmcw:
        unqueued = profile.radio.model_copy(update={"stream": False})  # no block with ramps is left
        steady = profile.model_copy(update={"radio": unqueued})
        held = _Trial.run(address, steady, bundle, "held", transmit=transmit, ramping=False)
        yield check_sweep(profile, trial.bursts, held.bursts)
        yield from [_continuity(trial)] if timed else _unchecked(["continuity"], _UNTIMED)
    yield from [_timing(trial)] if timed else _unchecked(["timing"], _UNTIMED)
    yield _phase(profile, trial, found)


def _leakage(profile: Profile, found: Sounding, settings: RadioSettings) -> Finding:
    levels = ", ".join(f"{each:.1f}" for each in found.snr_db)
    detail = f"{levels} dB of SNR; range zero by {settings.range_zero}"
    weakest = int(found.snr_db.argmin())
    if profile.fmcw and found.snr_db.max() < LEAST_HEARD_DB:
        remedy = (
            "Check that the Pluto's TX2 is cabled to the Phaser, and the antenna to TX_OUT_2. Some "
            f"boards are deaf at some IFs, so try --set radio.if_hz={profile.radio.lo_hz - 1e8:g}."
        )
        return Finding("leakage", "fail", f"only noise is heard: {levels} dB of SNR", remedy)
    if found.snr_db[weakest] < _WEAK_LEAKAGE_DB:
        remedy = f"Channel {weakest} hardly hears the pulse. Check its cable, or raise tx_gain_db."
        deaf = found.snr_db[weakest] < min(LEAST_HEARD_DB, found.snr_db.max() - _DEAF_DB)
        return Finding("leakage", "fail" if deaf else "warn", detail, remedy)
    return Finding("leakage", "ok", detail)


def _phase(profile: Profile, trial: _Trial, leakage: Sounding) -> Finding:
    if trial.count(Flag.PHASE_JUMP):
        return Finding("phase", "fail", "it jumps within a CPI", "Check the supply and the clock.")
    if profile.waveform.pulses < FEWEST_PULSES:
        return Finding("phase", "skip", "not checked", f"That takes {FEWEST_PULSES} pulses a CPI.")
    if leakage.snr_db.min() < _WEAK_LEAKAGE_DB:
        return Finding("phase", "skip", "not checked", "The leakage is too weak to show a jump.")
    return Finding("phase", "ok", "steady within each CPI")


def _continuity(trial: _Trial) -> Finding:
    lost = trial.count(Flag.OVERFLOW | Flag.GAP)
    repeated = trial.count(Flag.REPEATED)
    detail = f"{lost} of {len(trial.bursts)} blocks lost samples"
    detail += f", and {repeated} came twice" if repeated else ""
    if lost or repeated:
        remedy = "Close other programs, and connect the board without a hub."
        return Finding("continuity", "warn", detail, remedy)
    return Finding("continuity", "ok", detail)


def _timing(trial: _Trial) -> Finding:
    if isinstance(trial.source, Radio) and trial.source.timing_notes:
        return Finding("timing", "warn", "; ".join(trial.source.timing_notes), _REPORT_IT)
    if mistimed := trial.count(Flag.OVERFLOW | Flag.DRIFT | Flag.REPEATED):
        detail = f"pulses were out of place in {mistimed} of {len(trial.bursts)} CPIs"
        return Finding("timing", "warn", detail, _REPORT_IT)
    if trial.source.setup.sampling.pulses == 1:
        return Finding("timing", "skip", "not checked", "That takes two pulses a CPI.")
    return Finding("timing", "ok", "no pulse is out of place")


def _link(profile: Profile, waited_s: float) -> Finding:
    radio = profile.radio
    if profile.fmcw:  # a triggered block is also taken while we wait
        waited_s = max(waited_s - profile.cpi_s, waited_s / 10)
    rate = profile.block_bytes / waited_s
    usual = radio.spec.link_bytes_per_s
    needed = radio.sample_rate_hz * profile.array.channels * BYTES_PER_SAMPLE
    detail = f"{rate / 1e6:.4g} MB/s, which allows a duty of {profile.duty(rate):.1%}"
    if rate < usual / 2 and rate < 0.9 * needed:
        remedy = (
            f"About {usual / 1e6:.0f} MB/s is usual. Try another cable, and a port with no hub."
        )
        return Finding("link", "warn", detail, remedy)
    return Finding("link", "ok", detail)


def _noise(bursts: list[Burst]) -> Finding:
    deviations = np.concatenate([burst.samples.std(axis=2) for burst in bursts], axis=1)
    quiet = quiet_in(np.sum(deviations**2, axis=(0, 2)))  # bursts are not the receivers' noise
    counts = deviations[:, quiet].mean(axis=(1, 2))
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
    if counts.max() > _HIGH_COUNTS:
        return Finding("noise", "warn", detail, "Little headroom is left. Lower rx_gain_db.")
    return Finding("noise", "ok", detail)
