"""The bytes of bare samples: files end to end, without their own or their frames' headers."""

import bisect
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.errors import InputError
from hil.formats.arrays import Index
from hil.formats.inputs import check_input
from hil.formats.protocol import Candidate
from hil.formats.text import TEXT_SUFFIXES, is_surely_text

_PACKED = (b"\x1f\x8b\x08", b"BZh9", b"\xfd7zXZ", b"7z\xbc\xaf", b"Rar!\x1a", b"\x28\xb5\x2f\xfd")


def check_unpacked(path: Path, head: bytes) -> None:
    """Compressed bytes would pass for noise."""
    if head.startswith(_PACKED):
        raise InputError(f"{path} is compressed; unpack it first")


class Payload:
    def __init__(self, file: Candidate) -> None:
        self._paths = (file.path, *file.sequels)
        self._layout = (layout := file.layout)
        framing = layout.frame_header_bytes + layout.frame_trailer_bytes
        if framing >= (layout.frame_bytes or 1):
            raise InputError(
                "--frame-bytes must give a frame's whole length: its header, samples and trailer"
            )
        self._per_frame = (layout.frame_bytes or 1) - framing
        self.notes: list[str] = []
        self.sizes = [self._size(path) for path in self._paths]
        self._starts = [0, *itertools.accumulate(self.sizes)]
        self.size = self._starts[-1]

    def _size(self, path: Path) -> int:
        check_input(path)
        with path.open("rb") as file:
            file.seek(self._layout.skip_bytes)
            head = file.read(4096)
        if is_surely_text(head):
            if path.suffix.lower() in TEXT_SUFFIXES:
                raise InputError(f"{path} is text, not binary samples; leave out --dtype")
            self.notes.append(
                f"{path.name} looks like text, but was read as binary samples; if it is a table, "
                "leave out --dtype and end its name in .txt"
            )
        check_unpacked(path, head)
        size = max(path.stat().st_size - self._layout.skip_bytes, 0)
        n_frames, spare = divmod(size, self._layout.frame_bytes or 1)
        if spare:
            self.notes.append(
                f"the last {spare} byte(s) of {path.name} make no whole frame; check --frame-bytes"
            )
        last = min(max(spare - self._layout.frame_header_bytes, 0), self._per_frame)
        return n_frames * self._per_frame + last

    def count(self, unit_bytes: int, unit: str, pulse_bytes: int | None) -> int:
        """How many whole units it holds. What does not fit goes in the notes."""
        count, spare = divmod(self.size, unit_bytes)
        if not count:
            raise InputError(f"{self._paths[0]} holds no whole {unit}")
        if spare:
            self.notes.append(
                f"{spare} byte(s) at the end make no whole {unit}; check the layout's options"
            )
        split = [end % (pulse_bytes or unit_bytes) > 0 for end in self._starts[1:-1]]
        if any(split):
            name = self._paths[split.index(True)].name
            self.notes.append(
                f"{name} ends within a pulse, which is taken to go on in the next file"
            )
        return count

    def read(self, start: int, stop: int) -> NDArray[np.uint8]:
        pieces = []
        while start < stop:
            number = bisect.bisect_right(self._starts, start) - 1
            first = self._starts[number]
            end = min(stop, self._starts[number + 1])
            pieces.append(self._read(self._paths[number], start - first, end - start))
            start = end
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)

    def _read(self, path: Path, start: int, count: int) -> NDArray[np.uint8]:
        frame_bytes = self._layout.frame_bytes or 1
        header = self._layout.frame_header_bytes
        first, within = divmod(start, self._per_frame)
        frames = np.zeros((math.ceil((within + count) / self._per_frame), frame_bytes), np.uint8)
        with path.open("rb") as file:
            file.seek(self._layout.skip_bytes + first * frame_bytes)
            if file.readinto(frames.data) <= frames.size - frame_bytes:
                raise InputError(f"{path} was cut short while it was read")
        return frames[:, header : header + self._per_frame].ravel()[within : within + count]


@dataclass(frozen=True)
class Rows:
    """A payload as an array, whose rows are of one length and are arranged by `unpack`."""

    payload: Payload
    row_bytes: int
    count: int
    unpack: Callable[[NDArray[np.uint8]], NDArray[Any]]

    def __getitem__(self, index: Index) -> NDArray[Any]:
        rows = range(self.count)[index[0]]
        raw = self.payload.read(rows.start * self.row_bytes, rows.stop * self.row_bytes)
        return self.unpack(raw)[(slice(None), *index[1:])]
