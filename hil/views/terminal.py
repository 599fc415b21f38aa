"""Messages and progress, on stderr. Text from files and radios is never taken as markup."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich import progress
from rich.console import Console
from rich.text import Text


def plain(value: object) -> Text:
    """The value with its control characters spelt out, so that it cannot drive the terminal."""
    return Text("".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in str(value)))


def say(message: object, label: str = "", style: str = "") -> None:
    prefix = Text(f"{label}: " if label else "", style)
    Console(stderr=True).print(Text.assemble(prefix, plain(message)), soft_wrap=True)


def warn(message: object) -> None:
    say(message, "warning", "bold yellow")


def fail(message: object) -> None:
    say(message, "error", "bold red")


@contextmanager
def waiting(message: str) -> Iterator[None]:
    with Console(stderr=True).status(message):
        yield


@contextmanager
def counting(what: str, total: int, *, log: bool = False) -> Iterator[Callable[[], None]]:
    """A progress bar, and the function that advances it. `log` adds a line a step if redirected."""
    console = Console(stderr=True)
    columns = (
        progress.TextColumn(what),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(),
    )
    hidden = not console.is_terminal
    with progress.Progress(*columns, console=console, disable=hidden, redirect_stdout=False) as bar:
        task = bar.add_task(what, total=total)

        def advance() -> None:
            bar.advance(task)
            if log and hidden:
                print(f"{what} {bar.tasks[0].completed:.0f}/{total}", file=sys.stderr, flush=True)

        yield advance
