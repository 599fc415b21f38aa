"""What tables and plots show of tracks."""

import io
import json
import re
from dataclasses import replace

import numpy as np
import pytest

from hil.jobs.trails import Trail, Trails
from hil.views.machine import write_tracks_json
from hil.views.track_tables import print_tracks
from tests.views.by_hand import drawn, new_axes, track_of, tracks_of

WALK = np.linspace(5, 9, 41)
OUT_AND_BACK = np.r_[np.linspace(4, 16, 41), np.linspace(16, 4, 61)[1:]]  # at 3 m/s, then 2
STREET = tracks_of(
    track_of(1, np.full(41, 2.0), score=900, kind="fixed"),
    track_of(2, WALK),
    track_of(3, 2 * WALK, score=500, kind="ghost", ghost_of=2),
    track_of(4, 3 * WALK, kind="ghost", ghost_of=2),
)


@pytest.fixture
def table(capsys):
    """Prints tracks, and gives the text and the cells of each track's own row."""

    def printed(tracks):
        print_tracks(tracks)
        text = capsys.readouterr().out
        rows = [
            re.split(" {2,}", x.strip()) for x in text.splitlines() if re.search(r"\d of \d", x)
        ]
        return text, rows

    return printed


def test_a_runner_who_comes_back_has_a_nearest_and_a_farthest_range_and_a_top_speed(table):
    _, rows = table(tracks_of(track_of(7, OUT_AND_BACK)))
    assert rows == [["7", "0.00 to 10.00", "4.00", "16.00", "3.00", "10", "101 of 101", "100"]]


def test_a_row_goes_by_where_the_track_was_seen(table):
    strayed = np.r_[9, 8, 7, 6, 30, 30, 6, 5, 4, 3]
    _, (row,) = table(tracks_of(track_of(1, strayed, coasted=[4, 5])))
    assert (row[2:4], row[-2]) == (["3.000", "9.000"], "8 of 10")


def test_only_the_main_tracks_list_their_points_and_the_weakest_are_counted(table):
    text, rows = table(
        tracks_of(*(track_of(n, WALK, score=n + 200 * (n == 2)) for n in range(1, 24)))
    )
    assert [int(row[0]) for row in rows] == [2, *range(5, 24)]
    points = re.findall(r"^ +(\d*) +\d+ +\d\.\d{3} +\d\.\d{3} +\+1\.00 +10\.0 *$", text, re.M)
    assert points == ["2", *[""] * 9]
    assert "3 weaker tracks are left out" in text


def test_tables_and_plots_go_by_movers_and_json_hides_nothing(table):
    note = "1 fixed track and 2 ghosts are left out."
    text, rows = table(STREET)
    assert [row[0] for row in rows] == ["2"]
    assert note in text
    assert note in STREET._repr_html_()
    axes = STREET.plot(ax=new_axes())
    assert (list(drawn(axes)), axes.get_title("right")) == (["track 2"], note)
    write_tracks_json(STREET, out := io.StringIO())
    found = json.loads(out.getvalue())["tracks"]
    assert [each["ghost_of"] for each in found] == [None, None, 2, 2]
    assert list(found[0]) == ["id", "points", "hits", "score", "kind", "ghost_of"]


def test_other_kinds_are_drawn_when_asked_for():
    axes = STREET.plot("range", ax=new_axes(), kinds=["mover", "ghost"])
    assert set(drawn(axes)) == {"track 2", "track 3 (ghost)", "track 4 (ghost)"}
    assert axes.get_title("right") == "1 fixed track is left out."
    with pytest.raises(ValueError, match="mover, fixed, ghost, not 'ghosts'"):
        STREET.plot(kinds="ghosts")


def test_a_person_who_sits_is_shown_when_nothing_moves(table):
    alone = tracks_of(STREET[0], replace(STREET[2], ghost_of=1))
    text, rows = table(alone)
    assert [row[:2] for row in rows] == [["1", "fixed"]]
    assert "There is no mover, so fixed tracks are shown. 1 ghost is left out." in text
    assert list(drawn(alone.plot(ax=new_axes()))) == ["track 1 (fixed)"]


def test_leakage_does_not_keep_a_person_who_sits_from_being_a_main_track():
    person = track_of(2, np.full(41, 4.0), score=50, kind="fixed")
    assert [each.id for each in Trails.of([STREET[0], person]).main] == [1, 2]


@pytest.mark.parametrize("view", ["plan", "range"])
@pytest.mark.parametrize(("missed", "kept"), [(2, [41]), (3, [10, 28])])
def test_a_run_of_more_than_two_coasted_points_is_a_gap(view, missed, kept):
    tracks = tracks_of(track_of(1, WALK, coasted=range(10, 10 + missed)))
    heights = drawn(tracks.plot(view, ax=new_axes()))["track 1"][:, 1]
    parts = np.ma.clump_unmasked(np.ma.masked_invalid(heights))
    assert [each.stop - each.start for each in parts] == kept


def test_a_point_between_two_gaps_is_a_dot():
    tracks = tracks_of(track_of(1, WALK, coasted=[*range(5, 10), *range(11, 20)]))
    (line,) = tracks.plot("range", ax=new_axes()).lines
    assert line.get_xydata()[line.get_markevery()].tolist() == [[1.0, 6.0]]


def test_an_angle_that_may_be_an_alias_is_marked(table):
    tracks = tracks_of(track_of(1, WALK, aliased=range(30, 41)), track_of(2, 2 * WALK))
    text, rows = table(tracks)
    assert [row[5] for row in rows] == ["10?", "10"]
    assert (text.count("10.0?"), "An angle with ? may be an alias" in text) == (3, True)
    for view in "plan", "angle", "range":
        axes = tracks.plot(view, ax=new_axes())
        dashed = [np.isfinite(x.get_ydata()).sum() for x in axes.lines if x.is_dashed()]
        assert (dashed, bool(axes.get_legend())) == (
            ([], False) if view == "range" else ([12], True)
        )


def test_the_plan_is_in_metres_and_to_scale():
    axes = tracks_of(track_of(1, WALK, 30.0)).plot(ax=new_axes())
    np.testing.assert_allclose(drawn(axes)["track 1"], np.outer(WALK, [0.5, 0.75**0.5]))
    assert axes.get_aspect() == 1


@pytest.mark.parametrize("view", ["plan", "range", "velocity"])
@pytest.mark.parametrize(("hits", "fitted"), [(5, False), (25, True)])
def test_a_brief_track_does_not_stretch_the_axes(view, hits, fitted):
    far = track_of(2, 300 + 7.6 * np.arange(hits))
    axes = tracks_of(track_of(1, OUT_AND_BACK), far).plot(view, ax=new_axes())
    near, beyond = (drawn(axes)[f"track {n}"][:, 1] for n in (1, 2))
    low, high = axes.get_ylim()
    assert low < near.min() < near.max() < high
    assert (beyond.max() < high, np.ptp(near) < 0.6 * (high - low)) == (fitted, fitted)


def test_a_long_track_is_thinned_but_keeps_its_extremes_and_its_gap():
    ranges_m = np.full(20_001, 10.0)
    ranges_m[7777] = 12
    trail = Trail.of(1, "mover", track_of(1, ranges_m, coasted=range(9001, 9004)).points)
    assert len(trail.rows) < 2100
    assert (trail.span("range_m").tolist(), trail.hits) == ([10, 12], 19_998)
    (gap,) = np.flatnonzero(np.isnan(trail["cpi"]))
    assert trail["cpi"][gap - 1] < 9001 < trail["cpi"][gap + 1]
    assert trail["cpi"][[0, -1]].tolist() == [0, 20_000]


def without(tracks, **unknown):
    bare = [replace(x, points=[replace(point, **unknown) for point in x.points]) for x in tracks]
    return tracks_of(*bare)


def test_what_the_data_cannot_tell_is_not_offered(table):
    one_channel = tracks_of(track_of(1, WALK, None))
    no_scales = without(one_channel, time_s=None, range_m=None, velocity_mps=None)
    one_cell = without(one_channel, range_m=None, cell=0.0)
    labels = [
        (axes.get_xlabel(), axes.get_ylabel())
        for axes in (each.plot(ax=new_axes()) for each in (one_channel, no_scales, one_cell))
    ]
    assert labels == [
        ("time (s)", "range (m)"),
        ("CPI", "range (cells)"),
        ("time (s)", "velocity (m/s)"),
    ]
    assert table(no_scales)[1] == [["1", "0 to 40", "10.0", "18.0", "0.200", "41 of 41", "100"]]
    assert table(one_cell)[1] == [["1", "0.000 to 4.000", "1.00", "41 of 41", "100"]]
    for tracks, view, cause in (
        (one_channel, "plan", "one channel"),
        (one_cell, "range", "one range cell"),
        (without(STREET, range_m=None, x_m=None, y_m=None), "plan", "no cell size"),
        (STREET, "map", "one of plan, range, velocity, angle"),
    ):
        with pytest.raises(ValueError, match=cause):
            tracks.plot(view, ax=new_axes())


@pytest.mark.parametrize("view", [None, "plan", "range", "velocity", "angle"])
def test_no_tracks_give_empty_axes_that_say_so(view):
    assert tracks_of().plot(view, ax=new_axes()).get_title("right") == "There are no tracks."
