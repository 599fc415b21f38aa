"""Reading a file that may be anything."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hil.errors import InputError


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


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Report a parser's failure as damage. Each has its own exceptions, and few list them."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        if "truncated file" in str(error):
            raise InputError(
                f"{path} is truncated: it is shorter than its header says. Copy it again."
            ) from None
        detail = f"{error} is missing" if isinstance(error, KeyError) else error
        raise InputError(f"{path} is damaged or truncated: {detail}") from None
