"""What a column of a table holds, going by its name."""

import re
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

Role = Literal["i", "q", "phase", "magnitude", "time", "index", "frequency", "value"]

# The first that matches wins, so that "in phase" is I and "sample time" is time.
_WORDS: dict[Role, set[str]] = {
    "i": {"i", "re", "real", "inphase"},
    "q": {"q", "im", "imag", "imaginary", "quadrature"},
    "phase": {"phase", "angle", "arg", "phi", "theta", "deg", "degrees", "rad", "radians"},
    "magnitude": {"mag", "magnitude", "abs", "amp", "ampl", "amplitude", "envelope", "modulus"},
    "time": {"t", "time", "timestamp", "second", "seconds"},
    "frequency": {"f", "freq", "frequency"},
    "value": {"value", "values", "signal", "voltage", "volt", "volts", "level", "iq"},
    "index": {"index", "idx", "n", "k", "no", "nr", "number", "unnamed", "sample", "row"},
}
_SECONDS = {"s": 1.0, "sec": 1.0, "second": 1.0, "seconds": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_UNITS = {
    *_SECONDS,
    "v",
    "mv",
    "volt",
    "volts",
    "db",
    "dbm",
    "deg",
    "degrees",
    "rad",
    "lsb",
    "counts",
}


def words_of(name: str) -> set[str]:
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name).lower().replace("°", " deg")
    text = re.sub(r"in\W?phase", "inphase", re.sub("[\u00b5\u03bc]", "u", text))
    return set(re.findall("[a-z]+", text.replace("i/q", "iq").replace("(t)", "")))


def role_of(name: str) -> Role | None:
    words = words_of(name)
    return next((role for role, known in _WORDS.items() if words & known), None)


def is_unit(cell: str) -> bool:
    """As in the line that an oscilloscope puts under its header."""
    return bool(words := words_of(cell)) and words <= _UNITS


def unit_s(name: str) -> float | None:
    """The unit of a time column, if its name gives one."""
    return next((_SECONDS[word] for word in words_of(name) if word in _SECONDS), None)


def rises_evenly(column: NDArray[Any]) -> bool:
    """As an index or a time does, even if it was rounded to a few digits."""
    if len(column) < 2 or column.imag.any() or not np.isfinite(column).all():
        return False
    line, step = np.linspace(column[0].real, column[-1].real, len(column), retstep=True)
    return bool(step > 0 and np.all(np.abs(column - line) <= 0.25 * step + 1e-3 * np.ptp(line)))


def is_counter(name: str, column: NDArray[Any]) -> bool:
    """Whether it holds the rows' times or numbers, and so no samples."""
    role = role_of(name)
    return role == "time" or ((role == "index" or not name) and rises_evenly(column))
