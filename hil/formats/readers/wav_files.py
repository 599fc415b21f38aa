"""WAV, as sound cards and GNU Radio record it.

A recorder fills in the header's sizes only when it closes the file, and some get its derived
fields wrong. So the layout comes from the channels and the bits, and the sizes are checked against
the file. RF64 holds its sizes in a `ds64` chunk, and RIFX is big-endian.
"""

import re
import struct
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from hil.errors import InputError
from hil.formats.arrays import Contents, Index, Variable, describe
from hil.formats.mapped import Mapped
from hil.formats.protocol import Candidate, Evidence, Format

_PCM = 1
_FLOAT = 3
_EXTENSIBLE = 0xFFFE  # the encoding is then the first field of a GUID, 24 bytes into the chunk
_UNKNOWN_SIZE = 0xFFFFFFFF
_CHUNK_NAME = re.compile(rb"[\w ]{4}")
_TAGS = (b"LIST", b"ID3", b"id3 ", b"TAG")  # known by name, even if they are cut short
_MOST_PADDING_BYTES = 16
_LOOKED_AT_BYTES = 4096


@dataclass(frozen=True)
class _Encoding:
    kind: str  # as NumPy names it: u, i or f
    width: int  # bytes in one sample
    channels: int
    rate_hz: int

    @property
    def frame_bytes(self) -> int:
        return self.width * self.channels


@dataclass(frozen=True)
class _Widened:
    """Samples of a width that NumPy lacks, such as 24 bits, at the top of the next wider word."""

    octets: Mapped  # (frame, channel, byte)
    dtype: np.dtype[Any]
    big_endian: bool

    def __getitem__(self, index: Index) -> NDArray[Any]:
        octets = self.octets[index][..., :: -1 if self.big_endian else 1]
        words = np.zeros((*octets.shape[:-1], self.dtype.itemsize), np.uint8)
        words[..., -octets.shape[-1] :] = octets
        return words.view(self.dtype)[..., 0]


def _header(path: Path, file: IO[bytes], order: str) -> tuple[bytes, int]:
    """The `fmt` chunk and the samples' declared size in bytes. It stops at the first sample."""
    chunks: dict[bytes, bytes] = {}
    file.seek(12)
    while len(head := file.read(8)) == 8 and any(head):
        name, size = struct.unpack(f"{order}4sI", head)
        if name == b"data" and len(chunks.get(b"fmt ", b"")) >= 16:
            if size == _UNKNOWN_SIZE and b"ds64" in chunks:
                size = int.from_bytes(chunks[b"ds64"][8:16], "little")
            return chunks[b"fmt "], size
        end = file.tell() + size + size % 2
        if name in (b"fmt ", b"ds64"):
            chunks[name] = file.read(min(size, _LOOKED_AT_BYTES))
        file.seek(end)
    raise InputError(
        f"{path} is damaged or truncated: its header has no format followed by samples. Copy it "
        "again."
    )


def _encoding(path: Path, chunk: bytes, order: str, notes: list[str]) -> _Encoding:
    tag, channels, rate_hz, byte_rate, block_align, bits = struct.unpack_from(
        f"{order}HHIIHH", chunk
    )
    if tag == _EXTENSIBLE and len(chunk) >= 28:
        [tag] = struct.unpack_from(f"{order}I", chunk, 24)
    if tag not in (_PCM, _FLOAT):
        raise InputError(f"{path} is compressed (WAV format {tag:#x}); save it as PCM or float")
    width = -(-bits // 8)
    if width == 3 and block_align == 4 * channels and byte_rate != rate_hz * 3 * channels:
        width = 4  # some recorders keep 24 bits in a word of 32
    if not channels or width not in ((4, 8) if tag == _FLOAT else range(1, 9)):
        raise InputError(
            f"{path} is damaged: its header gives {channels} channel(s) of {bits} bits. Copy it "
            "again."
        )
    kind = "f" if tag == _FLOAT else "u" if width == 1 else "i"
    encoding = _Encoding(kind, width, channels, rate_hz)
    for name, given, right in (
        ("block align", block_align, encoding.frame_bytes),
        ("byte rate", byte_rate, rate_hz * encoding.frame_bytes),
    ):
        if given != right:
            notes.append(
                f"the header's {name} is {given}, not {right}, and was ignored; the samples were "
                f"read as {channels} channel(s) of {bits} bits at {rate_hz} Hz"
            )
    return encoding


def _is_chunk(head: bytes, room: int, order: str) -> bool:
    if head.startswith(_TAGS):
        return True
    named = len(head) >= 8 and _CHUNK_NAME.match(head) is not None
    return named and struct.unpack_from(f"{order}I", head, 4)[0] <= room


def _sample_bytes(file: IO[bytes], declared: int, held: int, order: str, notes: list[str]) -> int:
    """How many of the `held` bytes after the header are samples."""
    if declared <= held:
        file.seek(declared, 1)
        after = file.read(_LOOKED_AT_BYTES)
        spare = held - declared
        if spare <= declared % 2 or any(
            _is_chunk(after[pad:], spare, order) for pad in (0, declared % 2)
        ):
            return declared
        if declared and (spare <= _MOST_PADDING_BYTES or not any(after)):
            notes.append(f"{spare} byte(s) after the samples look like padding, and were left out")
            return declared
    notes.append(
        f"the header gives {declared} bytes of samples and the file holds {held}, as when a "
        "recorder is stopped before it closes the file; the samples were read to the file's end"
    )
    return held


def _array(path: Path, encoding: _Encoding, frames: int, offset: int, order: str) -> Any:
    shape = frames, encoding.channels
    if encoding.width in (1, 2, 4, 8):
        return Mapped(path, np.dtype(f"{order}{encoding.kind}{encoding.width}"), shape, offset)
    octets = Mapped(path, np.dtype("u1"), (*shape, encoding.width), offset)
    return _Widened(octets, np.dtype("<i4" if encoding.width == 3 else "<i8"), order == ">")


def _read(file: Candidate) -> Contents:
    order = ">" if file.head.startswith(b"RIFX") else "<"
    notes: list[str] = []
    with file.path.open("rb") as handle:
        chunk, declared = _header(file.path, handle, order)
        encoding = _encoding(file.path, chunk, order, notes)
        offset = handle.tell()
        size = _sample_bytes(handle, declared, file.path.stat().st_size - offset, order, notes)
    frames, spare = divmod(size, encoding.frame_bytes)
    if not frames:
        raise InputError(f"{file.path} holds no samples")
    if spare:
        notes.append(f"the last {spare} byte(s) make no whole frame and were left out")
    array = _array(file.path, encoding, frames, offset, order)
    return Contents(
        [Variable("samples", (frames, encoding.channels), describe(array.dtype), lambda: array)],
        axes="sample,channel",
        sensor={"sample_rate_hz": encoding.rate_hz or None},
        notes=tuple(notes),
        offset_binary_bits=8 if encoding.kind == "u" else None,
    )


FORMAT = Format("WAV", Evidence.SIGNATURE, lambda file: file.head[8:12] == b"WAVE", _read)
