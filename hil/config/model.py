"""The base of every settings model, and its error messages."""

import difflib
import re
from collections.abc import Mapping
from typing import Annotated, Any, Self, get_args

import pydantic
from pydantic import BeforeValidator, Field
from pydantic_core import ErrorDetails

from hil.errors import InputError

LIGHT_MPS = 299_792_458.0
_MOST_PROBLEMS = 5  # in one message; more would bury the first


def _fold(value: object) -> object:
    return value.strip().lower() if isinstance(value, str) else value


def _not_bool(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("must be a number, not true or false")
    return value


AnyCase = BeforeValidator(_fold)
Number = Annotated[float, BeforeValidator(_not_bool)]
Count = Annotated[int, BeforeValidator(_not_bool)]
Positive = Annotated[Number, Field(ge=1e-12, le=1e15)]
Angle = Annotated[Number, Field(ge=-180, le=180)]


class Model(pydantic.BaseModel):
    """Frozen, finite, and strict about unknown keys: a typo must not pass as a default."""

    model_config = pydantic.ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @classmethod
    def parse(cls, data: object, origin: str) -> Self:
        """Validate `data`, or raise an InputError that starts with `origin`."""
        try:
            return cls.model_validate(data)
        except pydantic.ValidationError as error:
            # A misspelt key also shows up as a missing one, and is the more useful of the two.
            problems = sorted(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
            # So does a list whose only item is bad, as an empty list.
            problems = [each for each in problems if each["type"] != "too_short"] or problems
            text = "; ".join(_describe(cls, each) for each in problems[:_MOST_PROBLEMS])
            raise InputError(f"{origin}: {text}") from None

    def changed(self, changes: Mapping[str, object], origin: str) -> Self:
        """A validated copy with every change that is not None."""
        given = {key: value for key, value in changes.items() if value is not None}
        return self.parse(self.model_dump() | given, origin)


def _keys_at(kind: Any, path: tuple[int | str, ...]) -> list[str]:
    if not (isinstance(kind, type) and issubclass(kind, Model)):
        return [key for member in get_args(kind) for key in _keys_at(member, path)]
    names = [step for step in path if isinstance(step, str)]
    if not names:
        return list(kind.model_fields)
    return _keys_at(kind.model_fields[names[0]].annotation, tuple(names[1:]))


def _describe(model: type[Model], problem: ErrorDetails) -> str:
    path = problem["loc"]
    key = "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in path)[1:]
    if problem["type"] == "extra_forbidden":
        known = _keys_at(model, path[:-1])
        close = difflib.get_close_matches(str(path[-1]), known, n=1)
        hint = f"did you mean {close[0]}?" if close else f"the keys are {', '.join(known)}"
        return f"unknown key {key} ({hint})"
    if problem["type"] == "missing":
        return f"{key} is missing"
    if problem["type"] == "value_error":
        message = problem["msg"].removeprefix("Value error, ")
        return f"{key}: {message}" if key else message
    if problem["type"] == "tuple_type" and isinstance(problem["input"], dict):
        return f"{key} is a list: write [[{key}]], in double brackets"
    message = problem["msg"].removeprefix("Input ")
    numbers = re.findall(r"\b\d+\b", message) if problem["type"] == "literal_error" else []
    if isinstance(problem["input"], str) and problem["input"] in numbers:
        return f"{key} is a number: write {problem['input']} without quotes"
    return f"{key or 'the value'} {message}, not {problem['input']!r:.60}"
