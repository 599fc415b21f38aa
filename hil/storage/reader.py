"""Reading a recording, one CPI at a time."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Self

import h5py
import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from hil.burst import Burst, Flag, Setup
from hil.config.calibration import Calibration
from hil.config.model import Model
from hil.config.processing import Processing
from hil.config.sampling import Sampling
from hil.config.scene import Target
from hil.config.settings import RadioSettings
from hil.errors import InputError
from hil.storage import hdf5, layout
from hil.storage.inputs import blaming

_LARGEST_CHUNK = 256 << 20


class _Header(Model):
    sampling: Sampling
    processing: Processing
    thresholds: dict[str, float]
    targets: int | None = Field(ge=0, le=layout.MAX_TARGETS)
    provenance: dict[str, Any]
    calibration: Calibration | None = None  # since version 2

    @model_validator(mode="after")
    def _calibration_fits(self) -> Self:
        if self.calibration and len(self.calibration.channels) != self.sampling.channels:
            raise ValueError("the calibration is for another number of channels")
        return self


class Reader:
    """A recording as a source. A CPI that fails its checksum is skipped and listed in `damaged`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.damaged: list[int] = []
        self._file = hdf5.open_file(path)
        try:
            with blaming(path):
                self.version = self._check_version()
                self._load()
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._file.close()

    def __len__(self) -> int:
        return self._length

    def __iter__(self) -> Iterator[Burst]:
        self.damaged = []
        for index in range(len(self)):
            if burst := self.read(index):
                yield burst
            else:
                self.damaged.append(index)

    def read(self, index: int) -> Burst | None:
        """The CPI, or None if it is damaged."""
        if not self._file:
            raise ValueError(f"{self.path} has been closed")
        try:
            samples, row = self._samples[index], self._cpis[index]
            truth = np.empty(0, layout.TRUTH_ROW) if self._truth is None else self._truth[index]
        except hdf5.DAMAGE:
            return None
        if layout.checksum(samples, row, truth) != row["crc32"]:
            return None
        names = layout.TRUTH_ROW.names or ()
        targets: list[dict[str, Any]] = [
            dict(zip(names, each, strict=True)) for each in truth.tolist()
        ]
        return Burst(
            index,
            float(row["time_s"]),
            samples,
            Flag(int(row["flags"])),
            int(row["offset"]),
            tuple(Target.model_construct(**target) for target in targets),
        )

    def rows(self, start: int, stop: int) -> NDArray[np.void]:
        """Of the `cpis` table, unchecked."""
        with blaming(self.path):
            return np.asarray(self._cpis[start:stop])

    def _check_version(self) -> int:
        attributes = self._file.attrs
        if not np.array_equal(np.asarray(attributes.get("format"), "S"), layout.MAGIC.encode()):
            raise InputError(
                f"{self.path} is HDF5 but not a hil recording; convert it with 'hil import'"
            )
        version = int(attributes["version"])
        if version > layout.VERSION:
            raise InputError(
                f"{self.path} has format version {version}, newer than the {layout.VERSION} that "
                "this release reads; upgrade sdr-hil"
            )
        return version

    def _dataset(self, name: str, most_bytes: int | None = None) -> h5py.Dataset:
        dataset = hdf5.own_dataset(self._file, name)
        hdf5.check_stored(dataset, _LARGEST_CHUNK)
        if most_bytes is not None and dataset.nbytes > most_bytes:
            raise InputError(f"{self.path}: '{name}' is past its size limit of {most_bytes} bytes")
        return dataset

    def _column(self, name: str, dtype: np.dtype[Any], shape: tuple[int, ...]) -> h5py.Dataset:
        dataset = self._dataset(name)
        if (dataset.dtype, dataset.shape) != (dtype, (self._length, *shape)):
            raise InputError(
                f"{self.path} is damaged: '{name}' has shape {dataset.shape} and type "
                f"{dataset.dtype}, not {(self._length, *shape)} and {dtype}"
            )
        return dataset

    def _load(self) -> None:
        for name in self._file:
            if isinstance(self._file.get(name, getlink=True), h5py.ExternalLink):
                raise InputError(f"{self.path}: '{name}' links to another file, so it is refused")
        text = bytes(self._dataset("setup", layout.MAX_TEXT_BYTES)[()])
        replica = None
        if self._file.get("waveform", getlink=True):
            replica = self._dataset("waveform", _LARGEST_CHUNK)[()]
        pulse = b"" if replica is None else replica.tobytes()
        if layout.header_checksum(text, pulse) != self._file.attrs["crc32"]:
            raise InputError(f"{self.path} is damaged: its set-up fails its checksum")
        header = _Header.parse(json.loads(text), f"{self.path} has a bad set-up")

        stored = self._dataset("samples")
        self._length = len(stored)
        if stored.dtype.kind not in "iuf" or self._length > layout.MAX_CPIS:
            raise InputError(f"{self.path} is damaged: 'samples' is {stored.shape} {stored.dtype}")
        self._samples = self._column("samples", stored.dtype, header.sampling.shape)
        self._cpis = self._column("cpis", layout.CPI_ROW, ())
        self._truth = (
            self._column("truth", layout.TRUTH_ROW, (header.targets,)) if header.targets else None
        )
        self.thresholds = header.thresholds
        provenance, settings = dict(header.provenance), None
        if "settings" in provenance:
            settings = RadioSettings.parse(
                provenance.pop("settings"), f"{self.path} has bad settings"
            )
        self.setup = Setup(
            header.sampling,
            header.processing,
            replica,
            stored.dtype,
            header.targets,
            provenance,
            header.calibration,
            settings,
        )
