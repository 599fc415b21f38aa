"""The base of every settings model, and its error messages."""

import difflib
import re
import reprlib
from collections.abc import Mapping
from typing import Annotated, Any, Self, get_args

import pydantic
from pydantic import BeforeValidator, Field
from pydantic_core import ErrorDetails

from hil.errors import InputError

_MOST_PROBLEMS = 5  # in one message; more would bury the first
# Our words for what pydantic reports, by a broken bound's name or the start of an error's type.
_BOUNDS = {
    "gt": "be more than {}",
    "ge": "be at least {}",
    "lt": "be less than {}",
    "le": "be at most {}",
    "min_length": "have a length of at least {}",
    "max_length": "have a length of at most {}",
}
_KINDS = {
    "bool": "true or false",
    "datetime": "a time such as 2025-01-31T14:30:00Z",
    "dict": "a table of keys",
    "finite": "a finite number",
    "float": "a number",
    "int": "a whole number",
    "list": "a list in square brackets",
    "model": "a table of keys",
    "string": "text in quotes",
    "tuple": "a list in square brackets",
}


def folded(value: object) -> object:
    return value.strip().lower() if isinstance(value, str) else value


def not_bool(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("must be a number, not true or false")
    return value


AnyCase = BeforeValidator(folded)
Number = Annotated[float, BeforeValidator(not_bool)]
Count = Annotated[int, BeforeValidator(not_bool)]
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


def _fields_of(kind: Any) -> dict[str, Any]:
    """The type of each key, in any model that a value of this type may hold."""
    if isinstance(kind, type) and issubclass(kind, Model):
        return {each.alias or key: each.annotation for key, each in kind.model_fields.items()}
    return {key: each for member in get_args(kind) for key, each in _fields_of(member).items()}


def _place(model: type[Model], path: tuple[int | str, ...]) -> tuple[str, list[str]]:
    """A key as the user wrote it, and the keys under it. Pydantic also names a union's member."""
    key = ""
    fields = _fields_of(model)
    for step in path:
        if isinstance(step, int):
            key += f"[{step}]"
        elif step in fields:
            key = f"{key}.{step}"
            fields = _fields_of(fields[step])
    return key[1:], list(fields)


def _expected(problem: ErrorDetails) -> str:
    kind = problem["type"]
    limits = problem.get("ctx", {})
    if kind == "literal_error":
        return f"be {limits['expected']}".replace("'", "")
    for name, words in _BOUNDS.items():
        if name in limits:
            bound = limits[name]
            return words.format(f"{bound:.10g}" if isinstance(bound, float) else bound)
    return f"be {_KINDS.get(kind.partition('_')[0], 'something else')}"


def _describe(model: type[Model], problem: ErrorDetails) -> str:
    path = problem["loc"]
    kind = problem["type"]
    given = problem["input"]
    if kind == "extra_forbidden":
        table, known = _place(model, path[:-1])
        close = difflib.get_close_matches(str(path[-1]), known, n=1)
        hint = f"did you mean {close[0]}?" if close else f"the keys are {', '.join(known)}"
        return f"unknown key {table}{'.' * bool(table)}{path[-1]} ({hint})"
    key = _place(model, path)[0]
    if kind == "missing":
        return f"{key} is missing"
    if kind == "value_error":
        message = problem["msg"].removeprefix("Value error, ")
        return f"{key}: {message}" if key else message
    if kind == "tuple_type" and isinstance(given, dict):
        return f"{key} is a list: write [[{key}]], in double brackets"
    if kind == "model_type" and key and isinstance(given, list):
        return f"{key} is one table: write [{key}], in single brackets"
    if kind == "literal_error" and str(given) in re.findall(r"\b\d+\b", problem["msg"]):
        return f"{key} is a number: write {given} without quotes"
    shown = len(given) if "length" in str(problem.get("ctx")) else reprlib.repr(given)
    return f"{key or 'the value'} must {_expected(problem)}, not {shown}"
