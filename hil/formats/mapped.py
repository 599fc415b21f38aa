"""Arrays that stay on disk, so that memory does not grow with a file's length."""

import math
import tempfile
import weakref
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, Literal

import numpy as np
from numpy.typing import NDArray

from hil.errors import InputError, RunError
from hil.formats.arrays import Index

BLOCK_BYTES = 1 << 20  # large enough to hide Python's overhead


@dataclass(frozen=True)
class Mapped:
    """It is mapped anew for each slice. One lasting map would keep every page that was read."""

    file: Path | IO[bytes]
    dtype: np.dtype[Any]
    shape: tuple[int, ...]
    offset: int = 0
    order: Literal["C", "F"] = "C"

    def __getitem__(self, index: Index) -> NDArray[Any]:
        try:
            whole = np.memmap(self.file, self.dtype, "r", self.offset, self.shape, self.order)
        except ValueError:
            raise InputError(f"{self.file} is truncated, or changed while it was read") from None
        return np.array(whole[index])


class Spool:
    """An unpacked copy, in a file with no name, for formats that cannot be read in slices."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = str(folder or tempfile.gettempdir())
        self._file = tempfile.SpooledTemporaryFile(BLOCK_BYTES, dir=self._folder)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self.size = 0

    def write(self, data: bytes) -> None:
        try:
            self.size += self._file.write(data)
            self._file.flush()
        except OSError as error:
            raise RunError(f"cannot unpack into {self._folder}: {error.strerror}") from None

    def fill(self, source: IO[bytes]) -> None:
        while block := source.read(BLOCK_BYTES):
            self.write(block)

    def array(
        self,
        dtype: np.dtype[Any],
        shape: tuple[int, ...],
        offset: int = 0,
        order: Literal["C", "F"] = "C",
    ) -> Any:
        if self.size > BLOCK_BYTES:
            return _Spooled(self._file, dtype, shape, offset, order, self)
        self._file.seek(0)
        values = np.frombuffer(self._file.read(), dtype, math.prod(shape), offset)
        return values.reshape(shape, order=order)


@dataclass(frozen=True)
class _Spooled(Mapped):
    owner: Spool | None = None  # its file is gone when it is
