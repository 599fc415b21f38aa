"""Runs as JSON or CSV."""

import csv
import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, astuple, fields
from pathlib import Path
from typing import Any, TextIO

from hil.scan.results import Detection
from hil.studies.batch import Replayed
from hil.studies.run import Run


def write_json(run: Run, extra: Mapping[str, Any], out: TextIO) -> None:
    out.write(json.dumps(run.totals() | dict(extra), allow_nan=False)[:-1] + ', "detections": [')
    for index, detection in enumerate(run.summary.detections()):
        out.write(("," if index else "") + "\n" + json.dumps(asdict(detection), allow_nan=False))
    out.write("]}\n")


def write_csv(run: Run, path: Path) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(field.name for field in fields(Detection))
        writer.writerows(astuple(detection) for detection in run.summary.detections())


def write_batch_json(results: Sequence[tuple[str, Replayed]], out: TextIO) -> None:
    files = [{"file": name, **result.totals, "error": result.error} for name, result in results]
    sums = {key: sum(each.get(key, 0) for each in files) for key in ("cpis", "tests", "crossings")}
    found = [
        {"file": name, **asdict(each)} for name, result in results for each in result.detections
    ]
    json.dump(sums | {"files": files, "detections": found}, out, allow_nan=False)
    out.write("\n")


def write_batch_csv(results: Sequence[tuple[str, Replayed]], path: Path) -> None:
    with path.open("w", newline="", encoding="utf-8", errors="backslashreplace") as file:
        writer = csv.writer(file)
        writer.writerow(["file", *(field.name for field in fields(Detection))])
        for name, result in results:
            # The same path, but one that a spreadsheet will not take for a formula.
            text = f"./{name}" if name.lstrip()[:1] in "=+-@" else name
            writer.writerows((text, *astuple(each)) for each in result.detections)
