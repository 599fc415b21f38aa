"""An HDF5 file that grows by one record at a time and is valid at every instant.

The HDF5 library updates its metadata in several writes, and a crash between them can ruin a file.
So here it only drafts the header. Records are then written straight to their place, past the end
that the header declares, and committed by rewriting the first page, which holds every length and
address. One small write cannot be split by a signal and needs no new disk space.

Each column is one contiguous dataset. The last, which is the wide one, never moves. The others are
tables, which start in front of it. When they are full they are copied a little way past its end,
again and again, so a file of unknown length never reserves much.
"""

import io
import math
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from hil.formats.hdf5 import PAGE

Describe = Callable[[h5py.File], None]  # adds all that is not a column

_FIRST_ROOM = 256  # records, which a capture of unknown length has before its tables first move
_LEAST_GROWTH_BYTES = 4 << 20
_GROWTH_IN_TABLES = 16  # so that copying the tables adds at most a sixteenth to the writing
_COPY_BYTES = 1 << 20
_END_OF_FILE = 40  # where a version 0 superblock holds the file's length
_NO_ADDRESS = b"\xff" * 8


class LayoutError(Exception):
    """This version of HDF5 does not draft the header as expected."""


@dataclass(frozen=True)
class Column:
    """A dataset with one row for each record."""

    dtype: np.dtype[Any]
    shape: tuple[int, ...] = ()

    @property
    def row_bytes(self) -> int:
        return self.dtype.itemsize * math.prod(self.shape)

    def check(self, name: str, row: NDArray[Any]) -> None:
        if (row.dtype, row.shape) != (self.dtype, self.shape):
            raise ValueError(f"{name}: got {row.dtype} {row.shape}, expected {self}")


def _word(value: int) -> bytes:
    return value.to_bytes(8, "little")


class Header:
    """All of a file but its records, for any number of them in any place.

    The lengths in the first page are little-endian integers that grow in step with the record
    count. Read as one big integer, the page is therefore linear in the count: two drafts give it
    for any count, and a third proves it.
    """

    def __init__(self, columns: Mapping[str, Column], describe: Describe) -> None:
        self._columns = columns
        drafts = [self._draft(count, describe) for count in (1, 2, 3)]
        one, two, three = (int.from_bytes(each[:PAGE], "little") for each in drafts)
        self._step = two - one
        self._empty = 2 * one - two
        self.rest = drafts[0][PAGE:]
        self.size = PAGE + len(self.rest)

        # A dataset's address comes just before its size, and is all ones until it has data.
        self._slots = {}
        slot = -1
        for name, column in columns.items():
            slot = drafts[0].find(_NO_ADDRESS + _word(column.row_bytes), slot + 1, PAGE)
            self._slots[name] = slot
        if not (
            three - two == self._step
            and all(each[PAGE:] == self.rest for each in drafts)
            and min(self._slots.values()) > 0
            and self._reads_back()
        ):
            raise LayoutError(f"HDF5 {h5py.version.hdf5_version} lays files out unexpectedly")

    def end(self, count: int, addresses: Mapping[str, int]) -> int:
        ends = (addresses[name] + count * each.row_bytes for name, each in self._columns.items())
        return max(ends) if count else self.size

    def page(self, count: int, addresses: Mapping[str, int]) -> bytes:
        page = bytearray((self._empty + count * self._step).to_bytes(PAGE, "little"))
        page[_END_OF_FILE : _END_OF_FILE + 8] = _word(self.end(count, addresses))
        for name, slot in self._slots.items() if count else ():
            page[slot : slot + 8] = _word(addresses[name])
        return bytes(page)

    def _draft(self, count: int, describe: Describe) -> bytes:
        # The oldest layout has no checksums over its lengths, and every HDF5 tool reads it.
        with h5py.File(draft := io.BytesIO(), "w", libver="earliest") as file:
            for name, column in self._columns.items():
                file.create_dataset(name, (count, *column.shape), column.dtype)
            describe(file)
        whole = draft.getvalue()
        return whole + bytes(-len(whole) % PAGE)

    def _reads_back(self) -> bool:
        """Whether HDF5 finds one record where a page says that it is."""
        addresses = {name: self.size + index for index, name in enumerate(self._columns)}
        trial = self.page(1, addresses) + self.rest
        try:
            with h5py.File(io.BytesIO(trial.ljust(self.end(1, addresses), b"\0"))) as file:
                return addresses == {name: file[name].id.get_offset() for name in addresses}
        except (OSError, KeyError, ValueError, RuntimeError):
            return False


class GrowingFile:
    """With a `capacity`, the tables get that much room at once, and so need never move."""

    def __init__(
        self, path: Path, columns: Mapping[str, Column], capacity: int | None, describe: Describe
    ) -> None:
        self._columns = dict(columns)
        self._header = Header(columns, describe)
        *self._tables, self._last = columns
        self._table_bytes = sum(columns[name].row_bytes for name in self._tables)  # of one record
        self._room = capacity or _FIRST_ROOM
        self.count = 0
        self._addresses = self._table_addresses(self._header.size, self._room)
        tables_end = self._header.size + self._room * self._table_bytes
        self._addresses[self._last] = tables_end + -tables_end % PAGE

        self._file = path.open("w+b", buffering=0)
        try:
            self._write(0, self._header.page(0, self._addresses) + self._header.rest)
        except BaseException:
            self._file.close()
            raise

    def append(self, rows: Mapping[str, NDArray[Any]]) -> None:
        """When this returns, the record outlives the process. If it raises, the others do."""
        if self.count == self._room:
            self._move_tables()
        for name, column in self._columns.items():
            column.check(name, rows[name])
            self._write(self._addresses[name] + self.count * column.row_bytes, rows[name])
        self._commit(self.count + 1)
        self.count += 1

    def close(self) -> None:
        with self._file:
            self._commit(self.count)  # in case `append` was interrupted
            self._file.truncate(self._header.end(self.count, self._addresses))
            os.fsync(self._file.fileno())

    def _commit(self, count: int) -> None:
        self._write(0, self._header.page(count, self._addresses))

    def _table_addresses(self, start: int, room: int) -> dict[str, int]:
        addresses = {}
        for name in self._tables:
            addresses[name] = start
            start += room * self._columns[name].row_bytes
        return addresses

    def _move_tables(self) -> None:
        """The copy is committed before any record can overwrite the old tables."""
        wide_bytes = self._columns[self._last].row_bytes
        growth = max(_LEAST_GROWTH_BYTES, _GROWTH_IN_TABLES * self.count * self._table_bytes)
        room = self.count + math.ceil(growth / (wide_bytes + self._table_bytes))
        start = max(
            self._addresses[self._last] + room * wide_bytes,
            self._header.end(self.count, self._addresses),
        )
        moved = self._table_addresses(start, room)
        for name, address in moved.items():
            size = self.count * self._columns[name].row_bytes
            for done in range(0, size, _COPY_BYTES):
                self._file.seek(self._addresses[name] + done)
                self._write(address + done, self._file.read(min(_COPY_BYTES, size - done)))
        self._addresses = self._addresses | moved
        self._room = room
        self._commit(self.count)

    def _write(self, offset: int, data: bytes | NDArray[Any]) -> None:
        rest = memoryview(data if isinstance(data, bytes) else np.ravel(data).view(np.uint8).data)
        self._file.seek(offset)
        while rest:
            rest = rest[self._file.write(rest) :]


class PlainFile:
    """The same through h5py alone. A crash in the middle of a write can ruin it."""

    def __init__(self, path: Path, columns: Mapping[str, Column], describe: Describe) -> None:
        self._columns = columns
        self.count = 0
        self._file = h5py.File(path, "w", locking=False)
        for name, column in columns.items():
            self._file.create_dataset(
                name,
                (0, *column.shape),
                column.dtype,
                maxshape=(None, *column.shape),
                chunks=(max(1, PAGE // column.row_bytes), *column.shape),
            )
        describe(self._file)
        self._file.flush()

    def append(self, rows: Mapping[str, NDArray[Any]]) -> None:
        for name, column in self._columns.items():
            column.check(name, rows[name])
            self._file[name].resize(self.count + 1, axis=0)
            self._file[name][self.count] = rows[name]
        self._file.flush()
        self.count += 1

    def close(self) -> None:
        with self._file:
            for name in self._columns:  # in case `append` was interrupted
                self._file[name].resize(self.count, axis=0)
