"""Results as JSON or CSV."""

import csv
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, astuple, fields
from pathlib import Path
from typing import Any, TextIO

from hil.chain.results import Detection, Result
from hil.storage.outputs import drafting
from hil.tracking.results import COLUMNS, Tracks

Batch = Sequence[tuple[str, Result | str]]  # each file's name, and its result or its error

_COLUMNS = [field.name for field in fields(Detection)]


def write_json(result: Result, extra: Mapping[str, Any], out: TextIO) -> None:
    contents = result.totals() | dict(extra) | {"detections": map(asdict, result.detections)}
    if result.tracks is not None:
        contents |= {"false_tracks": result.tracks.false_tracks, "tracks": _tracks(result.tracks)}
    _write_json(contents | _later_keys(result), out)


def _later_keys(result: Result) -> dict[str, Any]:
    """They follow all the keys that the first releases had."""
    return {"fixed_crossings": result.fixed_crossings, "sensitivity": asdict(result.sensitivity)}


def write_tracks_json(tracks: Tracks, out: TextIO) -> None:
    _write_json(_public(tracks) | {"tracks": _tracks(tracks)}, out)


def _public(record: object) -> dict[str, Any]:
    return {key: value for key, value in vars(record).items() if not key.startswith("_")}


def _tracks(tracks: Tracks) -> Iterator[dict[str, Any]]:
    for track in tracks:
        public = _public(track)
        yield public | {"points": map(vars, track.points)}


def write_batch_json(results: Batch, out: TextIO) -> None:
    files = [
        {"file": name, "error": result}
        if isinstance(result, str)
        else {"file": name, **result.totals(), "damaged": result.damaged, "error": None}
        | _later_keys(result)
        for name, result in results
    ]
    done = [result for _, result in results if isinstance(result, Result)]
    sums = {key: sum(getattr(each, key) for each in done) for key in ("cpis", "tests", "crossings")}
    found = ({"file": name, **asdict(each)} for name, each in _detections(results))
    _write_json(sums | {"files": files, "detections": found}, out)


def _write_json(contents: Mapping[str, Any], out: TextIO) -> None:
    out.writelines(_pieces(contents))
    out.write("\n")


def _pieces(value: object) -> Iterator[str]:
    """An iterator becomes a list, one item at a time, since there can be millions."""
    if isinstance(value, Iterator):
        yield "["
        for index, item in enumerate(value):
            yield ",\n" if index else "\n"
            yield from _pieces(item)
        yield "]"
    elif isinstance(value, Mapping) and any(isinstance(x, Iterator) for x in value.values()):
        for index, (key, item) in enumerate(value.items()):
            yield f"{', ' if index else '{'}{json.dumps(key)}: "
            yield from _pieces(item)
        yield "}"
    else:
        yield json.dumps(value, allow_nan=False)


def _detections(results: Batch) -> Iterable[tuple[str, Detection]]:
    for name, result in results:
        if isinstance(result, Result):
            yield from ((name, each) for each in result.detections)


def write_csv(result: Result, path: Path) -> None:
    _write_csv(path, _COLUMNS, map(astuple, result.detections))


def write_tracks_csv(tracks: Tracks, path: Path) -> None:
    _write_csv(path, COLUMNS, tracks.rows())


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
