"""How busy the band is, and whether another carrier is quieter. All of it only listens."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hil.bench.findings import Finding
from hil.config.boards import BYTES_PER_SAMPLE, Span, rx_gain_db
from hil.config.profile import Profile
from hil.config.scene import scene_for
from hil.radio.ad936x.rig import Address
from hil.sources import open_source

# The ISM bands that an AD936x reaches. Licence-free use of the third ends short of its 2.5 GHz.
_ISM_BANDS_HZ = (
    Span(433.05e6, 434.79e6),
    Span(902e6, 928e6),
    Span(2400e6, 2483.5e6),
    Span(5725e6, 5875e6),
)
_GLANCE_S = 0.125  # longer than the 102.4 ms between an idle access point's beacons
_MEASURE_S = 0.375  # with the glance, fifty bursts then give a duty of 10% to about 1.5%
_CONFIRM_S = 0.25  # the best of several glances may only have been lucky
_SEGMENT = 64  # samples, which give their power within 13%
_GATE = 4 * _SEGMENT
_GATE_EVERY_S = 250e-6  # the band is sampled, which is enough for a share
_GATES_A_BLOCK = 250
_OVER_NOISE = 4.0  # a segment with this much more power than the noise is busy
_IDLE_PERCENTILE = 5  # the noise shows as long as the band is idle for this much of the time
_BUSY_SHARE = 0.01  # under this, most CPIs have no pulse struck
_QUIETER = 1 / 3  # of the share; a smaller gain could be chance
_MOST_CARRIERS = 8
_NEARBY_WIDTHS = 2  # RF bandwidths each side of a carrier that lies in no ISM band


@dataclass(frozen=True)
class Occupancy:
    share: float  # of the time
    level_db: float  # over the noise, while it is busy
    noise: float  # in counts squared

    @classmethod
    def of(cls, powers: NDArray[np.floating], most_noise: float = math.inf) -> "Occupancy":
        """From segments' powers. Without `most_noise`, a signal that never stops is the noise."""
        lowest = float(np.percentile(powers, _IDLE_PERCENTILE))
        noise = min(float(np.median(powers[powers <= 2 * lowest])), most_noise)
        noise = max(noise, 1.0)  # rounding hides anything less
        busy = powers[powers > _OVER_NOISE * noise]
        level_db = 10 * math.log10(busy.mean() / noise - 1) if len(busy) else 0.0
        return cls(len(busy) / len(powers), level_db, noise)


def _listener(profile: Profile, carrier_hz: float) -> Profile:
    """The same receiver, with short gates that are spread evenly over the time."""
    if profile.fmcw:  # what it hears depends on its sweep
        return profile
    radio = profile.radio
    rate_hz = profile.radio.sample_rate_hz
    period = max(round(_GATE_EVERY_S * rate_hz), 2 * _GATE)
    room = radio.spec.block_bytes // (2 * period * profile.array.channels * BYTES_PER_SAMPLE)
    waveform = {
        "bandwidth_hz": min(rate_hz, radio.rf_bandwidth_hz),
        "duration_s": _GATE / 2 / rate_hz,
        "prt_s": period / rate_hz,
        "pulses": min(room, _GATES_A_BLOCK),
    }
    table = {
        "radio": radio.model_dump() | {"carrier_hz": carrier_hz, "stream": False},
        "array": {"channels": profile.array.channels},
        "waveform": waveform,
        "window": {"cells": _GATE // 2 + 1},
    }
    return Profile.parse(table, "the survey of the band")


def _listen(
    address: Address, profile: Profile, carrier_hz: float, seconds: float
) -> NDArray[np.floating]:
    """The powers of the segments that are heard at this carrier, as means over the channels."""
    listener = _listener(profile, carrier_hz)
    powers = []
    with open_source(
        address, listener, scene_for(profile), transmit=False, parting=False
    ) as source:
        for burst in itertools.islice(source, math.ceil(seconds / listener.cpi_s)):
            channels, gates, samples, _ = burst.samples.shape
            length = min(_SEGMENT, samples)
            segments = burst.samples[:, :, : samples // length * length]
            segments = segments.reshape(channels, gates, -1, length, 2)
            powers.append(segments.var(axis=3).sum(axis=3).mean(axis=0).ravel())
    return np.concatenate(powers)


def _ism_band(carrier_hz: float) -> Span | None:
    return next((band for band in _ISM_BANDS_HZ if carrier_hz in band), None)


def other_carriers(profile: Profile) -> list[float]:
    """Carriers at which the whole RF bandwidth stays in the profile's ISM band, nearest first.

    A carrier that lies in no such band has its neighbours instead.
    """
    radio = profile.radio
    width_hz = profile.radio.rf_bandwidth_hz
    reach_hz = (_NEARBY_WIDTHS + 0.5) * width_hz
    band = _ism_band(radio.carrier_hz) or Span(
        radio.carrier_hz - reach_hz, radio.carrier_hz + reach_hz
    )
    step_hz = 10 ** math.floor(math.log10(width_hz / 10))  # round numbers, for typing
    lowest = math.ceil((band.low + width_hz / 2) / step_hz)
    highest = math.floor((band.high - width_hz / 2) / step_hz)
    if highest < lowest:
        return []
    count = min(math.ceil(2 * (highest - lowest) * step_hz / width_hz) + 1, _MOST_CARRIERS)
    carriers = [
        hz
        for hz in (step_hz * np.rint(np.linspace(lowest, highest, count))).tolist()
        if abs(hz - radio.carrier_hz) > width_hz / 4
        and hz in radio.spec.chipset.rx_lo_hz
        and radio.rx_gain_db in rx_gain_db(hz)
    ]
    return sorted(carriers, key=lambda hz: abs(hz - radio.carrier_hz))


def _quieter(address: Address, profile: Profile, here: Occupancy) -> tuple[float, float] | None:
    """The nearest carrier that is clear, or else a much less busy one, and its busy share."""
    shares = {profile.radio.carrier_hz: math.inf}
    try:
        for hz in other_carriers(profile):
            shares[hz] = Occupancy.of(_listen(address, profile, hz, _GLANCE_S), here.noise).share
            if shares[hz] < _BUSY_SHARE:
                break
        best_hz = min(shares, key=shares.__getitem__)
        if shares[best_hz] > _QUIETER * here.share:
            return None
        share = Occupancy.of(_listen(address, profile, best_hz, _CONFIRM_S), here.noise).share
        return (best_hz, share) if share <= _QUIETER * here.share else None
    finally:
        # Opening the board with the profile puts its settings back.
        with open_source(address, profile, scene_for(profile), transmit=False, parting=False):
            pass


def _remedy(address: Address, profile: Profile, here: Occupancy) -> str:
    radio = profile.radio
    otherwise = "Move or switch off the other transmitter"
    if profile.fmcw:
        return f"{otherwise}, or sweep less of the band."
    if radio.spec.chips > 1:
        return (
            f"{otherwise}, or try another --set radio.carrier_hz. No other carrier was tried, "
            "because a retune voids this board's calibration."
        )
    if not (found := _quieter(address, profile, here)):
        return f"No quieter carrier was found. {otherwise}."
    carrier_hz, share = found
    state = "clear" if share < _BUSY_SHARE else f"busy only {share:.0%} of the time"
    licence = "" if _ism_band(radio.carrier_hz) else ", if you may transmit there"
    return (
        f"{carrier_hz / 1e6:.10g} MHz is {state}: use --set "
        f"radio.carrier_hz={carrier_hz / 1e6:.10g}e6{licence}."
    )


def survey(address: Address, profile: Profile) -> Finding:
    """Measure the interference at the profile's carrier, and seek a better one if there is much."""
    carrier_hz = profile.radio.carrier_hz
    powers = _listen(address, profile, carrier_hz, _GLANCE_S)
    if Occupancy.of(powers).share:
        powers = np.r_[powers, _listen(address, profile, carrier_hz, _MEASURE_S)]
    here = Occupancy.of(powers)
    if here.share < _BUSY_SHARE:
        return Finding("band", "ok", f"busy under {_BUSY_SHARE:.0%} of the time")
    detail = (
        f"interference {here.share:.0%} of the time, {here.level_db:.0f} dB over the noise, "
        f"at {carrier_hz / 1e6:.10g} MHz"
    )
    return Finding("band", "warn", detail, _remedy(address, profile, here))
