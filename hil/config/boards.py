"""What each board can do. Profiles are checked against this, and the simulator enforces it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

ADC_BITS = 12  # in an int16
ADC_FULL_SCALE = 1 << ADC_BITS - 1
DAC_FULL_SCALE = 32768  # of which the DAC takes the top 12 bits
BYTES_PER_SAMPLE = 4  # I and Q of one channel
OVERFLOW_REGISTER = 0x80000088
OVERFLOW_BIT = 0x4
MAX_TRANSFER_BYTES = 1 << 24  # in one DMA transfer (hdl, library/axi_dmac/axi_dmac.v)
LOWEST_RATE_WITHOUT_FIR_HZ = 2_083_333
FPGA_DECIMATION = 8  # of the optional filters in a Pluto's FPGA
PLUTO_PASSWORD = "analog"  # as it leaves the factory


@dataclass(frozen=True)
class Span:
    low: float
    high: float

    def __contains__(self, value: float) -> bool:
        return self.low <= value <= self.high

    def nearest(self, value: float) -> float:
        return min(max(value, self.low), self.high)

    def objection(self, key: str, value: float, owner: str) -> str | None:
        """Why the value will not do, if it will not."""
        if value in self:
            return None
        return (
            f"{key} = {value:g} is outside {owner}'s range of {self.low:g} to {self.high:g}; "
            f"the nearest legal value is {self.nearest(value):g}"
        )


TX_GAIN_DB = Span(-89.75, 0.0)


def rx_gain_db(carrier_hz: float) -> Span:
    """The AD936x has a gain table for each of three bands."""
    if carrier_hz <= 1.3e9:
        return Span(-1, 73)
    return Span(-3, 71) if carrier_hz <= 4e9 else Span(-10, 62)


@dataclass(frozen=True)
class Chipset:
    """The limits that follow from what the driver takes the transceiver to be."""

    name: str
    rx_lo_hz: Span
    tx_lo_hz: Span
    rf_bandwidth_hz: Span


AD9361 = Chipset("ad9361", Span(70e6, 6e9), Span(46_875_001, 6e9), Span(200e3, 56e6))
AD9364 = replace(AD9361, name="ad9364")
AD9363 = Chipset("ad9363a", Span(325e6, 3.8e9), Span(325e6, 3.8e9), Span(200e3, 20e6))
CHIPSETS = {each.name: each for each in (AD9361, AD9363, AD9364)}


WIDER_PLUTO = (
    "A stock Pluto reaches 6 GHz and 56 MHz as board pluto-ad9364: run 'hil board setup --profile "
    "pluto-ad9364', and start from that profile."
)


@dataclass(frozen=True)
class FrontEndSpec:
    """A swept converter between the radio and the antennas."""

    band_hz: Span
    if_hz: float  # unless the profile gives another
    if_span_hz: Span
    ramp_s: Span
    tx_channel: int


@dataclass(frozen=True)
class BoardSpec:
    model: str
    chipset: Chipset
    channels: Span  # that a profile may use
    sample_rate_hz: Span
    block_bytes: int  # the largest single buffer
    pool_bytes: int  # shared by all buffers
    link_bytes_per_s: float
    chips: int = 1
    pluto: bool = False
    variables: Mapping[str, str] = field(default_factory=dict)  # what the bootloader must be told
    front_end: FrontEndSpec | None = None
    simulated_only: bool = False


_PLUTO = BoardSpec(
    model="PlutoSDR Rev.C (Z7010-AD9363A)",
    chipset=AD9363,
    channels=Span(1, 1),
    sample_rate_hz=Span(521e3, 61.44e6),
    block_bytes=64 << 20,
    pool_bytes=256 << 20,
    link_bytes_per_s=20e6,
    pluto=True,
)
_PLUTO_2R2T = replace(
    _PLUTO,
    model="PlutoSDR Rev.C (Z7010-AD9361)",
    chipset=AD9361,
    channels=Span(1, 2),
    sample_rate_hz=Span(521e3, 30.72e6),
    variables={
        "attr_name": "compatible",
        "attr_val": "ad9361",
        "compatible": "ad9361",
        "mode": "2r2t",
    },
)
_FMCOMMS3 = BoardSpec(
    model="AD-FMCOMMS3-EBZ",
    chipset=AD9361,
    channels=Span(1, 2),
    sample_rate_hz=Span(521e3, 61.44e6),
    block_bytes=16 << 20,
    pool_bytes=128 << 20,  # assumed; it depends on the carrier
    link_bytes_per_s=36e6,  # gigabit Ethernet, as one user measured it through iiod
)
_ANYTHING = Span(1, 1e12)

BOARDS = {
    "pluto-1r1t": _PLUTO,
    "pluto-ad9364": replace(
        _PLUTO,
        model="PlutoSDR Rev.C (Z7010-AD9364)",
        chipset=AD9364,
        variables={"attr_name": "compatible", "attr_val": "ad9364"},
    ),
    "pluto-2r2t": _PLUTO_2R2T,
    "fmcomms3": _FMCOMMS3,
    "fmcomms5": replace(_FMCOMMS3, model="AD-FMCOMMS5-EBZ", channels=Span(4, 4), chips=2),
    "phaser": replace(
        _PLUTO_2R2T,
        channels=Span(2, 2),
        block_bytes=32 << 20,  # as far as ADI's own scripts go in burst mode
        front_end=FrontEndSpec(
            band_hz=Span(9.9e9, 10.6e9),
            if_hz=2.1e9,
            if_span_hz=Span(1.5e9, 2.5e9),  # assumed; ADI's scripts use 2.1 to 2.2 GHz
            ramp_s=Span(50e-6, 5e-3),
            tx_channel=1,
        ),
    ),
    "ideal": BoardSpec(
        model="ideal array",
        chipset=Chipset("ideal", _ANYTHING, _ANYTHING, Span(1, 1e11)),
        channels=Span(1, 64),
        sample_rate_hz=Span(1, 1e11),
        block_bytes=1 << 62,
        pool_bytes=1 << 62,
        link_bytes_per_s=float("inf"),
        simulated_only=True,
    ),
}
