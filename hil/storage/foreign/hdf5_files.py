"""Anyone's HDF5, and MATLAB v7.3."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from hil.storage import hdf5
from hil.storage.foreign.arrays import Contents, Index, Variable, describe, holds_samples

_LARGEST_CHUNK = 1 << 30
_UNWRITTEN_BYTES = 64 << 20  # a dataset may have been laid out for a little more than it got


@dataclass(frozen=True)
class _ColumnMajor:
    """MATLAB's axes are stored in reverse. This shows them as `size` does."""

    dataset: h5py.Dataset

    def __getitem__(self, index: Index) -> NDArray[Any]:
        return np.transpose(self.dataset[index[::-1]])


def read_hdf5(file: h5py.File, *, matlab: bool) -> Contents:
    variables, links = [], []

    def load(name: str) -> Any:
        dataset = hdf5.own_dataset(file, name)
        hdf5.check_stored(dataset, _LARGEST_CHUNK, _UNWRITTEN_BYTES)
        return _ColumnMajor(dataset) if matlab else dataset

    def visit(name: str, link: object) -> None:
        if isinstance(link, h5py.ExternalLink):
            links.append(f"'{name}' links to another file, which is not read")
        if not isinstance(link, h5py.HardLink) or (matlab and name.startswith("#")):
            return
        item = file[name]
        if isinstance(item, h5py.Dataset) and item.shape and holds_samples(item.dtype):
            if not matlab:
                variables.append(
                    Variable(name, item.shape, describe(item.dtype), partial(load, name))
                )
            elif item.attrs.get("MATLAB_class") not in (b"char", b"logical"):
                shown = name.replace("/", "."), item.shape[::-1], describe(item.dtype)
                variables.append(Variable(*shown, partial(load, name)))

    file.visititems_links(visit)
    return Contents(variables, notes=tuple(links))
