"""From what the user names to a detector."""

import functools
import importlib
import pkgutil
from collections.abc import Mapping

from hil import detectors
from hil.detectors import plugins
from hil.detectors.cube_function import CubeFunction
from hil.detectors.migration.detector import MigrationDetector
from hil.detectors.plugins import Plugin
from hil.detectors.protocol import Builder
from hil.errors import DetectorError, InputError


@functools.cache
def built_in() -> Mapping[str, Builder]:
    """The table `DETECTORS` of each module here. A package has its table in `detector`."""
    found: dict[str, Builder] = {}
    for module in pkgutil.iter_modules(detectors.__path__, f"{detectors.__name__}."):
        if module.name.endswith((".reference", ".thresholds")):  # neither holds a detector
            continue
        imported = importlib.import_module(module.name + ".detector" * module.ispkg)
        found |= getattr(imported, "DETECTORS", {})
    return found


def canonical_name(detector: str) -> str:
    """Our spelling of a name such as ``M-TSA-1``."""
    name = detector.strip().lower().replace("_", "-")
    if name not in built_in():
        raise DetectorError(f"unknown detector {detector!r}; choose from {', '.join(built_in())}")
    return name


def builder_for(name: str, plugin: Plugin | None = None) -> Builder:
    """A name never loads code, since it may come from a file. The caller loads a `plugin`."""
    if plugin:
        kind = CubeFunction if plugins.takes_a_cube(plugin) else MigrationDetector
        return functools.partial(kind, plugin)
    if plugins.is_reference(name):
        raise InputError(
            f"the file names the detector {name}, which is code, and a file never runs code; "
            "name a built-in one, or give yours to 'hil replay' or 'hil capture' with --detector"
        )
    return built_in()[canonical_name(name)]
