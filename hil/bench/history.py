"""A plan's figures over many runs, and which of them are drifting the wrong way.

The file has a row for each figure of each run: CSV if it is named so, and otherwise JSON Lines.
"""

import csv
import io
import json
import math
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import ConfigDict, field_validator

from hil import job_files
from hil.bench.verdicts import Check
from hil.errors import InputError
from hil.formats.text import decode, read_bytes
from hil.storage.outputs import check_output, drafting
from hil.validation import Model, Number

FORMAT = 1
LOOP = "loop_snr_db"
_MOST_BYTES = 16 << 20  # about twenty years of nightly runs of ten checks
_FEWEST_RUNS = 5
_LATEST_RUNS = 30
_FALSE_TREND = 0.01  # the chance that a steady figure is said to drift, at any one run
_FORMULA = re.compile(r"['\s]*[=+\-@]")
_NUMBERS = ("format", "measured", "low", "high", "limit", "chance")


class Row(Model):
    model_config = ConfigDict(extra="allow")  # so that a column of the user's notes is kept

    format: Literal[1] = 1
    time: datetime
    plan: str
    scenario: str = ""  # empty for a figure of the whole bench
    check: str
    verdict: str = ""
    measured: Number | None = None
    low: Number | None = None
    high: Number | None = None
    limit: Number | None = None
    chance: Number | None = None

    @field_validator("time")
    @classmethod
    def _utc_unless_stated(cls, time: datetime) -> datetime:
        return time if time.tzinfo else time.replace(tzinfo=UTC)


def rows_of(plan: str, results: Sequence[Check], loop_snr_db: object) -> list[Row]:
    run = {"time": datetime.now(UTC), "plan": plan}
    tables: list[dict[str, object]] = [
        {"scenario": each.scenario, "check": each.check, "verdict": each.verdict, **each.figures}
        for each in results
    ]
    if loop_snr_db is not None:
        tables.insert(0, {"check": LOOP, "measured": loop_snr_db})
    return [Row.parse(run | each, "this run") for each in tables]


class History:
    """Making one checks the file, so that a bad one is refused before anything transmits."""

    def __init__(self, path: Path, *others: Path) -> None:
        self.path = path
        check_output(path, *others, force=True)
        self._read()

    def _read(self) -> list[Row]:
        if not self.path.exists():
            return []
        job_files.forget(self.path)  # it is read only to be added to
        text = decode(read_bytes(self.path, _MOST_BYTES, "a history")).strip()
        job_files.forget(self.path)
        origin = f"{self.path} is not a history from 'hil verify'"
        try:
            tables = list(_json_lines(text) if text.startswith("{") else _csv_rows(text))
        except (ValueError, csv.Error, RecursionError) as error:
            raise InputError(f"{origin}: {error}") from None
        if any(isinstance(x := each.get("format"), int | float) and x > FORMAT for each in tables):
            raise InputError(f"{self.path} has a newer format than {FORMAT}; upgrade sdr-hil")
        return [Row.parse(each, f"{origin}: row {n}") for n, each in enumerate(tables, 1)]

    def add(self, new: Sequence[Row]) -> list[Row]:
        """Save these after the rows that the file has by now, and give them all."""
        rows = [*self._read(), *new]
        tables = [each.model_dump(mode="json") for each in rows]
        with drafting(self.path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
            if self.path.suffix.lower() != ".csv":
                file.writelines(f"{json.dumps(each)}\n" for each in tables)
                return rows
            writer = csv.DictWriter(file, list({key: 0 for each in tables for key in each}))
            writer.writeheader()
            for table in tables:
                writer.writerow({k: _guarded(v) for k, v in table.items()})
        return rows


def _guarded(value: object) -> object:
    """An apostrophe in front keeps a spreadsheet from running a name as a formula."""
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value


def _unguarded(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def _json_lines(text: str) -> Iterator[dict[str, Any]]:
    for line in filter(str.strip, text.split("\n")):
        if not isinstance(table := json.loads(line), dict):
            raise ValueError("a line is not a JSON object")
        yield table


def _csv_rows(text: str) -> Iterator[dict[str, Any]]:
    """Also as a spreadsheet saves them again, with semicolons or tabs and decimal commas."""
    delimiter = max(",;\t", key=text.partition("\n")[0].count)
    reader = csv.DictReader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    names = [name.strip() for name in reader.fieldnames or ()]
    reader.fieldnames = [x.lower() if x.lower() in Row.model_fields else x for x in names]
    if text and not {"time", "plan", "check"} <= {*reader.fieldnames}:
        raise ValueError("it lacks the columns time, plan and check")
    for cells in reader:
        if any(cells.pop(None, ())):
            raise ValueError(f"line {reader.line_num} has more cells than the header")
        table: dict[str, Any] = {k: _unguarded(v) for k, v in cells.items() if v and v.strip()}
        table |= {key: float(table[key].replace(",", ".")) for key in _NUMBERS if key in table}
        if table:
            yield table


@dataclass(frozen=True)
class Series:
    """One figure, in each run that measured it."""

    scenario: str
    check: str
    rows: Sequence[Row]

    @property
    def values(self) -> list[float]:
        return [math.nan if each.measured is None else each.measured for each in self.rows]

    def drift(self) -> str | None:
        """A warning if the latest runs get steadily worse, by the Mann-Kendall test."""
        from scipy import stats  # it is slow to load, and only a history needs it

        values = np.array(self.values[-_LATEST_RUNS:])
        values = values[np.isfinite(values)]
        if len(values) < _FEWEST_RUNS or not np.ptp(values):
            return None
        falls = self.check == LOOP or self.check.endswith("least")
        order = np.arange(len(values))
        test = stats.kendalltau(order, values, alternative="less" if falls else "greater")
        if not test.pvalue < _FALSE_TREND:
            return None
        slope = np.polyfit(order, values, 1)[0]
        limit = self.rows[-1].limit
        text = (
            f"{self.check}{f' of {self.scenario!r}' * bool(self.scenario)} has drifted from "
            f"{values[0]:.3g} to {values[-1]:.3g} over the last {len(values)} runs"
        )
        if limit is None or not slope or (runs := (limit - values[-1]) / slope) <= 0:
            return text
        return f"{text}, and would reach its limit of {limit:g} in about {max(round(runs), 1)} more"


def series_of(rows: Sequence[Row], plan: str) -> list[Series]:
    """Those that this plan's latest measuring run has, in its order."""
    found: Mapping[tuple[str, str], list[Row]] = defaultdict(list)
    measured = sorted((x for x in rows if x.plan == plan and x.verdict != "error"), key=_time)
    for row in measured:
        found[row.scenario, row.check].append(row)
    latest = [(x.scenario, x.check) for x in measured if x.time == measured[-1].time]
    return [Series(*key, found[key]) for key in dict.fromkeys(latest)]


def _time(row: Row) -> datetime:
    return row.time
