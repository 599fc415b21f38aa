"""Optional dependencies."""

import importlib
from typing import Any


def import_extra(name: str) -> Any:
    """The module of this name, which is also the name of the extra that installs it."""
    try:
        return importlib.import_module(name)
    except ImportError:
        raise ImportError(f"this needs {name}: pip install {name}") from None
