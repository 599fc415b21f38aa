"""Reading a recording, one CPI at a time."""

import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, Self

import h5py
import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from hil.burst import Burst, Flag, Setup
from hil.config.calibration import Calibration
from hil.config.processing import Processing
from hil.config.sampling import MAX_BURST_SAMPLES, Sampling
from hil.config.scene import Target
from hil.config.settings import RadioSettings
from hil.errors import InputError
from hil.formats import hdf5
from hil.formats.inputs import blaming, check_input
from hil.formats.parser_errors import raised_by_parser
from hil.storage import layout
from hil.validation import Model

_LARGEST_CHUNK = 8 * 2 * MAX_BURST_SAMPLES  # one CPI of the widest type
_AHEAD = 64  # rows that are read together, which takes h5py little longer than one


class _Header(Model):
    sampling: Sampling
    processing: Processing
    thresholds: dict[str, float]
    targets: int | None = Field(ge=0, le=layout.MAX_TARGETS)
    provenance: dict[str, Any]
    calibration: Calibration | None = None  # since version 2

    @model_validator(mode="before")
    @classmethod
    def _set_later_options_aside(cls, header: Any) -> Any:
        """A later release's option must not lock the samples away."""
        match header:
            case {"processing": dict(keys), "provenance": dict(provenance)}:
                if later := {k: v for k, v in keys.items() if k not in Processing.model_fields}:
                    known = {k: v for k, v in keys.items() if k not in later}
                    provenance = provenance | {layout.UNKNOWN_OPTIONS: later}
                    return header | {"processing": known, "provenance": provenance}
        return header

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
        check_input(path)
        self._page = hdf5.first_page(path)
        self._status = path.stat()
        try:
            self._open(hdf5.open_file(path))
        except InputError:
            if not self._has_grown():
                raise
            self._open(hdf5.open_snapshot(path))
        self._length = len(self._samples)

    def _open(self, file: h5py.File) -> None:
        self._file = file
        self._ahead: dict[int, tuple[Any, NDArray[np.void]]] = {}
        try:
            with blaming(self.path):
                self.version = self._check_version()
                self._load()
        except BaseException:
            self.close()
            raise

    def _has_grown(self) -> bool:
        """Whether a capture has committed more to this very file since the last look."""
        try:
            before = self._page
            self._page = hdf5.first_page(self.path)
            return self._page != before and os.path.samestat(self.path.stat(), self._status)
        except OSError:
            return False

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
        while not (burst := self._read(index)) and self._follow_tables():
            pass
        return burst

    def _follow_tables(self) -> bool:
        """Reopen the file if a running capture has moved its tables since it was opened.

        Only then can a sound CPI have read badly, for a committed one's samples never change.
        """
        if not self._has_grown():
            return False
        before = self._addresses
        self.close()
        self._open(hdf5.open_snapshot(self.path))
        return self._addresses != before

    def _read(self, index: int) -> Burst | None:
        try:
            samples = self._samples[index]
            (row, truth) = self._described(index)
        except Exception as error:
            if raised_by_parser(error):
                return None
            raise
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
            tuple(
                Target.model_construct(**target, kind=self._kind(number))
                for number, target in enumerate(targets)
            ),
        )

    def _kind(self, number: int) -> Literal["point", "walker"]:
        """The truth table has a target's motion, and the recorded scene has its kind."""
        match self.setup.provenance:
            case {"scene": {"targets": list(targets)}} if number < len(targets):
                match targets[number]:
                    case {"kind": "walker"}:
                        return "walker"
        return "point"

    def _described(self, index: int) -> tuple[Any, NDArray[np.void]]:
        """The CPI's row and truth. Damage to a neighbour's must not cost it its own."""
        if index not in self._ahead:
            try:
                self._ahead = self._tables(range(index, min(index + _AHEAD, len(self))))
            except Exception as error:
                if not raised_by_parser(error):
                    raise
                self._ahead = self._tables(range(index, index + 1))
        return self._ahead.pop(index)

    def _tables(self, cpis: range) -> dict[int, tuple[Any, NDArray[np.void]]]:
        part = slice(cpis.start, cpis.stop)
        none = np.empty((len(cpis), 0), layout.TRUTH_ROW)
        truths = none if self._truth is None else self._truth[part]
        return dict(zip(cpis, zip(self._cpis[part], truths, strict=True), strict=True))

    def rows(self, start: int, stop: int) -> NDArray[np.void]:
        """Of the `cpis` table, unchecked."""
        while True:
            with blaming(self.path):
                rows = np.asarray(self._cpis[start : min(stop, len(self))])
            if not self._follow_tables():
                return rows

    def _check_version(self) -> int:
        attributes = self._file.attrs
        if not layout.is_recording(self._file):
            raise InputError(
                f"{self.path} is HDF5 but not a hil recording; convert it with 'hil import'"
            )
        version = attributes.get("version")
        if not isinstance(version, np.integer):
            raise InputError(f"{self.path} is damaged: it has no format version")
        if version > layout.VERSION:
            raise InputError(
                f"{self.path} has format version {version}, newer than the {layout.VERSION} that "
                "this release reads; upgrade sdr-hil"
            )
        return int(version)

    def _dataset(self, name: str, most_bytes: int | None = None) -> h5py.Dataset:
        dataset = hdf5.own_dataset(self._file, name)
        hdf5.check_stored(dataset, _LARGEST_CHUNK)
        if most_bytes is not None and dataset.nbytes > most_bytes:
            raise InputError(f"{self.path}: '{name}' is past its size limit of {most_bytes} bytes")
        return dataset

    def _column(self, name: str, dtype: np.dtype[Any], shape: tuple[int, ...]) -> h5py.Dataset:
        dataset = self._dataset(name)
        if (dataset.dtype, dataset.shape) != (dtype, shape):
            raise InputError(
                f"{self.path} is damaged: '{name}' has shape {dataset.shape} and type "
                f"{dataset.dtype}, not {shape} and {dtype}"
            )
        return dataset

    def _load(self) -> None:
        for name in self._file:
            if isinstance(self._file.get(name, getlink=True), h5py.ExternalLink):
                raise InputError(f"{self.path}: '{name}' links to another file, so it is refused")
        text = np.asarray(self._dataset("setup", layout.MAX_TEXT_BYTES)[()]).tobytes()
        replica = None
        if self._file.get("waveform", getlink=True):
            replica = np.asarray(self._dataset("waveform", _LARGEST_CHUNK)[()])
        pulse = b"" if replica is None else replica.tobytes()
        if not np.array_equal(layout.header_checksum(text, pulse), self._file.attrs.get("crc32")):
            raise InputError(f"{self.path} is damaged: its set-up fails its checksum")
        header = _Header.parse(json.loads(text), f"{self.path} has a bad set-up")

        stored = self._dataset("samples")
        if stored.dtype.kind not in "iuf" or not stored.shape or len(stored) > layout.MAX_CPIS:
            raise InputError(f"{self.path} is damaged: 'samples' is {stored.shape} {stored.dtype}")
        self._samples = self._column("samples", stored.dtype, (len(stored), *header.sampling.shape))
        self._cpis = self._column("cpis", layout.CPI_ROW, (len(stored),))
        self._truth = (
            self._column("truth", layout.TRUTH_ROW, (len(stored), header.targets))
            if header.targets
            else None
        )
        self._addresses = [x.id.get_offset() for x in (self._cpis, self._truth) if x is not None]
        self.thresholds = header.thresholds
        provenance = dict(header.provenance)
        settings = None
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
