"""A recording in other tools' formats."""

import logging
import tarfile
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from hil import progress
from hil.api import arguments
from hil.burst import Burst, Setup
from hil.chain.summary import spans
from hil.dsp.cube import CubeFormer
from hil.errors import InputError
from hil.storage import cube_export, sigmf_export
from hil.storage.importers.formats import sigmf_files
from hil.storage.outputs import check_output, drafting
from hil.storage.reader import Reader

log = logging.getLogger(__name__)

_CUBE_WRITERS = {".npz": cube_export.write_npz, ".mat": cube_export.write_mat}
_ARCHIVE = ".sigmf"


def _write_sigmf(setup: Setup, bursts: Iterator[Burst], meta: Path, data: Path) -> None:
    with drafting(meta) as meta_draft, drafting(data) as data_draft:
        with data_draft.open("wb") as file:
            captures = sigmf_export.write_data(setup, bursts, file)
        meta_draft.write_text(sigmf_export.metadata(setup, captures, data_draft), encoding="utf-8")


def _write_archive(setup: Setup, bursts: Iterator[Burst], out: Path) -> None:
    with tempfile.TemporaryDirectory(dir=out.parent) as folder, drafting(out) as draft:
        _write_sigmf(setup, bursts, *_pair(Path(folder, out.name)))
        with tarfile.open(draft, "w") as archive:
            archive.add(folder, out.stem)


def _pair(path: Path) -> list[Path]:
    return [path.with_suffix(sigmf_files.META), path.with_suffix(sigmf_files.DATA)]


def export(
    path: Path, out: Path, *, cpis: str | None, clutter: str | None, taper: str | None, force: bool
) -> None:
    """The arguments are the flags of `hil export`."""
    span = arguments.span(cpis, "--cpis") or (0, None)
    with Reader(path) as reader, progress.waiting(f"Writing {out.suffix}"):
        wanted, changes = range(len(reader))[slice(*span)], {"clutter": clutter, "taper": taper}
        written, damaged = export_recording(reader, out, wanted, changes, force=force)
    if damaged:
        log.warning("skipped damaged CPI %s: bad checksum", spans(damaged))
    log.info("%s: %d CPI(s)", " and ".join(map(str, written)), len(wanted) - len(damaged))


def export_recording(
    reader: Reader, out: Path, wanted: range, changes: Mapping[str, object], *, force: bool
) -> tuple[list[Path], list[int]]:
    """The files written, and the damaged CPIs left out. The suffix chooses the format."""
    setup, suffix = reader.setup, out.suffix.lower()
    if suffix not in (*_CUBE_WRITERS, _ARCHIVE, sigmf_files.META, sigmf_files.DATA):
        raise InputError(
            f"--out {out} names no format; end it in .sigmf-meta, .sigmf, .npz or .mat"
        )
    if suffix not in _CUBE_WRITERS and any(changes.values()):
        raise InputError("--clutter and --taper apply to cubes; SigMF gets the samples as recorded")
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
        former = CubeFormer(setup, setup.processing.changed(changes, "bad option"))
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
