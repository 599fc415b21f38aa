"""Progress of long jobs. Nothing is shown unless a display has been set with `shown_on`."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from typing import Protocol

Advance = Callable[[], None]


class Display(Protocol):
    def __call__(self, what: str, total: int | None, log: bool) -> AbstractContextManager[Advance]:
        """Show one task until the block ends. Tasks can nest, and come from any thread."""


_displays: list[Display] = []
_cancelled: ContextVar[Callable[[], bool]] = ContextVar("cancelled", default=lambda: False)


@contextmanager
def shown_on(display: Display) -> Iterator[None]:
    _displays.append(display)
    try:
        yield
    finally:
        _displays.remove(display)


def counting(
    what: str, total: int | None, *, log: bool = False, hidden: bool = False
) -> AbstractContextManager[Advance]:
    """A task of `total` steps. Gives the function to call after each.

    With `log`, a display that is not a terminal writes a line for every step.
    """
    shown = _displays and not hidden
    return _displays[-1](what, total, log) if shown else nullcontext(lambda: None)


def waiting(what: str) -> AbstractContextManager[Advance]:
    """A task of unknown length."""
    return counting(what, None)


def cancel_when(condition: Callable[[], bool]) -> None:
    """Let this thread's long tasks know when to give up. Only the main thread gets Ctrl-C."""
    _cancelled.set(condition)


def cancellation() -> Callable[[], bool]:
    """This thread's condition, to pass on to the threads that help it."""
    return _cancelled.get()


def cancelled() -> bool:
    """Whether this thread's work is no longer wanted. A long task then raises KeyboardInterrupt."""
    return _cancelled.get()()
