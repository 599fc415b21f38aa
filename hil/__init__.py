"""A hardware-in-the-loop SDR radar testbed.

The names in ``__all__`` are the public interface; submodules are internal. They load on first
use, so that ``hil --help`` does not wait for NumPy and Numba.
"""

import logging
from importlib import import_module
from typing import TYPE_CHECKING

from hil._version import __version__ as __version__

__all__ = [
    "Cube",
    "Decision",
    "Detection",
    "Result",
    "Track",
    "TrackPoint",
    "Tracks",
    "capture",
    "compare",
    "detect",
    "evaluate",
    "import_file",
    "open_radio",
    "open_recording",
    "process",
    "replay",
    "simulated_board",
    "threshold",
    "threshold_interval",
    "track",
    "verify",
]

if TYPE_CHECKING:
    from hil.api.capture import capture
    from hil.api.compare import compare
    from hil.api.evaluate import evaluate
    from hil.api.importing import import_file
    from hil.api.process import process
    from hil.api.radio import open_radio
    from hil.api.recording import open_recording
    from hil.api.replay import replay
    from hil.api.simulated import simulated_board
    from hil.api.track import track
    from hil.api.verify import verify
    from hil.chain.results import Detection, Result
    from hil.detectors.migration.catalog import Decision
    from hil.detectors.migration.detect import detect
    from hil.detectors.migration.thresholds import threshold, threshold_interval
    from hil.dsp.cube import Cube
    from hil.tracking.points import TrackPoint
    from hil.tracking.results import Track, Tracks

_HOMES = {
    "Cube": "hil.dsp.cube",
    "Decision": "hil.detectors.migration.catalog",
    "Detection": "hil.chain.results",
    "Result": "hil.chain.results",
    "Track": "hil.tracking.results",
    "TrackPoint": "hil.tracking.points",
    "Tracks": "hil.tracking.results",
    "capture": "hil.api.capture",
    "compare": "hil.api.compare",
    "detect": "hil.detectors.migration.detect",
    "evaluate": "hil.api.evaluate",
    "import_file": "hil.api.importing",
    "open_radio": "hil.api.radio",
    "open_recording": "hil.api.recording",
    "process": "hil.api.process",
    "replay": "hil.api.replay",
    "simulated_board": "hil.api.simulated",
    "threshold": "hil.detectors.migration.thresholds",
    "threshold_interval": "hil.detectors.migration.thresholds",
    "track": "hil.api.track",
    "verify": "hil.api.verify",
}

# The package prints nothing unless the user has set up logging, or asks for progress.
logging.getLogger(__name__).addHandler(logging.NullHandler())


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'hil' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(_HOMES[name]), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
