"""From exceptions to one message and an exit status."""

import functools
import signal
from collections.abc import Callable
from typing import NoReturn

import typer

from hil.detectors.catalog import DetectorError
from hil.errors import InputError, RunError
from hil.radio import signals


def _end(status: int, message: object) -> NoReturn:
    from hil.views import terminal

    terminal.fail(message)
    raise typer.Exit(status) from None


def reporting(command: Callable[..., None]) -> Callable[..., None]:
    @functools.wraps(command)
    def run(**options: object) -> None:
        try:
            with signals.unwinding():
                command(**options)
        except (InputError, DetectorError) as error:
            _end(2, error)
        except RunError as error:
            _end(1, error)
        except BrokenPipeError:
            raise  # as in `hil replay | head`, which typer ends quietly
        except OSError as error:
            _end(1, f"{error.filename}: {error.strerror}" if error.filename else error)
        except KeyboardInterrupt as error:
            number = error.number if isinstance(error, signals.Terminated) else signal.SIGINT
            raise typer.Exit(128 + number) from None

    return run
