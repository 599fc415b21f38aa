"""A profile: how a board is set up, what it sends, and how its echoes are processed."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator, Field, field_validator, model_validator

from hil.config import boards, files, limits
from hil.config.array import Array, Point
from hil.config.beamformer import Beamformer
from hil.config.block_layout import BlockLayout
from hil.config.model import LIGHT_MPS, AnyCase, Count, Model, Number, Positive
from hil.config.processing import Processing
from hil.config.sampling import Sampling
from hil.config.waveform import Waveform

FORMAT = 2
TX_AMPLITUDE = boards.DAC_FULL_SCALE // 2  # 6 dB of headroom for the interpolation filters
FAST_TARGET_MPS = 100.0  # faster than what a bench radar is likely to see
_TONE_HZ = 100e3  # an FMCW radar's range zero, clear of the receiver's DC offset
_SETTLING = 0.1  # the share of a ramp that passes before it is linear


def check_variables(variables: dict[str, str]) -> dict[str, str]:
    """Refuse bootloader variables that are not fit to type at a console."""
    for name, value in variables.items():
        if not re.fullmatch(r"[a-z_][a-z0-9_]{0,63}", name):
            raise ValueError(f"{name!r} is not a variable's name")
        if "pwd" in name or "pass" in name:
            raise ValueError(f"{name} looks like a password, and recordings keep the profile")
        if not re.fullmatch(r"(?!-)[ -~]{0,200}", value):
            raise ValueError(f"{name} must be at most 200 printable characters, not led by -")
    return variables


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
        return self.spec.front_end.if_hz if self.spec.front_end else self.carrier_hz


class Window(Model):
    """The range cells that are kept of each pulse."""

    start_m: Number = Field(default=0.0, ge=0, le=1e9)
    cells: Count = Field(ge=2)


class Profile(Model):
    format: Literal[1, 2] = 2
    radio: Radio
    array: Array
    beamformer: Beamformer = Beamformer()  # since format 2
    waveform: Waveform
    window: Window
    processing: Processing = Processing()
    firmware: Annotated[dict[str, str], AfterValidator(check_variables)] = Field(
        default={}, max_length=32
    )

    @property
    def variables(self) -> Mapping[str, str]:
        """What `hil board setup` tells the bootloader."""
        return {**self.radio.spec.variables, **self.firmware}

    @field_validator("firmware")
    @classmethod
    def _as_the_bootloader_spells_them(cls, variables: dict[str, str]) -> dict[str, str]:
        known = boards.BOARDS["pluto-2r2t"].variables
        return {name: text.lower() if name in known else text for name, text in variables.items()}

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
        """The PRT. It is even, because a buffer's length must be a multiple of 8 bytes."""
        return 2 * round(self.waveform.prt_s * self.radio.sample_rate_hz / 2)

    @property
    def first_cell(self) -> int:
        return round(self.window.start_m / self.cell_m)

    @property
    def first_sample(self) -> int:
        """The first that is kept of each PRT."""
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

    def warnings(self) -> Iterator[str]:
        if warning := self.migration_warning():
            yield warning
        if self.waveform.kind == "barker" and self.processing.taper != "none":
            yield 'a taper raises a Barker code\'s sidelobes; set processing.taper = "none"'
        needed = self.radio.sample_rate_hz * self.array.channels * boards.BYTES_PER_SAMPLE
        if self.radio.stream and needed > self.radio.spec.link_bytes_per_s:
            yield (
                f"streaming needs {needed / 1e6:.3g} MB/s, more than the usual link's "
                f"{self.radio.spec.link_bytes_per_s / 1e6:.3g}; expect overflows"
            )

    @property
    def tone_turns(self) -> float:
        """For each sample. A PRT holds whole cycles, so that every ramp starts in one phase."""
        period, rate_hz = self.period_samples, self.radio.sample_rate_hz
        return max(1, round(_TONE_HZ * period / rate_hz)) / period

    def pulse(self) -> NDArray[np.complex64]:
        """In DAC counts, rounded as the 12-bit DAC plays it. For FMCW, the tone during a gate."""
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
        """(channel, sample): that PRT, from the transmitter that the board uses."""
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
        cell_m, positions = self._cell_m(sample_rate_hz), self.positions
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

    @model_validator(mode="before")
    @classmethod
    def _codes_are_not_tapered(cls, data: Any) -> Any:
        match data:
            case {"waveform": {"kind": str(kind)}} if kind.strip().lower() in ("barker", "file"):
                if isinstance(processing := data.get("processing", {}), dict):
                    return {**data, "processing": {"taper": "none", **processing}}
        return data

    @model_validator(mode="after")
    def _board_can_run_it(self) -> Self:
        limits.check_board(self)
        limits.check_waveform(self)
        return self


def dac_counts(samples: NDArray[np.complexfloating[Any, Any]]) -> NDArray[np.complex64]:
    """Rounded to the top 12 bits."""
    return np.asarray(16 * np.round(samples / 16), np.complex64)


def parse_profile(table: dict[str, Any], path: Path) -> Profile:
    match table:
        case {"waveform": {"file": str(file)} as waveform}:  # beside the profile, unless absolute
            beside = files.beside(path, file)
            table = table | {"waveform": waveform | {"file": str(beside)}}
    return Profile.parse(table, str(path))


def load_profile(name_or_file: str | Path) -> Profile:
    path = files.locate(name_or_file, files.SHIPPED, "profile")
    return parse_profile(files.read_toml(path, FORMAT), path)
