"""Signal handling that lets clean-up run, and then lets it finish."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

_ENDINGS = [
    getattr(signal, name) for name in ("SIGTERM", "SIGHUP", "SIGQUIT") if hasattr(signal, name)
]


class Terminated(KeyboardInterrupt):
    """A signal that would have ended the process on the spot."""

    def __init__(self, number: int) -> None:
        super().__init__(signal.Signals(number).name)
        self.number = number


@contextmanager
def _handling(
    numbers: list[int], handler: Callable[[int, FrameType | None], None]
) -> Iterator[None]:
    on_main = threading.current_thread() is threading.main_thread()  # no other may set handlers
    previous = {number: signal.signal(number, handler) for number in numbers if on_main}
    try:
        yield
    finally:
        for number, old in previous.items():
            signal.signal(number, old)


@contextmanager
def unwinding() -> Iterator[None]:
    """Make termination raise like Ctrl-C does, unless it is already handled or ignored."""

    def terminate(number: int, _: FrameType | None) -> None:
        raise Terminated(number)

    with _handling([n for n in _ENDINGS if signal.getsignal(n) == signal.SIG_DFL], terminate):
        yield


@contextmanager
def deferred() -> Iterator[None]:
    """Hold signals back until the block ends. If it fails, its error matters more than they do."""
    held: list[int] = []
    with _handling([signal.SIGINT, *_ENDINGS], lambda number, _: held.append(number)):
        yield
    if held:
        signal.raise_signal(held[0])
