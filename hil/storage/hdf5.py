"""Opening HDF5 files that nobody vouches for."""

import math
from pathlib import Path

import h5py

from hil.errors import InputError
from hil.storage.inputs import blaming, check_input

# How h5py reports a damaged structure, depending on where the damage is.
DAMAGE = (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError)
_BEST_DEFLATE = 1100


def open_file(path: Path) -> h5py.File:
    check_input(path)
    with blaming(path):
        if not h5py.is_hdf5(path):
            raise InputError(f"{path} is not an HDF5 file; 'hil import' reads other formats")
        return h5py.File(path, "r", locking=False)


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
    held = min(dataset.id.get_storage_size(), Path(dataset.file.filename).stat().st_size)
    if declared > unwritten + held * (_BEST_DEFLATE if packed else 1) or (
        packed and chunk > largest_chunk
    ):
        raise InputError(
            f"{dataset.file.filename}: '{dataset.name}' declares an absurd size, {dataset.shape} "
            f"or {declared} bytes, and holds {held}"
        )
