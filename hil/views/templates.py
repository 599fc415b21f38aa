"""The HTML templates. Whatever is put into one stays text."""

from functools import cache
from importlib import resources
from typing import Any

import jinja2

from hil.views.terminal import plain

PAGES = resources.files("hil.views") / "pages"
_MOST_CHARACTERS = 20_000


def _text(value: object) -> object:
    """Control characters are spelt out, and no value can make the page large."""
    if not isinstance(value, str) or hasattr(value, "__html__"):
        return "\N{EN DASH}" if value is None else value
    return plain(value[:_MOST_CHARACTERS]).plain


@cache
def _environment() -> jinja2.Environment:
    pages = jinja2.Environment(
        loader=jinja2.PackageLoader("hil.views", "pages"),
        autoescape=True,
        finalize=_text,
        undefined=jinja2.StrictUndefined,
    )
    pages.filters["number"] = lambda value, form: None if value is None else format(value, form)
    return pages


def render(name: str, /, **values: Any) -> str:
    return _environment().get_template(name).render(values)
