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
from hil.formats.cf_conventions import ATTRIBUTES, with_conventions
from hil.formats.protocol import Candidate, Evidence, Format


@dataclass(frozen=True)
class _Stored:
    """The file is opened for each slice, so that the pages that were read are let go."""

    path: Path
    name: str

    def __getitem__(self, index: Index) -> NDArray[Any]:
        with netcdf_file(self.path, mmap=True) as dataset:
            return np.array(dataset.variables[self.name].data[index])


def _variable(path: Path, name: str, stored: Any) -> Variable | None:
    if not (stored.shape and holds_samples(stored.data.dtype)):
        return None
    kind = f"{describe(stored.data.dtype)} ({', '.join(stored.dimensions)})"
    variable = Variable(name, stored.shape, kind, partial(_Stored, path, name))
    attributes = {key: getattr(stored, key) for key in ATTRIBUTES if hasattr(stored, key)}
    return with_conventions(variable, attributes, netcdf=True)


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
