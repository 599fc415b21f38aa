"""WAV, as sound cards record it."""

import warnings
from typing import Any

from scipy.io import wavfile

from hil.errors import InputError
from hil.formats.arrays import Contents, Variable, check_loadable, describe
from hil.formats.mapped import Mapped
from hil.formats.protocol import Candidate, Evidence, Format


def _read(file: Candidate) -> Contents:
    frames: Any
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            rate_hz, frames = wavfile.read(file.path, mmap=True)
        except ValueError:  # 24-bit samples, or a recorder that was stopped early
            check_loadable(file.path.name, file.path.stat().st_size)
            rate_hz, frames = wavfile.read(file.path)
    if not frames.size:
        raise InputError(f"{file.path} holds no samples")
    shape = (len(frames), frames.size // len(frames))
    offset = getattr(frames, "offset", None)
    array = Mapped(file.path, frames.dtype, shape, offset) if offset else frames.reshape(shape)
    return Contents(
        [Variable("samples", shape, describe(frames.dtype), lambda: array)],
        axes="sample,channel",
        sensor={"sample_rate_hz": rate_hz},
        notes=tuple(dict.fromkeys(str(each.message) for each in caught)),
    )


FORMAT = Format("WAV", Evidence.SIGNATURE, lambda file: file.head[8:12] == b"WAVE", _read)
