"""The flags of the processing and sensor options, which come from their declarations."""

import inspect
from collections.abc import Callable, Iterable
from typing import Annotated, Any, TypeVar

import typer

from hil.options.declaration import Declared, declared_in
from hil.options.processing import ProcessingKeys
from hil.options.sensor import SensorKeys

_Command = TypeVar("_Command", bound=Callable[..., None])


def _parameter(declared: Declared, panel: str, default: str) -> inspect.Parameter:
    option = declared.option
    flag = declared.flag
    unit = f" ({option.unit})" if option.unit else ""
    choices = f" One of {', '.join(declared.choices)}." if declared.choices else ""
    settings = typer.Option(
        f"{flag}/--no-{flag[2:]}" if declared.kind is bool else flag,
        help=option.help.replace(".", f"{unit}.", 1 if unit else 0) + choices,
        metavar=option.metavar or ("NAME" if declared.choices else None),
        show_default=default or False,
        rich_help_panel=panel,
    )
    return inspect.Parameter(
        declared.name,
        inspect.Parameter.KEYWORD_ONLY,
        default=None,
        annotation=Annotated[declared.plain_type | None, settings],
    )


def _adding(
    options: Iterable[Declared], panel: str, defaults: dict[str, str]
) -> Callable[[_Command], _Command]:
    """The command takes them as `**options`, where one that was not given is None."""
    added = [_parameter(x, panel, defaults.get(x.name, x.default_words)) for x in options]

    def decorate(command: _Command) -> _Command:
        own = inspect.signature(command)
        named = [each for each in own.parameters.values() if each.kind != each.VAR_KEYWORD]
        vars(command)["__signature__"] = own.replace(parameters=[*named, *added])
        return command

    return decorate


def processing(*, without: Iterable[str] = (), **defaults: str) -> Callable[[Any], Any]:
    """`defaults` words those that this command chooses otherwise."""
    options = [each for each in declared_in(ProcessingKeys) if each.name not in without]
    return _adding(options, "Processing: a recording's or profile's own comes first", defaults)


def cubes() -> Callable[[Any], Any]:
    options = [each for each in declared_in(ProcessingKeys) if each.option.shapes_cubes]
    return _adding(options, "Cubes: the recording's own comes first", {})


def sensor() -> Callable[[Any], Any]:
    return _adding(declared_in(SensorKeys), "Physical parameters", {})
