"""Results as JSON or CSV."""

import csv
import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, astuple, fields
from pathlib import Path
from typing import Any, TextIO

from hil.chain.results import Detection, Result
from hil.storage.outputs import drafting

Batch = Sequence[tuple[str, Result | str]]  # each file's name, and its result or its error

_COLUMNS = [field.name for field in fields(Detection)]


def write_json(result: Result, extra: Mapping[str, Any], out: TextIO) -> None:
    _write_json(result.totals() | dict(extra), map(asdict, result.detections), out)


def write_batch_json(results: Batch, out: TextIO) -> None:
    files = [
        {"file": name, "error": result}
        if isinstance(result, str)
        else {"file": name, **result.totals(), "damaged": result.damaged, "error": None}
        for name, result in results
    ]
    done = [result for _, result in results if isinstance(result, Result)]
    sums = {key: sum(getattr(each, key) for each in done) for key in ("cpis", "tests", "crossings")}
    found = ({"file": name, **asdict(each)} for name, each in _detections(results))
    _write_json(sums | {"files": files}, found, out)


def _write_json(totals: Mapping[str, Any], detections: Iterable[object], out: TextIO) -> None:
    """One detection at a time, since there can be millions."""
    out.write(json.dumps(totals, allow_nan=False)[:-1] + ', "detections": [')
    for index, detection in enumerate(detections):
        out.write(("," if index else "") + "\n" + json.dumps(detection, allow_nan=False))
    out.write("]}\n")


def _detections(results: Batch) -> Iterable[tuple[str, Detection]]:
    for name, result in results:
        if isinstance(result, Result):
            yield from ((name, each) for each in result.detections)


def write_csv(result: Result, path: Path) -> None:
    _write_csv(path, _COLUMNS, map(astuple, result.detections))


def write_batch_csv(results: Batch, path: Path) -> None:
    rows = ((_not_a_formula(name), *astuple(each)) for name, each in _detections(results))
    _write_csv(path, ["file", *_COLUMNS], rows)


def _not_a_formula(path: str) -> str:
    """The same path, but one that a spreadsheet takes for text."""
    return f"./{path}" if path.lstrip()[:1] in "=+-@" else path


def _write_csv(path: Path, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    with (
        drafting(path) as draft,
        draft.open("w", newline="", encoding="utf-8", errors="backslashreplace") as file,
    ):
        writer = csv.writer(file)
        writer.writerow(columns)
        writer.writerows(rows)
