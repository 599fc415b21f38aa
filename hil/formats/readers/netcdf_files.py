"""Classic NetCDF, versions 1 and 2. NetCDF-4 is HDF5."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.io import netcdf_file

from hil.errors import InputError
from hil.formats.arrays import Contents, Index, Variable, describe, holds_samples
from hil.formats.protocol import Candidate, Evidence, Format


def _unpacked(variable: Any, index: Index) -> NDArray[Any]:
    """A copy, as the format's conventions say to read it."""
    values = np.array(variable.data[index])
    if getattr(variable, "_Unsigned", None) in (b"true", b"True") and values.dtype.kind == "i":
        values = values.view(values.dtype.str.replace("i", "u"))
    scale = getattr(variable, "scale_factor", 1)
    offset = getattr(variable, "add_offset", 0)
    return values if np.all(scale == 1) and np.all(offset == 0) else values * scale + offset


@dataclass(frozen=True)
class _Stored:
    """The file is opened for each slice, so that the pages that were read are let go."""

    path: Path
    name: str

    def __getitem__(self, index: Index) -> NDArray[Any]:
        with netcdf_file(self.path, mmap=True) as dataset:
            return _unpacked(dataset.variables[self.name], index)


def _variable(path: Path, name: str, stored: Any) -> Variable | None:
    if not (stored.shape and holds_samples(stored.data.dtype)):
        return None
    kind = f"{describe(stored.data.dtype)} ({', '.join(stored.dimensions)})"
    return Variable(name, stored.shape, kind, partial(_Stored, path, name))


def _read(file: Candidate) -> Contents:
    if file.head[3] == 5:
        raise InputError(f"{file.path} is CDF-5; convert it with 'nccopy -k netCDF-4'")
    with netcdf_file(file.path, mmap=True) as dataset:
        found = [_variable(file.path, *each) for each in dataset.variables.items()]
    return Contents([each for each in found if each])


FORMAT = Format(
    "NetCDF",
    Evidence.SIGNATURE,
    lambda file: file.head[:4] in (b"CDF\x01", b"CDF\x02", b"CDF\x05"),
    _read,
)
