"""Bare interleaved samples, as iio_readdev and GNU Radio write them."""

import re
from typing import Any

import numpy as np

from hil.errors import InputError
from hil.formats.arrays import Contents, Variable, complex_of, describe
from hil.formats.payload import Payload, Rows
from hil.formats.protocol import BARE_OPTIONS, Candidate, Evidence, Format

SUFFIXES = {
    ".cfile": "cf32",
    ".cf32": "cf32",
    ".fc32": "cf32",
    ".cs16": "ci16",
    ".sc16": "ci16",
    ".cs8": "ci8",
    ".cu8": "cu8",
}
EIGHT_BIT_SUFFIXES = (".cs8", ".cu8")  # any run of bytes may be such samples
_ALIASES = {"iio": "ci16", "gnuradio": "cf32", "complex64": "cf32", "complex128": "cf64"}
TYPE_HELP = (
    "dca1000-2lane or dca1000-4lane (TI's capture card), ci16 (iio_readdev), cf32 (GNU Radio), or "
    "another SigMF type such as ru8 or ri16_be"
)


def sample_type(name: str) -> np.dtype[Any]:
    """From a SigMF type name. It is little-endian unless it says otherwise."""
    spelt = name.strip().lower()
    match = re.fullmatch(r"([cr])([iu](?:8|16|32)|f32|f64)(_le|_be)?", _ALIASES.get(spelt, spelt))
    if not match:
        raise InputError(f"unknown sample type '{name}'; use {TYPE_HELP}")
    part = np.dtype(f"{'>' if match[3] == '_be' else '<'}{match[2][0]}{int(match[2][1:]) // 8}")
    return complex_of(part) if match[1] == "c" else part


def _read(file: Candidate) -> Contents:
    dtype = sample_type(file.layout.dtype or SUFFIXES[file.suffix])
    channels = file.channels or 1
    payload = Payload(file)
    row_bytes = dtype.itemsize * channels
    unit = f"sample of {channels} {describe(dtype)} channel(s)"
    count = payload.count(row_bytes, unit, file.samples and file.samples * row_bytes)
    rows = Rows(payload, row_bytes, count, lambda raw: raw.view(dtype).reshape(-1, channels))
    variable = Variable("samples", (count, channels), describe(dtype), lambda: rows)
    return Contents([variable], axes="sample,channel", notes=tuple(payload.notes), bare=True)


FORMAT = Format(
    "bare samples",
    Evidence.FALLBACK,
    lambda file: bool(file.layout.dtype) or file.suffix in SUFFIXES,
    _read,
    BARE_OPTIONS,
    continuous=True,
)
