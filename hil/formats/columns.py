"""What a column of a table holds, going by its name and its values."""

import re
from collections import Counter
from collections.abc import Sequence
from enum import Enum, auto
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
_VOLTS = {"v", "mv", "uv"}
_FEWEST_UNEVEN = 8  # noise runs one way for this many values once in 20,000 tries
_FEWEST_EVEN = 4
_STEADY_SHARE = 0.75
_JITTER = 0.005  # of its span, by which a clock may stray from a line and even step back


class Trend(Enum):
    """A signal swings both ways. A clock or a counter never turns back, unless it starts again."""

    SIGNAL = auto()
    UNSURE = auto()  # it runs one way, but through too few values to tell
    CLOCK = auto()


def words_of(name: str) -> set[str]:
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name).lower().replace("°", " deg")
    text = re.sub(r"in\W?phase", "inphase", re.sub("[\u00b5\u03bc]", "u", text))
    text = re.sub(r"time[\W_]?domain", "", text).replace("x_value", "time")  # LabVIEW's name
    return set(re.findall("[a-z]+", text.replace("i/q", "iq").replace("(t)", "")))


def role_of(name: str) -> Role | None:
    words = words_of(name)
    return next((role for role, known in _WORDS.items() if words & known), None)


def is_unit(cell: str) -> bool:
    """As in the line that an oscilloscope puts under its header."""
    bracketed = re.fullmatch(r"[(\[]\D+[)\]]", cell)
    return bool(bracketed) or (bool(words := words_of(cell)) and words <= _UNITS)


def unit_s(name: str) -> float | None:
    """The unit of a time column, if its name gives one."""
    return next((_SECONDS[word] for word in words_of(name) if word in _SECONDS), None)


def rises_evenly(column: NDArray[Any], slack: float = 1e-3) -> bool:
    """As an index or a time does, even if it was rounded to a few digits."""
    if len(column) < 2 or column.imag.any() or not np.isfinite(column).all():
        return False
    line, step = np.linspace(column[0].real, column[-1].real, len(column), retstep=True)
    return bool(step > 0 and np.all(np.abs(column - line) <= 0.25 * step + slack * np.ptp(line)))


def _wraps(column: NDArray[Any]) -> bool:
    """As a counter of a few bits does: it climbs in one step, apart from a few that are lost."""
    steps = np.diff(column)
    usual = np.median(steps)
    falls = steps[steps <= 0]
    is_steady = usual > 0 and np.mean(steps == usual) > _STEADY_SHARE
    return bool(is_steady and len(falls) and (falls < -np.ptp(column) / 2).all())


def trend_of(start: NDArray[Any], outline: NDArray[Any] | None = None) -> Trend:
    """From a column's first values and, if it has more, a few from all along it."""
    known = np.isfinite(start)
    start = start[known]
    values = start if outline is None else np.r_[start, outline[np.isfinite(outline)]]
    if values.imag.any() or 2 * len(start) <= len(known):
        return Trend.SIGNAL
    values = values.real
    goes_on = bool((np.diff(values[len(start) :]) > 0).all())
    jitters = goes_on and rises_evenly(start, _JITTER)
    if len(start) >= _FEWEST_UNEVEN and (jitters or _wraps(start.real)):
        return Trend.CLOCK
    falls = np.flatnonzero(values[1:] < values[:-1])
    if (values[1:] <= values[:-1]).all():  # a countdown
        run = values
    elif len(falls) and falls[0] + 1 < len(start):
        run = values[: falls[0] + 1]
        # A column of sample numbers starts again with each pulse.
        if 2 * len(run) > len(start) or (np.resize(run, len(start)) != start).any():
            return Trend.SIGNAL
    elif len(falls):
        return Trend.UNSURE if rises_evenly(start) else Trend.SIGNAL
    else:
        run = values
    levels = np.unique(run)
    if len(levels) < 2:
        return Trend.SIGNAL
    steps = np.diff(levels)
    even = len(levels) >= _FEWEST_EVEN and np.ptp(steps) <= 1e-3 * steps[0]
    return Trend.CLOCK if even or len(levels) >= _FEWEST_UNEVEN else Trend.UNSURE


def _stem(name: str) -> str:
    """What the names of a row of channels share, as CH1 and CH2 do, or Kanal A and Kanal B."""
    return re.sub(r"\d+|(?<=\w[ _])[A-H]\b", "#", name)


def is_named_as_counter(name: str, trend: Trend) -> bool:
    """Whether its name says that it holds the rows' times or numbers, and its values agree."""
    role = role_of(name)
    if role == "time" and not re.search(r"\d", name):  # T1R1 is a channel, and t0 a sample
        return True
    if role == "index" and re.search(r"\d", name) and "unnamed" not in words_of(name):
        return False  # as in sample_0, sample_1
    return not name or (role in ("time", "index") and trend is not Trend.SIGNAL)


def counters(names: Sequence[str], trends: Sequence[Trend], start: NDArray[Any]) -> list[int]:
    """The columns under a header that hold times or row numbers, whatever they are called.

    Args:
        names: Of each column.
        trends: Of each column.
        start: The first rows, as (row, column).
    """
    stems = Counter(map(_stem, set(names)))
    roles = Counter(map(role_of, set(names)))

    def is_named_as_signal(name: str) -> bool:
        role = role_of(name)
        # In i,re,im the first is a counter.
        is_part = role in ("q", "phase", "magnitude", "value") or (role == "i" and roles[role] == 1)
        return is_part or stems[_stem(name)] > 1 or bool(words_of(name) & _VOLTS)

    found: list[int] = []
    leading: list[int] = []
    for k, (name, trend) in enumerate(zip(names, trends, strict=True)):
        leads = len(found) + len(leading) == k
        # Further on, a column with no name may be the second under a merged cell.
        if is_named_as_counter(name, trend) and (name or leads or trend is Trend.CLOCK):
            found.append(k)
        elif trend is Trend.SIGNAL or is_named_as_signal(name):
            continue
        elif leads and trend is Trend.UNSURE:
            leading.append(k)
        elif leads or (trend is Trend.CLOCK and _is_exact(start[:, k].real)):
            found.append(k)
        # The outer levels of an index may have only a few values.
        if leads and k in found:
            found += leading
            leading = []
    if len(found) == len(names) and not is_named_as_counter(names[-1], trends[-1]):
        found.remove(len(names) - 1)
    return sorted(found)


def _is_exact(column: NDArray[Any]) -> bool:
    """A measured ramp has noise, where a counter has whole numbers and a clock has one step."""
    steps = np.diff(column)
    steps = steps[steps > 0]
    is_whole = len(steps) and (column == np.round(column)).all() and np.median(steps) == 1
    return bool(is_whole or (len(steps) and np.ptp(steps) <= 1e-3 * steps[0]))
