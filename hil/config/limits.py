"""Why a board cannot run a profile, with the nearest value that it can. Each raises ValueError."""

from __future__ import annotations

from typing import TYPE_CHECKING

from hil.config import boards

if TYPE_CHECKING:
    from hil.config.profile import Profile

MAX_PERIOD_SAMPLES = 1 << 24


def check_board(profile: Profile) -> None:
    radio, spec = profile.radio, profile.radio.spec
    if profile.fmcw != bool(spec.front_end):
        kinds = "fmcw" if spec.front_end else "lfm, barker or file"
        raise ValueError(f"waveform.kind must be {kinds} on {radio.board}")
    if radio.range_zero == "tdd" and (not spec.pluto or radio.transmitter == "external"):
        raise ValueError('radio.range_zero = "tdd" needs a Pluto, and its own transmitter')
    if profile.fmcw and (radio.range_zero == "leakage" or radio.transmitter == "external"):
        raise ValueError(f"{radio.board} needs its own transmitter, and the TDD engine")
    carriers = spec.chipset.rx_lo_hz
    if spec.front_end:
        band, sweep_hz = spec.front_end.band_hz, profile.waveform.sweep_hz
        _check(profile, "waveform.bandwidth_hz", sweep_hz, boards.Span(1e6, band.high - band.low))
        _check(profile, "waveform.duration_s", profile.waveform.duration_s, spec.front_end.ramp_s)
        carriers = boards.Span(band.low + sweep_hz / 2, band.high - sweep_hz / 2)
    _check(profile, "radio.carrier_hz", radio.carrier_hz, carriers)
    _check(profile, "radio.sample_rate_hz", radio.sample_rate_hz, spec.sample_rate_hz)
    _check(profile, "radio.rf_bandwidth_hz", radio.rf_bandwidth_hz, spec.chipset.rf_bandwidth_hz)
    _check(profile, "radio.rx_gain_db", radio.rx_gain_db, boards.rx_gain_db(radio.lo_hz))
    _check(profile, "radio.tx_gain_db", radio.tx_gain_db, boards.TX_GAIN_DB)
    _check(profile, "array.channels", profile.array.channels, spec.channels)


def _check(profile: Profile, key: str, value: float | None, span: boards.Span) -> None:
    if objection := span.objection(key, value or 0, profile.radio.board):
        raise ValueError(objection)


def check_waveform(profile: Profile) -> None:
    radio, waveform = profile.radio, profile.waveform
    passband = min(radio.sample_rate_hz, radio.rf_bandwidth_hz)
    if not profile.fmcw and waveform.sweep_hz > passband:
        raise ValueError(
            f"waveform.bandwidth_hz = {waveform.sweep_hz:g} is wider than the radio's "
            f"sample rate or RF bandwidth; use at most {passband:g}"
        )
    needed = profile.first_sample + profile.gate_samples
    if needed > profile.period_samples:
        raise ValueError(
            f"the window and the pulse span {needed} samples, but a PRT has "
            f"{profile.period_samples}; raise waveform.prt_s or lower window.cells"
        )
    beats = (passband / 2 / radio.sample_rate_hz - profile.tone_turns) * profile.gate_samples
    if profile.fmcw and profile.first_cell + profile.window.cells > beats:
        raise ValueError(
            f"the window's beats pass the radio's passband, which ends at cell "
            f"{max(beats, 0):.0f}; lower window.cells, or raise the rate and RF bandwidth"
        )
    per_instant = profile.array.channels * boards.BYTES_PER_SAMPLE
    room = (radio.spec.block_bytes // per_instant - needed - 1) // waveform.pulses
    longest = min(room, MAX_PERIOD_SAMPLES) // 2 * 2
    if profile.period_samples > longest:
        raise ValueError(
            f"{waveform.pulses} pulses at waveform.prt_s = {waveform.prt_s:g} do not fit one "
            f"block of {radio.board}; use fewer pulses, or a PRT of at most "
            f"{max(longest, 0) / radio.sample_rate_hz:.8g}"
        )
