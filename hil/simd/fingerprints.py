"""Digests of code, which tell a cache whether what it holds is still right."""

import enum
import hashlib
import re
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType

import numpy as np
from numba.core.extending import _Intrinsic

_PACKAGE = Path(__file__).parents[1]


# Read at import, so that an upgrade under a running process cannot give old code a new name.
_VECTOR_TYPES = {
    f"hil.simd.{path.stem}": path.read_text("utf-8") for path in _PACKAGE.glob("simd/[a-z]*.py")
}


def of_kernel(function: object) -> str:
    """Of all that Numba compiles into a kernel: the code of each function that it reaches, the
    values of the constants that they use, and the source of its vector types."""
    return hashlib.sha256(repr(list(_describe(function, set()))).encode()).hexdigest()


def _sources(module: str, seen: set[object]) -> Iterator[str]:
    """A module of vector types, and those that it imports. No name leads to their operators."""
    if module in _VECTOR_TYPES and module not in seen:
        seen.add(module)
        yield _VECTOR_TYPES[module]
        for imported in re.findall(r"^from (\S+) import", _VECTOR_TYPES[module], re.MULTILINE):
            yield from _sources(imported, seen)


def _describe(value: object, seen: set[object], names: tuple[str, ...] = ()) -> Iterator[object]:
    """`names` are those that the calling code uses. They pick out a module's attributes."""
    if hasattr(value, "py_func") and hasattr(value, "targetoptions"):
        yield sorted(value.targetoptions.items())
        value = value.py_func
    if isinstance(value, _Intrinsic):
        yield repr(value)
        value = value._defn
    if isinstance(value, FunctionType) and value.__module__ in _VECTOR_TYPES:
        yield value.__qualname__, *_sources(value.__module__, seen)
    elif isinstance(value, FunctionType):
        yield value.__module__, value.__qualname__
        if value not in seen and not _in_a_library(value.__module__):
            seen.add(value)
            cells = tuple(cell.cell_contents for cell in value.__closure__ or ())
            yield from _describe((value.__defaults__, cells), seen)
            yield from _describe_code(value.__code__, value.__globals__, seen)
    elif isinstance(value, ModuleType):
        yield value.__name__
        if (value, names) not in seen and not _in_a_library(value.__name__):
            seen.add((value, names))
            yield from _describe_names(names, vars(value), seen)
    elif isinstance(value, enum.EnumMeta):
        yield repr(value.__members__)
    elif isinstance(value, type):
        yield value.__qualname__, getattr(value, "_fields", ())
    elif isinstance(value, np.ndarray):
        yield value.dtype, value.shape, value.tobytes()
    elif isinstance(value, tuple):
        yield [list(_describe(each, seen)) for each in value]
    else:
        yield repr(value)


def _describe_code(code: CodeType, scope: dict[str, object], seen: set[object]) -> Iterator[object]:
    yield code.co_code, code.co_names, code.co_varnames
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _describe_code(constant, scope, seen)
        else:
            yield repr(constant)
    yield from _describe_names(code.co_names, scope, seen)


def _describe_names(
    names: tuple[str, ...], scope: dict[str, object], seen: set[object]
) -> Iterator[object]:
    for name in names:
        if name in scope:
            yield from _describe(scope[name], seen, names)


def _in_a_library(module: str) -> bool:
    """Numba has its own versions of their functions, so their version numbers stand for them."""
    return module.partition(".")[0] in {"cmath", "math", "numba", "numpy"}
