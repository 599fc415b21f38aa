"""Telling a file's format from its first bytes, whatever it is called."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import h5py

from hil.errors import InputError
from hil.storage import hdf5
from hil.storage.importers import hdf5_files, matlab_files, numpy_files, raw_files, sigmf_files
from hil.storage.importers.arrays import Contents
from hil.storage.inputs import blaming, check_input


@dataclass(frozen=True)
class RawLayout:
    """What a bare file cannot say for itself."""

    dtype: str | None = None
    channels: int | None = None
    skip_bytes: int = 0


def _read(path: Path, head: bytes, raw: RawLayout) -> Contents:
    name, suffix = path.name.lower(), path.suffix.lower()
    if name.endswith((sigmf_files.META, sigmf_files.DATA, *sigmf_files.ARCHIVES)):
        return sigmf_files.read_sigmf(path)
    if head.startswith(b"\x93NUMPY"):
        return numpy_files.read_npy(path)
    if head.startswith(b"PK\x03\x04"):
        return numpy_files.read_npz(path)
    if head.startswith(b"MATLAB") or suffix == ".mat":
        return matlab_files.read_mat(path)
    if head[8:12] == b"WAVE":
        return raw_files.read_wav(path)
    dtype = raw.dtype or raw_files.SUFFIXES.get(suffix)
    if dtype is None:
        raise InputError(
            f"{path} is not NumPy, MATLAB, HDF5, SigMF or WAV. If it holds bare samples, add "
            f"--channels and --dtype: {raw_files.TYPE_HELP}"
        )
    return raw_files.read_raw(path, dtype, raw.channels or 1, raw.skip_bytes)


@contextmanager
def open_foreign(path: Path, raw: RawLayout) -> Iterator[Contents]:
    check_input(path)
    with path.open("rb") as file:
        head = file.read(16)
    if h5py.is_hdf5(path):
        with hdf5.open_file(path) as file:
            with blaming(path):
                contents = hdf5_files.read_hdf5(file, matlab=head.startswith(b"MATLAB"))
            yield contents
    else:
        with blaming(path):
            contents = _read(path, head, raw)
        yield contents
