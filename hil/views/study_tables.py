"""A study's results as CSV, JSON and a table."""

import csv
import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from hil.config.study import CUBE_CELLS, PAPERS_SWERLING
from hil.storage.outputs import drafting
from hil.studies.curves import PD_LEVELS, Curves
from hil.views.tables import print_line, print_table

Row = dict[str, Any]
FILES = ("summary.csv", "curves.csv")


def _band(name: str, values: Iterable[float]) -> Row:
    names = name, f"{name}_low", f"{name}_high"
    return {key: None if math.isnan(x) else float(x) for key, x in zip(names, values, strict=True)}


def _case(curves: Curves) -> Row:
    unused = {"cnr_db", "correlation"} if curves.scenario.covariance else set()
    return {
        "detector": curves.detector,
        **curves.scenario.model_dump(exclude={"covariance", "swerling", *unused}),
    }


def _targets(results: Sequence[Curves]) -> list[Row]:
    """The last column of each result's rows. A study of the paper's target alone has none."""
    named = any(each.scenario.swerling != PAPERS_SWERLING for each in results)
    return [{"swerling": each.scenario.swerling} if named else {} for each in results]


def summary_rows(results: Sequence[Curves]) -> Iterator[Row]:
    for each, target in zip(results, _targets(results), strict=True):
        row = _case(each) | _band("threshold", each.threshold) | _band("pfa", each.pfa)
        for level in PD_LEVELS:
            row |= _band(f"sinr_db_pd{100 * level:.0f}", each.required_sinr_db(level))
        yield row | target


def curve_rows(results: Sequence[Curves]) -> Iterator[Row]:
    for each, target in zip(results, _targets(results), strict=True):
        for sinr_db, pd, mvmp in zip(each.sinr_db, each.pd.T, each.mvmp.T, strict=True):
            row = _case(each) | {"sinr_db": float(sinr_db)} | _band("pd", pd)
            yield row | _band("mvmp", mvmp) | target


def write_csv(folder: Path, results: Sequence[Curves]) -> None:
    for name, rows in zip(FILES, (summary_rows(results), curve_rows(results)), strict=True):
        first = next(rows)
        with (
            drafting(folder / name) as draft,
            draft.open("w", newline="", encoding="utf-8") as file,
        ):
            writer = csv.DictWriter(file, list(first))
            writer.writeheader()
            writer.writerows([first, *rows])


def _level(curves: Curves, pd: float) -> str:
    value, low, high = curves.required_sinr_db(pd)
    if math.isnan(value):
        return f"< {curves.sinr_db[0]:g}" if curves.pd[0, 0] >= pd else f"> {curves.sinr_db[-1]:g}"
    return f"{value:.2f}" + ("" if math.isnan(high - low) else f" +-{(high - low) / 2:.2f}")


def _rate(value: float, low: float, high: float) -> tuple[str, str]:
    return ("-", "-") if math.isnan(value) else (f"{value:.2e}", f"{low:.2e} to {high:.2e}")


def print_summary(results: Sequence[Curves]) -> None:
    headers = (
        "detector",
        *(f"dB for Pd {level:g}" for level in PD_LEVELS),
        "measured Pfa",
        "95% interval",
    )
    for scenario in dict.fromkeys(each.scenario for each in results):
        group = [each for each in results if each.scenario == scenario]
        if group[0].label:
            print(group[0].label)
        rows = [
            (
                each.detector,
                *(_level(each, level) for level in PD_LEVELS),
                *_rate(*each.pfa),
            )
            for each in group
        ]
        print_table(headers, rows)
    if names := dict.fromkeys(each.detector for each in results if each.whole_cube):
        print_line(
            f"trained on a cube of {CUBE_CELLS} cells, not on K snapshots: {', '.join(names)}"
        )
