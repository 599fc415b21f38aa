"""MATLAB files up to v7. A v7.3 file is HDF5."""

import math
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import io

from hil.storage.importers.arrays import Contents, Variable, check_loadable, describe, holds_samples

_NOT_SAMPLES = ("char", "logical", "sparse", "object", "function", "opaque")


def _load(path: Path, name: str, shape: tuple[int, ...]) -> Any:
    check_loadable(name, 8 * math.prod(shape))
    return io.loadmat(str(path), appendmat=False, variable_names=[name])[name]


def _members(name: str, value: Any) -> Iterator[Variable]:
    """The arrays in a struct or cell array, named as MATLAB would index them."""
    if not isinstance(value, np.ndarray):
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


def read_mat(path: Path) -> Contents:
    variables: list[Variable] = []
    for name, shape, kind in io.whosmat(str(path), appendmat=False):
        if kind in ("struct", "cell"):
            variables += _members(name, _load(path, name, shape))
        elif kind not in _NOT_SAMPLES and not name.startswith("__"):
            variables.append(Variable(name, shape, kind, partial(_load, path, name, shape)))
    return Contents(variables, matlab=True)
