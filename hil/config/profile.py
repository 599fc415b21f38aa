"""A profile: how a board is set up, what it sends, and how its echoes are processed."""

from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, field_validator, model_validator

from hil.config import boards, files
from hil.config.array import Array
from hil.config.model import LIGHT_MPS, AnyCase, Count, Model, Number, Positive
from hil.config.processing import Processing
from hil.config.sampling import MAX_PULSES, Sampling

FORMAT = 1
MAX_PERIOD_SAMPLES = 1 << 24
TX_AMPLITUDE = boards.DAC_FULL_SCALE // 2  # 6 dB of headroom for the interpolation filters
FAST_TARGET_MPS = 100.0  # faster than what a bench radar is likely to see


class Radio(Model):
    board: Annotated[str, AnyCase]
    carrier_hz: Positive
    sample_rate_hz: Positive
    rf_bandwidth_hz: Positive
    rx_gain_db: Number
    tx_gain_db: Number

    @field_validator("board")
    @classmethod
    def _known(cls, board: str) -> str:
        if board not in boards.BOARDS:
            raise ValueError(f"unknown board {board!r}; choose from {', '.join(boards.BOARDS)}")
        return board

    @property
    def spec(self) -> boards.BoardSpec:
        return boards.BOARDS[self.board]


class Waveform(Model):
    kind: Annotated[Literal["lfm"], AnyCase] = "lfm"
    bandwidth_hz: Positive
    duration_s: Positive
    prt_s: Positive
    pulses: Count = Field(ge=1, le=MAX_PULSES)


class Window(Model):
    """The range cells that are kept of each pulse."""

    start_m: Number = Field(default=0.0, ge=0, le=1e9)
    cells: Count = Field(ge=2)


class Profile(Model):
    format: Literal[1] = 1
    radio: Radio
    array: Array
    waveform: Waveform
    window: Window
    processing: Processing = Processing()

    @property
    def cell_m(self) -> float:
        return LIGHT_MPS / (2 * self.radio.sample_rate_hz)

    @property
    def wavelength_m(self) -> float:
        return LIGHT_MPS / self.radio.carrier_hz

    @property
    def pulse_samples(self) -> int:
        return max(1, round(self.waveform.duration_s * self.radio.sample_rate_hz))

    @property
    def period_samples(self) -> int:
        """The PRT. It is even, because a buffer's length must be a multiple of 8 bytes."""
        return 2 * round(self.waveform.prt_s * self.radio.sample_rate_hz / 2)

    @property
    def first_cell(self) -> int:
        return round(self.window.start_m / self.cell_m)

    @property
    def gate_samples(self) -> int:
        """The samples kept of each pulse: enough for the last cell's whole echo."""
        return self.window.cells + self.pulse_samples - 1

    @property
    def block_samples(self) -> int:
        """A block that holds every pulse's gate, wherever in the first PRT the first pulse is."""
        length = self.waveform.pulses * self.period_samples + self.first_cell + self.gate_samples
        return length + length % 2

    @property
    def block_bytes(self) -> int:
        return self.block_samples * self.array.channels * boards.BYTES_PER_SAMPLE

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

    def pulse(self) -> NDArray[np.complex64]:
        """The LFM pulse in DAC counts, rounded as the 12-bit DAC will play it."""
        n = self.pulse_samples
        t = np.arange(n) - (n - 1) / 2
        sweep = self.waveform.bandwidth_hz / self.radio.sample_rate_hz / n
        chirp = TX_AMPLITUDE * np.exp(1j * np.pi * sweep * t**2)
        return np.asarray(16 * np.round(chirp / 16), np.complex64)

    def period(self) -> NDArray[np.complex64]:
        """One PRT of the cyclic transmit buffer."""
        return np.pad(self.pulse(), (0, self.period_samples - self.pulse_samples))

    def sampling(self, carrier_hz: float, sample_rate_hz: float) -> Sampling:
        """What the samples mean, at the carrier and rate that the board reports."""
        cell_m = LIGHT_MPS / (2 * sample_rate_hz)
        description = {
            "domain": "raw",
            "channels": self.array.channels,
            "pulses": self.waveform.pulses,
            "samples": self.gate_samples,
            "positions_wavelengths": self.array.in_wavelengths(LIGHT_MPS / carrier_hz),
            "cell_m": cell_m,
            "first_cell_m": self.first_cell * cell_m,
            "carrier_hz": carrier_hz,
            "sample_rate_hz": sample_rate_hz,
            "prt_s": self.period_samples / sample_rate_hz,
        }
        return Sampling.parse(description, "profile")

    @model_validator(mode="after")
    def _board_can_run_it(self) -> Self:
        radio, spec = self.radio, self.radio.spec
        for key, value, span in (
            ("radio.carrier_hz", radio.carrier_hz, spec.rx_lo_hz),
            ("radio.sample_rate_hz", radio.sample_rate_hz, spec.sample_rate_hz),
            ("radio.rf_bandwidth_hz", radio.rf_bandwidth_hz, spec.rf_bandwidth_hz),
            ("radio.rx_gain_db", radio.rx_gain_db, boards.rx_gain_db(radio.carrier_hz)),
            ("radio.tx_gain_db", radio.tx_gain_db, boards.TX_GAIN_DB),
            ("array.channels", self.array.channels, spec.channels),
        ):
            if value not in span:
                raise ValueError(
                    f"{key} = {value:g} is outside {radio.board}'s range of {span.low:g} to "
                    f"{span.high:g}; the nearest legal value is {span.nearest(value):g}"
                )
        return self

    @model_validator(mode="after")
    def _waveform_fits(self) -> Self:
        radio, waveform = self.radio, self.waveform
        passband = min(radio.sample_rate_hz, radio.rf_bandwidth_hz)
        if waveform.bandwidth_hz > passband:
            raise ValueError(
                f"waveform.bandwidth_hz = {waveform.bandwidth_hz:g} is wider than the radio's "
                f"sample rate or RF bandwidth; use at most {passband:g}"
            )
        needed = self.first_cell + self.gate_samples
        if needed > self.period_samples:
            raise ValueError(
                f"the window and the pulse span {needed} samples, but a PRT has "
                f"{self.period_samples}; raise waveform.prt_s or lower window.cells"
            )
        per_instant = self.array.channels * boards.BYTES_PER_SAMPLE
        room = (radio.spec.block_bytes // per_instant - needed - 1) // waveform.pulses
        longest = min(room, MAX_PERIOD_SAMPLES) // 2 * 2
        if self.period_samples > longest:
            raise ValueError(
                f"{waveform.pulses} pulses at waveform.prt_s = {waveform.prt_s:g} do not fit one "
                f"block of {radio.board}; use fewer pulses, or a PRT of at most "
                f"{max(longest, 0) / radio.sample_rate_hz:.8g}"
            )
        return self


def load_profile(name_or_file: str | Path) -> Profile:
    path = files.locate(name_or_file, files.SHIPPED, "profile")
    return Profile.parse(files.read_toml(path, FORMAT), str(path))
