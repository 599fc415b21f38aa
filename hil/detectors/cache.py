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

from hil.detectors.tails import Estimate
from hil.simd import checked_files, fingerprints

_PACKAGES = "detectors", "simd"
_CODE = fingerprints.of_packages(*_PACKAGES)


def _entry(key: str) -> tuple[Path, str]:
    root = os.environ.get("HIL_CACHE_DIR") or platformdirs.user_cache_dir("sdr-hil")
    label = repr((key, _CODE, np.__version__, scipy.__version__))
    return Path(root, "thresholds", hashlib.sha256(label.encode()).hexdigest()[:32]), label


def load(key: str) -> Estimate | None:
    content = checked_files.read(*_entry(key))
    return Estimate(*map(float, content.split())) if content else None


def store(key: str, estimate: Estimate) -> None:
    # After an upgrade under this process, it may be running a mix of old and new modules.
    if fingerprints.of_packages(*_PACKAGES) == _CODE:
        checked_files.write(*_entry(key), " ".join(repr(float(x)) for x in estimate).encode())


def remembered(key: str, find: Callable[[], Estimate]) -> Estimate:
    estimate = load(key)
    if estimate is None:
        store(key, estimate := find())
    return estimate
