"""The live page's plan, maps, limits and micro-Doppler."""

import json

import numpy as np
import pytest

import hil
from hil.jobs.live_feed import Feed
from hil.jobs.live_signatures import Signatures
from hil.jobs.trails import Trail, Trails
from hil.tracking.tracker import Recent, Tracker
from hil.views.live_server import serving_page
from tests.views.by_hand import track_of

WALK = np.linspace(5, 9, 10)


def fed(path):
    feed = Feed("a")
    hil.replay(path, live=feed)
    return feed


@pytest.fixture(scope="module")
def feed(crossing):
    return fed(crossing)


@pytest.fixture
def frame(feed, monkeypatch):
    monkeypatch.setattr("hil.jobs.live_feed.FRAME_S", -1)
    return lambda track=None: json.loads(feed.frame(track))


def ridge(frame):
    signature = frame["doppler_time"]
    return np.take(signature["doppler"]["values"], np.argmax(signature["rows"], axis=0))


def test_the_frame_has_a_plan_and_a_range_angle_map_that_fit_the_movers(frame):
    frame = frame()
    ends = sorted((each["trail"]["x_m"][-1], each["trail"]["y_m"][-1]) for each in frame["tracks"])
    np.testing.assert_allclose(ends, [(-2.4, 8.95), (2.68, 7.35)], atol=0.2)
    row, column = np.unravel_index(np.argmax(frame["range_angle"]), np.shape(frame["range_angle"]))
    peak = frame["range"]["values"][column], frame["angle"]["values"][row]
    assert peak == pytest.approx((8, 20), abs=2)
    limits = {"range": (4, 14), "doppler": (-5, 4), "x": (-4, 3.5), "y": (5, 12.5)}
    assert frame["limits"] == {key: pytest.approx(x, abs=1.5) for key, x in limits.items()}


def test_the_micro_doppler_is_the_reports_and_follows_one_track(frame, crossing):
    for track in hil.track(hil.replay(crossing)):
        chosen = frame(track.id)
        signature = chosen["doppler_time"]
        assert signature["tracks"] == [track.id]
        np.testing.assert_allclose(ridge(chosen), track.points[0].velocity_mps, atol=0.7)
        times = signature["time"]["values"]
        assert len(times) > 20
        np.testing.assert_allclose(times, track.micro_doppler().time_s[-len(times) :], atol=1e-5)
    assert frame(99)["doppler_time"]["tracks"] == frame()["doppler_time"]["tracks"] != []


def test_the_page_keeps_to_a_track_for_as_long_as_it_lives(feed, monkeypatch):
    monkeypatch.setattr(Signatures, "tracks", {1, 2})
    signatures = Signatures(feed._signatures.tracker, 10)

    def follow(hits, live):
        points = (track_of(n, np.arange(count)).points for n, count in enumerate(hits, 1))
        return signatures.follow(
            Trails([Trail.of(n, "mover", x) for n, x in enumerate(points, 1)]), live
        )

    assert follow([5, 3, 9], {1, 2, 3}) == 1  # the third has no spectra
    assert follow([5, 8], {1, 2}) == 1
    assert follow([9, 8], {2}) == 2
    assert follow([9, 8], {}) == 2
    assert follow([], {}) is None


@pytest.fixture
def by_hand(monkeypatch):
    """In place of the tracker's: a mover with a gap and a doubtful angle, and two other kinds."""
    mover = track_of(1, WALK, coasted=[3, 4, 5], aliased=[8, 9])
    recent = [
        Recent(1, True, mover.points),
        Recent(2, True, track_of(2, 6 * WALK).points, "ghost", 1),
        Recent(3, True, track_of(3, np.full(10, 2.0)).points, "fixed"),
    ]
    monkeypatch.setattr(Tracker, "since", lambda *_: recent)
    return recent


def test_the_frame_hides_no_track_but_draws_the_movers(frame, by_hand):
    shown = frame(2)
    assert [(x["kind"], x["ghost_of"], bool(x["trail"])) for x in shown["tracks"]] == [
        ("fixed", None, False),
        ("ghost", 1, False),
        ("mover", None, True),
    ]
    assert shown["tracks"][2]["trail"]["cpi"] == [0, 1, 2, None, 6, 7, 8, 9]
    assert shown["limits"]["range"][1] < 15
    del by_hand[0]
    assert [bool(each["trail"]) for each in frame()["tracks"]] == [True, False]


def axis_of(page, plot, axis):
    return page.evaluate(f"document.getElementById('{plot}').layout.{axis}axis.range")


def until_axis(page, plot, axis, limits):
    text = f"String(document.getElementById('{plot}').layout.{axis}axis.range)"
    page.wait_for_function(f"() => {text} === '{limits[0]:g},{limits[1]:g}'")


@pytest.mark.slow
def test_a_viewer_sets_the_limits_and_chooses_the_track(page, feed, frame):
    fitted = frame()["limits"]["range"]
    with serving_page(feed, 0) as url:
        page.goto(url)
        page.wait_for_selector("body[data-cpi]")
        assert axis_of(page, "range-angle", "x") == fitted
        page.fill("[name=range-1]", "40")
        for plot in "range-angle", "range-doppler", "waterfall":
            until_axis(page, plot, "x", (fitted[0], 40))
        assert axis_of(page, "plan", "y")[1] >= 39.9
        page.click("#fit")
        until_axis(page, "waterfall", "x", fitted)
        zoom = "{'yaxis.range[0]': -1, 'yaxis.range[1]': 2.5}"
        page.evaluate(f"() => void Plotly.relayout('range-doppler', {zoom})")
        until_axis(page, "doppler-time", "y", (-1, 2.5))
        other = page.locator("#tracks button[aria-pressed=false]")
        number = other.inner_text()
        other.click()
        page.wait_for_selector(f"#along:text-is(', along track {number}')")


@pytest.mark.slow
def test_the_page_marks_aliases_and_says_what_it_leaves_out(page, feed, frame, by_hand):
    with serving_page(feed, 0) as url:
        page.goto(url)
        page.wait_for_selector("body[data-cpi]")
    row = ["1", "9", "9.00", "+4.44", "10.0?", "5.00", "9.00", "4.44", "seen"]
    assert page.locator("#tracks td").all_inner_texts() == row
    assert page.inner_text("#left-out").startswith(
        "1 fixed track and 1 ghost are left out. An angle"
    )
    lines = page.evaluate(
        "document.getElementById('plan').data.slice(0, 2).map(x => [x.line.dash, x.y])"
    )
    assert [(dash, [y is not None for y in ys]) for dash, ys in lines] == [
        (None, [True] * 3 + [False] + [True] * 2 + [False] * 2),
        ("dash", [False] * 5 + [True] * 3),
    ]


@pytest.mark.slow
def test_the_page_of_one_cell_has_a_spectrum_and_no_maps_of_range(page, one_cell):
    feed = fed(one_cell)
    np.testing.assert_allclose(np.abs(ridge(json.loads(feed.frame()))), 10, atol=1.2)
    with serving_page(feed, 0) as url:
        page.goto(url)
        page.wait_for_selector("body[data-cpi]")
    visible = [each.get_attribute("id") for each in page.locator(".plot:visible").all()]
    assert visible == ["range-doppler", "doppler-time"]
    assert axis_of(page, "range-doppler", "x") == pytest.approx([0, 12], abs=1.5)
