"""The doctor's checks of the signal: first listening, and then with the pulse on."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hil.bench.bundle import Bundle
from hil.bench.findings import Finding, attempt, failure
from hil.bench.sounding import sound
from hil.burst import Burst, Flag, Transceiver
from hil.config.boards import BYTES_PER_SAMPLE
from hil.config.calibration import Calibration
from hil.config.profile import Profile
from hil.config.scene import scene_for
from hil.errors import RunError
from hil.radio.driver import EXTERNAL_REMEDY, Radio
from hil.radio.interference import quiet_in
from hil.radio.rig import Address
from hil.sources import open_source

_SOUND_CPIS, _MOST_CPIS = 3, 6  # it takes three bad blocks for the driver to give up on TDD
# RMS noise, in the ADC's counts. Under half a count, most samples round to zero. Under 2, rounding
# starts to add to the noise. Over 400, its peaks of five deviations reach the full scale of 2,048.
_DEAD_COUNTS, _FAINT_COUNTS, _HIGH_COUNTS = 0.5, 2.0, 400.0
_IMBALANCE_DB = 10.0  # far more than the gains of healthy channels differ by
_WEAK_LEAKAGE_DB = 20.0  # much below this, a missing pulse cannot be told from noise
_REPORT_IT = "Captures work, but please report this with 'hil doctor --bundle F.zip'."


@dataclass(frozen=True)
class _Trial:
    source: Transceiver  # closed by now
    bursts: list[Burst]
    waits_s: list[float]  # for each block to cross the link

    @classmethod
    def run(
        cls, address: Address, profile: Profile, bundle: Bundle | None, name: str, *, transmit: bool
    ) -> "_Trial":
        scene = scene_for(profile)
        with open_source(address, profile, scene, transmit=transmit, parting=False) as source:
            trial = cls(source, [], [])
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
    if trial.waits_s:
        yield _link(profile, min(trial.waits_s))
    yield _continuity(trial)
    yield _noise(trial.bursts)
    if calibration:
        settings = trial.source.setup.radio
        yield attempt("calibration", lambda: calibration.check(settings), "valid")


def sounding(
    address: Address, profile: Profile, bundle: Bundle | None, *, transmit: bool
) -> Iterator[Finding]:
    if not transmit and profile.radio.transmitter == "own":
        yield Finding("leakage", "skip", "not checked", "Add --transmit to send the pulse.")
        return
    profile = profile.at_range_zero()
    trial = _Trial.run(address, profile, bundle, "sounding", transmit=transmit)
    source = trial.source
    if isinstance(source, Radio) and source.gate.offsets:
        yield Finding("transmitter", "fail", str(source.gate.offsets), EXTERNAL_REMEDY)
        return
    try:
        found = sound(profile, source.setup, trial.bursts, range(2))
    except RunError as error:
        yield failure("leakage", error)
        return
    method = source.setup.radio.range_zero
    levels = ", ".join(f"{each:.1f}" for each in found.snr_db)
    detail, weakest = f"{levels} dB of SNR; range zero by {method}", int(found.snr_db.argmin())
    if found.snr_db[weakest] < _WEAK_LEAKAGE_DB:
        remedy = f"Channel {weakest} hardly hears the pulse. Check its cable, or raise tx_gain_db."
        yield Finding("leakage", "warn", detail, remedy)
    else:
        yield Finding("leakage", "ok", detail)
    yield _timing(trial)
    if trial.count(Flag.PHASE_JUMP):
        yield Finding("phase", "fail", "it jumps within a CPI", "Check the supply and the clock.")
    else:
        yield Finding("phase", "ok", "steady within each CPI")


def _continuity(trial: _Trial) -> Finding:
    lost, repeated = trial.count(Flag.OVERFLOW | Flag.GAP), trial.count(Flag.REPEATED)
    detail = f"{lost} of {len(trial.bursts)} blocks lost samples"
    detail += f", and {repeated} came twice" if repeated else ""
    if lost or repeated:
        remedy = "Close other programs, and connect the board without a hub."
        return Finding("continuity", "warn", detail, remedy)
    return Finding("continuity", "ok", detail)


def _timing(trial: _Trial) -> Finding:
    if trial.source.notes:
        return Finding("timing", "warn", "; ".join(trial.source.notes), _REPORT_IT)
    if mistimed := trial.count(Flag.OVERFLOW | Flag.DRIFT | Flag.REPEATED):
        detail = f"pulses were out of place in {mistimed} of {len(trial.bursts)} CPIs"
        return Finding("timing", "warn", detail, _REPORT_IT)
    return Finding("timing", "ok", "no pulse is out of place")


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
