"""An HDF5 file that grows by one record at a time and is valid at every instant.

The HDF5 library updates its metadata in several writes, and a crash between them can ruin a file.
So here it only drafts the header. Records are then written straight to their place, past the end
that the header declares, and committed by rewriting the first page, which holds every length. One
small write cannot be split by a signal and needs no new disk space.

Those lengths are little-endian integers that grow in step with the record count. Read as one big
integer, the first page is therefore linear in the count: two drafts give the page for any count,
and a third proves it.
"""

import os
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import h5py
import numpy as np
from numpy.typing import NDArray

PAGE = 4096


@dataclass(frozen=True)
class Column:
    """A dataset with one row for each record."""

    dtype: np.dtype[Any]
    shape: tuple[int, ...] = ()

    @property
    def row_bytes(self) -> int:
        return self.dtype.itemsize * int(np.prod(self.shape))


@dataclass(frozen=True)
class _Draft:
    """All of a file but its records."""

    page: int
    metadata: dict[int, bytes]  # what lies between the first page and the columns, by offset
    offsets: dict[str, int]
    size: int


class GrowingFile:
    """Tables get room for `capacity` rows at once. The last column ends the file and extends it."""

    def __init__(
        self,
        path: Path,
        columns: Mapping[str, Column],
        capacity: int,
        describe: Callable[[h5py.File], None],
    ) -> None:
        self._columns, self._describe = dict(columns), describe
        self._last = list(columns)[-1]
        self._capacity, self.count = capacity, 0

        # A column of a page or more starts on a page of its own; smaller ones would be packed.
        fill_a_page = [-(-PAGE // column.row_bytes) for column in columns.values()]
        first, room = fill_a_page[-1], max(capacity, max(fill_a_page) + 2)
        drafts = [self._draft(first + extra, room) for extra in range(3)]
        self._offsets, metadata = drafts[0].offsets, drafts[0].metadata
        self._step = drafts[1].page - drafts[0].page
        self._empty = drafts[0].page - first * self._step
        for count, draft in enumerate(drafts, first):
            page = self._empty + count * self._step
            if draft != _Draft(page, metadata, self._offsets, self._end(count)):
                raise RuntimeError(f"HDF5 {h5py.version.hdf5_version} lays files out unexpectedly")

        self._file = path.open("xb", buffering=0)
        try:
            self._file.truncate(self._end(0))
            for offset, data in metadata.items():
                self._write(offset, data)
            self._write(0, self._page(0))
        except BaseException:
            self._file.close()
            path.unlink()
            raise

    def append(self, rows: Mapping[str, NDArray[Any]]) -> None:
        """When this returns, the record outlives the process. If it raises, the others do."""
        if self.count == self._capacity:
            raise ValueError(f"the file was laid out for {self._capacity} records")
        for name, column in self._columns.items():
            row = rows[name]
            if (row.dtype, row.shape) != (column.dtype, column.shape):
                raise ValueError(f"{name}: got {row.dtype} {row.shape}, expected {column}")
            self._write(self._offsets[name] + self.count * column.row_bytes, row)
        self._write(0, self._page(self.count + 1))
        self.count += 1

    def close(self) -> None:
        with self._file:
            self._write(0, self._page(self.count))  # in case `append` was interrupted
            self._file.truncate(self._end(self.count))
            os.fsync(self._file.fileno())

    def _page(self, count: int) -> bytes:
        page = (self._empty + count * self._step).to_bytes(PAGE, "little")
        if count:
            return page
        # A dataset of no bytes must have no address, which HDF5 writes as all ones.
        address, no_size = self._offsets[self._last].to_bytes(8, "little"), bytes(8)
        return page.replace(address + no_size, b"\xff" * 8 + no_size)

    def _end(self, count: int) -> int:
        return self._offsets[self._last] + count * self._columns[self._last].row_bytes

    def _write(self, offset: int, data: bytes | NDArray[Any]) -> None:
        rest = memoryview(data if isinstance(data, bytes) else np.ravel(data).view(np.uint8).data)
        self._file.seek(offset)
        while rest:
            rest = rest[self._file.write(rest) :]

    def _draft(self, count: int, room: int) -> _Draft:
        with tempfile.TemporaryFile() as file:
            offsets = self._lay_out(file, count, room)
            file.seek(0)
            page, metadata, start = int.from_bytes(file.read(PAGE), "little"), {}, PAGE
            for name, offset in offsets.items():
                file.seek(start)
                metadata[start] = file.read(offset - start)
                start = offset + room * self._columns[name].row_bytes
            return _Draft(page, metadata, offsets, file.seek(0, os.SEEK_END))

    def _lay_out(self, draft: IO[bytes], count: int, room: int) -> dict[str, int]:
        # The oldest layout has no checksums over its lengths, and every HDF5 tool reads it.
        with h5py.File(
            draft, "w", libver="earliest", alignment_threshold=PAGE, alignment_interval=PAGE
        ) as file:
            datasets = {}
            for name, column in self._columns.items():
                whole = None if name == self._last else (room, *column.shape)
                properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
                properties.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
                datasets[name] = file.create_dataset(
                    name,
                    (count, *column.shape),
                    column.dtype,
                    chunks=whole,
                    maxshape=whole,
                    dcpl=properties,
                    rdcc_nbytes=1,  # so that a table's one chunk is never held in memory
                )
            self._describe(file)
            offsets = {}
            for name, dataset in datasets.items():
                dataset[(0,) * dataset.ndim] = np.zeros((), dataset.dtype)  # allocates its space
                file.flush()
                stored = dataset.id
                offsets[name] = (
                    stored.get_chunk_info(0).byte_offset if dataset.chunks else stored.get_offset()
                )
            return offsets
