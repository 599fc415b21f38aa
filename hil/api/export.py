"""A recording in other tools' formats."""

import io
import logging
import tarfile
import tempfile
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Unpack

from hil import progress
from hil.api import arguments
from hil.burst import Burst, Setup
from hil.chain.summary import spans
from hil.dsp.cube import CubeFormer
from hil.errors import InputError
from hil.options.keywords import CubeOptions
from hil.storage import cube_export, sigmf_export
from hil.storage.importers import sigmf_files
from hil.storage.outputs import check_output, drafting
from hil.storage.reader import Reader

log = logging.getLogger(__name__)

_CUBE_WRITERS = {".npz": cube_export.write_npz, ".mat": cube_export.write_mat}
_ARCHIVE = ".sigmf"


def _write_sigmf(setup: Setup, bursts: Iterator[Burst], meta: Path, data: Path) -> None:
    with drafting(meta) as meta_draft, drafting(data) as data_draft:
        with data_draft.open("w+b") as file:
            text = sigmf_export.metadata(setup, sigmf_export.write_data(setup, bursts, file), file)
        meta_draft.write_bytes(text)


def _write_archive(setup: Setup, bursts: Iterator[Burst], out: Path) -> None:
    """The samples wait in a file with no name, which not even a kill can leave behind."""
    with (
        drafting(out) as draft,
        tempfile.TemporaryFile(dir=out.parent) as data,
        tarfile.open(draft, "w") as archive,
    ):
        text = sigmf_export.metadata(setup, sigmf_export.write_data(setup, bursts, data), data)
        for path, file in zip(_pair(out), (io.BytesIO(text), data), strict=True):
            member = tarfile.TarInfo(f"{out.stem}/{path.name}")
            member.size = file.seek(0, io.SEEK_END)
            member.mtime = int(time.time())
            file.seek(0)
            archive.addfile(member, file)


def _pair(path: Path) -> list[Path]:
    return [path.with_suffix(sigmf_files.META), path.with_suffix(sigmf_files.DATA)]


def export(
    path: Path, out: Path, *, cpis: str | None, force: bool, **changes: Unpack[CubeOptions]
) -> None:
    """The arguments are the flags of `hil export`."""
    span = arguments.span(cpis, "--cpis") or (0, None)
    with Reader(path) as reader, progress.waiting(f"Writing {out.suffix}"):
        wanted = range(len(reader))[slice(*span)]
        written, damaged = export_recording(reader, out, wanted, changes, force=force)
    if damaged:
        log.warning("skipped damaged CPI %s: bad checksum", spans(damaged))
    log.info("%s: %d CPI(s)", " and ".join(map(str, written)), len(wanted) - len(damaged))


def export_recording(
    reader: Reader, out: Path, wanted: range, changes: Mapping[str, object], *, force: bool
) -> tuple[list[Path], list[int]]:
    """The files written, and the damaged CPIs left out. The suffix chooses the format."""
    setup = reader.setup
    suffix = out.suffix.lower()
    if suffix not in (*_CUBE_WRITERS, _ARCHIVE, sigmf_files.META, sigmf_files.DATA):
        raise InputError(
            f"--out {out} names no format; end it in .sigmf-meta, .sigmf, .npz or .mat"
        )
    if suffix not in _CUBE_WRITERS and any(x is not None for x in changes.values()):
        raise InputError(
            "options such as --clutter apply to cubes; SigMF gets the samples as recorded"
        )
    written = _pair(out) if suffix.startswith(".sigmf-") else [out]
    for path in written:
        check_output(path, reader.path, force=force)
    # The cube formats need their length first.
    times = {index: burst.time_s for index in wanted if (burst := reader.read(index))}
    if not times:
        raise InputError(
            f"nothing to export: {reader.path} has no intact CPI among those asked for"
        )
    bursts = (burst for index in times if (burst := reader.read(index)))

    if suffix in _CUBE_WRITERS:
        former = CubeFormer(setup, arguments.cube_processing(setup.processing, changes))
        shape = (
            len(times),
            setup.sampling.channels,
            setup.sampling.pulses,
            former.matched_filter.n_cells,
        )
        axes: dict[str, Any] = {
            "cpi": list(times),
            "time_s": list(times.values()),
            "range_m": former.range_m,
            "slow_time_s": former.slow_time_s,
            "carrier_hz": setup.sampling.carrier_hz,
            "positions_wavelengths": setup.sampling.positions_wavelengths,
        }
        known = {name: value for name, value in axes.items() if value is not None}
        with drafting(out) as draft:
            _CUBE_WRITERS[suffix](draft, shape, (former(each).cube.data for each in bursts), known)
    elif suffix == _ARCHIVE:
        _write_archive(setup, bursts, out)
    else:
        _write_sigmf(setup, bursts, *written)
    return written, [index for index in wanted if index not in times]
