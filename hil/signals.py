"""Lets clean-up run, and then lets it finish, however the process is ended."""

import atexit
import faulthandler
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from types import FrameType

_ENDINGS = [
    getattr(signal, name) for name in ("SIGTERM", "SIGHUP", "SIGQUIT") if hasattr(signal, name)
]
_UNWINDING_S = 1.0  # for a stopped thread to close its files, before the process goes


class Terminated(KeyboardInterrupt, SystemExit):
    """A signal that would have ended the process on the spot.

    Clean-up sees an interrupt. If nothing catches it, Python exits quietly with the usual status.
    """

    def __init__(self, number: int) -> None:
        super().__init__(signal.Signals(number).name)
        self.number = number
        self.code = 128 + number


class _Guard:
    """What must be stopped before the process ends, whichever thread holds it.

    Only the main thread may set a Python signal handler, and it may be asleep in `join`. But any
    thread may ask `faulthandler` to write to a pipe when a signal arrives. So while another thread
    holds something, each fatal signal wakes a watcher, which stops all and sends the signal again.
    """

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.holders: dict[Callable[[], None], threading.Thread] = {}
        self.ending_thread: threading.Thread | None = None
        self._pipes: dict[int, int] = {}  # the end to write, by signal
        self._armed: set[int] = set()

    def arm(self) -> None:
        """Watch the signals that nobody handles, for as long as another thread holds something."""
        self.disarm()
        main = threading.main_thread()
        if sys.platform == "win32" or all(each is main for each in self.holders.values()):
            return
        for number in _unhandled():
            if number not in self._pipes:
                readable, self._pipes[number] = os.pipe()
                threading.Thread(target=self._watch, args=(number, readable), daemon=True).start()
            faulthandler.register(number, self._pipes[number], all_threads=False)
            self._armed.add(number)

    def disarm(self) -> None:
        """This puts the default action back, so a handler that was set since is left alone."""
        if sys.platform != "win32":
            for number in self._armed.intersection(_unhandled()):
                faulthandler.unregister(number)
                self._armed.remove(number)

    def _watch(self, number: int, readable: int) -> None:
        os.read(readable, 1)
        with self.lock:  # held to the end, so that no thread leaves its block and carries on
            try:
                self.stop_all()
            finally:
                self.disarm()
                os.kill(os.getpid(), number)

    def stop_all(self) -> list[threading.Thread]:
        """Stop everything that is held. Gives the threads that held it."""
        with self.lock:
            holders = dict(self.holders)
        for stop in holders:
            stop()
        return list(holders.values())

    def end(self) -> None:
        """Stop everything, and let no other thread start anything more."""
        with self.lock:
            self.ending_thread = threading.current_thread()
        for thread in {*self.stop_all()} - {threading.current_thread(), threading.main_thread()}:
            thread.join(_UNWINDING_S)


_guard = _Guard()


def _unhandled() -> list[int]:
    return [number for number in _ENDINGS if signal.getsignal(number) == signal.SIG_DFL]


def _terminate(number: int, _: FrameType | None) -> None:
    raise Terminated(number)


def _end_if_interrupted() -> None:
    if isinstance(getattr(sys, "last_value", None), KeyboardInterrupt):
        _guard.end()


def _start_afresh() -> None:
    """A forked child holds nothing, and a pool ends its workers with SIGTERM."""
    global _guard
    _guard.disarm()
    _guard = _Guard()
    for number in _ENDINGS:
        if signal.getsignal(number) is _terminate:
            signal.signal(number, signal.SIG_DFL)


atexit.register(lambda: _guard.end())
# After Ctrl-C, Python waits for its threads before it runs `atexit`. Only this hook comes sooner.
with suppress(KeyError, RuntimeError):
    vars(threading)["_register_atexit"](_end_if_interrupted)
if sys.platform != "win32":
    os.register_at_fork(after_in_child=_start_afresh)


@contextmanager
def guarding(stop: Callable[[], None]) -> Iterator[None]:
    """Call `stop`, perhaps from another thread, if the process ends or is told to in this block."""
    with _guard.lock:
        if _guard.ending_thread not in (None, threading.current_thread()):
            raise SystemExit
        _guard.holders[stop] = threading.current_thread()
        _guard.arm()
    try:
        yield
    finally:
        if not sys.is_finalizing():
            with _guard.lock:
                _guard.holders.pop(stop, None)
                _guard.arm()


def _may_set_handlers() -> bool:
    return threading.current_thread() is threading.main_thread() and not sys.is_finalizing()


@contextmanager
def _handling(
    numbers: list[int], handler: Callable[[int, FrameType | None], None]
) -> Iterator[None]:
    previous = {}
    if _may_set_handlers():
        with _guard.lock:
            _guard.disarm()
            previous = {number: signal.signal(number, handler) for number in numbers}
    try:
        yield
    finally:
        if _may_set_handlers():  # a generator can be closed anywhere
            with _guard.lock:
                for number, old in previous.items():
                    signal.signal(number, old)
                _guard.arm()


@contextmanager
def unwinding() -> Iterator[None]:
    """Make termination raise like Ctrl-C does, unless it is already handled or ignored."""
    try:
        with _handling(_unhandled(), _terminate):
            yield
    except Terminated:
        with deferred():
            _guard.stop_all()
        raise


@contextmanager
def deferred() -> Iterator[None]:
    """Hold signals back until the block ends. If it fails, its error matters more than they do."""
    held: list[int] = []
    with _handling([signal.SIGINT, *_ENDINGS], lambda number, _: held.append(number)):
        yield
    if held:
        signal.raise_signal(held[0])
