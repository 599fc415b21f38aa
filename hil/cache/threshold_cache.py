"""A per-user store of thresholds. Losing it, or being unable to write it, costs only time.

An entry holds only for the code that made it: any change to the detectors or to the vector types
makes it stale. The caller's key must cover everything else that the threshold depends on.
"""

import hashlib
import os
from collections.abc import Callable
from pathlib import Path

import numpy as np
import platformdirs
import scipy

from hil.cache import checked_files
from hil.cache.source_digest import of_packages

Levels = tuple[float, ...]  # a threshold, and the ends of its interval

_PACKAGES = "detectors", "simd"
_CODE = of_packages(*_PACKAGES)


def _entry(key: str) -> tuple[Path, str]:
    root = os.environ.get("HIL_CACHE_DIR") or platformdirs.user_cache_dir("sdr-hil")
    label = repr((key, _CODE, np.__version__, scipy.__version__))
    return Path(root, "thresholds", hashlib.sha256(label.encode()).hexdigest()[:32]), label


def load(key: str) -> Levels | None:
    content = checked_files.read(*_entry(key))
    return tuple(map(float, content.split())) if content else None


def store(key: str, levels: Levels) -> None:
    # After an upgrade under this process, it may be running a mix of old and new modules.
    if of_packages(*_PACKAGES) == _CODE:
        checked_files.write(*_entry(key), " ".join(repr(float(x)) for x in levels).encode())


def remembered(key: str, find: Callable[[], Levels]) -> Levels:
    levels = load(key)
    if levels is None:
        store(key, levels := find())
    return levels
