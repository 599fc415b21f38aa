"""Why a board cannot run a profile, with the nearest value that it can. Each raises ValueError."""

from hil.config import boards
from hil.config.beamformer import Beamformer
from hil.config.block_layout import REARMING_SAMPLES
from hil.config.radar import Radar

MAX_PERIOD_SAMPLES = 1 << 24
_SAME_RATE = 0.02  # times that were saved with two digits give the rate this closely


def check_board(radar: Radar) -> None:
    radio = radar.radio
    spec = radar.radio.spec
    if spec.front_end and not radar.fmcw:
        raise ValueError(f"waveform.kind must be fmcw on {radio.board}")
    if radar.fmcw and not spec.front_end:
        raise ValueError(
            f"waveform.kind must be lfm, barker or file on {radio.board}, which has no swept "
            'oscillator to dechirp with. For the same sweep, send a long pulse: kind = "lfm", with '
            "a duration_s of nearly prt_s"
        )
    if radar.beamformer != Beamformer() and not spec.front_end:
        raise ValueError(f"[beamformer] steers a Phaser's elements, and {radio.board} has none")
    if radio.if_hz and not spec.front_end:
        raise ValueError(f"radio.if_hz is a Phaser's; {radio.board} is tuned to carrier_hz itself")
    if radio.range_zero == "tdd" and (not spec.pluto or radio.transmitter == "external"):
        raise ValueError('radio.range_zero = "tdd" needs a Pluto, and its own transmitter')
    if radar.fmcw and (radio.range_zero == "leakage" or radio.transmitter == "external"):
        raise ValueError(f"{radio.board} needs its own transmitter, and the TDD engine")
    carriers = spec.chipset.rx_lo_hz
    if spec.front_end:
        band = spec.front_end.band_hz
        sweep_hz = radar.waveform.sweep_hz
        _check(radar, "waveform.bandwidth_hz", sweep_hz, boards.Span(1e6, band.high - band.low))
        _check(radar, "waveform.duration_s", radar.waveform.duration_s, spec.front_end.ramp_s)
        _check(radar, "radio.if_hz", radio.lo_hz, spec.front_end.if_span_hz)
        carriers = boards.Span(band.low + sweep_hz / 2, band.high - sweep_hz / 2)
    for key, value, span, wider in (
        ("carrier_hz", radio.carrier_hz, carriers, boards.AD9364.rx_lo_hz),
        (
            "rf_bandwidth_hz",
            radio.rf_bandwidth_hz,
            spec.chipset.rf_bandwidth_hz,
            boards.AD9364.rf_bandwidth_hz,
        ),
    ):
        can_widen = spec.chipset == boards.AD9363 and value in wider
        _check(radar, f"radio.{key}", value, span, f". {boards.WIDER_PLUTO}" if can_widen else "")
    _check(radar, "radio.sample_rate_hz", radio.sample_rate_hz, spec.sample_rate_hz)
    _check(radar, "radio.rx_gain_db", radio.rx_gain_db, boards.rx_gain_db(radio.lo_hz))
    _check(radar, "radio.tx_gain_db", radio.tx_gain_db, boards.TX_GAIN_DB)
    _check(radar, "array.channels", radar.array.channels, spec.channels)


def _check(
    radar: Radar, key: str, value: float | None, span: boards.Span, remedy: str = ""
) -> None:
    if objection := span.objection(key, value or 0, radar.radio.board):
        raise ValueError(objection + remedy)


def check_waveform(radar: Radar) -> None:
    radio = radar.radio
    waveform = radar.waveform
    passband = min(radio.sample_rate_hz, radio.rf_bandwidth_hz)
    if not radar.fmcw and waveform.sweep_hz > passband:
        raise ValueError(
            f"waveform.bandwidth_hz = {waveform.sweep_hz:g} is wider than the radio's "
            f"sample rate or RF bandwidth; use at most {passband:g}"
        )
    if (own_hz := waveform.file_rate_hz) and abs(own_hz / radio.sample_rate_hz - 1) > _SAME_RATE:
        raise ValueError(
            f"{waveform.file} gives {own_hz:.4g} samples a second, but the "
            f"radio sends {radio.sample_rate_hz:g}; set radio.sample_rate_hz, or resample the pulse"
        )
    needed = radar.first_sample + radar.gate_samples
    if needed > radar.period_samples:
        raise ValueError(
            f"the window and the pulse span {needed} samples, but a PRT has "
            f"{radar.period_samples}; raise waveform.prt_s or lower window.cells"
        )
    beats = (passband / 2 / radio.sample_rate_hz - radar.tone_turns) * radar.gate_samples
    if radar.fmcw and radar.first_cell + radar.window.cells > beats:
        raise ValueError(
            f"the window's beats pass the radio's passband, which ends at cell "
            f"{max(beats, 0):.0f}; lower window.cells, or raise the rate and RF bandwidth"
        )
    per_instant = radar.array.channels * boards.BYTES_PER_SAMPLE
    room = (radio.spec.block_bytes // per_instant - needed - 1) // waveform.pulses
    longest = min(room, MAX_PERIOD_SAMPLES) // 2 * 2
    if radar.period_samples > longest:
        raise ValueError(
            f"{waveform.pulses} pulses at waveform.prt_s = {waveform.prt_s:g} do not fit one "
            f"block of {radio.board}; use fewer pulses, or a PRT of at most "
            f"{max(longest, 0) / radio.sample_rate_hz:.8g}"
        )
    shortest = needed + 2 * REARMING_SAMPLES
    if radar.layout.transfers > 1 and radar.period_samples < shortest:
        raise ValueError(
            "a block over 16 MiB is taken in two parts, which needs some dead time between ramps; "
            f"raise waveform.prt_s to {(shortest + 1) / radio.sample_rate_hz:.8g}"
        )
