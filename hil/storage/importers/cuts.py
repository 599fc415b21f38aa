"""Cutting streams into pulses, and pulses into CPIs."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from hil.errors import InputError
from hil.storage.importers.frames import Frames
from hil.validation import AnyCase, Count, Model, Positive

Length = Annotated[Count, Field(ge=1)]


class Cuts(Model):
    """How long axes are divided."""

    pulses: Length | None = None  # in a CPI
    samples: Length | None = None  # in a pulse
    first_sample: Count = Field(default=0, ge=0)
    keep: Length | None = None  # of each pulse's samples
    sweep: Annotated[Literal["up", "down"], AnyCase] | None = None
    find_ramps: bool = False
    frame_s: Positive | None = None  # from one frame to the next
    sync_channel: Count | None = Field(default=None, ge=0)
    sync_edge: Annotated[Literal["rising", "falling"], AnyCase] | None = None


@dataclass(frozen=True)
class Pulses:
    frames: Frames
    notes: list[str]
    period: float | None = None  # in samples, if they were cut from a stream
    one_sweep: bool = False  # whether a sync signal has already parted a triangle's two sweeps


def cut_pulses(frames: Frames, cuts: Cuts) -> Pulses:
    first = cuts.first_sample
    stream = frames.shape.samples - cuts.first_sample
    period = cuts.samples or stream
    if not 0 < period <= stream:
        raise InputError(
            f"the sample axis has {frames.shape.samples} values: too few for a pulse of "
            f"{max(period, 1)} from sample {first}"
        )
    is_stream = frames.shape.pulses == 1 and bool(cuts.samples)
    if stream >= 2 * period and not is_stream:
        raise InputError("--samples cuts a stream into pulses, but --axes already has a pulse axis")
    kept = min(cuts.keep or period, period)
    notes = []
    if spare := stream % period:
        notes.append(f"the last {spare} sample(s) make no whole pulse and were left out")
    if kept < period:
        notes.append(f"the first {kept} of each pulse's {period} samples were kept")

    def read(frame: int, pulses: range, samples: range) -> NDArray[Any]:
        if not is_stream:
            return frames.read(frame, pulses, range(first + samples.start, first + samples.stop))
        span = range(first + pulses.start * period, first + pulses.stop * period)
        block = frames.read(frame, range(1), span)
        return block.reshape(len(block), len(pulses), period, -1)[
            :, :, samples.start : samples.stop
        ]

    count = stream // period if is_stream else frames.shape.pulses
    shape = frames.shape._replace(pulses=count, samples=kept)
    return Pulses(Frames(shape, read), notes, period if is_stream else None)


class Cpis:
    """Each is (channel, pulse, sample, part)."""

    def __init__(self, frames: Frames, pulses: int | None) -> None:
        self._frames = frames
        (n_frames, channels, available, samples) = frames.shape
        self.pulses = pulses or available
        if self.pulses > available:
            hint = " (--samples cuts a stream into pulses)" if available == 1 else ""
            raise InputError(
                f"--pulses {self.pulses} is more than the {available} in the data{hint}"
            )
        self._per_frame, spare = divmod(available, self.pulses)
        self.shape = channels, self.pulses, samples
        where = " of each frame" if n_frames > 1 else ""
        note = f"the last {spare} pulse(s){where} make no whole CPI and were left out"
        self.notes = [note] if spare else []

    def __len__(self) -> int:
        return self._frames.shape.frames * self._per_frame

    def __iter__(self) -> Iterator[NDArray[Any]]:
        return map(self.read, range(len(self)))

    def read(self, cpi: int) -> NDArray[Any]:
        frame, number = divmod(cpi, self._per_frame)
        pulses = range(number * self.pulses, (number + 1) * self.pulses)
        return np.array(self._frames.read(frame, pulses, range(self.shape[2])), order="C")
