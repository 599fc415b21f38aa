"""A per-user store of thresholds. Losing it, or being unable to write it, costs only time."""

import math
import os
import uuid
from contextlib import suppress
from pathlib import Path

import platformdirs

from hil.detectors.tails import Estimate


def _path(key: str) -> Path:
    root = os.environ.get("HIL_CACHE_DIR") or platformdirs.user_cache_dir("sdr-hil")
    return Path(root, "thresholds", key)


def load(key: str) -> Estimate | None:
    try:
        value, low, high = map(float, _path(key).read_text(encoding="ascii").split())
    except (OSError, ValueError):
        return None
    return Estimate(value, low, high) if math.isfinite(value) else None


def store(key: str, estimate: Estimate) -> None:
    path = _path(key)
    draft = path.with_suffix(f".{uuid.uuid4().hex}")  # other processes must never see half of it
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_text(" ".join(map(repr, estimate)), encoding="ascii")
        draft.replace(path)
