"""From an array with axes in any order to frames.

An axis that holds several roles names them outermost first, as `sample+iq` does for I and Q that
alternate. All but one of them need a length, as in `channel=4+sample`.
"""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.errors import InputError
from hil.formats.arrays import Index, parts
from hil.storage.importers.frames import Frames, Shape

ROLES = ("cpi", "channel", "pulse", "sample", "iq", "-")
_FIXED_LENGTHS = {"-": 1, "iq": 2}

Axis = tuple[tuple[str, int | None], ...]  # each role in it, with its length if that is given
_SPARE: Axis = (("-", 1),)


def _role(word: str) -> tuple[str, int | None]:
    match = re.fullmatch(r"\s*(.*?)s?\s*(?:=\s*([1-9]\d*)\s*)?", word.lower(), re.S)
    if not match or match[1] not in ROLES:
        raise InputError(f"--axes: '{word.strip()}' is not one of {', '.join(ROLES)}")
    return match[1], _FIXED_LENGTHS.get(match[1]) or (int(match[2]) if match[2] else None)


def parse_axes(text: str) -> list[Axis]:
    axes = [tuple(map(_role, word.split("+"))) for word in text.split(",")]
    for role in ("sample", "iq"):
        if roles_of(axes).count(role) > 1:
            raise InputError(f"--axes names '{role}' twice")
    if any(sum(length is None for _, length in axis) > 1 for axis in axes):
        raise InputError("--axes: roles that share an axis need lengths, as in channel=4+sample")
    return axes


def roles_of(axes: list[Axis]) -> list[str]:
    return [role for axis in axes for role, _ in axis]


def _lengths(axis: Axis, total: int) -> tuple[int, ...] | None:
    """Only the outermost role can leave a remainder."""
    count, spare = divmod(total, math.prod(length or 1 for _, length in axis))
    open_ended = any(length is None for _, length in axis)
    if not count or (spare and axis[0][1]) or (count > 1 and not open_ended):
        return None
    return tuple(length or count for _, length in axis)


def fit_axes(axes: list[Axis], shape: tuple[int, ...], *, trailing_ones: bool) -> list[Axis] | None:
    """One for each axis of this shape. Axes of length one may be left out on either side."""
    if len(axes) < len(shape) and len(axes) == sum(length != 1 for length in shape):
        rest = iter(axes)
        axes = [_SPARE if length == 1 else next(rest) for length in shape]
    if trailing_ones and not {"sample", "iq"} & set(roles_of(axes[len(shape) :])):
        axes = axes[: len(shape)]
    if len(axes) > len(shape):
        axes = [axis for axis in axes if axis != _SPARE]
    return axes if len(axes) == len(shape) and all(map(_lengths, axes, shape)) else None


def leftovers(axes: list[Axis], shape: tuple[int, ...]) -> list[str]:
    spares = [n - math.prod(_lengths(axis, n) or ()) for axis, n in zip(axes, shape, strict=True)]
    return [
        f"the last {spare} value(s) make no whole {axis[0][0]} and were left out"
        for axis, spare in zip(axes, spares, strict=True)
        if spare
    ]


@dataclass(frozen=True)
class _Split:
    """An array with one of its axes seen as several."""

    array: Any
    axis: int
    lengths: tuple[int, ...]

    def __getitem__(self, index: Index) -> NDArray[Any]:
        end = self.axis + len(self.lengths)
        lengths = self.lengths
        before = index[: self.axis]
        own = index[self.axis : end]
        after = index[end:]
        wanted = [range(length)[each] for length, each in zip(lengths, own, strict=True)]
        # What is wanted lies in one run for each value of the roles outside the first that is cut.
        cut = next((k for k, length in enumerate(lengths) if len(wanted[k]) < length), 0)
        inner = math.prod(lengths[cut + 1 :])
        starts = (np.arange(math.prod(lengths[:cut])) * lengths[cut] + wanted[cut].start) * inner
        runs = [slice(start, start + len(wanted[cut]) * inner) for start in starts.tolist()]
        block = np.concatenate([self.array[(*before, run, *after)] for run in runs], self.axis)
        middle = *lengths[:cut], len(wanted[cut]), *lengths[cut + 1 :]
        block = block.reshape(*block.shape[: self.axis], *middle, *block.shape[self.axis + 1 :])
        return block[(slice(None),) * (self.axis + cut + 1) + own[cut + 1 :]]


def frames_of(load: Callable[[], Any], shape: tuple[int, ...], axes: list[Axis]) -> Frames:
    """`load` gives the array, which is asked for at each reading."""
    groups = [_lengths(axis, n) or () for axis, n in zip(axes, shape, strict=True)]
    lengths = [n for group in groups for n in group]
    roles = roles_of(axes)
    where = {role: [axis for axis, each in enumerate(roles) if each == role] for role in ROLES}
    size = {role: math.prod(lengths[axis] for axis in where[role]) for role in ROLES}
    order = [axis for role in ("-", *ROLES[:-1]) for axis in where[role]]

    def read(frame: int, pulses: range, samples: range) -> NDArray[Any]:
        index = [slice(None)] * len(lengths)
        skip = 0
        for axis in reversed(where["cpi"]):
            frame, position = divmod(frame, lengths[axis])
            index[axis] = slice(position, position + 1)
        for axis in where["pulse"][:1]:  # with several, the rows of the outermost that are needed
            row = size["pulse"] // lengths[axis]
            index[axis] = slice(pulses.start // row, -(-pulses.stop // row))
            skip = pulses.start % row
        for axis in where["sample"]:
            index[axis] = slice(samples.start, samples.stop)
        array = load()
        for axis, group in reversed(list(enumerate(groups))):
            array = _Split(array, axis, group) if len(group) > 1 else array
        block = parts(array[tuple(index)])
        if (n_parts := block.shape[-1] * size["iq"]) > 2:
            raise InputError("--axes has 'iq', but the array is complex already")
        block = block.transpose(*order, -1).reshape(size["channel"], -1, len(samples), n_parts)
        return block[:, skip : skip + len(pulses)]

    return Frames(Shape(size["cpi"], size["channel"], size["pulse"], size["sample"]), read)
