"""What every foreign format is reduced to: named arrays that can be read a slice at a time."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.errors import InputError

MAX_LOADED_BYTES = 4 << 30  # for formats that can only be read whole

Index = tuple[slice, ...]
_PART_NAMES = (("real", "imag"), ("re", "im"), ("r", "i"), ("i", "q"))


def _fields(dtype: np.dtype[Any]) -> tuple[str, str] | None:
    """The names of a compound type's real and imaginary parts."""
    names = {name.lower(): name for name in dtype.names or ()}
    for real, imaginary in _PART_NAMES:
        if names.keys() == {real, imaginary} and all(
            dtype[n].kind in "iuf" for n in names.values()
        ):
            return names[real], names[imaginary]
    return None


def complex_of(part: np.dtype[Any]) -> np.dtype[Any]:
    return np.dtype([("real", part), ("imag", part)])


def holds_samples(dtype: np.dtype[Any]) -> bool:
    return dtype.kind in "iufc" or _fields(dtype) is not None


@dataclass(frozen=True)
class Variable:
    name: str
    shape: tuple[int, ...]
    kind: str  # its type, as the format names it
    load: Callable[[], Any]  # gives something that can be sliced
    part_of: str | None = None  # such a one is chosen only by its name
    notes: tuple[str, ...] = ()  # how its values were converted
    settle: "Callable[[], Variable] | None" = None  # work that is done only if it is chosen

    def settled(self) -> "Variable":
        """With its final type and notes, which may take a pass over its values."""
        return self.settle() if self.settle else self

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def __str__(self) -> str:
        return f"{self.name}: {self.shape} {self.kind}"


def describe(dtype: np.dtype[Any]) -> str:
    fields = _fields(dtype)
    return f"complex {dtype[fields[0]].name}" if fields else dtype.name


def parts(values: NDArray[Any]) -> NDArray[Any]:
    """The values with a last axis of (I, Q) or of one real part, little-endian, at their width."""
    values = np.asarray(values)
    if not holds_samples(values.dtype):
        raise InputError(f"values of type {values.dtype} are not samples")
    if fields := _fields(values.dtype):
        split = np.stack([values[name] for name in fields], axis=-1)
    elif values.dtype.kind == "c" and values.dtype.itemsize <= 16:
        split = values[..., None].view(values.real.dtype)
    elif values.dtype.kind == "c":
        split = np.stack([values.real, values.imag], axis=-1)
    else:
        split = values[..., None]
    kind = np.dtype("f8") if split.dtype.itemsize > 8 else split.dtype
    return split.astype(kind.newbyteorder("<"), copy=False)


@dataclass(frozen=True)
class _Paired:
    real: Any
    imaginary: Any

    def __getitem__(self, index: Index) -> NDArray[Any]:
        real = self.real[index]
        imaginary = self.imaginary[index]
        both = np.empty(real.shape, [("real", real.dtype), ("imag", imaginary.dtype)])
        both["real"] = real
        both["imag"] = imaginary
        return both


def paired(real: Variable, imaginary: Variable) -> Variable:
    """I and Q that were saved apart."""
    if real.shape != imaginary.shape or "complex" in real.kind + imaginary.kind:
        raise InputError(f"I and Q must be real and of one shape, not {real} and {imaginary}")
    name = f"{real.name},{imaginary.name}"
    kind = f"complex {real.kind}"
    if imaginary.kind != real.kind:
        kind += f", {imaginary.kind}"
    notes = real.notes + imaginary.notes
    return Variable(
        name, real.shape, kind, lambda: _Paired(real.load(), imaginary.load()), notes=notes
    )


def check_loadable(name: str, n_bytes: int) -> None:
    if n_bytes > MAX_LOADED_BYTES:
        raise InputError(
            f"'{name}' is {n_bytes / 2**30:.3g} GiB, past the {MAX_LOADED_BYTES >> 30} GiB limit "
            "for a format that must be read whole; save it as .npy, HDF5 or MATLAB v7.3"
        )


@dataclass(frozen=True)
class Contents:
    """A file's arrays, and what the file itself says about them."""

    variables: list[Variable]
    axes: str | None = None
    axes_note: str | None = None  # if they are only the usual ones
    domain: str | None = None
    samples: int | None = None
    pulses: int | None = None
    replica: NDArray[np.complex64] | None = None
    sensor: Mapping[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    calibration: Mapping[str, Any] | None = None
    stamps: Sequence[tuple[float, int]] = ()  # the time and the flags of each CPI
    bare: bool = False  # whether it is a radio's own stream, in which transmitters take turns
    matlab: bool = False  # which drops trailing axes of length one
    offset_binary_bits: int | None = None  # where the format says that its samples are so coded
