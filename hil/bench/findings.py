"""What one of the doctor's checks found."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from hil.errors import InputError, RunError


@dataclass(frozen=True)
class Finding:
    check: str
    status: Literal["ok", "warn", "fail", "skip"]
    detail: str
    remedy: str | None = None


def failure(check: str, error: Exception) -> Finding:
    """Split an error into a finding: its first sentence is the cause, and the rest the remedy."""
    cause, _, remedy = str(error).partition(". ")
    if not remedy:
        cause, _, remedy = cause.partition("; ")
    return Finding(check, "fail", cause, remedy or "Replug the board, and try again.")


def attempt(check: str, action: Callable[[], object], detail: str) -> Finding:
    try:
        action()
    except (RunError, InputError) as error:
        return failure(check, error)
    return Finding(check, "ok", detail)
