"""Machine code on disk, in the folder that Numba chooses.

Numba's own cache watches only the file that holds a kernel, so it would outlive a change to any
function or constant that the kernel imports. It also trusts whatever it reads.
"""

import hashlib
import pickle
import sys
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, serialize

from hil.cache import checked_files
from hil.simd import fingerprints

_SETTINGS = "OPT", "BOUNDSCHECK", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT"


def _fields(kind: Any) -> list[Any]:
    """A named tuple's type prints without its fields' names, though the code depends on them."""
    if not isinstance(kind, numba.types.BaseNamedTuple):
        return []
    return [kind.fields, *map(_fields, kind)]


class KernelCache(caching.FunctionCache):  # type: ignore[misc]
    """One file for each signature and processor, which newer code overwrites."""

    def _entry(self, signature: Any, codegen: Any) -> tuple[Path, str]:
        function = self._py_func
        variant = repr((signature, codegen.magic_tuple(), sys.implementation.cache_tag))
        digest = hashlib.sha256(variant.encode()).hexdigest()[:16]
        name = f"{function.__module__}.{function.__name__}-{digest}.nbc"
        versions = sys.version, numba.__version__, llvmlite.__version__, np.__version__
        settings = [getattr(numba.config, each) for each in _SETTINGS]
        fields = [_fields(each) for each in signature]
        label = repr((name, versions, settings, fingerprints.of_kernel(function), fields))
        return Path(self.cache_path, name), label

    def _load_overload(self, signature: Any, context: Any) -> Any:
        content = checked_files.read(*self._entry(signature, context.codegen()))
        # Numba keeps compiled code as a pickle. Only an entry whose checksum holds is opened.
        return content and self._impl.rebuild(context, pickle.loads(content))

    def _save_overload(self, signature: Any, result: Any) -> None:
        if self._impl.check_cachable(result):
            content = serialize.dumps(self._impl.reduce(result))
            checked_files.write(*self._entry(signature, result.codegen), content)
