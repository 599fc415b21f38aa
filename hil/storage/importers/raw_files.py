"""Interleaved samples: bare, as iio_readdev and GNU Radio write them, or in a WAV file."""

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import wavfile

from hil.errors import InputError
from hil.storage.importers.arrays import Contents, Variable, check_loadable, describe

SUFFIXES = {
    ".cfile": "cf32",
    ".cf32": "cf32",
    ".fc32": "cf32",
    ".cs16": "ci16",
    ".sc16": "ci16",
    ".cs8": "ci8",
    ".cu8": "cu8",
}
_ALIASES = {"iio": "ci16", "gnuradio": "cf32", "complex64": "cf32", "complex128": "cf64"}
TYPE_HELP = "ci16 (iio_readdev), cf32 (GNU Radio), or another SigMF type such as ru8 or ri16_be"


def sample_type(name: str) -> np.dtype[Any]:
    """From a SigMF type name. It is little-endian unless it says otherwise."""
    spelt = name.strip().lower()
    match = re.fullmatch(r"([cr])([iu](?:8|16|32)|f32|f64)(_le|_be)?", _ALIASES.get(spelt, spelt))
    if not match:
        raise InputError(f"unknown sample type '{name}'; use {TYPE_HELP}")
    part = np.dtype(f"{'>' if match[3] == '_be' else '<'}{match[2][0]}{int(match[2][1:]) // 8}")
    return np.dtype([("real", part), ("imag", part)]) if match[1] == "c" else part


def read_raw(path: Path, type_name: str, n_channels: int, skip_bytes: int) -> Contents:
    dtype = sample_type(type_name)
    n_samples, spare = divmod(path.stat().st_size - skip_bytes, dtype.itemsize * n_channels)
    if n_samples < 1:
        raise InputError(f"{path} holds no whole sample of {n_channels} {type_name} channel(s)")
    shape = n_samples, n_channels
    variable = Variable(
        "samples", shape, describe(dtype), lambda: np.memmap(path, dtype, "r", skip_bytes, shape)
    )
    note = f"{spare} byte(s) at the end make no whole sample; check --dtype and --channels"
    return Contents([variable], axes="sample,channel", notes=(note,) if spare else (), bare=True)


def read_wav(path: Path) -> Contents:
    check_loadable(path.name, path.stat().st_size)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        rate_hz, frames = wavfile.read(path)
    samples = frames.reshape(len(frames), -1)
    return Contents(
        [Variable("samples", samples.shape, describe(samples.dtype), lambda: samples)],
        axes="sample,channel",
        sensor={"sample_rate_hz": rate_hz},
        notes=tuple(str(each.message) for each in caught),
    )
