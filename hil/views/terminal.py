"""Messages and progress, on stderr. Text from files and radios is never taken as markup."""

import logging
import sys
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from rich import progress as bars
from rich.console import Console
from rich.text import Text

from hil import progress

_PATIENCE_S = 2.0  # a longer wait is explained in a log too
_BETWEEN_LINES_S = 15.0  # often enough to show life, and seldom enough to keep a log short


def plain(value: object) -> Text:
    """The value with its control characters spelt out, so that it cannot drive the terminal."""
    return Text("".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in str(value)))


def literal(text: str) -> str:
    """The same for a plot, where dollar signs would start a formula."""
    return plain(text).plain.replace("$", r"\$")


def say(message: object, label: str = "", style: str = "") -> None:
    prefix = Text(f"{label}: " if label else "", style)
    Console(stderr=True).print(Text.assemble(prefix, plain(message)), soft_wrap=True)


def warn(message: object) -> None:
    say(message, "warning", "bold yellow")


def fail(message: object) -> None:
    say(message, "error", "bold red")


class _Messages(logging.Handler):
    def __init__(self, level: int) -> None:
        super().__init__(level)
        self.warned: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        if record.levelno >= logging.WARNING:
            self.warned.add(message)
            warn(message)
        elif record.levelno >= logging.INFO:
            say(message)
        else:
            say(message, record.name, "dim")


def warn_of_the_rest(warnings: Iterable[str]) -> None:
    """Those that were not shown as they happened."""
    handlers = logging.getLogger("hil").handlers
    shown = {text for each in handlers if isinstance(each, _Messages) for text in each.warned}
    for warning in warnings:
        if warning not in shown:
            warn(warning)


class _Bars:
    """All tasks share one live display, which is up only while there are any."""

    def __init__(self) -> None:
        self._console = Console(stderr=True)
        self._lock = threading.Lock()
        self._bars = bars.Progress(
            bars.TextColumn("{task.description}", markup=False),
            bars.BarColumn(),
            bars.MofNCompleteColumn(),
            bars.TimeRemainingColumn(),
            console=self._console,
            transient=True,
            redirect_stdout=False,
        )

    @contextmanager
    def __call__(self, what: str, total: int | None, log: bool) -> Iterator[progress.Advance]:
        if not (self._console.is_terminal or self._console.is_jupyter):
            with _lines(plain(what).plain, total, every_step=log) as advance:
                yield advance
            return
        with self._lock:
            self._bars.start()
            task = self._bars.add_task(plain(what).plain, total=total)
        try:
            yield lambda: self._bars.advance(task)
        finally:
            with self._lock:
                self._bars.remove_task(task)
                if not self._bars.tasks:
                    self._bars.stop()


@contextmanager
def _lines(what: str, total: int | None, *, every_step: bool) -> Iterator[progress.Advance]:
    """A task's progress for a log: at every step, or else now and then once it has proved slow."""
    done = 0
    first_step_s = 0.0
    ended = threading.Event()

    def write(ending: str = "") -> None:
        count = f" {done}/{total}" if total else f" {done}" if done else ""
        sys.stderr.write(f"{what}{count}{ending}\n")
        sys.stderr.flush()

    def advance() -> None:
        nonlocal done, first_step_s
        done = done + 1
        first_step_s = first_step_s or time.monotonic()
        if every_step:
            write()

    def watch() -> None:
        delay_s = _PATIENCE_S
        while not ended.wait(delay_s):
            delay_s = _BETWEEN_LINES_S
            if total and done > 1:  # the first step's time is mostly that of getting ready
                pace_s = (time.monotonic() - first_step_s) / (done - 1)
                write(f", about {pace_s * (total - done):.0f} s left")
            else:
                write()

    if not every_step:
        threading.Thread(target=watch, daemon=True).start()
    try:
        yield advance
    finally:
        ended.set()


@contextmanager
def showing(*, verbose: bool = False) -> Iterator[None]:
    """Show the package's log and progress until the block ends."""
    logger = logging.getLogger("hil")
    level = logging.DEBUG if verbose else logging.INFO
    if any(isinstance(each, _Messages) for each in logger.handlers):
        yield
        return
    handler = _Messages(level)
    before = logger.level
    logger.addHandler(handler)
    logger.setLevel(level)
    try:
        with progress.shown_on(_Bars()):
            yield
    finally:
        logger.setLevel(before)
        logger.removeHandler(handler)
