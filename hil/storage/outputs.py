"""Writing a file without losing another."""

import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import tomli_w

from hil import job_files
from hil.errors import InputError
from hil.storage import locks
from hil.validation import Model

DRAFT_SUFFIX = ".partial"
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_LONGEST_STEM_BYTES = 230  # leaves room for a draft's ending within the usual 255


def check_output(path: Path, *others: Path, force: bool, recording: bool = False) -> None:
    """Refuse a path that cannot be written or would lose a file.

    Even `force` spares the job's inputs, its `others`, and a file that is being written. Only a
    `recording` may replace one, and it replaces no other data: in `--out *.mat`, a wildcard makes
    the first input the output.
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
        if (path.exists() or path.is_symlink()) and not force:
            raise InputError(f"{path} exists; choose another name, or add --force to replace it")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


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


@contextmanager
def drafting(path: Path) -> Iterator[Path]:
    """An empty file to write. It replaces `path` on success, so a failure loses nothing."""
    draft = path.with_name(f"{_stem(path)}.{os.getpid()}{DRAFT_SUFFIX}")
    job_files.will_replace(path)
    clear_stale_drafts(path)
    try:
        draft.touch(exist_ok=False)
        with locks.holding(draft):
            yield draft
            with draft.open("r+b") as file:  # some file systems report a full disk only now
                os.fsync(file.fileno())
            with suppress(OSError):
                shutil.copymode(path, draft)
            _check_not_held(path)
            job_files.forget(path)
            draft.replace(path)
    except OSError as error:
        if error.filename in (None, str(draft), draft):  # a failed write names no file
            error.filename = str(path)
            error.filename2 = None
            error.strerror = error.strerror or "; ".join(map(str, error.args))
        raise
    finally:
        with suppress(OSError):
            draft.unlink()


def save_toml(settings: Model, path: Path) -> None:
    with drafting(path) as draft, draft.open("wb") as file:
        tomli_w.dump(settings.model_dump(exclude_none=True), file)
