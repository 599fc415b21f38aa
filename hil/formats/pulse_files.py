"""A user's own pulse, as NumPy, MATLAB, GNU Radio or a spreadsheet saved it.

It will be transmitted, so a file that can be read two ways is refused.
"""

import io
import itertools
import logging
import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.errors import InputError
from hil.formats import columns, text_tables
from hil.formats.parser_errors import raised_by_parser
from hil.formats.text import decode, is_text, read_bytes

log = logging.getLogger(__name__)

MAX_SAMPLES = 1 << 18
MAX_BYTES = 16 << 20
TEXT_SUFFIXES = (".csv", ".tsv", ".txt")

_HEADERS = "name the columns in a header line: I,Q or mag,phase_deg or time_s,amplitude"
_MOST_TITLE_LINES = 1000


class _UnreadableError(ValueError):
    pass


@dataclass(frozen=True)
class Pulse:
    samples: NDArray[Any]
    read_as: str
    step_s: float | None = None  # from a time column


def read_pulse(path: Path) -> Pulse:
    """The file's samples, scaled to a peak of 1. It logs how it read them."""
    raw = read_bytes(path, MAX_BYTES, "a waveform")
    try:
        is_text = path.suffix.lower() in TEXT_SUFFIXES
        found = _from_table(decode(raw)) if is_text else _unnamed(_array(path, raw))
    except text_tables.AmbiguousError as error:
        raise InputError(
            f"cannot read a waveform from {path}: {error}. Save it with decimal points and no "
            f"thousands marks, and {_HEADERS}"
        ) from None
    except Exception as error:
        if isinstance(error, _UnreadableError | text_tables.TableError) or raised_by_parser(error):
            raise InputError(f"cannot read a waveform from {path}: {error}") from None
        raise
    pulse = found.samples.astype(complex)
    if pulse.ndim != 1 or not 2 <= pulse.size <= MAX_SAMPLES:
        raise InputError(
            f"{path} holds an array of shape {pulse.shape}; a waveform is 2 to {MAX_SAMPLES} "
            "complex samples, or two columns of I and Q"
        )
    if not (np.isfinite(pulse).all() and pulse.any()):
        raise InputError(f"the waveform in {path} is all zeros, or holds NaN or infinity")
    log.info("%s was read as %d samples: %s", path.name, len(pulse), found.read_as)
    return Pulse(pulse / np.abs(pulse).max(), found.read_as, found.step_s)


def _array(path: Path, raw: bytes) -> NDArray[Any]:
    if raw.startswith(b"\x93NUMPY"):
        return np.asarray(np.load(io.BytesIO(raw), allow_pickle=False))
    if raw.startswith(b"MATLAB"):
        return _matlab(raw)
    if path.suffix.lower() not in (".cf32", ".fc32", ".cfile"):
        raise _UnreadableError("it is not .npy, .mat, .csv, .txt or .cf32")
    if is_text(raw):
        raise _UnreadableError("it is text, not binary samples; end its name in .txt")
    if len(raw) % 8:
        raise _UnreadableError("it ends within a sample")
    return np.frombuffer(raw, "<c8")


def _matlab(raw: bytes) -> NDArray[Any]:
    from scipy.io import loadmat

    from hil.formats.mat_contents import list_mat

    if raw.startswith(b"MATLAB 7.3"):
        raise _UnreadableError("save it with -v7, not -v7.3")
    file: Any = io.BytesIO(raw)
    sizes = {name: math.prod(shape) for name, shape, kind in list_mat(file) if kind != "char"}
    vectors = [name for name, size in sizes.items() if size > 1]
    if len(vectors) != 1 or sizes[vectors[0]] > 2 * MAX_SAMPLES:
        raise _UnreadableError(f"it must hold one vector of up to {MAX_SAMPLES} samples: {sizes}")
    return np.asarray(loadmat(file, variable_names=vectors)[vectors[0]])


def _unnamed(values: NDArray[Any]) -> Pulse:
    """A vector, or I and Q as two columns or two rows."""
    if values.dtype.kind not in "biufc":
        raise _UnreadableError(f"it holds {values.dtype} values, not numbers")
    values = np.squeeze(values)
    if not (values.ndim == 2 and 2 in values.shape) or np.iscomplexobj(values):
        return Pulse(values, "complex values" if np.iscomplexobj(values) else "real values")
    kind = "column" if values.shape[1] == 2 else "row"
    first, second = (values.T if kind == "column" else values).astype(float)
    if len(first) > 2 and columns.rises_evenly(first):
        raise _UnreadableError(f"{kind} 1 rises evenly, as a time or an index does; {_HEADERS}")
    # I and Q swing about equally far, and a phase spans at least pi times a magnitude of 1.
    if first.min() >= 0 and np.abs(second).max() > 2.5 * first.max() > 0:
        raise _UnreadableError(f"{kind} 2 may be a phase, and {kind} 1 a magnitude; {_HEADERS}")
    return Pulse(first + 1j * second, f"I from {kind} 1 and Q from {kind} 2")


def _from_table(text: str) -> Pulse:
    lines = text.split("\n")
    if sum(bool(line.strip()) for line in lines) > MAX_SAMPLES + _MOST_TITLE_LINES:
        raise _UnreadableError(f"it is past the limit of {MAX_SAMPLES} samples")
    dialect = text_tables.sniff(lines)
    table = dialect.rows(lines[dialect.first_row :], dialect.first_row + 1)
    names = dialect.names or ("",) * len(dialect.numeric)
    for number, (name, numeric) in enumerate(zip(names, dialect.numeric, strict=True), 1):
        if not numeric and (not name or columns.role_of(name)):  # remarks may have a column
            raise _UnreadableError(f"column {number} is not numbers")
    in_title = [columns.role_of(word) for word in re.split(r"[\s,;]+", dialect.title)]
    parts = [role for role in in_title if role in ("i", "q", "phase", "magnitude")]
    # Between blanks, a title of two words looks like a header.
    if any(map(columns.role_of, names)) or (dialect.names and dialect.delimiter != " "):
        found = _named(list(zip(itertools.compress(names, dialect.numeric), table.T, strict=True)))
    elif table.shape[1] > 1 and parts not in ([], ["i"], ["i", "q"]):
        raise _UnreadableError(f"{dialect.title!r:.40} does not name each column; {_HEADERS}")
    else:
        found = _unnamed(table)
    return Pulse(found.samples, "; ".join([found.read_as, *dialect.remarks()]), found.step_s)


def _named(table: list[tuple[str, NDArray[Any]]]) -> Pulse:
    kept = []
    left_out = []
    step_s = None
    for name, column in table:
        if len(table) == 1 or not columns.is_counter(name, column):
            kept.append((name, column))
            continue
        if not columns.rises_evenly(column):
            raise _UnreadableError(f"column {name!r} does not rise evenly; resample the pulse")
        if columns.role_of(name) == "time" and (unit_s := columns.unit_s(name)):
            step_s = unit_s * float(np.ptp(column.real)) / (len(column) - 1)
        left_out.append(f"; column {name!r} is left out" if name else "; the index is left out")
    found = _samples(kept)
    return Pulse(found.samples, found.read_as + "".join(left_out), step_s)


def _samples(table: list[tuple[str, NDArray[Any]]]) -> Pulse:
    if table and all(name.isdigit() for name, _ in table):
        return _unnamed(np.transpose([column for _, column in table]))
    roles = {columns.role_of(name): (name, column) for name, column in table}
    if len(table) == 2 and roles.keys() == {"i", "q"}:
        (i_name, i) = roles["i"]
        (q_name, q) = roles["q"]
        return Pulse(i + 1j * q, f"I from {i_name!r} and Q from {q_name!r}")
    if len(table) == 2 and roles.keys() == {"magnitude", "phase"}:
        size = _magnitude(*roles["magnitude"])
        turn = _phase(*roles["phase"])
        return Pulse(size.samples * turn.samples, f"{size.read_as} and {turn.read_as}")
    if len(table) == 1 and not roles.keys() & {"q", "time", "frequency"}:
        return (_phase if "phase" in roles else _magnitude)(*table[0])
    names = " and ".join(repr(name[:40]) for name, _ in table[:6]) or "none"
    raise _UnreadableError(f"it is unclear what to send of the columns {names}; {_HEADERS}")


def _magnitude(name: str, column: NDArray[Any]) -> Pulse:
    if columns.words_of(name) & {"db", "dbfs", "dbm", "dbv"}:
        return Pulse(10 ** ((column.real - column.real.max()) / 20), f"decibels from {name!r}")
    return Pulse(column, f"values from {name!r}")


def _phase(name: str, column: NDArray[Any]) -> Pulse:
    units = {word[:3] for word in columns.words_of(name)} & {"deg", "rad"}
    if len(units) != 1 or not np.isfinite(column).all():
        raise _UnreadableError(
            f"column {name!r} needs finite values, and a unit: call it phase_deg or phase_rad"
        )
    radians = np.radians(column.real) if "deg" in units else column.real
    unit = "degrees" if "deg" in units else "radians"
    return Pulse(np.exp(1j * radians), f"phase in {unit} from {name!r}")
