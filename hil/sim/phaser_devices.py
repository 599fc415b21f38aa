"""A Phaser's second context: the IIO devices of its Raspberry Pi."""

from hil.config.boards import Span
from hil.sim.board import Board
from hil.sim.chip import refusal
from hil.sim.front_end import RAMP_MODES, Adar1000, FrontEnd
from hil.sim.tdd_device import pins_device
from hil.sim.tree import Attribute, Channel, Context, Device, fixed, setting, stored

_SWITCH = Span(0, 1)
# Settings that pyadi-iio makes, and that have no effect here.
_PLL_DEBUG = """txdata-trigger-delay-enable single-full-triangle-enable ramp-delay-enable
    delay-clk-sel-pfd-x-clk1-enable delay-start-enable delay-start-word phase ramp-enable
    clk-div-mode clk1-div clk2-timer-div muxout-select"""
_BEAMFORMER = """beam_mem_enable bias_ctrl bias_current_rx bias_current_rx_lna bias_current_tx
    bias_current_tx_drv bias_enable bias_mem_enable common_mem_enable lna_bias_off lna_bias_on
    lna_bias_out_enable pol reset rx_lna_enable rx_vga_enable rx_vm_enable sequencer_enable
    sw_drv_en_pol sw_drv_en_tr sw_drv_tr_mode_sel sw_drv_tr_state tr_source tr_spi tx_drv_enable
    tx_en tx_load_spi tx_vga_enable tx_vm_enable"""
_TX_ELEMENT = "attenuation hardwaregain pa_bias_off pa_bias_on phase powerdown"


def _inert(names: str, prefix: str = "") -> dict[str, Attribute]:
    return {prefix + name: stored("0") for name in names.split()}


def _pll(front_end: FrontEnd) -> Device:
    def set_mode(mode: str) -> None:
        if mode not in RAMP_MODES:
            raise refusal()
        front_end.ramp_mode = mode

    attributes = {
        "frequency": setting(front_end, "frequency", Span(0.5e9, 13e9)),
        "frequency_deviation_range": setting(front_end, "frequency_deviation_range", Span(0, 1e9)),
        "frequency_deviation_step": stored("5960"),
        "frequency_deviation_time": setting(front_end, "frequency_deviation_time", Span(0, 1e4)),
        "powerdown": setting(front_end, "powerdown", _SWITCH),
        "ramp_mode": Attribute(lambda: front_end.ramp_mode, set_mode),
        "ramp_mode_available": fixed(" ".join(RAMP_MODES)),
    }
    debug = {
        **_inert(_PLL_DEBUG, "adi,"),
        "adi,txdata-trigger-enable": setting(front_end, "triggered_by_pin", _SWITCH),
    }
    return Device("adf4159", [Channel("altvoltage0", True, attributes)], debug=debug)


def _beamformer(label: str, chip: Adar1000) -> Device:
    channels = []
    for number, element in enumerate(chip.elements):
        receiving = {
            "attenuation": stored("0"),
            "hardwaregain": setting(element, "hardwaregain", Span(0, 127)),
            "phase": setting(element, "phase", Span(0, 360), "{:f}"),
            "powerdown": setting(element, "powerdown", _SWITCH),
        }
        channels += [
            Channel(f"voltage{number}", False, receiving, "RX"),
            Channel(f"voltage{number}", True, _inert(_TX_ELEMENT), "TX"),
        ]
    attributes = {
        **_inert(_BEAMFORMER),
        "label": fixed(label),
        "rx_en": setting(chip, "rx_en", _SWITCH),
        "rx_load_spi": Attribute(write=lambda _: chip.latch()),
    }
    return Device(f"adar1000_{label[-1]}", channels, attributes, _inert("direct_reg_access"))


def _monitor() -> Device:
    temperature = {"mean_raw": fixed(150), "raw": fixed(150), "scale": fixed(250)}
    voltage = {"raw": fixed(1500), "scale": fixed(0.610351562)}
    channels = [Channel(f"voltage{index}", False, voltage) for index in range(8)]
    return Device("ad7291", [Channel("temp0", False, temperature), *channels])


def front_end_context(board: Board) -> Context:
    front_end = board.front_end
    assert front_end

    def on_rise(pin: str) -> None:
        if pin == "BURST" and board.pins["phaser_enable"] and board.tdd and board.tdd.sync_external:
            board.trigger()

    pins = pins_device(front_end.pins, on_rise)
    pins.channels.append(Channel("voltage0", False, {"label": fixed("MUXOUT"), "raw": fixed(1)}))
    beamformers = [_beamformer(label, chip) for label, chip in front_end.beamformers.items()]
    devices = [pins, _monitor(), _pll(front_end), *beamformers]
    return Context.of(lambda: {"hw_model": "Simulated CN0566 on a Raspberry Pi"}, devices)
