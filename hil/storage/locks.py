"""Telling whether another process is writing a file.

A writer holds a shared `flock`, which ends with its process however that ends. It is shared
because the HDF5 library takes the same lock to read. Where there are no locks nothing is held;
Windows itself refuses to replace an open file.
"""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path


@contextmanager
def _locked(path: Path, *, alone: bool) -> Iterator[bool]:
    """Gives False if another's lock is in the way."""
    with ExitStack() as stack:
        free = True
        if sys.platform != "win32":
            import fcntl

            try:
                # Over NFS, an exclusive lock needs a file that is open for writing.
                file = stack.enter_context(path.open("r+b" if alone else "rb"))
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB if alone else fcntl.LOCK_SH)
            except OSError as error:
                free = not isinstance(error, BlockingIOError)
        yield free


@contextmanager
def holding(path: Path) -> Iterator[None]:
    """Mark the file as being written until the block ends, even if it is renamed."""
    with _locked(path, alone=False):
        yield


def is_held(path: Path) -> bool:
    with _locked(path, alone=True) as free:
        return not free
