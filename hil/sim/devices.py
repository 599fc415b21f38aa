"""The IIO devices of a Pluto, wired to the simulated board."""

import math
from collections.abc import Callable
from functools import partial

from hil.config.boards import OVERFLOW_REGISTER, TX_GAIN_DB, Span
from hil.sim.board import Board
from hil.sim.chip import GAIN_MODES, Chip, refusal
from hil.sim.transmitter import Tone
from hil.sim.tree import Attribute, Attributes, Channel, Context, Device, fixed, stored
from hil.sim.truth import CLOCK_ATTRIBUTE, SCENE_ATTRIBUTE, TRUTH_DEVICE

RX_DEVICE, TX_DEVICE = "cf-ad9361-lpc", "cf-ad9361-dds-core-lpc"
_RX_PORTS = ("A_BALANCED", "B_BALANCED", "C_BALANCED")


def _parse(text: str) -> float:
    try:
        value = float(text.removesuffix("dB"))
    except ValueError:
        raise refusal() from None
    if not math.isfinite(value):
        raise refusal()
    return value


def _number(
    read: Callable[[], float], write: Callable[[float], None], form: str = "{:.0f}"
) -> Attribute:
    return Attribute(lambda: form.format(read()), lambda text: write(_parse(text)))


def _available(span: Callable[[], Span]) -> Attribute:
    return Attribute(lambda: f"[{span().low:.0f} 1 {span().high:.0f}]")


def _fir_switch(chip: Chip) -> Attribute:
    return _number(lambda: chip.fir_enabled, lambda on: chip.enable_fir(bool(on)))


def _baseband(chip: Chip, side: str) -> Attributes:
    return {
        "filter_fir_en": _fir_switch(chip),
        "rf_bandwidth": _number(
            lambda: chip.rf_bandwidth_hz[side], partial(chip.set_rf_bandwidth, side)
        ),
        "rf_bandwidth_available": fixed(f"[200000 1 {56_000_000 if side == 'rx' else 40_000_000}]"),
        "sampling_frequency": _number(lambda: chip.rate_hz, chip.set_rate),
        "sampling_frequency_available": _available(lambda: chip.rate_span),
    }


def _receiver(chip: Chip, index: int) -> Channel:
    attributes = {
        **_baseband(chip, "rx"),
        "gain_control_mode": Attribute(
            lambda: chip.gain_modes[index], partial(chip.set_gain_mode, index)
        ),
        "gain_control_mode_available": fixed(" ".join(GAIN_MODES)),
        "hardwaregain": _number(
            lambda: chip.rx_gains_db[index], partial(chip.set_rx_gain, index), "{:f} dB"
        ),
        "hardwaregain_available": _available(lambda: chip.rx_gain_span),
        "rf_port_select": stored(_RX_PORTS[0], *_RX_PORTS),
        "rf_port_select_available": fixed(" ".join(_RX_PORTS)),
        "rssi": fixed("115.50 dB"),
        **{
            f"{name}_tracking_en": stored("1", "0", "1")
            for name in ("quadrature", "rf_dc_offset", "bb_dc_offset")
        },
    }
    return Channel(f"voltage{index}", False, attributes)


def _transmitter(chip: Chip, index: int) -> Channel:
    attributes = {
        **_baseband(chip, "tx"),
        "hardwaregain": _number(
            lambda: chip.tx_gains_db[index], partial(chip.set_tx_gain, index), "{:f} dB"
        ),
        "hardwaregain_available": fixed(f"[{TX_GAIN_DB.low:f} 0.250000 {TX_GAIN_DB.high:f}]"),
        "rf_port_select": stored("A", "A", "B"),
    }
    return Channel(f"voltage{index}", True, attributes)


def _oscillator(chip: Chip, index: int, side: str) -> Channel:
    attributes = {
        "frequency": _number(lambda: chip.lo_hz[side], partial(chip.tune, side)),
        "frequency_available": _available(lambda: chip.lo_span(side)),
        "powerdown": _number(
            lambda: chip.lo_down[side], lambda down: chip.lo_down.update({side: bool(down)})
        ),
    }
    return Channel(f"altvoltage{index}", True, attributes, f"{side.upper()}_LO")


def _path_rates(chip: Chip, names: str) -> Attribute:
    def read() -> str:
        fir = (4 if chip.rate_hz <= 20e6 else 2) if chip.fir_enabled else 1
        rates = [min(chip.rate_hz * fir * factor, 983_040_000) for factor in (32, 8, 4, 2, 1)]
        return " ".join(
            f"{n}:{r}" for n, r in zip(names.split(), [*rates, chip.rate_hz], strict=True)
        )

    return Attribute(read)


def _registers(board: Board, status: str | None = None) -> Attribute:
    """direct_reg_access: "ADDRESS" selects and "ADDRESS VALUE" writes. Only status is kept."""
    selected = 0

    def write(text: str) -> None:
        nonlocal selected
        try:
            selected, *values = (int(word, 0) for word in text.split())
        except ValueError:
            raise refusal() from None
        if status and values and selected == OVERFLOW_REGISTER:  # writing a 1 clears that bit
            setattr(board, status, getattr(board, status) & ~values[0])

    def read() -> str:
        return f"0x{getattr(board, status) if status and selected == OVERFLOW_REGISTER else 0:X}"

    return Attribute(read, write)


def _phy(board: Board) -> Device:
    chip, indices = board.chip, range(board.n_channels)
    channels = [
        *(_receiver(chip, index) for index in indices),
        *(_transmitter(chip, index) for index in indices),
        _oscillator(chip, 0, "rx"),
        _oscillator(chip, 1, "tx"),
        Channel("out", False, {"voltage_filter_fir_en": _fir_switch(chip)}),
        Channel("temp0", False, {"input": fixed(36842)}),
    ]
    attributes = {
        "calib_mode": stored("auto"),
        "dcxo_tune_coarse": Attribute(),
        "ensm_mode": stored("fdd", "sleep", "wait", "alert", "fdd"),
        "filter_fir_config": Attribute(
            lambda: "FIR Rx: 128,2 Tx: 128,2" if chip.fir_loaded else "FIR Rx: 0,0 Tx: 0,0",
            lambda _: setattr(chip, "fir_loaded", True),
        ),
        "multichip_sync": Attribute(write=lambda _: None),
        "rx_path_rates": _path_rates(chip, "BBPLL ADC R2 R1 RF RXSAMP"),
        "tx_path_rates": _path_rates(chip, "BBPLL DAC T2 T1 TF TXSAMP"),
        "xo_correction": stored("40000000"),
    }
    debug = {
        "bist_prbs": stored("0"),
        "bist_tone": stored("0"),
        "direct_reg_access": _registers(board),
        "loopback": _number(lambda: chip.loopback, chip.set_loopback),
    }
    return Device("ad9361-phy", channels, attributes, debug)


def _tone(tone: Tone, index: int) -> Channel:
    def setting(name: str, span: Span, form: str = "{:.0f}") -> Attribute:
        def write(value: float) -> None:
            if value not in span:
                raise refusal()
            setattr(tone, name, value)

        return _number(lambda: getattr(tone, name), write, form)

    attributes = {
        "raw": setting("enabled", Span(0, 1)),
        "scale": setting("scale", Span(-1, 1), "{:f}"),
        "frequency": setting("frequency_hz", Span(0, 30.72e6)),
        "phase": setting("phase_millideg", Span(0, 360_000)),
    }
    name = f"TX{index // 4 + 1}_{'IQ'[index // 2 % 2]}_F{index % 2 + 1}"
    return Channel(f"altvoltage{index}", True, attributes, name)


def _stream(board: Board, *, output: bool) -> Device:
    rate = {"sampling_frequency": _number(lambda: board.chip.rate_hz, lambda _: None)}
    form = "le:S16/16>>0" if output else "le:S12/16>>0"
    scans = range(2 * board.n_channels)
    channels = [Channel(f"voltage{i}", output, rate, scan=(i, form)) for i in scans]
    if output:
        channels += [_tone(tone, index) for index, tone in enumerate(board.transmitter.tones)]
    debug = {"direct_reg_access": _registers(board, "tx_status" if output else "rx_status")}
    return Device(TX_DEVICE if output else RX_DEVICE, channels, debug=debug)


def context_of(board: Board) -> Context:
    scene = board.world.scene
    truth = {
        CLOCK_ATTRIBUTE: Attribute(lambda: repr(float(scene.target_time(board.last_block_s)))),
        "transmitter_quiet": Attribute(lambda: int(board.transmitter.quiet)),
    }
    attributes = {
        "hw_model": f"Simulated {board.spec.model}",
        "hw_serial": f"sim-{scene.seed}",
        "fw_version": "v0.39",
        "ad9361-phy,model": "ad9361",
        "ad9361-phy,xo_correction": "40000000",
        SCENE_ATTRIBUTE: scene.model_dump_json(),
    }
    devices = [
        _phy(board),
        Device(TRUTH_DEVICE, attributes=truth),
        _stream(board, output=True),
        _stream(board, output=False),
    ]
    return Context(attributes, {f"iio:device{i}": device for i, device in enumerate(devices)})
