"""Reading a file that may be anything."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hil import job_files
from hil.errors import InputError, RunError
from hil.formats.parser_errors import raised_by_parser

_SYSTEM_FAULTS = (errno.EIO, errno.ENOSPC, errno.EMFILE, errno.ENOMEM, errno.EACCES, errno.ESTALE)


def check_input(path: Path) -> None:
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is {'a folder' if path.is_dir() else 'not a regular file'}")
        with path.open("rb"):
            size = path.stat().st_size
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if not size:
        raise InputError(f"{path} is empty")
    job_files.will_read(path)


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Report a parser's failure as damage to the file. Any other failure is left as it is."""
    try:
        yield
    except Exception as error:
        if isinstance(error, OSError) and error.errno in _SYSTEM_FAULTS:
            raise RunError(f"cannot read {path}: {os.strerror(error.errno)}") from None
        if not raised_by_parser(error):
            raise
        if "truncated file" in str(error):
            raise InputError(
                f"{path} is truncated: it is shorter than its header says. Copy it again."
            ) from None
        raise InputError(f"{path} is damaged or truncated: {error}") from None
