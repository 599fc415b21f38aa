"""What a radio reports that it is doing, which can differ from what it was asked."""

from collections.abc import Mapping
from typing import Literal

from pydantic import ConfigDict, Field

from hil.config.boards import ADC_BITS
from hil.validation import Model

RangeZeroMethod = Literal["tdd", "leakage", "direct signal", "ramp", "known"]


class RadioSettings(Model):
    """A recording keeps these. Those that an older one lacks are None."""

    model_config = ConfigDict(extra="allow")  # so that nothing of an older recording is dropped

    uri: str
    context: Mapping[str, str]  # the board's IIO context attributes
    sample_rate_hz: int
    rx_lo_hz: int | None = None
    # The first recordings give only the LO, which was then always the carrier.
    carrier_hz: int | float = Field(default_factory=lambda earlier: earlier.get("rx_lo_hz"))
    tx_lo_hz: int | None = None
    rx_rf_bandwidth_hz: int
    tx_rf_bandwidth_hz: int | None = None
    gain_control_mode: list[str] | None = None
    rx_gain_db: list[int | float]
    tx_gain_db: list[int | float]
    tuning: str | None = None  # on a board of two chips, a stamp that is new at each retune
    transmit: bool = False
    range_zero: RangeZeroMethod | None = None
    adc_bits: int = ADC_BITS
    fir: bool | None = None  # False if the firmware refused the driver's filter
    # The rest are a Phaser's.
    phaser_uri: str | None = None
    sweep_hz: int | float | None = None
    ramp_s: float | None = None

    @property
    def serial(self) -> str:
        return self.context.get("hw_serial", "")

    @property
    def model(self) -> str | None:
        return self.context.get("hw_model")
