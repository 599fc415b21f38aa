"""From an array with axes in any order to (channel, pulse, sample, part) CPIs, one at a time."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.errors import InputError
from hil.storage.importers.arrays import parts

ROLES = ("cpi", "channel", "pulse", "sample", "iq", "-")


def parse_axes(text: str) -> list[str]:
    axes = [word.strip().lower().removesuffix("s") for word in text.split(",")]
    for axis in axes:
        if axis not in ROLES:
            raise InputError(f"--axes: '{axis}' is not one of {', '.join(ROLES)}")
    for axis in ("sample", "iq"):
        if axes.count(axis) > 1:
            raise InputError(f"--axes names '{axis}' twice")
    return axes


def fit_axes(axes: list[str], shape: tuple[int, ...], *, trailing_ones: bool) -> list[str] | None:
    """A role for each axis of this shape. Axes of length one may be left out on either side."""
    if len(axes) < len(shape) and len(axes) == sum(length != 1 for length in shape):
        rest = iter(axes)
        axes = ["-" if length == 1 else next(rest) for length in shape]
    if trailing_ones and not {"sample", "iq"} & set(axes[len(shape) :]):
        axes = axes[: len(shape)]
    if len(axes) > len(shape):
        axes = [axis for axis in axes if axis != "-"]
    lengths = {"-": 1, "iq": 2}
    if len(axes) == len(shape) and all(
        lengths.get(a, n) == n for a, n in zip(axes, shape, strict=True)
    ):
        return axes
    return None


@dataclass(frozen=True)
class Cuts:
    """How long axes are divided."""

    pulses: int | None = None  # in a CPI
    samples: int | None = None  # in a pulse
    first_sample: int = 0
    keep: int | None = None  # of each pulse's samples


class Slicer:
    def __init__(self, array: Any, shape: tuple[int, ...], axes: list[str], cuts: Cuts) -> None:
        self._array, self._shape, self._axes, self._cuts = array, shape, axes, cuts
        stream = self._length("sample") - cuts.first_sample
        self._period = cuts.samples or stream
        if not 0 < self._period <= stream:
            raise InputError(
                f"the sample axis has {self._length('sample')} values: too few for a pulse of "
                f"{max(self._period, 1)} from sample {cuts.first_sample}"
            )
        if stream >= 2 * self._period and self._length("pulse") > 1:
            raise InputError(
                "--samples cuts a stream into pulses, but --axes already has a pulse axis"
            )
        self._is_stream = self._length("pulse") == 1
        available = stream // self._period if self._is_stream else self._length("pulse")
        self.pulses = cuts.pulses or available
        if self.pulses > available:
            hint = " (--samples cuts a stream into pulses)" if available == 1 else ""
            raise InputError(
                f"--pulses {self.pulses} is more than the {available} in the data{hint}"
            )
        self._per_frame, spare_pulses = divmod(available, self.pulses)
        self.channels, self.cpis = self._length("channel"), self._length("cpi") * self._per_frame
        self.samples = min(cuts.keep or self._period, self._period)

        self.notes = []
        if spare_pulses:
            self.notes.append(
                f"the last {spare_pulses} pulse(s) make no whole CPI and were left out"
            )
        if spare := stream % self._period:
            self.notes.append(f"the last {spare} sample(s) make no whole pulse and were left out")
        if self.samples < self._period:
            self.notes.append(
                f"the first {self.samples} of each pulse's {self._period} samples were kept"
            )

    def _where(self, role: str) -> list[int]:
        return [axis for axis, name in enumerate(self._axes) if name == role]

    def _length(self, role: str) -> int:
        return math.prod(self._shape[axis] for axis in self._where(role))

    def __iter__(self) -> Iterator[NDArray[Any]]:
        return map(self.read, range(self.cpis))

    def read(self, cpi: int) -> NDArray[Any]:
        frame, number = divmod(cpi, self._per_frame)
        place = np.unravel_index(frame, [self._shape[axis] for axis in self._where("cpi")])
        return self._read(tuple(map(int, place)), number * self.pulses)

    def _read(self, frame: tuple[int, ...], first_pulse: int) -> NDArray[Any]:
        index = [slice(None)] * len(self._shape)
        for axis, position in zip(self._where("cpi"), frame, strict=True):
            index[axis] = slice(position, position + 1)
        start, length, skip = self._cuts.first_sample, self._period, 0
        if self._is_stream:
            start, length = start + first_pulse * length, self.pulses * length
        else:  # with several pulse axes, read the rows of the outermost that cover this CPI
            outer = self._where("pulse")[0]
            row = self._length("pulse") // self._shape[outer]
            index[outer] = slice(first_pulse // row, -(-(first_pulse + self.pulses) // row))
            skip = first_pulse % row
        for axis in self._where("sample"):
            index[axis] = slice(start, start + length)

        block = parts(self._array[tuple(index)])
        n_parts = block.shape[-1] * self._length("iq")
        if n_parts > 2:
            raise InputError("--axes has 'iq', but the array is complex already")
        order = [
            axis
            for role in ("cpi", "-", "channel", "pulse", "sample", "iq")
            for axis in self._where(role)
        ]
        block = block.transpose(*order, -1).reshape(self.channels, -1, self._period, n_parts)
        return np.ascontiguousarray(block[:, skip : skip + self.pulses, : self.samples])
