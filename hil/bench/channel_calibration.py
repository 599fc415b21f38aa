"""Calibration from a splitter, or from a reflector at a known angle."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from datetime import UTC, datetime

import numpy as np

from hil.bench.sounding import LEAST_HEARD_DB, LONGEST_CABLES_M, Sounding, sound, sound_leakage
from hil.burst import Burst, Setup, Source
from hil.config.array import steering
from hil.config.beamformer import Beamformer
from hil.config.calibration import VALID_HOURS, Calibration, Conditions, Elements, Gain
from hil.config.profile import Profile
from hil.config.sampling import Sampling
from hil.config.scene import Scene, Target
from hil.dsp.matched_filter import delay_of_a_cell_s
from hil.errors import InputError, RunError

LEAST_SNR_DB = 15.0  # 8 CPIs of 16 pulses then give the phase within about a degree
_LEAST_CONTRAST_DB = 25.0  # surroundings this far down bias a phase by about 3 degrees
_MOST_IMBALANCE_DB = 6.0  # more than cables and a splitter explain
_STANDS_OUT_DB = 12.0  # clutter's strongest cell seldom stands so far over its neighbours
_SCOUTING_CPIS = 3
_NEAR = 3  # cells: how far a reflector may be from its stated range, or must be from the leakage


@dataclass(frozen=True)
class Reflector:
    angle_deg: float
    range_m: float | None = None
    leakage_m: float | None = None  # where a Phaser's cables put its leakage, once that is known
    slack_m: float = 0.0  # how much farther than that they may put the reflector

    def cells(self, profile: Profile) -> range:
        """The cells in which to look for the reflector."""
        late_m = max(self.leakage_m or 0, 0)
        nearest_m = late_m + max(profile.processing.blind_m, _NEAR * profile.cell_m)
        first = max(math.ceil(nearest_m / profile.cell_m) - profile.first_cell, 0)
        window = range(first, profile.window.cells)
        if not abs(self.angle_deg) <= 90:
            raise InputError(f"--angle-deg {self.angle_deg:g} is not in front of the array")
        if self.range_m is None and window:
            return window
        cell = (self.range_m or 0) / profile.cell_m - profile.first_cell
        if not first <= cell + late_m / profile.cell_m <= window.stop - 1:
            low, high = (
                profile.cell_m * (profile.first_cell + c) - late_m for c in (first, window.stop - 1)
            )
            raise InputError(
                f"the reflector must be {low:.4g} to {high:.4g} m away in this profile"
            )
        last = round(cell + (late_m + self.slack_m) / profile.cell_m) + _NEAR
        return range(max(round(cell) - _NEAR, first), min(last + 1, window.stop))

    def behind_cables(self, source: Source, profile: Profile) -> "Reflector":
        """The same reflector, to be sought where this Phaser's cables make it seem.

        Leakage through the air passes them too, but leakage within the board does not. So if
        nothing stands out where the leakage suggests, the search goes farther.
        """
        bursts = list(itertools.islice(source, _SCOUTING_CPIS))
        leakage = sound_leakage(profile, source.setup.radio, bursts)
        heard = leakage.snr_db.min() >= LEAST_SNR_DB
        placed = replace(self, leakage_m=leakage.cell * profile.cell_m if heard else None)
        found = sound(profile, source.setup, bursts, placed.cells(profile))
        stands_out = found.contrast_db >= _STANDS_OUT_DB and found.snr_db.max() >= LEAST_HEARD_DB
        return placed if stands_out else replace(placed, slack_m=LONGEST_CABLES_M)

    def range_offset_m(self, sampling: Sampling, found: Sounding) -> float | None:
        """What a Phaser's cables add to each range. A pulsed radar's range zero takes them in."""
        if sampling.domain != "fmcw":
            return None
        seen_m = sampling.range_m(found.cell) or 0
        offset_m = self.leakage_m if self.range_m is None else seen_m - self.range_m
        return None if offset_m is None else round(offset_m, 3)

    def aimed_at(self, profile: Profile) -> Profile:
        """The same radar, with a Phaser's elements pointing here and none of them tapered."""
        aim = Beamformer.parse({"steer_deg": self.angle_deg if profile.fmcw else 0}, "--angle-deg")
        radio = profile.radio.model_copy(update={"stream": False})  # no block of an earlier aim
        return profile.model_copy(update={"beamformer": aim, "radio": radio})

    def placed_in(self, scene: Scene, profile: Profile) -> Scene:
        """Make a simulated scene that keeps the board's errors, and holds only this reflector."""
        cells = self.cells(profile)
        range_m = self.range_m or profile.cell_m * (profile.first_cell + cells[len(cells) // 3])
        target = Target(range_m=range_m, angle_deg=self.angle_deg, snr_db=40, swerling=0)
        return scene.emptied().model_copy(update={"targets": (target,)})


def for_a_splitter(profile: Profile) -> Profile:
    """Move the profile's window to range zero, where a cabled signal arrives."""
    if profile.fmcw:
        raise InputError("a Phaser's antennas cannot be cabled; use a reflector, with --angle-deg")
    return profile.at_range_zero()


def calibration_of(
    setup: Setup,
    found: Sounding,
    reflector: Reflector | None,
    valid_hours: float = VALID_HOURS,
    elements: Elements | None = None,
) -> Calibration:
    weakest = int(found.snr_db.argmin())
    if not found.snr_db[weakest] >= LEAST_SNR_DB:
        remedy = "use a larger or nearer reflector" if reflector else "check its cable"
        raise RunError(
            f"channel {weakest} has {found.snr_db[weakest]:.0f} dB of SNR, and needs "
            f"{LEAST_SNR_DB:g}; {remedy}, or raise tx_gain_db"
        )
    sampling = setup.sampling
    settings = setup.radio
    gains = found.gains
    if reflector:
        steering_vector = steering(sampling.positions_wavelengths, reflector.angle_deg)
        gains = gains * steering_vector[0] / steering_vector
    channels = [
        Gain.keys_for(gain) | {"delay_ns": round(1e9 * float(lag) * delay_of_a_cell_s(sampling), 4)}
        for gain, lag in zip(gains, found.lags, strict=True)
    ]
    table = {
        "method": "reflector" if reflector else "splitter",
        "measured": datetime.now(UTC).replace(microsecond=0),
        "valid_hours": valid_hours,
        "latency_samples": found.offset if settings.range_zero == "tdd" else None,
        "valid_for": Conditions.of(settings),
        "channels": channels,
        "elements": elements,
        "range_offset_m": reflector and reflector.range_offset_m(sampling, found),
    }
    return Calibration.parse(table, "the measurement is not usable")


def measure(
    source: Source,
    profile: Profile,
    reflector: Reflector | None,
    cpis: int,
    advance: Callable[[], None] = lambda: None,
) -> Sounding:
    def bursts() -> Iterator[Burst]:
        for burst in itertools.islice(source, cpis):
            yield burst
            advance()

    cells = reflector.cells(profile) if reflector else range(min(_NEAR, profile.window.cells))
    return sound(profile, source.setup, bursts(), cells)


def doubts(
    calibration: Calibration, found: Sounding, profile: Profile, reflector: Reflector | None
) -> Iterator[str]:
    if profile.fmcw and not calibration.elements:
        yield "a real Phaser's elements differ by over 100 degrees; add --elements to even them out"
    if profile.fmcw and reflector:
        offset_m = calibration.range_offset_m
        leakage_m = reflector.leakage_m
        if offset_m is None:
            yield "ranges are not corrected for the cables; give the reflector's --range-m"
        elif leakage_m is not None and abs(offset_m - leakage_m) > profile.cell_m:
            yield (
                f"the reflector says that the cables add {offset_m:.2f} m to each range, and the "
                f"leakage {leakage_m:.2f} m. The first is used, so check --range-m with a tape"
            )
    if found.phase_error_deg > 1:
        yield f"the phases are uncertain by {found.phase_error_deg:.1f} degrees; raise --cpis"
    if calibration.method == "reflector" and found.contrast_db < _LEAST_CONTRAST_DB:
        yield (
            f"the reflector is only {found.contrast_db:.0f} dB over its surroundings, which bias "
            f"the phases by about {np.degrees(10 ** (-found.contrast_db / 20)):.0f} degrees"
        )
    if np.ptp([each.gain_db for each in calibration.channels]) > _MOST_IMBALANCE_DB:
        yield f"the gains differ by over {_MOST_IMBALANCE_DB:g} dB; look for a loose connector"
    if not calibration.valid_for.serial:
        yield "this board reports no serial number, so another board would accept its calibration"
