"""Writing a file without losing another."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import tomli_w

from hil.config.model import Model
from hil.errors import InputError


def check_output(path: Path, *keep: Path, force: bool) -> None:
    """Refuse a path that cannot be written or would lose a file. Even force spares `keep`."""
    try:
        for other in keep:
            if path.resolve() == other.resolve() or (
                path.exists() and other.exists() and path.samefile(other)
            ):
                raise InputError(f"this command also reads or writes {path}; choose another name")
        if path.is_dir():
            raise InputError(f"{path} is a folder; give a file name")
        if not path.parent.is_dir():
            raise InputError(f"cannot write {path}: there is no folder {path.parent}")
        if not os.access(path.parent, os.W_OK):
            raise InputError(f"cannot write {path}: no permission in {path.parent}")
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a regular file; choose another name")
        if (path.exists() or path.is_symlink()) and not force:
            raise InputError(f"{path} exists; choose another name, or add --force to replace it")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def make_folder(path: Path) -> Path:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {path}: {error.strerror}") from None
    return path


@contextmanager
def drafting(path: Path) -> Iterator[Path]:
    """A name to write to. It replaces `path` on success, so a failure leaves no half a file."""
    draft = path.with_name(f"{path.name}.{os.getpid()}.partial")
    try:
        yield draft
        draft.replace(path)
    except OSError as error:
        error.filename = error.filename or str(path)  # a failed write names no file
        raise
    finally:
        draft.unlink(missing_ok=True)


def save_toml(settings: Model, path: Path) -> None:
    with drafting(path) as draft, draft.open("wb") as file:
        tomli_w.dump(settings.model_dump(exclude_none=True), file)
        file.flush()
        os.fsync(file.fileno())
