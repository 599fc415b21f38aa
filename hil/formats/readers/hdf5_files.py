"""Anyone's HDF5, NetCDF-4, and MATLAB v7.3."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from hil.formats import hdf5
from hil.formats.arrays import Contents, Index, Variable, describe, holds_samples
from hil.formats.cf_conventions import ATTRIBUTES, with_conventions
from hil.formats.protocol import Candidate, Evidence, Format

_DEEPEST = 4
_MOST_ARRAYS = 10_000
_LARGEST_CHUNK = 1 << 30
_UNWRITTEN_BYTES = 64 << 20  # a dataset may have been laid out for a little more than it got


@dataclass(frozen=True)
class _ColumnMajor:
    """MATLAB's axes are stored in reverse. This shows them as `size` does."""

    dataset: h5py.Dataset

    def __getitem__(self, index: Index) -> NDArray[Any]:
        return np.transpose(self.dataset[index[::-1]])


def _load(path: Path, name: str, matlab: bool) -> Any:
    """The file stays open for as long as the dataset is kept."""
    dataset = hdf5.own_dataset(hdf5.open_file(path), name)
    hdf5.check_stored(dataset, _LARGEST_CHUNK, _UNWRITTEN_BYTES)
    return _ColumnMajor(dataset) if matlab else dataset


def _list(path: Path, file: h5py.File, *, matlab: bool) -> Contents:
    variables: list[Variable] = []
    links = []
    netcdf = "_NCProperties" in file.attrs or path.suffix.lower() in (".nc", ".nc4")

    def visit(name: str, link: object) -> None:
        if isinstance(link, h5py.ExternalLink):
            links.append(f"'{name}' links to another file, which is not read")
        if not isinstance(link, h5py.HardLink) or (matlab and name.startswith("#")):
            return
        add(name.replace("/", ".") if matlab else name, file[name], 0)

    def add(shown: str, item: Any, depth: int) -> None:
        if isinstance(item, h5py.Group) and 0 < depth < _DEEPEST:  # a struct within a cell
            for key in item:
                if isinstance(item.get(key, getlink=True), h5py.HardLink):
                    add(f"{shown}.{key}", item[key], depth + 1)
        if not (isinstance(item, h5py.Dataset) and item.shape) or len(variables) >= _MOST_ARRAYS:
            return
        if (
            matlab
            and item.dtype == h5py.ref_dtype
            and depth < _DEEPEST
            and item.size <= _MOST_ARRAYS
        ):
            for number, reference in enumerate(hdf5.own_dataset(file, item.name)[()].ravel(), 1):
                add(f"{shown}{{{number}}}", file[reference], depth + 1)
        elif holds_samples(item.dtype) and item.attrs.get("MATLAB_class") not in (
            b"char",
            b"logical",
        ):
            shape = item.shape[::-1] if matlab else item.shape
            load = partial(_load, path, item.name, matlab)
            variable = Variable(shown, shape, describe(item.dtype), load)
            attributes = {key: item.attrs[key] for key in ATTRIBUTES if key in item.attrs}
            variables.append(with_conventions(variable, attributes, netcdf=netcdf))

    file.visititems_links(visit)
    return Contents(variables, notes=tuple(links), matlab=matlab)


def _read(candidate: Candidate) -> Contents:
    with hdf5.open_file(candidate.path) as file:
        return _list(candidate.path, file, matlab=candidate.head.startswith(b"MATLAB"))


FORMAT = Format("HDF5", Evidence.SIGNATURE, lambda file: h5py.is_hdf5(file.path), _read)
