"""Arguments that several jobs share. Each takes a Python value, or the text of its flag.

The chain and the radio are imported late, since loading them would take most of an import's time.
"""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from numbers import Integral, Real
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypedDict

from hil.config.calibration import Calibration, load_calibration
from hil.config.processing import Processing
from hil.config.profile import Profile
from hil.config.scene import Scene, scene_for
from hil.errors import InputError
from hil.formats.text import at_home

if TYPE_CHECKING:
    from hil.chain.choices import Choices

File = str | PathLike[str]
Span = str | tuple[int, int] | range | slice
Numbers = str | float | Iterable[float]

_OPEN_END = 1 << 31  # past the last cell of any recording


class ProcessingOptions(TypedDict, total=False):
    """The processing keys of docs/profiles-and-scenes.md. None leaves one as it is."""

    detector: str | Callable[..., Any] | None
    pfa: float | None
    taper: str | None
    clutter: str | None
    notch_width: float | None
    notch_centre: float | None
    background_cpis: int | None
    blanking: bool | None
    cells: Span | None
    blind_m: float | None
    guard_cells: int | None
    training_cells: int | None
    training_snapshots: int | None
    sector_deg: float | None
    beams_deg: Numbers | None
    max_speed_mps: float | None
    max_accel_mps2: float | None


def as_path(file: File) -> Path:
    try:
        return at_home(file)
    except TypeError:
        raise InputError(f"expected the path of a file, not {type(file).__name__}") from None


def span(value: Span | None, flag: str) -> tuple[int, int] | None:
    """A half-open interval, of which either end may be left out."""
    if value is None:
        return None
    try:
        if isinstance(value, range | slice):
            if value.step not in (None, 1):
                raise ValueError
            start = value.start
            stop = value.stop
        else:
            start, stop = value.split(":") if isinstance(value, str) else value
        return int(start or 0), _OPEN_END if stop in ("", None) else int(stop)
    except (TypeError, ValueError):
        raise InputError(f"{flag} takes START:STOP, such as 8:45, not '{value}'") from None


def numbers(value: Numbers | None, flag: str) -> list[float] | None:
    if value is None:
        return None
    words: Any = value.split(",") if isinstance(value, str) else value
    try:
        return [float(each) for each in ([words] if isinstance(words, Real) else words)]
    except (TypeError, ValueError):
        raise InputError(f"{flag} takes numbers with commas between, not '{value}'") from None


def count(value: object, name: str) -> int | None:
    """A whole number from 1, of Python's or NumPy's. None stays None."""
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 1:
        raise InputError(f"{name} must be a whole number from 1, or None, not {value!r}")
    return int(value)


def indices(value: str | Iterable[int] | None, flag: str) -> list[int] | None:
    """From a list, or from text such as 0,2 or 0:4,8:12."""
    if not isinstance(value, str):
        return None if value is None else list(value)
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

    changes = {key: value for key, value in options.items() if value is not None}
    changes["cells"] = span(options.get("cells"), "--cells")
    changes["beams_deg"] = numbers(options.get("beams_deg"), "--beams-deg")
    choices = Choices.of_user(changes)
    choices.applied_to(Processing())
    return choices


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
