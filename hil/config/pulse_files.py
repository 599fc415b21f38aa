"""A user's own pulse, as NumPy, MATLAB, GNU Radio or a spreadsheet saved it."""

import io
import math
import re
import unicodedata
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.config import files
from hil.errors import InputError

MAX_SAMPLES = 1 << 18
MAX_BYTES = 16 << 20


def read_pulse(path: Path) -> NDArray[np.complex128]:
    """The file's samples, scaled to a peak of 1."""
    raw = files.read_bytes(path, MAX_BYTES, "a waveform")
    try:
        values = np.squeeze(_array(path, raw))
        if values.ndim == 2 and 2 in values.shape and not np.iscomplexobj(values):
            values = (values if values.shape[1] == 2 else values.T) @ np.array([1, 1j])
        pulse = values.astype(complex)
    except InputError:
        raise
    except Exception as error:  # each parser has its own kinds
        raise InputError(f"cannot read a waveform from {path}: {error}") from None
    if pulse.ndim != 1 or not 2 <= pulse.size <= MAX_SAMPLES:
        raise InputError(
            f"{path} holds an array of shape {pulse.shape}; a waveform is 2 to {MAX_SAMPLES} "
            "complex samples, or two columns of I and Q"
        )
    if not (np.isfinite(pulse).all() and pulse.any()):
        raise InputError(f"the waveform in {path} is all zeros, or holds NaN or infinity")
    return np.asarray(pulse / np.abs(pulse).max())


def _array(path: Path, raw: bytes) -> NDArray[Any]:
    if raw.startswith(b"\x93NUMPY"):
        return np.asarray(np.load(io.BytesIO(raw), allow_pickle=False))
    if raw.startswith(b"MATLAB"):
        return _matlab(raw)
    if path.suffix.lower() in (".cf32", ".fc32", ".cfile"):
        return np.frombuffer(raw, "<c8")
    if path.suffix.lower() in (".csv", ".tsv", ".txt"):
        return _table(files.decode(raw))
    raise ValueError("it is not .npy, .mat, .csv, .txt or .cf32")


def _matlab(raw: bytes) -> NDArray[Any]:
    from scipy.io import loadmat, whosmat

    if raw.startswith(b"MATLAB 7.3"):
        raise ValueError("save it with -v7, not -v7.3")
    file: Any = io.BytesIO(raw)
    sizes = {name: math.prod(shape) for name, shape, _ in whosmat(file)}
    vectors = [name for name, size in sizes.items() if size > 1]
    if len(vectors) != 1 or sizes[vectors[0]] > 2 * MAX_SAMPLES:
        raise ValueError(f"it must hold one vector of up to {MAX_SAMPLES} samples, not {sizes}")
    return np.asarray(loadmat(file, variable_names=vectors)[vectors[0]])


def _number(cell: str) -> complex | None:
    # np.savetxt brackets a complex number. A spreadsheet brackets a negative one.
    if cell in ("i", "j") or (cell.startswith("(") and not cell.endswith("j)")):
        return None
    try:
        return complex(re.sub("i$", "j", cell))
    except ValueError:
        return None


def _table(text: str) -> NDArray[Any]:
    """Rows of I and Q, or of a+bi. A title and a header may come first."""
    rows: list[list[complex | None]] = []
    q_first = False
    for number, line in enumerate(unicodedata.normalize("NFKC", text).lower().splitlines(), 1):
        line = re.sub(r"""["']|(^|\s)#(\s.*|$)""", "", line).strip()
        if ";" in line or "\t" in line:  # where commas do not separate, they are decimal points
            line = line.replace(",", ".")
        cells = re.findall(r"[^\s,;]+", re.sub(r"(?<=[\d.]) ([+-]) (?=[\d.])", r"\1", line))
        row = [_number(cell) for cell in cells]
        if not row:
            continue
        # A first row with one bad cell must not pass for a title.
        if not rows and row[0] is None and _number(re.split(r"[,;\t]", line)[-1].strip()) is None:
            q_first = bool(re.match(r"(q|im)\w*\W+(i|re)", line))
        elif None in row:
            raise ValueError(f"line {number} is not numbers: {line[:40]!r}")
        elif rows and len(row) != len(rows[0]):
            raise ValueError(f"line {number} has {len(row)} values, not {len(rows[0])}")
        else:
            rows.append(row)
    table = np.array(rows, complex)
    return table if table.imag.any() else table.real[..., :: -1 if q_first else 1]
