"""Whose fault it is when reading a file fails."""

import traceback

from hil.errors import InputError, RunError

# The libraries that read formats for us. Each has its own exceptions, and few list them.
_PARSERS = ("csv", "h5py", "json", "numpy.lib", "scipy.io", "tarfile", "zipfile")
_GO_BETWEENS = ("contextlib", "functools")


def raised_by_parser(error: Exception) -> bool:
    """Whether it came out of a call to a parser. If not, the fault is ours and not the file's."""
    if isinstance(error, InputError | RunError | MemoryError):
        return False
    called = ""  # the module that our innermost frame called
    for frame, _ in traceback.walk_tb(error.__traceback__):
        module = frame.f_globals.get("__name__", "")
        if module not in _GO_BETWEENS:
            called = "" if module.startswith("hil.") else called or f"{module}."
    return called.startswith(tuple(f"{each}." for each in _PARSERS))
