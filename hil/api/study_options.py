"""From the arguments of `hil.evaluate` to a study."""

import hashlib
import inspect
import itertools
import marshal
import math
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hil.api import arguments
from hil.api.arguments import File
from hil.config.study import CLAIRVOYANT, PAPERS_TEN, Scenario, Study
from hil.detectors import plugins, registry
from hil.detectors.plugins import Plugin
from hil.errors import InputError
from hil.formats.arrays import parts
from hil.formats.inputs import blaming
from hil.formats.protocol import Candidate
from hil.formats.registry import read_contents
from hil.options.values import Numbers

Paths = str | tuple[int, int] | Sequence[tuple[int, int]]
Covariance = File | ArrayLike

_DEFAULT_DETECTORS = (CLAIRVOYANT, "path-sum", "m-tsa-1", "gamf")
_MOST_POINTS = 1000  # more SINRs than a plot can show, so a larger grid is a slip in the step
# This still sees 200 false alarms at a Pfa of 1e-4, and keeps a lower Pfa from taking hours.
_MOST_PFA_TRIALS = 2_000_000


def sinr_grid(text: Numbers) -> list[float]:
    """START:STOP:STEP, with STOP included, or a list."""
    if not isinstance(text, str) or ":" not in text:
        return sorted(set(arguments.numbers(text, "--sinr-db") or ()))
    values = arguments.numbers(text.replace(":", ","), "--sinr-db") or []
    start, stop, step = (*values, 1.0)[:3]
    if len(values) > 3 or not (step > 0 and 0 <= (stop - start) / step < _MOST_POINTS):
        raise InputError(
            f"--sinr-db {text} must rise from START to STOP in under {_MOST_POINTS} steps"
        )
    return [round(start + i * step, 9) for i in range(math.floor((stop - start) / step + 1e-9) + 1)]


def _paths(given: Paths | None) -> list[dict[str, Any]]:
    if given is None:
        return [{}]
    try:
        pairs: Any = (
            [each.split(":") for each in given.split(",")]
            if isinstance(given, str)
            else np.atleast_2d(given).tolist()
        )
        return [{"l": l, "h": h} for l, h in pairs]
    except ValueError:
        raise InputError(f"--path takes L:H, such as 10:6, not '{given}'") from None


def _covariance(given: Covariance) -> dict[str, Any]:
    if isinstance(given, str | PathLike):
        values = _matrix_in(arguments.as_path(given))
    else:
        matrix = np.asarray(given)
        if (
            matrix.dtype.kind not in "iufc"
            or matrix.shape != 2 * matrix.shape[:1]
            or not matrix.ndim
        ):
            raise InputError(
                f"the covariance must be a square matrix of numbers, not {matrix.shape}"
            )
        values = np.stack([matrix.real, matrix.imag], axis=2)
    return {"covariance": values.tolist(), "channels": len(values)}


def _matrix_in(path: Path) -> NDArray[np.float64]:
    """(channel, channel, real or imaginary part)"""
    contents = read_contents(Candidate(path))
    with blaming(path):
        square = [
            each
            for each in contents.variables
            if each.shape == each.shape[:1] * 2 and each.size > 1
        ]
        if len(square) != 1 or square[0].shape[0] > 256:
            raise InputError(f"{path} must hold exactly one square matrix, of at most 256 channels")
        values = parts(square[0].load()[:, :]).astype(float)
    return np.pad(values, ((0, 0), (0, 0), (0, 2 - values.shape[2])))


def scenarios(
    varied: Mapping[str, Numbers | None],
    path: Paths | None,
    spillover: bool,
    covariance: Covariance | None,
) -> list[Scenario]:
    """One for each combination of the listed values."""
    lists = {
        key: arguments.numbers(text, f"--{key.replace('_', '-')}") for key, text in varied.items()
    }
    choices: list[list[dict[str, Any]]] = [
        [{key: value} for value in values] for key, values in lists.items() if values
    ]
    base = {"spillover": spillover} | ({} if covariance is None else _covariance(covariance))
    found = []
    for combination in itertools.islice(itertools.product(*choices, _paths(path)), 257):
        table: dict[str, Any] = base | {
            key: value for each in combination for key, value in each.items()
        }
        if path is None and math.isfinite(n_pulses := table.get("pulses", 16)):
            l = math.ceil(n_pulses * 10 / 16)  # in the paper's proportion
            table |= {"l": l, "h": n_pulses - l}
        found.append(Scenario.parse(table, "bad option"))
    return list(dict.fromkeys(found))


def _detectors(given: str | Plugin) -> list[str]:
    if callable(given):
        return [plugins.registered(given)]
    return [_detector(each) for each in arguments.names(given)]


def _detector(text: str) -> str:
    if not plugins.is_reference(text):
        return CLAIRVOYANT if text.strip().lower() == CLAIRVOYANT else registry.canonical_name(text)
    return plugins.anchored(text.strip())


def _source_of(function: Plugin) -> bytes:
    """Its whole file or, for a function from a notebook, its own text."""
    file = Path(getattr(inspect.getmodule(function), "__file__", None) or "")
    if file.is_file():
        return file.read_bytes()
    try:
        return inspect.getsource(function).encode()
    except (OSError, TypeError):  # typed at a bare prompt
        return marshal.dumps(getattr(function, "__code__", None), 2)


def study_of(
    chosen: list[Scenario],
    detectors: str | Plugin | Sequence[str | Plugin] | None,
    settings: Mapping[str, Any],
    *,
    paper: bool,
) -> Study:
    listed = [detectors] if isinstance(detectors, str) or callable(detectors) else detectors or ()
    references = [plugins.reference_to(each) for each in dict.fromkeys(listed) if callable(each)]
    if len(set(references)) < len(references):
        raise InputError("two of your detectors have the same name; write each with its own `def`")
    names = [name for each in listed for name in _detectors(each)]
    names = list(dict.fromkeys([*PAPERS_TEN, *names] if paper else names or _DEFAULT_DETECTORS))
    code = hashlib.sha256()
    for name in filter(plugins.is_reference, names):
        code.update(_source_of(plugins.load(name)))
    table = {"scenarios": chosen, "detectors": names, "code": code.hexdigest()[:16], **settings}
    if table["pfa_trials"] is None:
        table["pfa_trials"] = (
            round(min(_MOST_PFA_TRIALS, 200 / table["pfa"])) if table["pfa"] > 0 else 0
        )
    return Study.parse(table, "bad option")
