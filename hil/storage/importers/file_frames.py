"""The samples of one file or many, as frames."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.errors import InputError
from hil.formats.arrays import Contents, Variable
from hil.formats.inputs import blaming
from hil.storage.importers import axes as axes_module
from hil.storage.importers.cuts import Cuts
from hil.storage.importers.file_order import missing_after, names_of
from hil.storage.importers.frames import Dimension, Frames, Shape, describe, joined
from hil.storage.importers.variables import choose_samples


@dataclass(frozen=True)
class Gathered:
    """The frames of every file, with the contents, the array and the axes of the first."""

    frames: Frames
    contents: Contents
    variable: Variable
    roles: list[str]
    notes: list[str]
    places: Sequence[int] = ()  # of each frame in time, counted in frames, if some are missing


@dataclass(frozen=True)
class Choice:
    """Which array to take from each file."""

    var: str | None
    axes: str | None
    other_than: str | None


def _blamed(path: Path, frames: Frames) -> Frames:
    def read(frame: int, pulses: range, samples: range) -> NDArray[Any]:
        with blaming(path):
            return frames.read(frame, pulses, samples)

    return Frames(frames.shape, read)


def gather_one(path: Path, contents: Contents, choice: Choice) -> Gathered:
    variable, axes = choose_samples(
        path, contents, choice.var, choice.axes or contents.axes, choice.other_than
    )
    frames = axes_module.frames_of(functools.cache(variable.load), variable.shape, axes)
    notes = [*contents.notes, *variable.notes, *axes_module.leftovers(axes, variable.shape)]
    if contents.axes_note and not choice.axes:
        notes.append(contents.axes_note)
    return Gathered(_blamed(path, frames), contents, variable, axes_module.roles_of(axes), notes)


def _in_time(shapes: Sequence[Shape], roles: list[str], cuts: Cuts) -> Dimension:
    """A radar may pause between frames, so a CPI spans files only if it must."""
    if "cpi" in roles:
        return "frames"
    if shapes[0].pulses == 1 and (cuts.samples or cuts.sync_channel is not None):
        return "samples"
    alike = len({shape.pulses for shape in shapes}) == 1
    return "frames" if alike and shapes[0].pulses >= (cuts.pulses or 2) else "pulses"


def gather_many(
    paths: Sequence[Path], open_one: Callable[[Path], Gathered], cuts: Cuts, *, as_channels: bool
) -> Gathered:
    """Files that follow one another are opened one at a time, however many there are."""
    opened = functools.lru_cache(len(paths) if as_channels else 2)(open_one)
    first = opened(paths[0])
    shapes = []
    kinds = set()
    notes: dict[str, None] = {}
    for each in map(opened, paths):
        shapes.append(each.frames.shape)
        kinds.add(each.variable.kind)
        notes |= dict.fromkeys(each.notes)
    cuts = cuts.model_copy(update={"samples": cuts.samples or first.contents.samples})
    along = "channels" if as_channels else _in_time(shapes, first.roles, cuts)
    for path, shape in zip(paths, shapes, strict=True):
        if shape._replace(**{along: 1}) != shapes[0]._replace(**{along: 1}):
            raise InputError(
                f"{path} has {describe(shape)}, but {paths[0].name} has {describe(shapes[0])}; "
                "name only the files that belong together"
            )

    sample = first.frames.read(0, range(1), range(1))
    # MATLAB saves whole numbers in the narrowest type that holds them, file by file.
    dtype = np.dtype(float) if len(kinds) > 1 or "double" in kinds else sample.dtype
    dtype = np.dtype(np.float32) if kinds == {"single"} else dtype

    def read(path: Path, frame: int, pulses: range, samples: range) -> NDArray[Any]:
        block = opened(path).frames.read(frame, pulses, samples)
        if block.shape[-1] != sample.shape[-1]:
            raise InputError(f"one of {path} and {paths[0].name} is real, and the other complex")
        return block.astype(dtype, copy=False)

    pieces = [Frames(x, functools.partial(read, p)) for p, x in zip(paths, shapes, strict=True)]
    said = [joining_note(paths, along)]
    per_cpi = cuts.pulses or sum(shape.pulses for shape in shapes)
    if along == "pulses" and any(x.pulses > 1 and x.pulses % per_cpi for x in shapes):
        said.append("CPIs span files, which is right only if the radar did not pause between them")
    places = [] if as_channels else note_gaps(paths, along, said, [x.frames for x in shapes])
    if places and not cuts.frame_s:
        said.append("add --frame-s, so that the frames' times allow for the missing files")
    said += list(notes)[:10]
    return replace(first, frames=joined(pieces, along), notes=said, places=places)


def note_gaps(
    paths: Sequence[Path], along: Dimension, notes: list[str], frames: Sequence[int] = ()
) -> list[int]:
    """Gives each frame's place in time, if files of frames are missing.

    A missing file is taken to have held as many `frames` as the one before it.
    """
    missing = missing_after(paths, notes)
    if not any(missing):
        return []
    if along != "frames":
        notes.append("a CPI that spans a missing file is not coherent, and later times are early")
        return []
    places: list[int] = []
    start = 0
    for count, skipped in zip(frames, missing, strict=True):
        places += range(start, start + count)
        start += count * (1 + skipped)
    return places


def joining_note(paths: Sequence[Path], along: Dimension) -> str:
    how = {"frames": "as frames", "channels": "as channels"}.get(along, "end to end")
    return f"{len(paths)} files were joined {how}: {names_of(paths)}"
