"""Cubes as .npz and .mat."""

import zipfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import io

from hil.errors import InputError

_MAX_MAT_BYTES = (2 << 30) - 4096  # MATLAB reads no larger variable from a v5 file


def write_npz(
    path: Path,
    shape: tuple[int, ...],
    cubes: Iterable[NDArray[np.complex64]],
    rest: Mapping[str, Any],
) -> None:
    with zipfile.ZipFile(path, "w") as archive:
        with archive.open("cubes.npy", "w", force_zip64=True) as member:
            header = {"descr": "<c8", "fortran_order": False, "shape": shape}
            np.lib.format.write_array_header_2_0(member, header)
            for cube in cubes:
                member.write(cube.astype("<c8").tobytes())
        for name, value in rest.items():
            with archive.open(f"{name}.npy", "w") as member:
                np.lib.format.write_array(member, np.asarray(value), allow_pickle=False)


def write_mat(
    path: Path,
    shape: tuple[int, ...],
    cubes: Iterable[NDArray[np.complex64]],
    rest: Mapping[str, Any],
) -> None:
    if 8 * np.prod(shape, dtype=float) > _MAX_MAT_BYTES:
        raise InputError(
            "these cubes are past a .mat file's limit of 2 GiB; add --cpis A:B, or use .npz"
        )
    stacked = np.fromiter(cubes, np.dtype((np.complex64, shape[1:])), shape[0])
    io.savemat(str(path), {"cubes": stacked, **rest}, appendmat=False)
