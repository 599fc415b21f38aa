"""Samples in one order, whatever held them. Each step of an import makes one such view of another.

Nothing is read until a CPI is asked for, and then only its own samples.
"""

import bisect
import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hil.errors import InputError

Dimension = Literal["frames", "channels", "pulses", "samples"]
_BLOCK_VALUES = 1 << 18


class Shape(NamedTuple):
    frames: int  # runs of pulses; no CPI spans two
    channels: int
    pulses: int
    samples: int


@dataclass(frozen=True)
class Frames:
    """`read(frame, pulses, samples)` gives (channel, pulse, sample, part)."""

    shape: Shape
    read: Callable[[int, range, range], NDArray[Any]]


def joined(pieces: Sequence[Frames], along: Dimension) -> Frames:
    """Pieces that agree in every other dimension."""
    starts = [0, *itertools.accumulate(getattr(each.shape, along) for each in pieces)]

    def shares(wanted: range) -> list[tuple[Frames, range]]:
        """The pieces that hold some of what is wanted, each with its part."""
        first = bisect.bisect(starts, wanted.start) - 1
        end = bisect.bisect_left(starts, wanted.stop)
        return [
            (piece, range(max(wanted.start, start) - start, min(wanted.stop, stop) - start))
            for piece, (start, stop) in zip(
                pieces[first:end], itertools.pairwise(starts[first : end + 1]), strict=True
            )
        ]

    def read(frame: int, pulses: range, samples: range) -> NDArray[Any]:
        if along == "frames":
            [(piece, own)] = shares(range(frame, frame + 1))
            return piece.read(own.start, pulses, samples)
        if along == "channels":
            return np.concatenate([each.read(frame, pulses, samples) for each in pieces])
        if along == "pulses":
            return np.concatenate([x.read(frame, own, samples) for x, own in shares(pulses)], 1)
        return np.concatenate([x.read(frame, pulses, own) for x, own in shares(samples)], 2)

    return Frames(pieces[0].shape._replace(**{along: starts[-1]}), read)


def with_imaginary(real: Frames, imaginary: Frames) -> Frames:
    if real.shape != imaginary.shape:
        raise InputError(
            f"I has {describe(real.shape)}, but --imag has {describe(imaginary.shape)}"
        )

    def read(frame: int, pulses: range, samples: range) -> NDArray[Any]:
        both = np.concatenate([x.read(frame, pulses, samples) for x in (real, imaginary)], -1)
        if both.shape[-1] > 2:
            raise InputError("--imag takes real values, and these are complex already")
        return both

    return Frames(real.shape, read)


def with_channels(frames: Frames, chosen: Sequence[int]) -> Frames:
    return Frames(
        frames.shape._replace(channels=len(chosen)),
        lambda *where: frames.read(*where)[list(chosen)],
    )


def with_values(frames: Frames, convert: Callable[[NDArray[Any]], NDArray[Any]]) -> Frames:
    return Frames(frames.shape, lambda *where: convert(frames.read(*where)))


@dataclass(frozen=True)
class Blocks:
    """Every sample once, a bounded number at a time. It can be gone through again."""

    frames: Frames

    def __iter__(self) -> Iterator[NDArray[Any]]:
        n_frames, channels, pulses, samples = self.frames.shape
        width = min(samples, max(1, _BLOCK_VALUES // channels))
        height = max(1, _BLOCK_VALUES // (channels * width))
        corners = range(n_frames), range(0, pulses, height), range(0, samples, width)
        for frame, pulse, sample in itertools.product(*corners):
            rows = range(pulses)[pulse : pulse + height]
            yield self.frames.read(frame, rows, range(samples)[sample : sample + width])


def with_transmitters(frames: Frames, count: int) -> Frames:
    """Where transmitters take turns, each round of pulses is one pulse of a longer array."""
    _, channels, pulses, _ = frames.shape
    if pulses < count:
        raise InputError(f"{pulses} pulse(s) are too few for --transmitters {count}")

    def read(frame: int, rounds: range, samples: range) -> NDArray[Any]:
        block = frames.read(frame, range(rounds.start * count, rounds.stop * count), samples)
        turns = block.reshape(channels, len(rounds), count, *block.shape[2:])
        return np.moveaxis(turns, 2, 0).reshape(count * channels, len(rounds), *block.shape[2:])

    return Frames(frames.shape._replace(channels=count * channels, pulses=pulses // count), read)


def describe(shape: Shape) -> str:
    return " x ".join(f"{n} {name}" for name, n in shape._asdict().items() if n > 1) or "1 sample"
