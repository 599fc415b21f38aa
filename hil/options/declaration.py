"""How an option is declared: `name: Annotated[type, Option(...)] = default`, in a plain class."""

import functools
import types
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Annotated, Any, Literal, Union, get_args, get_origin, get_type_hints


@dataclass(frozen=True)
class Option:
    """Attributes:
    help: One or two sentences, for the flag's help and for the manual.
    unit: Of its value, as the manual words it.
    usual: What is chosen when its default is None.
    parse: Turns a flag's text, or any other Python value, into the declared type. Its result is
        then checked. An option that has one is text on the command line.
    metavar: How help writes the value.
    keyword: The name in `hil.options.values` of the type that `parse` takes.
    shapes_cubes: Whether it applies to exported cubes too, and not only to detection.
    """

    help: str
    _: KW_ONLY
    unit: str = ""
    usual: str = ""
    ge: float | None = None
    gt: float | None = None
    le: float | None = None
    lt: float | None = None
    parse: Callable[[Any], object] | None = None
    metavar: str = ""
    keyword: str = ""
    shapes_cubes: bool = False

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> Any:
        from pydantic import BeforeValidator, Field

        from hil.validation import folded, not_bool

        kind = _without_none(source)
        bounds = {key: getattr(self, key) for key in ("ge", "gt", "le", "lt")}
        tidy = self.parse or (not_bool if kind in (int, float) else folded)
        checked = Annotated[kind, Field(**bounds), BeforeValidator(tidy)]  # type: ignore[valid-type]
        return handler.generate_schema(checked if kind is source else checked | None)


@dataclass(frozen=True)
class Declared:
    """An option, with what its declaration says around it."""

    name: str
    kind: Any  # its type, without None
    default: object
    option: Option

    @property
    def flag(self) -> str:
        return f"--{self.name.replace('_', '-')}"

    @property
    def choices(self) -> tuple[str, ...]:
        return get_args(self.kind) if get_origin(self.kind) is Literal else ()

    @property
    def plain_type(self) -> type:
        """What the command line reads it as."""
        return self.kind if self.kind in (bool, int, float) else str

    @property
    def default_words(self) -> str:
        if self.option.usual or self.default is None:
            return self.option.usual
        if isinstance(self.default, bool):
            return "on" if self.default else "off"
        return f"{self.default:.10g}" if isinstance(self.default, float) else str(self.default)


def _without_none(kind: Any) -> Any:
    if get_origin(kind) not in (Union, types.UnionType):
        return kind
    (only,) = (each for each in get_args(kind) if each is not type(None))
    return only


@functools.cache
def declared_in(table: type) -> tuple[Declared, ...]:
    hints = get_type_hints(table, include_extras=True).items()
    return tuple(
        Declared(name, _without_none(get_args(hint)[0]), getattr(table, name), get_args(hint)[1])
        for name, hint in hints
    )
