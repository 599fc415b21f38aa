"""Finding a user's own detector, which is a function of two cells or of a whole cube."""

import functools
import importlib
import inspect
import sys
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

from hil import job_files
from hil.errors import DetectorError
from hil.formats.text import at_home

Plugin = Callable[..., Any]

_REGISTERED: dict[str, Plugin] = {}


def name_of(detector: str | Plugin) -> str:
    return detector if isinstance(detector, str) else getattr(detector, "__name__", "your detector")


def reference_to(function: Plugin) -> str:
    """How a recording names it."""
    return f"{getattr(function, '__module__', '')}:{name_of(function)}"


def takes_a_cube(function: Plugin) -> bool:
    """Whether it is f(cube) or f(cube, steering), and not f(z1, z2, training, steering)."""
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):  # compiled code may not say
        return False
    parameters = signature.parameters.values()
    if any(each.kind is each.VAR_POSITIONAL for each in parameters):
        return False
    return (
        sum(each.default is each.empty and each.kind != each.VAR_KEYWORD for each in parameters) < 3
    )


def is_reference(text: str) -> bool:
    return ":" in text


def anchored(reference: str) -> str:
    """The same function from any working folder, such as that of a cluster's worker."""
    place, _, name = reference.rpartition(":")
    return f"{at_home(place).resolve() if place.endswith('.py') else place}:{name}"


def registered(function: Plugin) -> str:
    """A reference by which `load` gives this very function, in this process."""
    _REGISTERED[reference := reference_to(function)] = function
    return reference


def load(reference: str) -> Plugin:
    """FILE.py:FUNCTION or MODULE:FUNCTION. This runs code, so never take the text from a file."""
    place, _, name = reference.rpartition(":")
    job_files.will_read(at_home(place))
    if reference in _REGISTERED:
        return _REGISTERED[reference]
    if not name.isidentifier():
        raise DetectorError(f"'{reference}' is not FILE.py:FUNCTION or MODULE:FUNCTION")
    try:
        if place.endswith(".py"):
            path = at_home(place).absolute()
            module = _module_of(path, path.read_bytes())
        else:
            module = importlib.import_module(place)
        function: Plugin = getattr(module, name)
    except Exception as error:
        raise DetectorError(f"cannot load {reference}: {type(error).__name__}: {error}") from error
    if not callable(function):
        raise DetectorError(f"{reference} is not a function")
    return function


@functools.lru_cache(maxsize=64)
def _module_of(path: Path, source: bytes) -> ModuleType:
    """It runs again once the file is edited. Python's cache can miss an edit within a second."""
    module = ModuleType(f"hil_plugin_{path.stem}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    exec(compile(source, path, "exec"), vars(module))
    return module
