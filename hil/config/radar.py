"""A radar: how a board is set up and what it sends, and the sizes and scales that follow."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, field_validator

from hil.config import boards
from hil.config.array import Array, Point
from hil.config.beamformer import Beamformer
from hil.config.block_layout import BlockLayout
from hil.config.sampling import Sampling
from hil.config.waveform import Waveform
from hil.options.sensor import LIGHT_MPS
from hil.validation import AnyCase, Count, Model, Number, Positive

TX_AMPLITUDE = boards.DAC_FULL_SCALE // 2  # 6 dB of headroom for the interpolation filters
FAST_TARGET_MPS = 100.0  # faster than what a bench radar is likely to see
_TONE_HZ = 100e3  # an FMCW radar's range zero, clear of the receiver's DC offset
_SETTLING = 0.1  # the share of a ramp that passes before it is linear


class Radio(Model):
    board: Annotated[str, AnyCase]
    carrier_hz: Positive
    sample_rate_hz: Positive
    rf_bandwidth_hz: Positive
    rx_gain_db: Number
    tx_gain_db: Number
    transmitter: Annotated[Literal["own", "external"], AnyCase] = "own"
    range_zero: Annotated[Literal["auto", "tdd", "leakage"], AnyCase] = "auto"
    stream: bool = False
    if_hz: Positive | None = None  # a Phaser's; since format 3

    @field_validator("board")
    @classmethod
    def _known(cls, board: str) -> str:
        if board not in boards.BOARDS:
            raise ValueError(f"unknown board {board!r}; choose from {', '.join(boards.BOARDS)}")
        return board

    @property
    def spec(self) -> boards.BoardSpec:
        return boards.BOARDS[self.board]

    @property
    def lo_hz(self) -> float:
        """What the transceiver itself is tuned to."""
        front_end = self.spec.front_end
        return (self.if_hz or front_end.if_hz) if front_end else self.carrier_hz


class Window(Model):
    """The range cells that are kept of each pulse."""

    start_m: Number = Field(default=0.0, ge=0, le=1e9)
    cells: Count = Field(ge=2)


class Radar(Model):
    """The hardware's part of a profile. `limits` says whether a board can run it."""

    radio: Radio
    array: Array
    beamformer: Beamformer = Beamformer()  # since format 2
    waveform: Waveform
    window: Window

    @property
    def fmcw(self) -> bool:
        return self.waveform.kind == "fmcw"

    @property
    def cell_m(self) -> float:
        return self._cell_m(self.radio.sample_rate_hz)

    def _cell_m(self, rate_hz: float) -> float:
        if not self.fmcw:
            return LIGHT_MPS / (2 * rate_hz)
        return LIGHT_MPS * rate_hz / (2 * self.slope_hz_per_s * self.gate_samples)

    @property
    def slope_hz_per_s(self) -> float:
        return self.waveform.sweep_hz / (self.waveform.duration_s or np.inf)

    @property
    def wavelength_m(self) -> float:
        return LIGHT_MPS / self.radio.carrier_hz

    @property
    def pulse_samples(self) -> int:
        return self.waveform.length(self.radio.sample_rate_hz)

    @property
    def period_samples(self) -> int:
        """The PRT in samples. It is even, because a buffer must be a multiple of 8 bytes long."""
        return 2 * round(self.waveform.prt_s * self.radio.sample_rate_hz / 2)

    @property
    def first_cell(self) -> int:
        return round(self.window.start_m / self.cell_m)

    @property
    def first_sample(self) -> int:
        """The first sample that is kept of each PRT."""
        return round(_SETTLING * self.pulse_samples) if self.fmcw else self.first_cell

    @property
    def gate_samples(self) -> int:
        """The samples kept of each PRT: a ramp's linear part, or every cell's whole echo."""
        if self.fmcw:
            return self.pulse_samples - self.first_sample
        return self.window.cells + self.pulse_samples - 1

    @property
    def gate_starts(self) -> range:
        period = self.period_samples
        return range(self.first_sample, self.waveform.pulses * period, period)

    @property
    def layout(self) -> BlockLayout:
        sizes = self.period_samples, self.waveform.pulses, self.first_sample + self.gate_samples
        if not self.fmcw:
            return BlockLayout.contiguous(*sizes)
        per_instant = self.array.channels * boards.BYTES_PER_SAMPLE
        return BlockLayout.triggered(*sizes, most=boards.MAX_TRANSFER_BYTES // per_instant)

    @property
    def block_samples(self) -> int:
        return self.layout.samples

    @property
    def block_bytes(self) -> int:
        return self.block_samples * self.array.channels * boards.BYTES_PER_SAMPLE

    @property
    def cpi_s(self) -> float:
        return self.waveform.pulses * self.period_samples / self.radio.sample_rate_hz

    def duty(self, link_bytes_per_s: float | None = None) -> float:
        """The share of time that CPIs can cover, over this link or else the board's usual one."""
        taking_s = self.block_samples / self.radio.sample_rate_hz
        sending_s = self.block_bytes / (link_bytes_per_s or self.radio.spec.link_bytes_per_s)
        each_s = max(taking_s, sending_s) if self.radio.stream else taking_s + sending_s
        return self.cpi_s / each_s

    @property
    def migration_mps(self) -> float:
        """The radial speed that crosses one range cell in one CPI."""
        return self.cell_m / (self.waveform.pulses * self.waveform.prt_s)

    def migration_warning(self) -> str | None:
        if self.migration_mps <= FAST_TARGET_MPS:
            return None
        return (
            f"this profile can hardly show range migration: crossing a {self.cell_m:.3g} m cell "
            f"within one CPI takes {self.migration_mps:.0f} m/s. Raise prt_s or pulses."
        )

    @property
    def tone_turns(self) -> float:
        """The FMCW tone's cycles a sample. A PRT holds whole cycles, so ramps start in phase."""
        period = self.period_samples
        rate_hz = self.radio.sample_rate_hz
        return max(1, round(_TONE_HZ * period / rate_hz)) / period

    def pulse(self) -> NDArray[np.complex64]:
        """The pulse in DAC counts, as the 12-bit DAC plays it. For FMCW, the tone during a gate."""
        if self.fmcw:
            return self.period()[self.first_sample : self.pulse_samples]
        return dac_counts(TX_AMPLITUDE * self.waveform.envelope(self.radio.sample_rate_hz))

    def period(self) -> NDArray[np.complex64]:
        """One PRT of the cyclic transmit buffer."""
        if self.fmcw:
            turns = self.tone_turns * np.arange(self.period_samples)
            return dac_counts(TX_AMPLITUDE * np.exp(2j * np.pi * turns))
        return np.pad(self.pulse(), (0, self.period_samples - self.pulse_samples))

    def played(self) -> NDArray[np.complex64]:
        """The cyclic buffer as (channel, sample), with the pulse on the board's own transmitter."""
        front_end = self.radio.spec.front_end
        return np.pad(self.period()[None], ((front_end.tx_channel if front_end else 0, 0), (0, 0)))

    def at_range_zero(self) -> Self:
        """The same radar, with a short window on its own leakage or cable."""
        return self.model_copy(update={"window": Window(cells=min(self.window.cells, 64))})

    def positions(self, wavelength_m: float) -> tuple[Point, ...]:
        """Each channel's phase centre, in wavelengths. A Phaser's taper moves them inward."""
        nominal = self.array.in_wavelengths(wavelength_m)
        if not self.fmcw:
            return nominal
        shifts = self.beamformer.phase_centres_m() / wavelength_m
        return tuple((x + float(dx), y) for (x, y), dx in zip(nominal, shifts, strict=True))

    def sampling(self, carrier_hz: float, sample_rate_hz: float) -> Sampling:
        """What the samples mean, at the carrier and rate that the board reports."""
        cell_m = self._cell_m(sample_rate_hz)
        positions = self.positions
        description: dict[str, Any] = {
            "domain": "raw",
            "channels": self.array.channels,
            "pulses": self.waveform.pulses,
            "samples": self.gate_samples,
            "positions_wavelengths": positions(LIGHT_MPS / carrier_hz),
            "cell_m": cell_m,
            "first_cell_m": self.first_cell * cell_m,
            "carrier_hz": carrier_hz,
            "sample_rate_hz": sample_rate_hz,
            "prt_s": self.period_samples / sample_rate_hz,
        }
        if self.fmcw:
            description |= {
                "domain": "fmcw",
                "first_bin": self.tone_turns * self.gate_samples + self.first_cell,
                "bins": self.window.cells,
                "look_deg": self.beamformer.steer_deg,
                # A beat's phase grows with delay, so the array appears mirrored.
                "positions_wavelengths": [(-x, -y) for x, y in positions(LIGHT_MPS / carrier_hz)],
            }
        return Sampling.parse(description, "profile")


def dac_counts(samples: NDArray[np.complexfloating[Any, Any]]) -> NDArray[np.complex64]:
    """Round samples to the top 12 bits, as the DAC does."""
    return np.asarray(16 * np.round(samples / 16), np.complex64)
