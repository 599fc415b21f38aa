"""Bytes that are written once and read anywhere, so that a long run takes little memory."""

import os
import sys
import tempfile
import threading
import weakref
from abc import abstractmethod
from collections.abc import Sequence
from typing import IO, TypeVar, overload

_IN_MEMORY_BYTES = 1 << 20

_Item = TypeVar("_Item")


class Spool:
    """It stays in memory while it is small, and then moves to a temporary file.

    Forked workers share that file's position, so reading does not use it.
    """

    def __init__(self) -> None:
        self._memory = bytearray()
        self._file: IO[bytes] | None = None
        self._size = 0
        self._lock = threading.Lock()

    def append(self, data: bytes) -> int:
        """Gives where the data end."""
        with self._lock:
            if self._file is None and self._size + len(data) > _IN_MEMORY_BYTES:
                self._file = tempfile.TemporaryFile()  # noqa: SIM115
                weakref.finalize(self, self._file.close)
                self._file.write(self._memory)
                self._memory.clear()
            if self._file is None:
                self._memory += data
            else:
                self._file.seek(self._size)
                self._file.write(data)
                self._file.flush()
            self._size += len(data)
            return self._size

    def read(self, start: int, stop: int) -> bytes:
        with self._lock:
            if self._file is None:
                return bytes(self._memory[start:stop])
            if sys.platform == "win32":  # which has neither pread nor fork
                self._file.seek(start)
                return self._file.read(stop - start)
            return os.pread(self._file.fileno(), stop - start, start)


class SpooledList(Sequence[_Item]):
    """Items that are kept in a spool. It reads like a list, and compares equal to one."""

    @abstractmethod
    def _item(self, position: int) -> _Item:
        """`position` is in range, and not negative."""

    @overload
    def __getitem__(self, index: int) -> _Item: ...
    @overload
    def __getitem__(self, index: slice) -> list[_Item]: ...
    def __getitem__(self, index: int | slice) -> _Item | list[_Item]:
        if isinstance(index, slice):
            return list(map(self._item, range(len(self))[index]))
        return self._item(range(len(self))[index])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and list(self) == list(other)
