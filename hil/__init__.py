"""A hardware-in-the-loop SDR radar testbed.

The names in ``__all__`` are the public interface; submodules are internal. They load on first
use, so that ``hil --help`` does not wait for NumPy and Numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from hil._version import __version__ as __version__

__all__ = [
    "Decision",
    "detect",
    "open_recording",
    "simulated_board",
    "threshold",
    "threshold_interval",
]

if TYPE_CHECKING:
    from hil.detectors.catalog import Decision
    from hil.detectors.detect import detect
    from hil.detectors.thresholds import threshold, threshold_interval
    from hil.recording import open_recording
    from hil.simulated import simulated_board

_HOMES = {
    "Decision": "hil.detectors.catalog",
    "detect": "hil.detectors.detect",
    "open_recording": "hil.recording",
    "simulated_board": "hil.simulated",
    "threshold": "hil.detectors.thresholds",
    "threshold_interval": "hil.detectors.thresholds",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'hil' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(_HOMES[name]), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
