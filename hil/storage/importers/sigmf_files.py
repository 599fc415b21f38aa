"""SigMF, in and out. The `hil` extension says how to cut the stream into CPIs again."""

import json
import math
import warnings
from collections.abc import Iterable
from datetime import UTC, datetime
from pathlib import Path
from typing import IO, Any

import numpy as np
from sigmf import SigMFFile, sigmffile

from hil._version import __version__
from hil.burst import Burst, Setup
from hil.config import files
from hil.errors import InputError
from hil.storage.importers.arrays import Contents, Variable, describe
from hil.storage.importers.raw_files import sample_type
from hil.storage.inputs import check_input

META, DATA = ".sigmf-meta", ".sigmf-data"
ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
_MAX_META_BYTES = 256 << 20
_SENSOR_KEYS = (
    "cell_m",
    "first_cell_m",
    "prt_s",
    "speed_mps",
    "positions_wavelengths",
    "first_bin",
    "bins",
)


def _sibling(path: Path, suffix: str) -> Path:
    for each in path.parent.iterdir():
        if each.stem == path.stem and each.suffix.lower() == suffix:
            return each
    raise InputError(f"{path} needs {path.with_suffix(suffix).name} beside it")


def _open(path: Path) -> Any:
    if path.name.lower().endswith(ARCHIVES):
        return sigmffile.fromarchive(path)
    meta = _sibling(path, META)
    if meta.stat().st_size > _MAX_META_BYTES:
        raise InputError(f"{meta} is past the limit of {_MAX_META_BYTES >> 20} MiB")
    metadata = json.loads(files.decode(meta.read_bytes()))
    if not (isinstance(metadata, dict) and isinstance(metadata.get("global"), dict)):
        raise InputError(f"{meta} is not SigMF: 'global' is missing")
    named = metadata["global"].get("core:dataset")
    if named and Path(named).name != named:
        raise InputError(f"{meta} links to a file in another folder, {named}, which is not read")
    data = meta.with_name(named) if named else _sibling(path, DATA)
    check_input(meta)
    check_input(data)
    return SigMFFile(metadata, data)


def read_sigmf(path: Path) -> Contents:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        signal = _open(path)  # which also checks core:sha512
    info, captures = signal.get_global_info(), signal.get_captures()
    if any(capture.get("core:header_bytes") for capture in captures[1:]):
        raise InputError(f"{path} has headers between its captures, which is not supported")
    dtype, shape = sample_type(info["core:datatype"]), (signal.sample_count, signal.num_channels)

    offset = signal.data_offset or (captures[0].get("core:header_bytes", 0) if captures else 0)
    notes = [str(each.message) for each in caught if each.category is UserWarning]
    if len(captures) > 1 and "hil:samples" not in info:
        starts = ", ".join(str(each["core:sample_start"]) for each in captures[1:6])
        notes.append(
            f"its {len(captures)} captures were joined, though the radio may have retuned or "
            f"paused at sample {starts}{', ...' * (len(captures) > 6)}"
        )

    def load() -> Any:  # the library's own reader would turn integers into floats
        if signal.data_file:
            return np.memmap(signal.data_file, dtype, "r", offset, shape)
        buffer = signal.data_buffer.getbuffer()
        return np.frombuffer(buffer, dtype, math.prod(shape), offset).reshape(shape)

    sensor = {key: info.get(f"hil:{key}") for key in _SENSOR_KEYS}
    sensor["sample_rate_hz"] = info.get("core:sample_rate")
    sensor["carrier_hz"] = (captures[0].get("core:frequency") or None) if captures else None
    replica = info.get("hil:replica")
    return Contents(
        [Variable("samples", shape, describe(dtype), load)],
        axes="sample,channel",
        domain=info.get("hil:domain"),
        samples=info.get("hil:samples"),
        pulses=info.get("hil:pulses"),
        replica=np.array(replica, np.float32).view(np.complex64)[:, 0] if replica else None,
        sensor={key: value for key, value in sensor.items() if value is not None},
        notes=tuple(notes),
        files=(path.with_suffix(META), signal.data_file or path),
    )


def _stored_type(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """SigMF has no 16-bit floats and no 64-bit integers."""
    if dtype.itemsize == 8 or dtype.kind == "f":
        return np.dtype("<f8" if dtype.itemsize == 8 else "<f4")
    return dtype.newbyteorder("<")


def write_data(setup: Setup, bursts: Iterable[Burst], file: IO[bytes]) -> list[dict[str, Any]]:
    """Write each pulse in turn, with channels interleaved. Gives a capture for each CPI."""
    sampling, captures = setup.sampling, list[dict[str, Any]]()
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


def metadata(setup: Setup, captures: list[dict[str, Any]], data: Path) -> str:
    sampling, dtype = setup.sampling.model_dump(mode="json"), _stored_type(setup.dtype)
    kind = f"{'r' if sampling['real'] else 'c'}{dtype.kind}{8 * dtype.itemsize}"
    info = {
        "core:datatype": kind + ("_le" if dtype.itemsize > 1 else ""),
        "core:num_channels": sampling["channels"],
        "core:sample_rate": sampling["sample_rate_hz"],
        "core:recorder": f"sdr-hil {__version__}",
        "core:description": "One capture a CPI. Only the range window of each pulse is kept.",
        "core:extensions": [{"name": "hil", "version": "1.0.0", "optional": True}],
        **{f"hil:{key}": sampling[key] for key in ("domain", "samples", "pulses", *_SENSOR_KEYS)},
    }
    if setup.replica is not None:
        info["hil:replica"] = np.c_[setup.replica.real, setup.replica.imag].tolist()
    if setup.calibration:
        info["hil:calibration"] = setup.calibration.model_dump(mode="json")
    known = {key: value for key, value in info.items() if value is not None}
    signal = SigMFFile({"global": known, "captures": captures, "annotations": []}, data)
    signal.get_global_info().pop("core:dataset", None)  # it names the draft, not the final file
    signal.validate()
    return f"{signal.dumps()}\n"
