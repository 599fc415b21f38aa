"""How functions are compiled, and how their machine code is cached."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba

from hil.simd.compiler_progress import compile_aside
from hil.simd.kernel_cache import KernelCache

_F = TypeVar("_F", bound=Callable[..., Any])
_INTERNAL = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def compiled(function: _F) -> _F:
    """Compile a step that only other compiled code calls."""
    return cast(_F, numba.njit(**_INTERNAL)(function))


def inlined(function: _F) -> _F:
    """Compile a short step into its callers. It counts no references, so it cannot allocate."""
    return cast(_F, numba.njit(**_INTERNAL, _nrt=False, forceinline=True)(function))


def entry_point(function: _F) -> _F:
    """Compile a kernel for Python to call. It releases the GIL and is cached on disk."""
    kernel = numba.njit(nogil=True, error_model="numpy")(function)
    with suppress(RuntimeError):  # no writable cache folder: compile in each process instead
        kernel._cache = KernelCache(function)
    compile_for = kernel._compile_for_args  # which Numba calls on meeting new argument types
    kernel._compile_for_args = lambda *types: compile_aside(kernel, lambda: compile_for(*types))
    return cast(_F, kernel)


def n_threads() -> int:
    """The cores available to this process, unless NUMBA_NUM_THREADS says otherwise."""
    return int(numba.config.NUMBA_NUM_THREADS)
