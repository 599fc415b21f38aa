"""What every command shares: `--verbose`, and one message and exit status for a failure."""

import functools
import inspect
import signal
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, NoReturn, get_args

import typer
from typer.core import TyperCommand, TyperGroup
from typer.models import OptionInfo

from hil import job_files, signals
from hil.errors import InputError, RunError

_ONLY_ONCE = ("uri", "phaser_uri")
_METAVARS = {int: "N", float: "X", Path: "FILE"}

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


def _settled(name: str, value: object) -> object:
    if name not in _ONLY_ONCE or not isinstance(value, list):
        return _at_home(value)
    if len(value) > 1:
        raise InputError(f"--{name.replace('_', '-')} is given {len(value)} times; name one radio")
    return value[0]


def _repeatable(parameter: inspect.Parameter) -> inspect.Parameter:
    """So that every value arrives. Otherwise the last would win, and that radio would transmit."""
    if parameter.name not in _ONLY_ONCE:
        return parameter
    option = get_args(parameter.annotation)[1]
    if not isinstance(option, OptionInfo):
        return parameter
    return parameter.replace(annotation=Annotated[list[str] | None, option])


def _tidy_types(command: Any, ctx: Any) -> None:
    """Show a value as N, X or its own name in place of its Python type, and a switch bare."""
    kinds = getattr(command.callback, "__annotations__", {})
    for parameter in command.get_params(ctx):
        if parameter.param_type_name == "argument" or parameter.is_flag:
            vars(parameter)["display_type_rich"] = lambda ctx: None
        elif parameter.metavar is None:
            kind = get_args(kinds[parameter.name])[0]
            known = (_METAVARS[each] for each in (kind, *get_args(kind)) if each in _METAVARS)
            parameter.metavar = next(known, parameter.name.rpartition("_")[2].upper())


class Command(TyperCommand):
    def format_help(self, ctx: Any, formatter: Any) -> None:
        _tidy_types(self, ctx)
        super().format_help(ctx, formatter)


class Commands(TyperGroup):
    """A usage error quotes the arguments, which may be anyone's file names."""

    def format_help(self, ctx: Any, formatter: Any) -> None:
        _tidy_types(self, ctx)
        super().format_help(ctx, formatter)

    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except Exception as error:
            if isinstance(message := vars(error).get("message"), str):
                from hil.views import terminal

                vars(error)["message"] = terminal.plain(message).plain
            raise


def command(function: Callable[..., None]) -> Callable[..., None]:
    @functools.wraps(function)
    def run(context: typer.Context, verbose: bool, **options: Any) -> None:
        from hil.views import terminal

        verbose = verbose or bool(context.find_root().params.get("verbose"))
        try:
            with signals.unwinding(), job_files.one_job(), terminal.showing(verbose=verbose):
                function(**{name: _settled(name, value) for name, value in options.items()})
        except InputError as error:
            _end(2, error)
        except RunError as error:
            _end(1, error)
        except MemoryError as error:
            _end(1, f"out of memory. {error}".strip())
        except BrokenPipeError:
            raise  # as in `hil replay | head`, which typer ends quietly
        except OSError as error:
            _end(1, f"{error.filename}: {error.strerror}" if error.filename else error)
        except KeyboardInterrupt as error:
            number = error.number if isinstance(error, signals.Terminated) else signal.SIGINT
            raise typer.Exit(128 + number) from None

    # typer builds the options from the signature.
    own = inspect.signature(function)
    keyword = inspect.Parameter.KEYWORD_ONLY
    added = [
        inspect.Parameter("context", keyword, annotation=typer.Context),
        inspect.Parameter("verbose", keyword, default=False, annotation=Verbose),
    ]
    parameters = [*map(_repeatable, own.parameters.values()), *added]
    vars(run)["__signature__"] = own.replace(parameters=parameters)
    run.__annotations__ = {each.name: each.annotation for each in parameters}
    return run
