"""Our own recordings, so that they can be cut again into other CPIs or channels."""

import functools
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from hil.burst import Flag
from hil.config.sensor import Sensor
from hil.errors import InputError
from hil.formats import hdf5
from hil.formats.arrays import Contents, Index, Variable, describe
from hil.formats.protocol import Candidate, Evidence, Format
from hil.formats.readers import hdf5_files
from hil.storage import layout
from hil.storage.reader import Reader


class _Samples:
    """Each CPI is held to its checksum, so that damage cannot get a new one."""

    def __init__(self, path: Path) -> None:
        self._reader = Reader(path)
        self._cpi = functools.lru_cache(1)(partial(_whole_cpi, self._reader))

    def __getitem__(self, index: Index) -> NDArray[Any]:
        return np.stack([self._cpi(k)[index[1:]] for k in range(len(self._reader))[index[0]]])


def _whole_cpi(reader: Reader, index: int) -> NDArray[Any]:
    if (burst := reader.read(index)) is None:
        raise InputError(
            f"CPI {index} of {reader.path} is damaged; 'hil export' saves the others as SigMF"
        )
    return burst.samples


def _read(file: Candidate) -> Contents:
    with Reader(file.path) as reader:
        setup = reader.setup
        rows = reader.rows(0, len(reader))
    shape = len(rows), *setup.sampling.shape
    samples = Variable("samples", shape, describe(setup.dtype), partial(_Samples, file.path))
    others = [x for x in hdf5_files.FORMAT.read(file).variables if x.name != "samples"]
    return Contents(
        [samples, *others],
        axes=f"cpi,channel,pulse,sample,{'-' if setup.sampling.real else 'iq'}",
        domain=setup.sampling.domain,
        replica=setup.replica,
        sensor=setup.sampling.model_dump(include=set(Sensor.model_fields)),
        calibration=setup.calibration.model_dump() if setup.calibration else None,
        stamps=[(float(row["time_s"]), Flag(int(row["flags"]))) for row in rows],
    )


def _recognises(file: Candidate) -> bool:
    if not h5py.is_hdf5(file.path):
        return False
    with hdf5.open_file(file.path) as opened:
        return layout.is_recording(opened)


FORMAT = Format("a recording", Evidence.PARTICULAR, _recognises, _read)
