"""Values that take more than one number, from a flag's text or from any fitting Python value.

Each function raises ValueError with the form that it wants.
"""

from collections.abc import Callable, Iterable, Sequence
from numbers import Real
from typing import Any

Span = str | tuple[int, int] | range | slice
Numbers = str | float | Iterable[float]
Positions = str | Iterable[float | Sequence[float]]
NameOrFunction = str | Callable[..., Any]

MAX_BEAMS = 512
_OPEN_END = 1 << 31  # past the last cell of any recording
_FARTHEST = 1e6  # of an antenna from the origin, in metres or wavelengths


def span(value: Any) -> tuple[Any, Any]:
    """A half-open interval, of which either end may be left out."""
    try:
        if isinstance(value, range | slice):
            if value.step not in (None, 1):
                raise ValueError
            value = value.start, value.stop
        start, stop = value.split(":") if isinstance(value, str) else value
        if any(
            isinstance(end, bool) or (isinstance(end, float) and end % 1) for end in (start, stop)
        ):
            raise ValueError
        return int(start or 0), _OPEN_END if stop in ("", None) else int(stop)
    except (TypeError, ValueError):
        raise ValueError(f"give START:STOP, such as 8:45, not '{value}'") from None


def cells(value: Any) -> tuple[int, int]:
    start, stop = span(value)
    if not 0 <= start < stop:
        raise ValueError(f"{start}:{stop} must have 0 <= start < stop")
    return start, stop


def numbers(value: Any) -> list[float]:
    words = value.split(",") if isinstance(value, str) else value
    try:
        found: list[Any] = list([words] if isinstance(words, Real) else words)
        if any(isinstance(each, bool) for each in found):
            raise ValueError
        return [float(each) for each in found]
    except (TypeError, ValueError):
        raise ValueError(f"give numbers with commas between, not '{value}'") from None


def beams(value: Any) -> list[float]:
    angles = numbers(value)
    if not 1 <= len(angles) <= MAX_BEAMS or not all(abs(each) <= 180 for each in angles):
        raise ValueError(f"give 1 to {MAX_BEAMS} angles, each from -180 to 180")
    return angles


def detector(value: Any) -> object:
    """A name is in any letter case, but FILE.py:FUNCTION is not."""
    return value.strip().lower() if isinstance(value, str) and ":" not in value else value


def _points(value: Any) -> list[list[float]]:
    """(x, y, z) for each antenna, from X[:Y[:Z]],... or from a list of numbers or of lists."""
    if isinstance(value, str):
        value = [each.replace(":", ",") for each in value.split(",")]
    points = [numbers(each) for each in value] if isinstance(value, Iterable) else [[]]
    if not all(1 <= len(each) <= 3 and all(abs(x) <= _FARTHEST for x in each) for each in points):
        raise ValueError(f"give each antenna as x, [x, y] or [x, y, z], up to {_FARTHEST:g} away")
    return [[*each, 0.0, 0.0][:3] for each in points]


def _is_upright(points: list[list[float]]) -> bool:
    return len({(x, y) for x, y, _ in points}) == 1 < len({z for *_, z in points})


def positions(value: Any) -> list[tuple[float, float]]:
    """(x, y) in the one plane that beams scan. That of an upright line of antennas is upright."""
    points = _points(value)
    upright = _is_upright(points)
    return [(z if upright else x, y) for x, y, z in points]


def height_note(value: Any) -> str | None:
    """What `positions` made of the antennas' heights, if they differ."""
    points = _points(value)
    if _is_upright(points):
        return "the antennas stand one above another, so each angle is an elevation"
    if len({z for *_, z in points}) == 1:
        return None
    return (
        "the antennas' heights differ, but beams scan only the horizontal plane, so a target above "
        "or below it is weakened and its angle bent; keep one row of antennas with --use-channels"
    )
