"""Listing a MATLAB file, up to v7, without loading its arrays."""

from typing import Any

from scipy.io import matlab

OBJECT = "object"


def list_mat(file: Any) -> list[tuple[str, tuple[int, ...], str]]:
    """The name, shape and class of each variable in an open file."""
    try:
        return list(matlab.whosmat(file))
    except TypeError:  # SciPy finds no shape for a string, a table, a datetime or the like
        pass
    listed: list[tuple[str, tuple[int, ...], str]] = []
    alone: Any
    for name, alone in matlab.varmats_from_mat(file):
        try:
            listed += matlab.whosmat(alone)
        except TypeError:
            listed.append((name, (), OBJECT))
    return [each for each in listed if not each[0].startswith("__")]
