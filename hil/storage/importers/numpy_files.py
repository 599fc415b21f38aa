""".npy and .npz. Object arrays are never loaded, since that would unpickle them."""

import math
import zipfile
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from hil.errors import InputError
from hil.storage.importers.arrays import Contents, Variable, check_loadable, describe, holds_samples


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype[Any]]:
    short = np.lib.format.read_magic(file) == (1, 0)
    read = np.lib.format.read_array_header_1_0 if short else np.lib.format.read_array_header_2_0
    shape, _, dtype = read(file)
    return shape, dtype


def _check_held(name: str, shape: tuple[int, ...], dtype: np.dtype[Any], held: int) -> None:
    if (declared := math.prod(shape) * dtype.itemsize) > held:
        raise InputError(
            f"{name} is truncated: it declares {shape}, or {declared} bytes, and holds {held}"
        )


def read_npy(path: Path) -> Contents:
    with path.open("rb") as file:
        shape, dtype = _header(file)
        held = path.stat().st_size - file.tell()
    if not holds_samples(dtype):
        raise InputError(
            f"{path} holds {dtype} values, not numbers; pickled objects are never loaded"
        )
    _check_held(str(path), shape, dtype, held)
    load = partial(np.load, path, mmap_mode="r", allow_pickle=False)
    return Contents([Variable(path.stem, shape, describe(dtype), load)])


def read_npz(path: Path) -> Contents:
    def load(member: zipfile.ZipInfo) -> NDArray[Any]:
        check_loadable(member.filename, member.file_size)
        with zipfile.ZipFile(path) as archive, archive.open(member) as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    variables = []
    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            if member.filename.endswith(".npy"):
                with archive.open(member) as file:
                    shape, dtype = _header(file)
                if holds_samples(dtype):
                    name = member.filename.removesuffix(".npy")
                    _check_held(f"{path}: '{name}'", shape, dtype, member.file_size)
                    variables.append(Variable(name, shape, describe(dtype), partial(load, member)))
    return Contents(variables)
