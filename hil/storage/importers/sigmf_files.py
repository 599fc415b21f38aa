"""SigMF pairs and archives, with the `hil` extension that our own export adds.

The sigmf package reads a compressed archive whole, turns integers into floats, and takes JSON's 2.0
for no integer. So it only writes for us.
"""

import hashlib
import json
import math
import tarfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Annotated, Any

import numpy as np
from pydantic import ConfigDict, Field

from hil.burst import Flag
from hil.config.calibration import Calibration
from hil.errors import InputError
from hil.formats.arrays import Contents, Variable, describe
from hil.formats.inputs import check_input
from hil.formats.mapped import BLOCK_BYTES, Mapped, Spool
from hil.formats.protocol import Candidate, Evidence, Format
from hil.formats.readers.raw_files import sample_type
from hil.formats.text import decode
from hil.validation import Count, Model, Number

META = ".sigmf-meta"
DATA = ".sigmf-data"
SENSOR_KEYS = (
    "cell_m",
    "first_cell_m",
    "prt_s",
    "speed_mps",
    "positions_wavelengths",
    "first_bin",
    "bins",
    "look_deg",
    "doppler_sign",
    "transmitters",
)
_ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
_MAX_META_BYTES = 256 << 20

_Size = Annotated[Count, Field(ge=0)]


class _Open(Model):
    model_config = ConfigDict(extra="allow")  # for other people's extensions


class _Global(_Open):
    datatype: str = Field(alias="core:datatype")
    channels: Count = Field(default=1, ge=1, alias="core:num_channels")
    rate_hz: Number | None = Field(default=None, alias="core:sample_rate")
    dataset: str | None = Field(default=None, alias="core:dataset")
    sha512: str | None = Field(default=None, alias="core:sha512")
    trailing_bytes: _Size = Field(default=0, alias="core:trailing_bytes")
    domain: str | None = Field(default=None, alias="hil:domain")
    samples: _Size | None = Field(default=None, alias="hil:samples")
    pulses: _Size | None = Field(default=None, alias="hil:pulses")
    replica: list[tuple[Number, Number]] | None = Field(default=None, alias="hil:replica")
    calibration: Calibration | None = Field(default=None, alias="hil:calibration")


class _Capture(_Open):
    start: _Size = Field(default=0, alias="core:sample_start")
    header_bytes: _Size = Field(default=0, alias="core:header_bytes")
    carrier_hz: Number | None = Field(default=None, alias="core:frequency")
    time: str | None = Field(default=None, alias="core:datetime")
    flags: _Size = Field(default=0, lt=1 << 32, alias="hil:flags")

    def stamp(self) -> tuple[float, Flag]:
        try:
            return datetime.fromisoformat(self.time or "").timestamp(), Flag(self.flags)
        except ValueError:
            return math.nan, Flag(self.flags)


class _Metadata(_Open):
    info: _Global = Field(alias="global")
    captures: tuple[_Capture, ...] = ()


@dataclass(frozen=True)
class _Member:
    """A file of a pair, or one in an archive."""

    name: str
    size: int
    open: Callable[[], Any]
    place: tuple[Path, int] | None = None  # where its bytes lie, unless they are compressed


def _beside(path: Path) -> Iterator[_Member]:
    """All but the other pairs, of which a folder may have thousands."""
    for each in path.parent.iterdir():
        if (each.stem == path.stem or each.suffix.lower() not in (META, DATA)) and each.is_file():
            yield _Member(each.name, each.stat().st_size, partial(_checked, each), (each, 0))


def _checked(path: Path) -> IO[bytes]:
    check_input(path)
    return path.open("rb")


@contextmanager
def _members(path: Path) -> Iterator[list[_Member]]:
    if path.suffix.lower() in (META, DATA):
        yield list(_beside(path))
    elif path.suffix.lower() == ".zip":
        with zipfile.ZipFile(path) as zipped:
            yield [
                _Member(x.filename, x.file_size, partial(zipped.open, x)) for x in zipped.infolist()
            ]
    else:
        plain = path.suffix.lower() == ".sigmf"
        with tarfile.open(path, "r:" if plain else "r:*") as tar:
            yield [
                _Member(
                    x.name,
                    x.size,
                    partial(tar.extractfile, x),
                    (path, x.offset_data) if plain else None,
                )
                for x in tar
                if x.isfile()
            ]


def _find(path: Path, members: list[_Member], stem: str | None, suffix: str) -> _Member:
    for each in members:
        name = PurePosixPath(each.name)
        if name.suffix.lower() == suffix.lower() and stem in (None, name.stem):
            return each
    raise InputError(f"{path} needs {stem or 'a file that ends in '}{suffix} with it")


def _metadata(path: Path, meta: _Member) -> _Metadata:
    if meta.size > _MAX_META_BYTES:
        raise InputError(f"{meta.name} is past the limit of {_MAX_META_BYTES >> 20} MiB")
    with meta.open() as handle:
        table = json.loads(decode(handle.read()))
    if not (isinstance(table, dict) and "global" in table):
        raise InputError(f"{path} is not SigMF: 'global' is missing")
    metadata = _Metadata.parse(table, str(path))
    if (named := metadata.info.dataset) and Path(named).name != named:
        raise InputError(f"{path} links to a file in another folder, {named}, which is not read")
    if any(capture.header_bytes for capture in metadata.captures[1:]):
        raise InputError(
            f"{path} has headers between its captures. Rename its samples to end in .bin, and "
            "import those with --dtype, --frame-bytes and --frame-header-bytes."
        )
    return metadata


def _checked_samples(file: Candidate, data: _Member, sha512: str | None) -> Callable[..., Any]:
    """Gives an array of them, from a type, a shape and an offset."""
    spool = Spool(file.scratch)
    digest = hashlib.sha512()
    with data.open() as handle:
        while (sha512 or not data.place) and (block := handle.read(BLOCK_BYTES)):
            digest.update(block)
            if not data.place:
                spool.write(block)
    if sha512 and digest.hexdigest() != sha512.lower():
        raise InputError(f"{file.path} is damaged or truncated: its samples fail their hash")
    if not data.place:
        return spool.array
    path, start = data.place
    return lambda dtype, shape, offset: Mapped(path, dtype, shape, start + offset)


def _read(file: Candidate) -> Contents:
    path = file.path
    with _members(path) as members:
        meta = _find(path, members, path.stem if file.suffix in (META, DATA) else None, META)
        metadata = _metadata(path, meta)
        info = metadata.info
        captures = metadata.captures or (_Capture(),)
        named = Path(info.dataset or PurePosixPath(meta.name).with_suffix(DATA).name)
        data = _find(path, members, named.stem, named.suffix)
        array = _checked_samples(file, data, info.sha512)
    dtype = sample_type(info.datatype)
    offset = captures[0].header_bytes
    size = max(data.size - offset - info.trailing_bytes, 0)
    count, spare = divmod(size, dtype.itemsize * info.channels)
    notes = [f"{spare} byte(s) at the end make no whole sample"] if spare else []
    if len(captures) > 1 and not info.samples:
        starts = ", ".join(str(each.start) for each in captures[1:6])
        notes.append(
            f"its {len(captures)} captures were joined, though the radio may have retuned or "
            f"paused at sample {starts}{', ...' * (len(captures) > 6)}"
        )
    sensor = {key: (info.model_extra or {}).get(f"hil:{key}") for key in SENSOR_KEYS}
    sensor |= {"sample_rate_hz": info.rate_hz, "carrier_hz": captures[0].carrier_hz or None}
    shape = count, info.channels
    return Contents(
        [Variable("samples", shape, describe(dtype), partial(array, dtype, shape, offset))],
        axes="sample,channel",
        domain=info.domain,
        samples=info.samples,
        pulses=info.pulses,
        replica=np.array(info.replica, np.float32).view(np.complex64)[:, 0]
        if info.replica
        else None,
        sensor={key: value for key, value in sensor.items() if value is not None},
        notes=tuple(notes),
        calibration=info.calibration.model_dump() if info.calibration else None,
        stamps=[each.stamp() for each in captures] if info.samples else (),
    )


FORMAT = Format(
    "SigMF",
    Evidence.PARTICULAR,
    lambda file: file.path.name.lower().endswith((META, DATA, *_ARCHIVES)),
    _read,
)
