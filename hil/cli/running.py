"""What every command shares: `--verbose`, and one message and exit status for a failure."""

import functools
import inspect
import signal
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, NoReturn

import typer

from hil import job_files, signals
from hil.errors import InputError, RunError

Verbose = Annotated[
    bool, typer.Option("--verbose", "-v", help="Log each step, and what the hardware is told.")
]


def _end(status: int, message: object) -> NoReturn:
    from hil.views import terminal

    terminal.fail(message)
    raise typer.Exit(status) from None


def _at_home(value: object) -> object:
    """A shell leaves the tilde alone in --out=~/study."""
    if isinstance(value, list):
        return [_at_home(each) for each in value]
    if not isinstance(value, Path):
        return value
    try:
        return value.expanduser()
    except RuntimeError:  # no such user, so the tilde is part of the name
        return value


def command(function: Callable[..., None]) -> Callable[..., None]:
    @functools.wraps(function)
    def run(context: typer.Context, verbose: bool, **options: Any) -> None:
        from hil.views import terminal

        verbose = verbose or bool(context.find_root().params.get("verbose"))
        try:
            with signals.unwinding(), job_files.one_job(), terminal.showing(verbose=verbose):
                function(**{name: _at_home(value) for name, value in options.items()})
        except InputError as error:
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

    # typer builds the options from the signature.
    own, keyword = inspect.signature(function), inspect.Parameter.KEYWORD_ONLY
    added = [
        inspect.Parameter("context", keyword, annotation=typer.Context),
        inspect.Parameter("verbose", keyword, default=False, annotation=Verbose),
    ]
    vars(run)["__signature__"] = own.replace(parameters=[*own.parameters.values(), *added])
    run.__annotations__ = function.__annotations__ | {each.name: each.annotation for each in added}
    return run
