"""A user's own pulse, as NumPy, MATLAB, GNU Radio or a spreadsheet saved it."""

import io
import math
import re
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


def _table(text: str) -> NDArray[Any]:
    """Rows of I and Q, or of a+bi. Lines of words may come first."""
    rows: list[list[complex]] = []
    for number, line in enumerate(text.splitlines(), 1):
        line = re.sub(r"""["'()]""", "", line.partition("#")[0]).strip().lower()
        if ";" in line or "\t" in line:  # where commas do not separate, they are decimal points
            line = line.replace(",", ".")
        cells = re.findall(r"[^\s,;]+", re.sub(r"(?<=[\d.]) ([+-]) (?=[\d.])", r"\1", line))
        try:
            row = [complex(re.sub("i$", "j", cell)) for cell in cells if cell not in ("i", "j")]
        except ValueError:
            if rows:
                raise ValueError(f"line {number} is not numbers: {line[:40]!r}") from None
            continue
        if row and rows and len(row) != len(rows[0]):
            raise ValueError(f"line {number} has {len(row)} values, not {len(rows[0])}")
        if row:
            rows.append(row)
    table = np.array(rows, complex)
    return table if table.imag.any() else table.real
