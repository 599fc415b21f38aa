"""MATLAB files up to v7. A v7.3 file is HDF5."""

import math
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy import io
from scipy.io.matlab import MatlabFunction, MatlabOpaque

from hil.formats.arrays import Contents, Variable, check_loadable, describe, holds_samples
from hil.formats.protocol import Candidate, Evidence, Format
from hil.formats.text import is_text

_OBJECT = "object"
_NOT_SAMPLES = ("char", "logical", "sparse", _OBJECT, "function", "opaque")


def _list(file: Any) -> list[tuple[str, tuple[int, ...], str]]:
    """The name, shape and class of each variable in an open file."""
    try:
        return list(io.matlab.whosmat(file))
    except TypeError:  # SciPy finds no shape for a string, a table, a datetime or the like
        pass
    listed: list[tuple[str, tuple[int, ...], str]] = []
    alone: Any
    for name, alone in io.matlab.varmats_from_mat(file):
        try:
            listed += io.matlab.whosmat(alone)
        except TypeError:
            listed.append((name, (), _OBJECT))
    return [each for each in listed if not each[0].startswith("__")]


def _load(path: Path, name: str, shape: tuple[int, ...]) -> Any:
    check_loadable(name, 8 * math.prod(shape))
    return io.loadmat(str(path), appendmat=False, variable_names=[name])[name]


def _members(name: str, value: Any) -> Iterator[Variable]:
    """The arrays in a struct or cell array, named as MATLAB would index them."""
    if not isinstance(value, np.ndarray) or isinstance(value, MatlabOpaque | MatlabFunction):
        return
    if holds_samples(value.dtype):
        yield Variable(name, value.shape, describe(value.dtype), lambda: value)
    elif value.dtype.names:
        for number, element in enumerate(value.ravel("F"), 1):
            prefix = name if value.size == 1 else f"{name}({number})"
            for field in value.dtype.names:
                yield from _members(f"{prefix}.{field}", element[field])
    elif value.dtype == object:
        for number, element in enumerate(value.ravel("F"), 1):
            yield from _members(f"{name}{{{number}}}", element)


def _read(file: Candidate) -> Contents:
    path = file.path
    variables: list[Variable] = []
    with path.open("rb") as handle:
        listed = _list(handle)
    for name, shape, kind in listed:
        if kind in ("struct", "cell"):
            variables += _members(name, _load(path, name, shape))
        elif kind not in _NOT_SAMPLES and not name.startswith("__"):
            variables.append(Variable(name, shape, kind, partial(_load, path, name, shape)))
    if not variables:  # a logical array is a mask if it lies beside samples, but alone it is a code
        masks = [(name, shape) for name, shape, kind in listed if kind == "logical"]
        variables = [Variable(*each, "logical", partial(_load, path, *each)) for each in masks]
    n_objects = sum(kind == _OBJECT for _, _, kind in listed)
    note = f"{n_objects} MATLAB object(s), such as strings or tables, cannot be read"
    return Contents(variables, notes=(note,) if n_objects else (), matlab=True)


def _recognises(file: Candidate) -> bool:
    """Version 4 has no signature."""
    named = file.suffix == ".mat" and not is_text(file.head)  # as `save -ascii` leaves it
    return (named or file.head.startswith(b"MATLAB ")) and not h5py.is_hdf5(file.path)


FORMAT = Format("MATLAB", Evidence.SIGNATURE, _recognises, _read)
