"""A run as JSON or CSV. Both are streamed."""

import csv
import json
from collections.abc import Mapping
from dataclasses import asdict, astuple, fields
from pathlib import Path
from typing import Any, TextIO

from hil.scan.results import Detection
from hil.studies.run import Run


def totals(run: Run) -> dict[str, Any]:
    summary, score = run.summary, run.score
    return {
        "detector": run.scanner.name,
        "pfa": summary.processing.pfa,
        "cpis": summary.cpis,
        "tests": summary.tests,
        "crossings": summary.crossings,
        "score": score
        and {
            "chances": score.chances,
            "found": score.found,
            "pd": score.pd,
            "pd_interval": score.pd_interval,
            "false_alarms": score.false_alarms,
        },
        "warnings": run.warnings(),
    }


def write_json(run: Run, extra: Mapping[str, Any], out: TextIO) -> None:
    out.write(json.dumps(totals(run) | dict(extra), allow_nan=False)[:-1] + ', "detections": [')
    for index, detection in enumerate(run.summary.detections()):
        out.write(("," if index else "") + "\n" + json.dumps(asdict(detection), allow_nan=False))
    out.write("]}\n")


def write_csv(run: Run, path: Path) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(field.name for field in fields(Detection))
        writer.writerows(astuple(detection) for detection in run.summary.detections())
