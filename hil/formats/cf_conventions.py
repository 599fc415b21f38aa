"""Packed and missing values, as NetCDF's attributes and the CF conventions describe them.

In order: `_Unsigned` says how to read an integer; a value equal to `_FillValue` or `missing_value`
is missing; and every other stands for value x `scale_factor` + `add_offset`.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.errors import InputError
from hil.formats.arrays import Index, Variable, complex_of, describe, parts

ATTRIBUTES = ("_Unsigned", "_FillValue", "missing_value", "scale_factor", "add_offset")

# What the library leaves where nothing was written. A byte has no value to spare for that.
_DEFAULT_FILLS = {
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
    "i8": -9223372036854775806,
    "u8": 18446744073709551614,
    "f4": 9.969209968386869e36,
    "f8": 9.969209968386869e36,
}
_BLOCK_VALUES = 1 << 18
_NEAR_FILL = 1 / 32  # of a word's range; a signal that comes this near the fill can also reach it
_UNWRITTEN_RUN = 32  # values in a row, which is longer than a signal stays clipped


@dataclass(frozen=True)
class _Unpacked:
    stored: Any
    word: np.dtype[Any]  # of one part, with the sign that `_Unsigned` gives it
    fills: NDArray[Any]  # only those that occur, so that whole arrays keep their type
    scale: Any
    offset: Any

    def __getitem__(self, index: Index) -> NDArray[Any]:
        words = parts(self.stored[index]).view(self.word)
        values = words
        if self.scale != 1 or self.offset != 0:
            values = words.astype(np.result_type(words, self.scale, self.offset, np.float32))
            values = values * self.scale + self.offset
        if self.fills.size:
            values = values.astype(np.result_type(values, np.float32))
            values[np.isin(words, self.fills)] = np.nan
        if values.shape[-1] == 2:
            values = np.ascontiguousarray(values).view(complex_of(values.dtype))
        return values[..., 0]


def _numbers(name: str, attributes: Mapping[str, Any], key: str) -> NDArray[Any]:
    values = np.ravel(attributes.get(key, ()))
    try:
        return values if values.dtype.kind in "iuf" else values.astype(float)
    except (ValueError, TypeError):
        if key in ("_FillValue", "missing_value"):  # such as "none", which no sample can equal
            return np.zeros(0)
        raise InputError(f"the {key} of '{name}' is not a number; correct it in the file") from None


def _factor(name: str, attributes: Mapping[str, Any], key: str, default: int) -> Any:
    values = _numbers(name, attributes, key)
    if values.size > 1 or not np.isfinite(values).all():
        raise InputError(f"the {key} of '{name}' is not one finite number; correct it in the file")
    return values[0] if values.size else default


def _word(stored: np.dtype[Any], attributes: Mapping[str, Any]) -> np.dtype[Any]:
    said = "".join(np.ravel(attributes.get("_Unsigned", "")).astype(str)).lower()
    kind = {"true": "u", "false": "i"}.get(said)
    return np.dtype(f"<{kind}{stored.itemsize}") if kind and stored.kind in "iu" else stored


def _as_words(values: list[Any], stored: np.dtype[Any], word: np.dtype[Any]) -> NDArray[Any]:
    """A fill value may be written with the stored sign, or with the one that is meant."""
    if word.kind == "f":
        return np.array([x for x in values if abs(x) <= float(np.finfo(word).max)], word)
    least = min(np.iinfo(stored).min, np.iinfo(word).min)
    most = max(np.iinfo(stored).max, np.iinfo(word).max)
    whole = [int(x) % 256**word.itemsize for x in values if least <= x <= most and x == int(x)]
    return np.array(whole, f"<u{word.itemsize}").view(word)


def _blocks(stored: Any, shape: tuple[int, ...], word: np.dtype[Any]) -> Iterator[NDArray[Any]]:
    """Every value once, a bounded number at a time."""
    axis = next(k for k in range(len(shape)) if math.prod(shape[k + 1 :]) <= _BLOCK_VALUES)
    inner = shape[axis + 1 :]
    step = _BLOCK_VALUES // math.prod(inner)
    for outer in np.ndindex(shape[:axis]):
        for start in range(0, shape[axis], step):
            index = *(slice(k, k + 1) for k in outer), slice(start, start + step)
            yield parts(stored[(*index, *[slice(None)] * len(inner))]).view(word).ravel()


def _is_signal(blocks: Iterator[NDArray[Any]], fill: Any) -> bool:
    """Whether a default fill is more likely a loud sample, as -32767 in 16 bits can be."""
    if fill.dtype.kind == "f":
        return False
    near = False
    for words in blocks:
        filled = words == fill
        places = np.flatnonzero(filled)
        if np.any(places[_UNWRITTEN_RUN:] - places[:-_UNWRITTEN_RUN] == _UNWRITTEN_RUN):
            return False
        distances = np.abs(words[~filled].astype(float) - float(fill))
        near = near or bool(np.any(distances < _NEAR_FILL * 256**words.itemsize))
    return near


def _settled(variable: Variable, attributes: Mapping[str, Any], netcdf: bool) -> Variable:
    name = variable.name
    stored = variable.load()
    first = (slice(1),) * len(variable.shape)
    part = parts(stored[first]).dtype
    word = _word(part, attributes)
    blocks = partial(_blocks, stored, variable.shape, word)
    notes = []

    def count(fills: NDArray[Any]) -> int:
        return sum(int(np.isin(each, fills).sum()) for each in blocks()) if fills.size else 0

    declared = [_numbers(name, attributes, key).tolist() for key in ("_FillValue", "missing_value")]
    fills = _as_words([*declared[0], *declared[1]], part, word)
    default = _DEFAULT_FILLS.get(part.str[1:])
    if netcdf and default and "_FillValue" not in attributes and word == part:
        usual = np.array([default], word)
        if (found := count(usual)) and _is_signal(blocks(), usual[0]):
            notes.append(
                f"{found} value(s) of '{name}' equal NetCDF's default fill, {default}, and were "
                "kept because the signal is that loud; give it a _FillValue if they are missing"
            )
        elif found:
            fills = np.append(fills, usual)
    if missing := count(fills):
        notes.append(f"{missing} fill value(s) of '{name}' mark missing samples, and became NaN")
    scale = _factor(name, attributes, "scale_factor", 1)
    offset = _factor(name, attributes, "add_offset", 0)
    if scaled := scale != 1 or offset != 0:
        notes.append(f"'{name}' was unpacked with scale_factor {scale:g} and add_offset {offset:g}")
    if not (missing or scaled or word != part):
        return replace(variable, notes=tuple(notes))
    array = _Unpacked(stored, word, fills if missing else fills[:0], scale, offset)
    kind = describe(array[first].dtype)
    return replace(variable, kind=kind, load=lambda: array, notes=tuple(notes))


def with_conventions(
    variable: Variable, attributes: Mapping[str, Any], *, netcdf: bool
) -> Variable:
    """Only NetCDF has default fill values. Other files must name theirs."""
    if not variable.size or not (netcdf or attributes):
        return variable
    return replace(variable, settle=partial(_settled, variable, attributes, netcdf))
