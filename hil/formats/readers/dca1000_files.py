"""Captures of TI's mmWave radars through a DCA1000 card, as 16-bit words with no header.

With two LVDS lanes (xWR16xx, xWR18xx, xWR68xx), a chirp holds each receiver in turn, as
I1 I2 Q1 Q2 I3 I4 Q3 Q4. With four (xWR12xx, xWR14xx, AWR2243), an instant holds the four I and then
the four Q, and a receiver that is off leaves zeros in its lane. Real captures have no Q.
"""

import re
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.errors import InputError
from hil.formats.arrays import Contents, Variable, complex_of, describe
from hil.formats.payload import Payload, Rows
from hil.formats.protocol import BARE_OPTIONS, Candidate, Evidence, Format

_WORD = np.dtype("<i2")
_RECEIVERS = 4


def _two_lanes(words: NDArray[Any], channels: int, samples: int, n_parts: int) -> NDArray[Any]:
    if n_parts == 2:
        words = words.reshape(-1, 2, 2).transpose(0, 2, 1)
    return words.reshape(-1, channels, samples, n_parts)


def _four_lanes(words: NDArray[Any], channels: int, samples: int, n_parts: int) -> NDArray[Any]:
    lanes = words.reshape(-1, samples, n_parts, _RECEIVERS).transpose(0, 3, 1, 2)
    if lanes[:, channels:].any():
        raise InputError(
            f"there are samples in more than the first {channels} of the four lanes; leave out "
            "--channels, and choose receivers with --use-channels"
        )
    return lanes[:, :channels]


def _read(file: Candidate) -> Contents:
    layout = re.fullmatch(r"dca1000-([24])lane(-real)?", file.layout.dtype or "")
    if not layout:
        raise InputError(
            "give --dtype dca1000-2lane (xWR16xx, xWR18xx, xWR68xx) or dca1000-4lane (xWR12xx, "
            "xWR14xx, AWR2243), with -real after it if the samples are real"
        )
    two_lanes = layout[1] == "2"
    n_parts = 1 if layout[2] else 2
    if not file.samples or (two_lanes and not file.channels):
        raise InputError(
            "a DCA1000 capture needs --samples (in a chirp) and --channels (receivers)"
        )
    channels = file.channels or _RECEIVERS
    samples = file.samples
    if channels > _RECEIVERS:
        raise InputError("--channels is the receivers, of which there are 4; add --transmitters")
    if two_lanes and n_parts == 2 and channels * samples % 2:
        raise InputError("two lanes carry samples in pairs, so --samples must be even")
    dtype = complex_of(_WORD) if n_parts == 2 else _WORD
    arrange = partial(_two_lanes if two_lanes else _four_lanes, n_parts=n_parts)

    def unpack(raw: NDArray[np.uint8]) -> NDArray[Any]:
        return np.ascontiguousarray(arrange(raw.view(_WORD), channels, samples)).view(dtype)[..., 0]

    payload = Payload(file)
    chirp_bytes = (channels if two_lanes else _RECEIVERS) * samples * dtype.itemsize
    count = payload.count(chirp_bytes, f"chirp of {samples} samples", None)
    rows = Rows(payload, chirp_bytes, count, unpack)
    return Contents(
        [Variable("samples", (count, channels, samples), describe(dtype), lambda: rows)],
        axes="pulse,channel,sample",
        domain="fmcw",
        samples=samples,
        notes=tuple(payload.notes),
        bare=True,
    )


FORMAT = Format(
    "a DCA1000 capture",
    Evidence.OPTION,
    lambda file: (file.layout.dtype or "").startswith("dca"),
    _read,
    BARE_OPTIONS,
    continuous=True,
)
