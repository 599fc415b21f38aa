"""Writing a recording, one CPI at a time."""

import json
import logging
import os
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

import h5py
import numpy as np

from hil._version import CHAIN_REVISION, __version__
from hil.burst import Burst, Setup
from hil.errors import InputError, RunError
from hil.storage import layout, locks
from hil.storage.growing import Column, GrowingFile, LayoutError, PlainFile
from hil.storage.outputs import check_output, clear_stale_drafts, drafting

log = logging.getLogger(__name__)


def check_capacity(n_cpis: int) -> None:
    if n_cpis > layout.MAX_CPIS:
        raise InputError(f"{n_cpis} CPIs is past the limit of {layout.MAX_CPIS} in one recording")


class Writer:
    """Writes over the file at `path`. Messages call it `name`, if that is a draft."""

    def __init__(
        self,
        path: Path,
        setup: Setup,
        capacity: int | None,
        thresholds: Mapping[str, float],
        name: Path | None = None,
    ) -> None:
        check_capacity(capacity or 0)
        self._name = name or path
        columns = {"cpis": Column(layout.CPI_ROW)}
        if setup.n_targets:
            columns["truth"] = Column(layout.TRUTH_ROW, (setup.n_targets,))
        columns["samples"] = Column(setup.dtype, setup.sampling.shape)
        text = json.dumps(
            {
                "sampling": setup.sampling.model_dump(mode="json"),
                "processing": layout.stored_processing(setup.processing),
                "thresholds": dict(thresholds),
                "targets": setup.n_targets,
                "calibration": setup.calibration and setup.calibration.model_dump(mode="json"),
                "provenance": {
                    "software": f"sdr-hil {__version__}",
                    "chain": CHAIN_REVISION,
                    **setup.stored_provenance(),
                },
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

        self.file: GrowingFile | PlainFile
        try:
            self.file = GrowingFile(path, columns, capacity, describe)
        except LayoutError as error:
            log.warning(
                "%s, so %s is written through plain h5py, and a crash or a full disk may ruin it",
                error,
                self._name,
            )
            self.file = PlainFile(path, columns, describe)

    def close(self) -> None:
        self.file.close()

    def append(self, burst: Burst) -> None:
        rows = [
            tuple(getattr(target, name) for name in layout.TRUTH_ROW.names or ())
            for target in burst.truth
        ]
        truth = np.array(rows, layout.TRUTH_ROW)
        row = np.array((burst.time_s, burst.offset, burst.flags, 0), layout.CPI_ROW)
        row["crc32"] = layout.checksum(burst.samples, row, truth)
        self.file.append({"cpis": row, "truth": truth, "samples": burst.samples})


class LiveWriter(Writer):
    """A writer whose file is kept after a failure."""

    def append(self, burst: Burst) -> None:
        try:
            super().append(burst)
        except OSError as error:
            state = "are intact" if isinstance(self.file, GrowingFile) else "may be lost"
            raise RunError(
                f"cannot write to {self._name}: {error.strerror}. "
                f"The {self.file.count} CPIs recorded so far {state}."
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
    """A new recording of `capacity` CPIs, or with None of any number. It is valid as it grows."""
    check_output(path, force=force, recording=True)
    # A file that is being replaced stays until its successor is in order.
    place = drafting(path) if force and os.path.lexists(path) else _creating(path)
    with ExitStack() as stack:
        try:
            with place as target:
                stack.enter_context(locks.holding(target))
                writer = LiveWriter(target, setup, capacity, thresholds or {}, path)
                stack.callback(writer.close)
        except OSError as error:
            kind = InputError if isinstance(error, PermissionError | FileExistsError) else RunError
            raise kind(f"cannot create {path}: {error.strerror}") from None
        yield writer


@contextmanager
def _creating(path: Path) -> Iterator[Path]:
    clear_stale_drafts(path)
    path.touch(exist_ok=False)
    try:
        yield path
    except BaseException:
        path.unlink()
        raise


@contextmanager
def draft_recording(path: Path, setup: Setup, capacity: int) -> Iterator[Writer]:
    """A recording that appears at `path` only once it is complete."""
    with drafting(path) as draft, closing(Writer(draft, setup, capacity, {}, path)) as writer:
        yield writer
