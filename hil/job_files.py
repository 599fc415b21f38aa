"""The files that one job reads and writes, so that no output can replace an input.

Every reader and writer reports here, in whatever order they come. That covers what a user never
named too, such as the pulse file of a profile that another profile extends.

A job also remembers on what terms each output was allowed, since it may be written much later.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import NamedTuple

from hil.errors import InputError

_Identity = tuple[int, int]  # device and inode, which see through links and letter case
_roles: ContextVar[dict[_Identity, str] | None] = ContextVar("roles", default=None)


class Terms(NamedTuple):
    force: bool  # whether the output may replace a file
    recording: bool  # whether the output is a recording


_terms: ContextVar[Mapping[Path, Terms] | None] = ContextVar("terms", default=None)


@contextmanager
def one_job() -> Iterator[None]:
    """A job inside another is part of it. This also serves as a decorator."""
    roles = _roles.get()
    token = _roles.set({} if roles is None else roles)
    try:
        yield
    finally:
        _roles.reset(token)
        if roles is None:
            _terms.set(None)


def set_terms(path: Path, terms: Terms | None) -> None:
    """None is for an output that has been written, and so is the job's own to write again."""
    others = {key: x for key, x in (_terms.get() or {}).items() if key != path.absolute()}
    _terms.set(others | {path.absolute(): terms} if terms else others)


def terms_of(path: Path) -> Terms | None:
    return (_terms.get() or {}).get(path.absolute())


def will_read(path: Path) -> None:
    _claim(path, "input")


def will_replace(path: Path) -> None:
    _claim(path, "output")


def forget(path: Path) -> None:
    """For a file that the job has finished replacing, or that it reads in order to update."""
    if (roles := _roles.get()) and (identity := _identity(path)):
        roles.pop(identity, None)


def _identity(path: Path) -> _Identity | None:
    try:
        status = path.stat()
    except (OSError, ValueError):
        return None
    return status.st_dev, status.st_ino


def _claim(path: Path, role: str) -> None:
    roles = _roles.get()
    identity = _identity(path)
    if roles is not None and identity and roles.setdefault(identity, role) != role:
        roles[identity] = "input"  # so that a report of this very failure spares it too
        raise InputError(f"this command also reads {path}; choose another name for the output")
