"""Arguments that several jobs share. Each takes a Python value, or the text of its flag.

The chain and the radio are imported late, since loading them would take most of an import's time.
"""

import functools
import inspect
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar

from hil import job_files
from hil.config.calibration import Calibration, load_calibration
from hil.config.processing import Processing
from hil.config.profile import Profile
from hil.config.scene import Scene, scene_for
from hil.errors import InputError
from hil.formats.text import at_home
from hil.options import values
from hil.options.declaration import declared_in
from hil.options.processing import ProcessingKeys

if TYPE_CHECKING:
    from hil.chain.choices import Choices

File = str | PathLike[str]
_Arguments = ParamSpec("_Arguments")
_Out = TypeVar("_Out")


def job(function: Callable[_Arguments, _Out]) -> Callable[_Arguments, _Out]:
    """In every public job, no output replaces an input, and no text passes for a switch."""
    parameters = inspect.signature(function).parameters
    switches = {name for name, each in parameters.items() if each.annotation is bool}

    @functools.wraps(function)
    def run(*positional: _Arguments.args, **named: _Arguments.kwargs) -> _Out:
        for name in switches & named.keys():
            if isinstance(named[name], str):  # "no" is true, and could replace a recording
                raise InputError(f"{name} must be True or False, not {named[name]!r}")
        with job_files.one_job():
            return function(*positional, **named)

    return run


def as_path(file: File) -> Path:
    try:
        return at_home(file)
    except TypeError:
        raise InputError(f"expected the path of a file, not {type(file).__name__}") from None


def span(value: values.Span | None, flag: str) -> tuple[int, int] | None:
    return _parsed(values.span, value, flag)


def numbers(value: values.Numbers | None, flag: str) -> list[float] | None:
    return _parsed(values.numbers, value, flag)


def _parsed(parse: Callable[[Any], _Out], value: object, flag: str) -> _Out | None:
    try:
        return None if value is None else parse(value)
    except ValueError as error:
        raise InputError(f"{flag}: {error}") from None


def count(value: object, name: str) -> int | None:
    """A whole number from 1, of Python's or NumPy's. None stays None."""
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 1:
        raise InputError(f"{name} must be a whole number from 1, or None, not {value!r}")
    return int(value)


def indices(value: str | int | Iterable[int] | None, flag: str) -> list[int] | None:
    """From one, from a list, or from text such as 0,2 or 0:4,8:12."""
    if value is None:
        return None
    if not isinstance(value, str):
        return list(value) if isinstance(value, Iterable) else [value]
    found: list[int] = []
    for word in value.split(","):
        if not (match := re.fullmatch(r"\s*(\d{1,5})(?::(\d{1,5}))?\s*", word)):
            raise InputError(f"{flag} takes numbers and spans, such as 0,2 or 0:4, not '{value}'")
        found += range(int(match[1]), int(match[2] or int(match[1]) + 1))
    return found


def names(value: str | Sequence[str]) -> list[str]:
    """From a list, from text with commas, or from a list of such texts."""
    texts = [value] if isinstance(value, str) else value
    return [name.strip() for text in texts for name in text.split(",") if name.strip()]


def choices_of(options: Mapping[str, Any]) -> "Choices":
    """Checked before any slow work starts."""
    from hil.chain.choices import Choices

    choices = Choices.of_user({key: value for key, value in options.items() if value is not None})
    # An iterator can be read only once, so the checked values are kept.
    checked = choices.applied_to(Processing()).model_dump(include=set(choices.changes))
    return replace(choices, changes=checked)


def cube_processing(processing: Processing, options: Mapping[str, Any]) -> Processing:
    """With these changes, which may only be those that shape a cube."""
    known = [each.name for each in declared_in(ProcessingKeys) if each.option.shapes_cubes]
    if others := [key for key in options if key not in known]:
        raise InputError(f"{others[0]} does not shape a cube; the options are {', '.join(known)}")
    return processing.changed(options, "bad option")


def calibration_in(file: File | None) -> Calibration | None:
    return None if file is None else load_calibration(as_path(file))


def simulated_scene(uri: str, profile: Profile, name: File | None, seed: int | None) -> Scene:
    """What the in-process board sees."""
    from hil.sources import SIMULATED

    if uri != SIMULATED and (name, seed) != (None, None):
        raise InputError("--scene and --seed apply to --uri sim: only; 'hil sim' takes its own")
    return scene_for(profile, None if name is None else str(name), seed)


def check_consent(uri: str, transmit: bool) -> None:
    from hil.sources import SIMULATED

    if uri != SIMULATED and transmit is not True:
        raise InputError(
            "this command transmits. Check that any cable from TX to RX has 30 dB of attenuation "
            "or more, and add --transmit."
        )


def check_switch(transmit: object) -> None:
    """A text such as "no" is true, and must not start a transmitter."""
    if not isinstance(transmit, bool):
        raise InputError(f"transmit must be True or False, not {transmit!r}")


def showing(progress: bool) -> AbstractContextManager[object]:
    """Progress bars and warnings on stderr, if they are wanted."""
    if not progress:
        return nullcontext()
    from hil.views import terminal

    return terminal.showing()
