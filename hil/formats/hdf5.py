"""Opening HDF5 files that nobody vouches for."""

import atexit
import io
import math
import weakref
from pathlib import Path
from typing import Any

import h5py

from hil.errors import InputError
from hil.formats.inputs import blaming, check_input

PAGE = 4096  # a recording's first page holds every length, and one write commits it
_BEST_DEFLATE = 1100


def open_file(path: Path) -> h5py.File:
    check_input(path)
    with blaming(path):
        if not h5py.is_hdf5(path):
            raise InputError(f"{path} is not an HDF5 file; 'hil import' reads other formats")
        return h5py.File(path, "r", locking=False)


def first_page(path: Path) -> bytes:
    """Read until two readings agree, since one can overlap the write that commits a CPI."""
    with path.open("rb", buffering=0) as file:
        before = None
        while (page := file.read(PAGE)) != before:
            before = page
            file.seek(0)
        return page


class _Snapshot(io.FileIO):
    """A growing file, with its first page as it was at one moment."""

    def __init__(self, path: Path) -> None:
        self._page = first_page(path)
        super().__init__(path)

    def __repr__(self) -> str:
        return str(self.name)  # h5py takes this for the file's name

    def readinto(self, buffer: Any, /) -> int:
        start = self.tell()
        size = super().readinto(buffer) or 0
        if kept := self._page[start : start + size]:
            memoryview(buffer).cast("B")[: len(kept)] = kept
        return size


def open_snapshot(path: Path) -> h5py.File:
    """The CPIs committed so far. HDF5 would read the lengths one by one, and find them at odds."""
    snapshot = _Snapshot(path)
    with blaming(path):
        file = h5py.File(snapshot, "r")
    # HDF5 would call back into Python to close it, after the interpreter has gone.
    atexit.register(_close_if_open, weakref.ref(file))
    return file


def _close_if_open(reference: "weakref.ref[h5py.File]") -> None:
    if file := reference():
        file.close()


def own_dataset(file: h5py.File, name: str) -> h5py.Dataset:
    """A dataset whose values are in this file. Following a link could read any file on the host."""
    group = file
    for step in name.strip("/").split("/"):
        link = group.get(step, getlink=True)
        if link is None:
            raise InputError(f"{file.filename} has no dataset '{name}'")
        if not isinstance(link, h5py.HardLink):
            raise InputError(f"{file.filename}: '{name}' is a link, and links are not followed")
        group = group[step]
    if not isinstance(group, h5py.Dataset):
        raise InputError(f"{file.filename}: '{name}' is not a dataset")
    if group.is_virtual or group.external:
        raise InputError(f"{file.filename}: '{name}' links to other files, which are not read")
    return group


def check_stored(dataset: h5py.Dataset, largest_chunk: int, unwritten: int = 0) -> None:
    """Refuse a dataset that declares far more than the file could hold."""
    declared = dataset.dtype.itemsize * math.prod(dataset.shape or ())
    chunk = dataset.dtype.itemsize * math.prod(dataset.chunks or ())
    packed = dataset.id.get_create_plist().get_nfilters() > 0
    held = min(dataset.id.get_storage_size(), dataset.file.id.get_filesize())
    if declared > unwritten + held * (_BEST_DEFLATE if packed else 1) or (
        packed and chunk > largest_chunk
    ):
        raise InputError(
            f"{dataset.file.filename}: '{dataset.name}' declares an absurd size, {dataset.shape} "
            f"or {declared} bytes, and holds {held}"
        )
