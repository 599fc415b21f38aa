"""Which of a file's arrays the user means."""

from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from hil.config.sampling import MAX_BURST_SAMPLES
from hil.errors import InputError
from hil.formats.arrays import Contents, Variable, paired, parts
from hil.formats.inputs import blaming
from hil.storage.importers.axes import ROLES, Axis, fit_axes, parse_axes

_MOST_LISTED = 30


def puzzled(path: Path, contents: Contents, advice: str) -> InputError:
    """An error that lists the file's arrays, and then says what to add."""
    largest = sorted(
        (each for each in contents.variables if each.size != 1), key=lambda each: -each.size
    )
    lines = [*map(str, largest[:_MOST_LISTED]), *contents.notes] or ["no numeric array"]
    if len(largest) > _MOST_LISTED:
        lines.append(f"and {len(largest) - _MOST_LISTED} smaller arrays")
    return InputError(f"{path} holds:\n  " + "\n  ".join(lines) + f"\n{advice}")


def _named(path: Path, contents: Contents, name: str) -> Variable:
    """By its full name or, where that is unique, the last part of it in any letter case."""

    def tail(text: str) -> str:
        return "/" + text.strip("/").replace(".", "/").lower()

    exact = [each for each in contents.variables if each.name == name.strip("/")]
    found = exact or [each for each in contents.variables if tail(each.name).endswith(tail(name))]
    if len(found) != 1:
        raise puzzled(path, contents, f"{'Several are' if found else 'None is'} called '{name}'.")
    return found[0]


def _one_or_pair(path: Path, contents: Contents, names: str) -> Variable:
    with blaming(path):
        named = [_named(path, contents, each.strip()).settled() for each in names.split(",", 1)]
    return paired(*named) if len(named) == 2 else named[0]


def choose_samples(
    path: Path, contents: Contents, name: str | None, text: str | None, other_than: str | None
) -> tuple[Variable, list[Axis]]:
    """The array called `name`, or else the only one that fits the axes `text`; and its axes."""
    candidates = [each for each in contents.variables if each.size > 1 and each.name != other_than]
    candidates = [each for each in candidates if not each.part_of]
    if name:
        candidates = [_one_or_pair(path, contents, name)]
    if not candidates or not candidates[0].size:
        raise puzzled(path, contents, "There are no samples to import.")
    if text is None:
        which = "--var NAME and " if len(candidates) > 1 else ""
        advice = f"Add {which}--axes, naming each axis in order from: {', '.join(ROLES)}."
        raise puzzled(path, contents, advice + " For example, --axes pulse,channel,sample.")
    axes = parse_axes(text)
    fits = partial(fit_axes, axes, trailing_ones=contents.matlab)
    fitting = [(each, roles) for each in candidates if (roles := fits(each.shape))]
    fitting = [(each, roles) for each, roles in fitting if roles == axes] or fitting
    if len(fitting) > 1:
        raise puzzled(path, contents, "Several fit these axes; add --var NAME.")
    if not fitting:
        advice = f"--axes {text} does not fit: name every axis; '-' has length 1 and 'iq' 2."
        advice += " For I and Q that alternate along one axis, write sample+iq."
        raise puzzled(path, contents, advice)
    variable, roles = fitting[0]
    with blaming(path):
        return variable.settled(), roles


def choose_vector(path: Path, contents: Contents, name: str) -> NDArray[np.complex64]:
    vectors = [each for each in contents.variables if 1 < each.size == max(each.shape)]
    only = vectors[0] if len(vectors) == 1 else None
    variable = _one_or_pair(path, contents, name) if name else only
    if variable is None or not 1 < variable.size == max(variable.shape) <= MAX_BURST_SAMPLES:
        raise puzzled(path, contents, "--replica takes a vector: NAME, FILE or FILE:NAME.")
    with blaming(path):
        whole = variable.settled().load()[(slice(None),) * len(variable.shape)]
    values = parts(whole).reshape(variable.size, -1)
    replica = (values @ np.array([1, 1j])[: values.shape[1]]).astype(np.complex64)
    if not (np.isfinite(replica).all() and replica.any()):
        raise InputError(f"the replica '{variable.name}' is all zeros, or holds NaN")
    return np.asarray(replica)
