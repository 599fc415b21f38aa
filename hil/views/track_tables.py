"""Tracks as a table, on stdout, and the columns that the report's table shares."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from hil.tracking.points import TrackPoint
from hil.tracking.results import Track, Tracks, main_tracks
from hil.views import tables

_MOST_TRACKS = 20
_MOST_POINTS = 10

_HEADERS = {
    "cpi": "CPI",
    "time_s": "time s",
    "cell": "cell",
    "range_m": "range m",
    "velocity_mps": "m/s",
    "cells_per_cpi": "cells/CPI",
    "angle_deg": "angle",
}


def _decimals(values: Sequence[float], figures: int) -> int:
    """As many as give the largest of them this many significant figures."""
    largest = max(map(abs, values), default=0) or 1.0
    return min(max(figures - 1 - math.floor(math.log10(largest)), 0), 6)


def formats(points: Sequence[TrackPoint]) -> dict[str, str]:
    """The format of each attribute that is worth a column, such that its decimal points line up."""
    known = {
        key: values
        for key in _HEADERS
        if (values := [x for each in points if (x := getattr(each, key)) is not None])
    }
    if "range_m" in known and "velocity_mps" in known:
        del known["cells_per_cpi"]
    forms = {
        "cpi": "d",
        "time_s": f".{max(_decimals(known.get('time_s', []), 3), 3)}f",
        "range_m": f"z.{_decimals(known.get('range_m', []), 4)}f",
        "velocity_mps": f"+z.{_decimals(known.get('velocity_mps', []), 3)}f",
        "cells_per_cpi": "+z.3f",
    }
    return {key: forms.get(key, "z.1f") for key in known}


def _row(track: Track, point: TrackPoint, forms: Mapping[str, str], *, first: bool) -> list[object]:
    values = ((getattr(point, key), form) for key, form in forms.items())
    cells = ["-" if value is None else format(value, form) for value, form in values]
    if not first:
        return ["", *cells, "", ""]
    return [track.id, *cells, f"{track.hits} of {len(track.points)}", track.score]


def _chosen(tracks: Tracks) -> list[tuple[Track, list[TrackPoint]]]:
    """The main tracks have the most rows, since a few could hide their turns."""
    shown = sorted(tracks.strongest(_MOST_TRACKS), key=lambda each: each.id)
    main = {each.id for each in main_tracks(tracks)}
    share = (tables.MOST_ROWS - _MOST_POINTS * len(main)) // max(len(shown) - len(main), 1)
    chosen = []
    for track in shown:
        most = _MOST_POINTS if track.id in main else min(max(share, 2), _MOST_POINTS)
        count = len(track.points)
        indices = np.linspace(0, count - 1, min(count, most)).round().astype(int)
        chosen.append((track, [track.points[index] for index in indices]))
    return chosen


def print_tracks(tracks: Tracks) -> None:
    """A few points of each of the strongest, from its first to its last."""
    chosen = _chosen(tracks)
    forms = formats([point for _, points in chosen for point in points])
    rows = [
        _row(track, point, forms, first=not index)
        for track, points in chosen
        for index, point in enumerate(points)
    ]
    if rows:
        tables.print_table(["track", *(_HEADERS[key] for key in forms), "seen in", "score"], rows)
    if len(rows) < (count := sum(len(track.points) for track in tracks)):
        print(f"These are {len(rows)} of {count} points; --csv or --json gives them all.\n")
    main = main_tracks(tracks)
    tables.print_facts(
        {
            "tracks": f"{len(tracks)} in {tracks.cpis} CPIs",
            "strongest": ", ".join(f"track {x.id}" for x in main) if len(tracks) > 1 else None,
            "fixed": ", ".join(f"track {x.id}" for x, _ in chosen if x.kind == "fixed") or None,
            "from": f"{tracks.detector}, Pfa {tracks.pfa:g} a test",
            "false tracks": f"at most {tracks.false_tracks:g} expected in 1,000 CPIs of noise",
        }
    )
