"""The IIO devices of an AD936x radio, wired to the simulated board."""

from collections.abc import Callable
from functools import partial

from hil.config.boards import FPGA_DECIMATION, OVERFLOW_BIT, OVERFLOW_REGISTER, TX_GAIN_DB, Span
from hil.sim.board import Board
from hil.sim.chip import GAIN_MODES, PORTS, STATES, Chip, refusal
from hil.sim.tdd_device import pins_device, tdd_device
from hil.sim.transmitter import Tone
from hil.sim.tree import (
    Attribute,
    Attributes,
    Channel,
    Context,
    Device,
    fixed,
    number,
    setting,
    stored,
)
from hil.sim.truth import CLOCK_ATTRIBUTE, SCENE_ATTRIBUTE, TRUTH_DEVICE

# Device-tree settings and commands that ADI's scripts write, and that have no effect here.
_INERT_DEBUG = (
    "adi,ensm-enable-txnrx-control-enable",
    "bist_prbs",
    "bist_tone",
)


def _available(span: Callable[[], Span]) -> Attribute:
    return Attribute(lambda: f"[{span().low:.0f} 1 {span().high:.0f}]")


def _fir_switch(chip: Chip) -> Attribute:
    return number(lambda: chip.fir_enabled, lambda on: chip.enable_fir(bool(on)))


def _fir_config(board: Board, chip: Chip) -> Attribute:
    """The taps cannot be read back, only their count and the decimation."""

    def read() -> str:
        shape = f"{len(chip.fir.taps)},{chip.fir.decimation}" if chip.fir else "0,0"
        return f"FIR Rx: {shape} Tx: {shape}"

    def write(text: str) -> None:
        if board.firmware.refuses_fir:
            raise refusal()
        chip.load_fir(text)

    return Attribute(read, write)


def _baseband(chip: Chip, side: str) -> Attributes:
    return {
        "filter_fir_en": _fir_switch(chip),
        "rf_bandwidth": number(
            lambda: chip.rf_bandwidth_hz[side], partial(chip.set_rf_bandwidth, side)
        ),
        "rf_bandwidth_available": fixed(f"[200000 1 {56_000_000 if side == 'rx' else 40_000_000}]"),
        "rf_port_select": Attribute(lambda: chip.ports[side], partial(chip.set_port, side)),
        "rf_port_select_available": fixed(" ".join(PORTS[side])),
        "sampling_frequency": number(lambda: chip.rate_hz, chip.set_rate),
        "sampling_frequency_available": _available(lambda: chip.rate_span),
    }


def _receiver(chip: Chip, index: int) -> Channel:
    attributes = {
        **_baseband(chip, "rx"),
        "gain_control_mode": Attribute(
            lambda: chip.gain_modes[index], partial(chip.set_gain_mode, index)
        ),
        "gain_control_mode_available": fixed(" ".join(GAIN_MODES)),
        "hardwaregain": number(
            lambda: chip.rx_gains_db[index], partial(chip.set_rx_gain, index), "{:f} dB"
        ),
        "hardwaregain_available": _available(lambda: chip.rx_gain_span),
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
        "hardwaregain": number(
            lambda: chip.tx_gains_db[index], partial(chip.set_tx_gain, index), "{:f} dB"
        ),
        "hardwaregain_available": fixed(f"[{TX_GAIN_DB.low:f} 0.250000 {TX_GAIN_DB.high:f}]"),
    }
    return Channel(f"voltage{index}", True, attributes)


def _oscillator(chip: Chip, index: int, side: str) -> Channel:
    attributes = {
        "frequency": number(lambda: chip.lo_hz[side], partial(chip.tune, side)),
        "frequency_available": _available(lambda: chip.lo_span(side)),
        "powerdown": number(lambda: chip.lo_down[side], partial(chip.power_down, side)),
    }
    return Channel(f"altvoltage{index}", True, attributes, f"{side.upper()}_LO")


def _path_rates(chip: Chip, names: str) -> Attribute:
    def read() -> str:
        fir = chip.fir.decimation if chip.fir and chip.fir_enabled else 1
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
        if status == "rx_status" and board.overflowing:
            board.rx_status |= OVERFLOW_BIT
        return f"0x{getattr(board, status) if status and selected == OVERFLOW_REGISTER else 0:X}"

    return Attribute(read, write)


def _phy(board: Board, which: int) -> Device:
    chip = board.chips[which]
    indices = range(board.chip.n_channels)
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
        "ensm_mode": Attribute(lambda: chip.state, chip.set_state),
        "ensm_mode_available": Attribute(lambda: " ".join(STATES[chip.full_duplex])),
        "filter_fir_config": _fir_config(board, chip),
        "multichip_sync": Attribute(write=lambda step: board.multichip.step(which, step)),
        "rx_path_rates": _path_rates(chip, "BBPLL ADC R2 R1 RF RXSAMP"),
        "tx_path_rates": _path_rates(chip, "BBPLL DAC T2 T1 TF TXSAMP"),
        "xo_correction": stored("40000000"),
    }
    debug = {
        **{name: stored("0") for name in _INERT_DEBUG},
        "adi,frequency-division-duplex-mode-enable": number(
            lambda: chip.wants_full_duplex, lambda on: setattr(chip, "wants_full_duplex", bool(on))
        ),
        "direct_reg_access": _registers(board),
        "initialize": number(lambda: 0, lambda _: chip.initialize()),
        "loopback": number(lambda: chip.loopback, chip.set_loopback),
    }
    return Device("ad9361-phy-B" if which else "ad9361-phy", channels, attributes, debug)


def _tone(tone: Tone, index: int) -> Channel:
    attributes = {
        "raw": setting(tone, "enabled", Span(0, 1)),
        "scale": setting(tone, "scale", Span(-1, 1), "{:f}"),
        "frequency": setting(tone, "frequency_hz", Span(0, 30.72e6)),
        "phase": setting(tone, "phase_millideg", Span(0, 360_000)),
    }
    name = f"TX{index // 4 + 1}_{'IQ'[index // 2 % 2]}_F{index % 2 + 1}"
    return Channel(f"altvoltage{index}", True, attributes, name)


def _tones(board: Board, chip: int) -> list[Channel]:
    count = 4 * board.chip.n_channels
    tones = board.transmitter.tones[chip * count : (chip + 1) * count]
    return [_tone(tone, index) for index, tone in enumerate(tones)]


def _stream_rate(board: Board, *, output: bool) -> Attributes:
    """A Pluto's FPGA can divide the rate by 8, and keeps doing so for the next program."""
    chip = board.chip
    factors = (1, FPGA_DECIMATION) if board.spec.pluto else (1,)
    owner, name = (board.transmitter, "interpolation") if output else (board, "decimation")

    def write(rate_hz: float) -> None:
        if not rate_hz or (factor := round(chip.rate_hz / rate_hz)) not in factors:
            raise refusal()
        setattr(owner, name, factor)

    attributes = {"sampling_frequency": number(lambda: chip.rate_hz // getattr(owner, name), write)}
    if board.spec.pluto:
        attributes["sampling_frequency_available"] = Attribute(
            lambda: "".join(f"{chip.rate_hz // factor} " for factor in factors)
        )
    return attributes


def _stream(board: Board, name: str, *, output: bool) -> Device:
    """It carries every chip's samples."""
    rate = _stream_rate(board, output=output)
    form = "le:S16/16>>0" if output else "le:S12/16>>0"
    scans = range(2 * board.n_channels)
    channels = [Channel(f"voltage{i}", output, rate, scan=(i, form)) for i in scans]
    debug = {"direct_reg_access": _registers(board, "tx_status" if output else "rx_status")}
    return Device(name, channels + (_tones(board, 0) if output else []), debug=debug)


def radio_context(board: Board) -> Context:
    def attributes() -> dict[str, str]:
        return identity(board) | {SCENE_ATTRIBUTE: board.scene.model_dump_json()}

    truth = {
        CLOCK_ATTRIBUTE: Attribute(lambda: repr(float(board.last_block_s))),
        "transmitter_quiet": Attribute(lambda: int(board.quiet)),
    }
    two_chips = len(board.chips) > 1
    devices = [
        _phy(board, 0),
        Device(TRUTH_DEVICE, attributes=truth),
        _stream(board, "cf-ad9361-dds-core-lpc", output=True),
        _stream(board, "cf-ad9361-A" if two_chips else "cf-ad9361-lpc", output=False),
    ]
    if two_chips:
        devices += [
            _phy(board, 1),
            Device("cf-ad9361-dds-core-B", _tones(board, 1)),
            Device("cf-ad9361-B"),
        ]
    if board.tdd:
        devices += [tdd_device(board, board.tdd), pins_device(board.pins)]
    return Context.of(attributes, devices)


def identity(board: Board) -> dict[str, str]:
    named = {"hw_model": f"Simulated {board.spec.model}", "hw_serial": board.serial}
    if not board.spec.pluto:  # the rest comes from a Pluto's start-up script
        return named
    version = board.firmware.version
    if clone := board.firmware.clone:
        named = {"hw_model": clone, "hw_serial": ""}
        version = "custom"
    return named | {
        "fw_version": version,
        "ad9361-phy,model": board.spec.chipset.name,
        "ad9361-phy,xo_correction": "40000000",
    }
