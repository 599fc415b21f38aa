"""Recordings as SigMF. The `hil` extension says how to cut the stream into CPIs again."""

import hashlib
import math
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import IO, Any

import numpy as np
from sigmf import SigMFFile

from hil._version import __version__
from hil.burst import Burst, Setup
from hil.storage.importers.sigmf_files import SENSOR_KEYS


def _stored_type(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """SigMF has no 16-bit floats and no 64-bit integers."""
    if dtype.itemsize == 8 or dtype.kind == "f":
        return np.dtype("<f8" if dtype.itemsize == 8 else "<f4")
    return dtype.newbyteorder("<")


def write_data(setup: Setup, bursts: Iterable[Burst], file: IO[bytes]) -> list[dict[str, Any]]:
    """Write each pulse in turn, with channels interleaved. Gives a capture for each CPI."""
    sampling = setup.sampling
    captures: list[dict[str, Any]] = []
    for burst in bursts:
        file.write(burst.samples.transpose(1, 2, 0, 3).astype(_stored_type(setup.dtype)).tobytes())
        start = len(captures) * sampling.pulses * sampling.samples
        capture = {
            "core:sample_start": start,
            "hil:cpi": burst.index,
            "hil:flags": int(burst.flags),
        }
        captures.append(capture)
        if sampling.carrier_hz:
            captures[-1]["core:frequency"] = sampling.carrier_hz
        if math.isfinite(burst.time_s):
            time = datetime.fromtimestamp(burst.time_s, UTC)
            captures[-1]["core:datetime"] = f"{time:%Y-%m-%dT%H:%M:%S.%f}Z"
    return captures


def metadata(setup: Setup, captures: list[dict[str, Any]], data: IO[bytes]) -> bytes:
    sampling = setup.sampling.model_dump(mode="json")
    dtype = _stored_type(setup.dtype)
    kind = f"{'r' if sampling['real'] else 'c'}{dtype.kind}{8 * dtype.itemsize}"
    digest = hashlib.sha512()
    data.seek(0)
    while block := data.read(1 << 20):
        digest.update(block)
    info = {
        "core:datatype": kind + ("_le" if dtype.itemsize > 1 else ""),
        "core:num_channels": sampling["channels"],
        "core:sample_rate": sampling["sample_rate_hz"],
        "core:sha512": digest.hexdigest(),
        "core:recorder": f"sdr-hil {__version__}",
        "core:description": "One capture a CPI. Only the range window of each pulse is kept.",
        "core:extensions": [{"name": "hil", "version": "1.1.0", "optional": True}],
        **{f"hil:{key}": sampling[key] for key in ("domain", "samples", "pulses", *SENSOR_KEYS)},
    }
    if setup.replica is not None:
        info["hil:replica"] = np.c_[setup.replica.real, setup.replica.imag].tolist()
    if setup.calibration:
        info["hil:calibration"] = setup.calibration.model_dump(mode="json")
    known = {key: value for key, value in info.items() if value is not None}
    signal = SigMFFile({"global": known, "captures": captures, "annotations": []})
    signal.validate()
    return f"{signal.dumps()}\n".encode()
