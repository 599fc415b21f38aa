"""Writing a file without losing another."""

import itertools
import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import tomli_w

from hil import job_files
from hil.errors import InputError, RunError
from hil.storage import locks
from hil.validation import Model

DRAFT_SUFFIX = ".partial"
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_LONGEST_STEM_BYTES = 230  # leaves room for a draft's ending within the usual 255


class _NameTakenError(InputError):
    """A finished draft could not take its name, and was kept under another."""


def check_output(path: Path, *others: Path, force: bool, recording: bool = False) -> None:
    """Refuse a path that cannot be written or would lose a file.

    Even `force` spares the job's inputs, its `others`, and a file that is being written. Only a
    `recording` may replace one, and it replaces no other data: in `--out *.mat`, a wildcard makes
    the first input the output. `drafting` holds the output to the same terms when it is done.
    """
    try:
        if any(path.resolve() == other.resolve() for other in others):
            raise InputError(f"this command also reads or writes {path}; choose another name")
        if path.is_dir():
            raise InputError(f"{path} is a folder; give a file name")
        job_files.will_replace(path)
        if not path.parent.is_dir():
            raise InputError(f"cannot write {path}: there is no folder {path.parent}")
        if not os.access(path.parent, os.W_OK):
            raise InputError(f"cannot write {path}: no permission in {path.parent}")
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a regular file; choose another name")
        _check_replaceable(path, recording=recording)
        if (path.exists() or path.is_symlink()) and not force:
            raise InputError(f"{path} exists; choose another name, or add --force to replace it")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    job_files.set_terms(path, job_files.Terms(force, recording))


def _check_replaceable(path: Path, *, recording: bool) -> None:
    _check_not_held(path)
    if not recording and _is_hdf5(path):
        raise InputError(
            f"{path} is a recording or other HDF5 data, and not even --force replaces it with "
            "another kind of file; choose another name"
        )
    if recording and _is_other_data(path):
        raise InputError(
            f"{path} is not a recording, and not even --force replaces it with one; choose "
            "another name"
        )


def _is_hdf5(path: Path) -> bool:
    with suppress(OSError), path.open("rb") as file:
        return file.read(len(_HDF5_SIGNATURE)) == _HDF5_SIGNATURE
    return False


def _is_other_data(path: Path) -> bool:
    """A file that cannot be opened goes by its name, since it may be a damaged recording."""
    if not path.exists() or not path.stat().st_size:
        return False
    import h5py  # most outputs do without it, and it is slow to load

    from hil.storage import layout

    with suppress(OSError, KeyError, RuntimeError), h5py.File(path, locking=False) as file:
        return len(file) > 0 and not layout.is_recording(file)
    return not _is_hdf5(path) and path.suffix.lower() not in (".h5", ".hdf5")


def _check_not_held(path: Path) -> None:
    if locks.is_held(path):
        raise InputError(
            f"{path} is in use: another capture is writing it, or a program has it open. Stop "
            "that first, or choose another name."
        )


def make_folder(path: Path) -> Path:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {path}: {error.strerror}") from None
    return path


def _stem(path: Path) -> str:
    return os.fsencode(path.name)[:_LONGEST_STEM_BYTES].decode(errors="ignore")


def clear_stale_drafts(path: Path) -> None:
    """Remove the drafts of this file that killed processes left behind."""
    pattern = re.compile(rf"{re.escape(_stem(path))}\.\d+{re.escape(DRAFT_SUFFIX)}")
    with suppress(OSError):
        for each in path.parent.iterdir():
            if pattern.fullmatch(each.name) and not locks.is_held(each):
                each.unlink()


def _take_free_name(draft: Path, path: Path) -> bool:
    """Give the draft this name unless it is taken. No other process can come in between."""
    try:
        os.link(draft, path)
    except FileExistsError:
        return False
    except OSError:  # FAT and some network file systems have no hard links
        try:
            path.touch(exist_ok=False)
        except FileExistsError:
            return False
        draft.replace(path)
    return True


def _keep_aside(draft: Path, path: Path) -> Path:
    stem = _stem(Path(path.stem))
    names = (path.with_name(f"{stem}-{number}{path.suffix}") for number in itertools.count(2))
    return next(each for each in names if _take_free_name(draft, each))


def _publish(draft: Path, path: Path) -> None:
    terms = job_files.terms_of(path)
    try:
        if terms and not terms.force:
            if not _take_free_name(draft, path):
                raise InputError(f"{path} appeared while this command ran, and was left as it is")
        else:
            if terms:
                _check_replaceable(path, recording=terms.recording)
            else:
                _check_not_held(path)
            with suppress(OSError):
                shutil.copymode(path, draft)
            job_files.forget(path)
            draft.replace(path)
    except InputError as error:
        kept = _keep_aside(draft, path)
        cause = str(error).rstrip(".")
        raise _NameTakenError(f"{cause}. The new file was saved as {kept} instead.") from None
    job_files.set_terms(path, None)


@contextmanager
def drafting(path: Path) -> Iterator[Path]:
    """An empty file to write. It becomes `path` on success, so a failure loses nothing.

    If `check_output` would by then refuse `path`, the file gets another name, which an error gives.
    """
    draft = path.with_name(f"{_stem(path)}.{os.getpid()}{DRAFT_SUFFIX}")
    job_files.will_replace(path)
    clear_stale_drafts(path)
    try:
        draft.touch(exist_ok=False)
        with locks.holding(draft):
            try:
                yield draft
            except _NameTakenError as error:  # its partner, as in a SigMF pair, needs it beside it
                raise _NameTakenError(f"{error} {_keep_aside(draft, path)} goes with it.") from None
            with draft.open("r+b") as file:  # some file systems report a full disk only now
                os.fsync(file.fileno())
            _publish(draft, path)
    except OSError as error:
        cause = error.strerror or "; ".join(map(str, error.args))
        if error.filename not in (None, str(draft), draft):  # a failed write names no file
            raise RunError(f"{error.filename}: {cause}") from None
        raise RunError(
            f"cannot write {path}: {cause}. Nothing was replaced; make room, or write elsewhere."
        ) from None
    finally:
        with suppress(OSError):
            draft.unlink()


def save_toml(settings: Model, path: Path) -> None:
    with drafting(path) as draft, draft.open("wb") as file:
        tomli_w.dump(settings.model_dump(exclude_none=True), file)
