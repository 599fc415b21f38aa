"""Writing a recording, one CPI at a time."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from pathlib import Path

import h5py
import numpy as np

from hil._version import __version__
from hil.burst import Burst, Setup
from hil.errors import InputError, RunError
from hil.storage import layout
from hil.storage.growing import Column, GrowingFile
from hil.storage.outputs import check_output, drafting


def check_capacity(n_cpis: int) -> None:
    if n_cpis > layout.MAX_CPIS:
        raise InputError(f"{n_cpis} CPIs is past the limit of {layout.MAX_CPIS} in one recording")


class Writer:
    def __init__(
        self, path: Path, setup: Setup, capacity: int, thresholds: Mapping[str, float]
    ) -> None:
        self._path = path
        columns = {"cpis": Column(layout.CPI_ROW)}
        if setup.n_targets:
            columns["truth"] = Column(layout.TRUTH_ROW, (setup.n_targets,))
        columns["samples"] = Column(setup.dtype, setup.sampling.shape)
        text = json.dumps(
            {
                "sampling": setup.sampling.model_dump(mode="json"),
                "processing": setup.processing.model_dump(mode="json"),
                "thresholds": dict(thresholds),
                "targets": setup.n_targets,
                "calibration": setup.calibration and setup.calibration.model_dump(mode="json"),
                "provenance": {"software": f"sdr-hil {__version__}", **setup.stored_provenance()},
            },
            indent=1,
        ).encode()
        replica = np.asarray(() if setup.replica is None else setup.replica, "<c8")

        def describe(file: h5py.File) -> None:
            file.attrs["format"] = np.bytes_(layout.MAGIC)
            file.attrs["version"] = np.int32(layout.VERSION)
            file.attrs["crc32"] = np.uint32(layout.header_checksum(text, replica.tobytes()))
            file["setup"] = np.bytes_(text)
            if len(replica):
                file["waveform"] = replica

        self.file = GrowingFile(path, columns, capacity, describe)

    def append(self, burst: Burst) -> None:
        rows = [
            tuple(getattr(target, name) for name in layout.TRUTH_ROW.names or ())
            for target in burst.truth
        ]
        truth = np.array(rows, layout.TRUTH_ROW)
        row = np.array((burst.time_s, burst.offset, burst.flags, 0), layout.CPI_ROW)
        row["crc32"] = layout.checksum(burst.samples, row, truth)
        try:
            self.file.append({"cpis": row, "truth": truth, "samples": burst.samples})
        except OSError as error:
            raise RunError(
                f"cannot write to {self._path}: {error.strerror}. "
                f"The {self.file.count} CPIs recorded so far are intact."
            ) from None


@contextmanager
def create_recording(
    path: Path,
    setup: Setup,
    capacity: int | None,
    *,
    force: bool = False,
    thresholds: Mapping[str, float] | None = None,
) -> Iterator[Writer]:
    """A new recording with room for `capacity` CPIs, or with None for as many as can come."""
    capacity = capacity or layout.MAX_CPIS
    check_output(path, force=force)
    check_capacity(capacity)
    # A file that is being replaced stays until its successor is in order.
    place = drafting(path) if force and path.exists() else nullcontext(path)
    try:
        with place as target:
            writer = Writer(target, setup, capacity, thresholds or {})
    except OSError as error:
        kind = InputError if isinstance(error, PermissionError | FileExistsError) else RunError
        raise kind(f"cannot create {path}: {error.strerror}") from None
    try:
        yield writer
    finally:
        writer.file.close()
