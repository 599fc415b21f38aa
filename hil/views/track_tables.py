"""Tracks as tables: on stdout, and the columns that the pages share."""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from hil.jobs.trails import CPI, TIME_S, Quantity, Trail, Trails
from hil.tracking.results import Tracks
from hil.views import tables

Columns = dict[str, list[str]]  # each one's cells, by its header

MOST_TRACKS = 20
_MOST_POINTS = 10


def _form(trails: Trails, key: str) -> str:
    """One format for the attribute in all of them, so that a column's decimal points line up."""
    if key in ("cpi", "cell", "angle_deg"):
        return ".0f" if key == "cpi" else "z.1f"
    largest = np.nanmax([each.top(key) for each in trails], initial=0) or 1.0
    figures = 4 if key in ("time_s", "range_m") else 3
    return f"z.{min(max(figures - 1 - math.floor(math.log10(largest)), 1), 6)}f"


def _cells(values: ArrayLike, form: str) -> list[str]:
    return ["-" if math.isnan(each) else format(each, form) for each in np.ravel(values)]


def _ends(trail: Trail, key: str, form: str) -> str:
    known = trail[key][np.isfinite(trail[key])]
    return " to ".join(dict.fromkeys(_cells(known[[0, -1]], form))) if len(known) else "-"


def summary(trails: Trails) -> Columns:
    """A row for each track. Its ranges and its speed are the extremes of where it was seen."""
    rows = sorted(trails, key=lambda each: each.id)
    columns = {"track": [str(each.id) for each in rows]}
    if any(each.kind != "mover" for each in rows):
        columns["kind"] = [each.kind for each in rows]
    columns["CPIs"] = [_ends(each, "cpi", ".0f") for each in rows]
    if trails.time == TIME_S:
        columns[TIME_S.label] = [_ends(each, "time_s", _form(trails, "time_s")) for each in rows]
    if ranges := trails.range:
        for end, name in enumerate(["nearest", "farthest"]):
            values = [each.span(ranges.key)[end] for each in rows]
            columns[f"{name} ({ranges.unit})"] = _cells(values, _form(trails, ranges.key))
    rate = trails.velocity
    speeds = [each.top(rate.key) for each in rows]
    columns[f"top speed ({rate.unit})"] = _cells(speeds, _form(trails, rate.key))
    if trails.angle:
        angles = (_ends(each, "angle_deg", "z.0f") + "?" * each.may_be_aliased for each in rows)
        columns["angle (°)"] = list(angles)
    columns["seen in"] = [f"{each.hits} of {each.length}" for each in rows]
    columns["score"] = [f"{each.score:.0f}" for each in rows]
    return columns


def notes(trails: Trails) -> str:
    """What a reader of `summary` needs to be told."""
    aliased = "An angle with ? may be an alias." * any(each.may_be_aliased for each in trails)
    return f"{trails.note} {aliased}".strip()


def _points(trails: Trails, trail: Trail) -> Columns:
    """A few of those that had a detection, from the first to the last."""
    (seen,) = np.nonzero(trail["coasted"] == 0)
    chosen = seen[np.linspace(0, len(seen) - 1, min(len(seen), _MOST_POINTS)).round().astype(int)]
    columns = {"track": [str(trail.id)] + [""] * (len(chosen) - 1)}
    quantities: Iterable[Quantity | None] = CPI, trails.time, trails.range, trails.velocity
    for each in filter(None, quantities):
        sign = "+" * (each == trails.velocity)
        columns[each.label] = _cells(trail[each.key][chosen], sign + _form(trails, each.key))
    if trails.angle:
        marks = np.where(trail["angle_ambiguous"][chosen], "?", "")
        angles = _cells(trail["angle_deg"][chosen], _form(trails, "angle_deg"))
        columns["angle (°)"] = [angle + mark for angle, mark in zip(angles, marks, strict=True)]
    return columns


def _print(*parts: Columns) -> None:
    """Units go on a line of their own, so that the table fits 80 columns."""
    headers = [each.replace(" (", "\n(").replace("°", "deg") for each in parts[0]]
    tables.print_table(headers, (row for x in parts for row in zip(*x.values(), strict=True)))


def facts(tracks: Tracks) -> dict[str, object]:
    return {
        "tracks": f"{len(tracks)} in {tracks.cpis} CPIs",
        "from": f"{tracks.detector}, Pfa {tracks.pfa:g} a test",
        "false tracks": f"at most {tracks.false_tracks:g} expected in 1,000 CPIs of noise",
    }


def print_tracks(tracks: Tracks) -> None:
    """A few points of the main ones, and then a row for each of the strongest."""
    trails = Trails.of(tracks, most=MOST_TRACKS)
    if trails.main:
        _print(*(_points(trails, each) for each in trails.main))
    if trails:
        columns = summary(trails)
        _print({k: v for k, v in columns.items() if k != "CPIs" or trails.time == CPI})
    if tracks:
        print(f"{notes(trails)} --csv or --json gives every point of every track.\n".lstrip())
    tables.print_facts(facts(tracks))
