"""Tracks as a table, on stdout."""

from collections.abc import Iterator

import numpy as np

from hil.tracking.results import Track, Tracks
from hil.views import tables

_MOST_TRACKS, _MOST_POINTS = 20, 10

# Each column's attribute and format. One that is unknown throughout is left out.
_COLUMNS = {
    "CPI": ("cpi", "d"),
    "time s": ("time_s", ".3f"),
    "cell": ("cell", ".1f"),
    "range m": ("range_m", ".5g"),
    "m/s": ("velocity_mps", "+.3g"),
    "cells/CPI": ("cells_per_cpi", "+.3f"),
    "angle": ("angle_deg", ".1f"),
}


def _rows(track: Track, most: int) -> Iterator[dict[str, str]]:
    count = len(track.points)
    for index in np.linspace(0, count - 1, min(count, most)).round().astype(int):
        point = track.points[index]
        whole = {"track": track.id, "seen in": f"{track.hits} of {count}", "score": track.score}
        row = {name: "" if index else str(value) for name, value in whole.items()}
        for name, (key, form) in _COLUMNS.items():
            if (value := getattr(point, key)) is not None:
                row[name] = format(value, form)
        yield row


def print_tracks(tracks: Tracks) -> None:
    """A few points of each of the strongest, from its first to its last."""
    shown = sorted(tracks.strongest(_MOST_TRACKS), key=lambda each: each.id)
    each = min(tables.MOST_ROWS // max(len(shown), 1), _MOST_POINTS)
    if rows := [row for track in shown for row in _rows(track, each)]:
        names = [name for name in _COLUMNS if any(name in row for row in rows)]
        if "range m" in names and "m/s" in names:
            names.remove("cells/CPI")
        headers = ["track", *names, "seen in", "score"]
        tables.print_table(headers, ([row.get(name, "-") for name in headers] for row in rows))
    if len(rows) < (count := sum(len(track.points) for track in tracks)):
        print(f"These are {len(rows)} of {count} points; --csv or --json gives them all.\n")
    tables.print_facts(
        {
            "tracks": f"{len(tracks)} in {tracks.cpis} CPIs",
            "from": f"{tracks.detector}, Pfa {tracks.pfa:g} a test",
            "false tracks": f"at most {tracks.false_tracks:g} expected in 1,000 CPIs of noise",
        }
    )
