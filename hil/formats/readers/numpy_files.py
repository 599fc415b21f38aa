""".npy and .npz. Object arrays are never loaded, since that would unpickle them."""

import math
import zipfile
from functools import partial
from typing import IO, Any, Literal, NamedTuple

import numpy as np

from hil.errors import InputError
from hil.formats.arrays import Contents, Variable, describe, holds_samples
from hil.formats.mapped import Mapped, Spool
from hil.formats.protocol import Candidate, Evidence, Format

_NPY = b"\x93NUMPY"
_ZIP = b"PK\x03\x04"


class _Header(NamedTuple):
    dtype: np.dtype[Any]
    shape: tuple[int, ...]
    offset: int
    order: Literal["C", "F"]

    def check_held(self, name: str, size: int) -> None:
        declared = math.prod(self.shape) * self.dtype.itemsize
        held = size - self.offset
        if declared > held:
            raise InputError(
                f"{name} is truncated: it declares {self.shape}, or {declared} bytes, and holds "
                f"{held}"
            )


def _header(file: IO[bytes]) -> _Header:
    short = np.lib.format.read_magic(file) == (1, 0)
    read = np.lib.format.read_array_header_1_0 if short else np.lib.format.read_array_header_2_0
    shape, fortran, dtype = read(file)
    return _Header(dtype, shape, file.tell(), "F" if fortran else "C")


def _read_npy(file: Candidate) -> Contents:
    path = file.path
    with path.open("rb") as handle:
        header = _header(handle)
    if header.dtype == bool:  # a pulse that is only on or off
        header = header._replace(dtype=np.dtype("i1"))
    if not holds_samples(header.dtype):
        raise InputError(
            f"{path} holds {header.dtype} values, not numbers; pickled objects are never loaded, "
            "so save it with allow_pickle=False"
        )
    header.check_held(str(path), path.stat().st_size)
    load = partial(Mapped, path, *header)
    return Contents([Variable(path.stem, header.shape, describe(header.dtype), load)])


def _read_npz(file: Candidate) -> Contents:
    def load(member: zipfile.ZipInfo, header: _Header) -> Any:
        spool = Spool(file.scratch)
        with zipfile.ZipFile(file.path) as archive, archive.open(member) as handle:
            spool.fill(handle)
        header.check_held(f"{file.path}: '{member.filename}'", spool.size)
        return spool.array(*header)

    variables = []
    with zipfile.ZipFile(file.path) as archive:
        members = [each for each in archive.infolist() if each.filename.endswith(".npy")]
        if not members:
            raise InputError(
                f"{file.path} is a ZIP archive with no NumPy arrays. Unpack it or, if it is a "
                "spreadsheet, save it as CSV."
            )
        for member in members:
            with archive.open(member) as handle:
                header = _header(handle)
            if holds_samples(header.dtype):
                name = member.filename.removesuffix(".npy")
                kind = describe(header.dtype)
                header.check_held(f"{file.path}: '{name}'", member.file_size)
                variables.append(Variable(name, header.shape, kind, partial(load, member, header)))
    return Contents(variables)


FORMAT = Format(
    "NumPy",
    Evidence.SIGNATURE,
    lambda file: file.head.startswith((_NPY, _ZIP)),
    lambda file: (_read_npy if file.head.startswith(_NPY) else _read_npz)(file),
)
