"""What each board can do. Profiles are checked against this, and the simulator enforces it."""

from dataclasses import dataclass

ADC_FULL_SCALE = 2048  # 12 bits in an int16
DAC_FULL_SCALE = 32768  # of which the DAC takes the top 12 bits
BYTES_PER_SAMPLE = 4  # I and Q of one channel
OVERFLOW_REGISTER, OVERFLOW_BIT = 0x80000088, 0x4


@dataclass(frozen=True)
class Span:
    low: float
    high: float

    def __contains__(self, value: float) -> bool:
        return self.low <= value <= self.high

    def nearest(self, value: float) -> float:
        return min(max(value, self.low), self.high)


TX_GAIN_DB = Span(-89.75, 0.0)


def rx_gain_db(carrier_hz: float) -> Span:
    """The AD936x has a gain table for each of three bands."""
    if carrier_hz <= 1.3e9:
        return Span(-1, 73)
    return Span(-3, 71) if carrier_hz <= 4e9 else Span(-10, 62)


@dataclass(frozen=True)
class BoardSpec:
    model: str
    channels: Span
    rx_lo_hz: Span
    tx_lo_hz: Span
    sample_rate_hz: Span
    rf_bandwidth_hz: Span
    block_bytes: int  # the largest single buffer
    pool_bytes: int  # shared by all buffers
    link_bytes_per_s: float
    simulated_only: bool = False


BOARDS = {
    "pluto-2r2t": BoardSpec(
        model="PlutoSDR Rev.C (Z7010-AD9361)",
        channels=Span(2, 2),
        rx_lo_hz=Span(70e6, 6e9),
        tx_lo_hz=Span(46_875_001, 6e9),
        sample_rate_hz=Span(521e3, 30.72e6),
        rf_bandwidth_hz=Span(200e3, 56e6),
        block_bytes=64 << 20,
        pool_bytes=256 << 20,
        link_bytes_per_s=20e6,
    ),
    "ideal": BoardSpec(
        model="ideal array",
        channels=Span(1, 64),
        rx_lo_hz=Span(1, 1e12),
        tx_lo_hz=Span(1, 1e12),
        sample_rate_hz=Span(1, 1e11),
        rf_bandwidth_hz=Span(1, 1e11),
        block_bytes=1 << 62,
        pool_bytes=1 << 62,
        link_bytes_per_s=float("inf"),
        simulated_only=True,
    ),
}
