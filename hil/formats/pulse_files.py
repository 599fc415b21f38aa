"""A user's own pulse, as NumPy, MATLAB, GNU Radio or a spreadsheet saved it.

It will be transmitted, so a file that can be read two ways is refused.
"""

import logging
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.errors import InputError
from hil.formats import columns, registry
from hil.formats.arrays import Contents, Variable, paired, parts
from hil.formats.inputs import blaming
from hil.formats.protocol import Candidate
from hil.formats.readers import raw_files, text_files
from hil.formats.table_reader import Table, read_table
from hil.formats.text import TEXT_SUFFIXES, decode, read_bytes
from hil.formats.text_cells import BLANKS, AmbiguousError, TableError

log = logging.getLogger(__name__)

MAX_SAMPLES = 1 << 18
MAX_BYTES = 16 << 20

_HEADERS = "name the columns in a header line: I,Q or mag,phase_deg or time_s,amplitude"
_MOST_TITLE_LINES = 1000


class _UnreadableError(ValueError):
    pass


@dataclass(frozen=True)
class Pulse:
    samples: NDArray[Any]
    read_as: str
    step_s: float | None = None  # from a time column, or the rate that the file gives


def read_pulse(path: Path) -> Pulse:
    """The file's samples, scaled to a peak of 1. It logs how it read them."""
    raw = read_bytes(path, MAX_BYTES, "a waveform")
    try:
        found = _read(Candidate(path, raw))
    except AmbiguousError as error:
        raise InputError(
            f"cannot read a waveform from {path}: {error}. Save it with decimal points and no "
            f"thousands marks, and {_HEADERS}"
        ) from None
    except (_UnreadableError, TableError, InputError) as error:
        reason = str(error).replace(f"{path} ", "it ", 1)
        raise InputError(f"cannot read a waveform from {path}: {reason}") from None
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


def _read(file: Candidate) -> Pulse:
    """`file.head` is the whole file."""
    try:
        found = registry.format_of(file)
    except InputError:  # its advice is about flags that a profile does not have
        if file.suffix not in TEXT_SUFFIXES:
            raise _UnreadableError(
                "it is not .npy, .npz, .mat, HDF5, NetCDF, WAV, JSON, a text table or .cf32"
            ) from None
        found = text_files.FORMAT
    if found is not text_files.FORMAT:
        return _from_arrays(file.path, registry.read_contents(file))
    if file.suffix in raw_files.SUFFIXES:
        raise _UnreadableError("it is text, not binary samples; end its name in .txt")
    n_lines = sum(bool(line.strip()) for line in decode(file.head).split("\n"))
    if n_lines > MAX_SAMPLES + _MOST_TITLE_LINES:
        raise _UnreadableError(f"it is past the limit of {MAX_SAMPLES} samples")
    with blaming(file.path):
        return _from_table(read_table(file, block_characters=MAX_BYTES + 1))


def _vector(contents: Contents) -> Variable:
    """The only array, or I and Q that were saved apart."""
    arrays = [each for each in contents.variables if each.size > 1]
    if contents.matlab:  # a struct beside the vector holds its settings
        arrays = [each for each in arrays if each.name.isidentifier()] or arrays
    roles = {columns.role_of(each.name): each for each in arrays}
    if len(arrays) == 2 and roles.keys() == {"i", "q"}:
        arrays = [paired(roles["i"], roles["q"])]
    if len(arrays) != 1 or arrays[0].size > 2 * MAX_SAMPLES:
        held = "; ".join([*map(str, contents.variables[:6]), *contents.notes]) or "no numbers"
        raise _UnreadableError(
            f"it must hold one vector of 2 to {MAX_SAMPLES} samples, and it holds {held}"
        )
    return arrays[0]


def _from_arrays(path: Path, contents: Contents) -> Pulse:
    if contents.bare and contents.notes:
        raise _UnreadableError("it ends within a sample, or is text and not binary samples")
    variable = _vector(contents)
    with blaming(path):
        split = parts(variable.load()[(slice(None),) * len(variable.shape)])
    if split.dtype == np.uint8 and contents.axes:  # WAV and .cu8 put zero in the middle
        split = split - 128.0
    is_complex = split.shape[-1] == 2
    found = _unnamed(split[..., 0] + 1j * split[..., 1] if is_complex else split[..., 0])
    rate_hz = contents.sensor.get("sample_rate_hz")
    read_as = "; ".join([found.read_as, *contents.notes])
    return Pulse(found.samples, read_as, 1 / rate_hz if rate_hz else None)


def _unnamed(values: NDArray[Any]) -> Pulse:
    """A vector, or I and Q as two columns or two rows."""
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


def _from_table(table: Table) -> Pulse:
    dialect = table.dialect
    header = dialect.header
    values = table.values[slice(None), slice(None)]
    values = values if values.imag.any() else values.real
    names = header.names or ("",) * len(dialect.numeric)
    for number, (name, numeric) in enumerate(zip(names, dialect.numeric, strict=True), 1):
        if not numeric and (not name or columns.role_of(name)):  # remarks may have a column
            raise _UnreadableError(f"column {number} is not numbers")
    if table.n_repeats:
        raise _UnreadableError("its header comes again further down; keep one pulse in a file")
    in_title = [columns.role_of(word) for word in re.split(r"[\s,;]+", header.title)]
    named_parts = [role for role in in_title if role in ("i", "q", "phase", "magnitude")]
    # Between blanks, a title of two words looks like a header.
    if any(map(columns.role_of, names)) or (header.names and dialect.delimiter != BLANKS):
        found = _named(table, values)
    elif values.shape[1] > 1 and named_parts not in ([], ["i"], ["i", "q"]):
        raise _UnreadableError(f"{header.title!r:.40} does not name each column; {_HEADERS}")
    else:
        found = _unnamed(values)
    return replace(found, read_as="; ".join([found.read_as, *dialect.remarks()]))


def _named(table: Table, values: NDArray[Any]) -> Pulse:
    kept = []
    left_out = []
    step_s = None
    for k, (name, column) in enumerate(zip(table.names, values.T, strict=True)):
        unit_s = columns.unit_s(name)
        # An axis in no unit of time may be a spectrum's frequencies.
        is_axis = k in table.counters and (
            unit_s or columns.is_named_as_counter(name, table.trends[k])
        )
        if len(table.names) == 1 or not is_axis:
            kept.append((name, column))
            continue
        if not columns.rises_evenly(column):
            raise _UnreadableError(f"column {name!r} does not rise evenly; resample the pulse")
        if unit_s and columns.role_of(name) != "index":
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
