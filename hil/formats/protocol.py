"""What a format is: a way to recognise a file, and a way to list its arrays.

To add one, write a module in `readers` with a `FORMAT`; `registry` finds it. Axes, joining, cutting
and the rest then apply to it as to any other.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field

from hil.formats.arrays import Contents
from hil.validation import AnyCase, Count, Model

BARE_OPTIONS = (
    "dtype",
    "channels",
    "skip_bytes",
    "frame_bytes",
    "frame_header_bytes",
    "frame_trailer_bytes",
)


class Layout(Model):
    """What some files cannot say for themselves."""

    dtype: Annotated[str, AnyCase] | None = None
    channels: Count | None = Field(default=None, ge=1)
    skip_bytes: Count = Field(default=0, ge=0)
    frame_bytes: Count | None = Field(default=None, ge=1)
    frame_header_bytes: Count = Field(default=0, ge=0)
    frame_trailer_bytes: Count = Field(default=0, ge=0)
    decimal: Annotated[Literal["point", "comma"], AnyCase] | None = None
    skip_lines: Count = Field(default=0, ge=0)


@dataclass(frozen=True)
class Candidate:
    """A file to be read, and what the user has said that bears on how.

    Attributes:
        head: Its first bytes.
        channels: From the layout, or else from a profile.
        samples: In a pulse.
        sequels: The files that it goes on in. Only a `continuous` format is given any.
        scratch: A folder with room for an unpacked copy; None is the system's.
    """

    path: Path
    head: bytes = b""
    layout: Layout = Layout()  # noqa: RUF009 (it is frozen)
    channels: int | None = None
    samples: int | None = None
    sequels: tuple[Path, ...] = ()
    scratch: Path | None = None

    @property
    def suffix(self) -> str:
        return self.path.suffix.lower()


class Evidence(IntEnum):
    """What a format is recognised by. Where several claim a file, the lowest wins."""

    PARTICULAR = 0  # it may look like another format too, as our own recordings are also HDF5
    SIGNATURE = 1
    SYNTAX = 2
    TEXT = 3
    OPTION = 4
    FALLBACK = 5


@dataclass(frozen=True)
class Format:
    """Attributes:
    options: The keys of `Layout` that apply to it.
    continuous: Whether a capture may be split between files at any byte.
    """

    name: str
    evidence: Evidence
    recognises: Callable[[Candidate], bool]
    read: Callable[[Candidate], Contents]
    options: tuple[str, ...] = ()
    continuous: bool = False
