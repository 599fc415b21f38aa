import http.client
import io
import json
import re
import socket
from dataclasses import replace
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import pytest
from matplotlib import image
from matplotlib.figure import Figure

import hil as api
from hil.burst import Flag
from hil.chain.choices import Choices
from hil.chain.detection_chain import DetectionChain
from hil.config.calibration import load_calibration
from hil.config.scene import load_scene
from hil.errors import InputError
from hil.jobs import report
from hil.jobs.axis_limits import Limits
from hil.jobs.even_sample import Thinned
from hil.jobs.live_feed import Feed
from hil.jobs.report import ReportData
from hil.runtime.run import Run
from hil.storage.reader import Reader
from hil.views import report_maps
from hil.views.labels import Labels
from hil.views.live_server import serving_page
from tests.support import ROOT, hil, hil_json, noise, record, simulate, small_profile, started

SETUP, BURSTS = simulate(small_profile(waveform={"prt_s": 8.5e-3}), load_scene("road"), 12)
NASTY = '<img src=x onerror="alert(1)"></td></pre><script>alert(2)</script>{{ 7 * 7 }}'


def colourful(locator):
    """The share of an element's pixels that are not grey."""
    pixels = image.imread(io.BytesIO(locator.screenshot()))[..., :3]
    return np.mean(np.ptp(pixels, axis=2) > 0.1)


def test_the_report_stands_alone_and_text_stays_text(page, tmp_path):
    calibration = load_calibration(ROOT / "tests/data/calibration-v1.toml")
    valid_for = calibration.valid_for.model_copy(update={"serial": NASTY})
    setup = replace(
        SETUP,
        settings=SETUP.settings.model_copy(update={"context": {"hw_model": NASTY}}),
        calibration=calibration.model_copy(update={"valid_for": valid_for}),
    )
    bursts = [replace(b, flags=Flag.OVERFLOW) if b.index == 4 else b for b in BURSTS]
    path = record(tmp_path / "<b>a.h5", setup, bursts)
    hil("report", path, "--out", tmp_path / "a.html", "--patches", 4, "--compare", "gamf")
    assert (tmp_path / "a.html").stat().st_size < 1e6

    page.goto((tmp_path / "a.html").as_uri())
    text = page.inner_text("body")
    assert (page.inner_text("h1"), text.count(NASTY)) == ("<b>a.h5", 2)
    assert page.locator("script").count() == 0
    pictures = page.eval_on_selector_all("img", "all => all.map(i => [i.id, i.naturalWidth > 400])")
    names = (
        "plan tracks range-doppler range-angle doppler-time statistic history patches comparison"
    )
    assert pictures == [[name, True] for name in [*names.split(), "timeline"]]
    box = page.locator("#range-doppler").bounding_box()
    assert box["y"] + box["height"] < page.viewport_size["height"] + 50  # on the first screen
    assert min(colourful(page.locator(each)) for each in ("#range-doppler", "#doppler-time")) > 0.4
    (track,) = page.inner_text("#track-table").splitlines()[1:]
    assert track.split("\t")[:2] == ["1", "0 to 11"]
    assert 0.005 < colourful(page.locator("#timeline")) < 0.03  # one CPI of one flag
    assert "overflow in 1" in text
    replayed = hil_json("replay", path)
    ours, other = (row.split("\t") for row in page.inner_text("#detectors").splitlines()[1:])
    assert ours[:3] == ["m-tsa-1", str(replayed["crossings"]), str(len(replayed["detections"]))]
    assert other[0] == "gamf"


def test_a_long_recording_costs_the_report_no_more(tmp_path, monkeypatch):
    monkeypatch.setattr(report, "_MOST_CPIS", 10)
    bursts = [replace(BURSTS[i % 12], index=i, flags=Flag.GAP * (i == 333)) for i in range(500)]
    with Reader(record(tmp_path / "a.h5", SETUP, bursts)) as reader:
        found = ReportData(reader, Choices(), [], shown_cpi=7, most_patches=3)
        found.gather(lambda: None)
        edges, counts = found.timeline()
    assert (found.outcomes[0].totals["cpis"], found.shown.cube.cpi) == (11, 7)
    assert len(found.patches.items()) == 3
    (where,) = np.flatnonzero(counts[Flag.GAP])
    assert edges[where] <= 333 < edges[where + 1]


def test_labels_of_one_place_stay_apart_and_within_the_plot():
    axes = Figure(figsize=(11, 3.1), layout="constrained").subplots()
    labels = Labels(axes)
    for number in range(3):
        labels.add(f"track {number}", (0.5, 1.0))
    axes.figure.draw_without_rendering()
    boxes = [each.get_window_extent() for each in axes.texts]
    assert [box.count_overlaps(boxes) for box in boxes] == [1, 1, 1]
    assert max(box.y1 for box in boxes) < axes.bbox.y1


def test_thinning_is_even_and_bounded():
    thinned = Thinned(10)
    for number in range(100_000):
        thinned.add(lambda number=number: number)
    assert len(thinned._kept) <= 40
    np.testing.assert_allclose(thinned.items(), np.linspace(0, 100_000, 10), atol=5000)


@pytest.mark.parametrize("count", [0, 2])
def test_a_report_of_nothing_or_of_zeros_says_so(tmp_path, count):
    bursts = [replace(burst, samples=0 * burst.samples) for burst in BURSTS[:count]]
    flags = "report", record(tmp_path / "a.h5", SETUP, bursts), "--compare", "none", "--out"
    asked = hil(*flags, tmp_path / "a.html", *(["--cpi", 1] if count else []))
    assert ("not the one mapped" in asked.stderr) == bool(count)
    assert "No CPI could be tested" in (text := (tmp_path / "a.html").read_text())
    assert "No CPI has a flag" in text
    assert "<img" not in text
    assert "exists" in hil(*flags, tmp_path / "a.html", status=2).stderr
    assert "also reads" in hil(*flags, tmp_path / "a.h5", "--force", status=2).stderr


@pytest.mark.slow
def test_the_live_page_follows_a_realtime_replay(page, tmp_path):
    loud = replace(BURSTS[3], flags=Flag.CLIPPED, samples=BURSTS[3].samples * 0 + 2047)
    bursts = [
        replace(BURSTS[i % 12] if i != 3 else loud, index=i, time_s=i / 8) for i in range(900)
    ]
    path = record(tmp_path / "<b>a.h5", SETUP, bursts)
    with started("replay", path, "--live", "--live-port", 0, "--realtime") as process:
        page.goto(re.search(r"http://127\.0\.0\.1:\d+/", process.stderr.readline())[0])
        drawn = set()
        while len(drawn) < 3 or max(drawn) < 8:
            page.wait_for_selector(
                "body[data-cpi]" + "".join(f':not([data-cpi="{i}"])' for i in drawn)
            )
            drawn.add(int(page.get_attribute("body", "data-cpi")))
        assert page.inner_text("h1") == "<b>a.h5"
        assert page.locator("#levels tr").count() == 2
        assert "receding" in page.inner_text("#detections")
        page.wait_for_selector("#counts .bad:has-text('clipped') b:text-is('1')")
        assert min(colourful(page.locator(each)) for each in ("#range-doppler", "#waterfall")) > 0.4
        page.wait_for_selector("#along:has-text('along track')")
        page.click("#pause")
        page.wait_for_timeout(1500)  # for a frame that was being drawn
        held = page.get_attribute("body", "data-cpi")
        assert page.locator("#tracks tr").count() > 0
        page.locator("#top").fill("60")
        page.wait_for_selector("#doppler-time .colorbar:has-text('50')")
        page.wait_for_timeout(500)
        assert page.get_attribute("body", "data-cpi") == held
        toolbar = page.locator("#waterfall .modebar-group").last.bounding_box()
        bar = page.locator("#waterfall .cbfill").bounding_box()
        assert toolbar["y"] + toolbar["height"] <= bar["y"]
        buttons = page.eval_on_selector_all(
            "#waterfall .modebar-btn", "all => all.map(each => each.dataset.title.split(' ')[0])"
        )
        assert buttons == ["Zoom", "Pan", "Reset", "Download"]
        page.click("#pause")
        page.wait_for_selector(f'body:not([data-cpi="{held}"])')
        process.kill()
        page.wait_for_selector("#state:has-text('the run has ended')")
    with serving_page(Feed("next"), urlsplit(page.url).port):
        page.wait_for_selector("h1:has-text('next')")
        assert page.locator("#detections tr, #waterfall svg").count() == 0


def get(url, path, host=None):
    connection = http.client.HTTPConnection(urlsplit(url).netloc, timeout=60)
    connection.request("GET", path, headers={"Host": host} if host else {})
    reply = connection.getresponse()
    return reply.status, reply.read()


def test_viewers_that_never_read_hold_nothing_up(monkeypatch):
    monkeypatch.setattr("hil.jobs.live_feed.FRAME_S", 0)
    feed = Feed("a")
    run = Run(DetectionChain(SETUP, SETUP.processing))
    with serving_page(feed, 0) as url:
        stuck = [socket.create_connection(("127.0.0.1", urlsplit(url).port)) for _ in range(6)]
        for viewer in stuck:
            viewer.sendall(b"GET /plotly.js HTTP/1.1\r\nHost: localhost\r\n\r\n")
        feed.start(SETUP, run)
        with feed._framing:  # as if a frame were being made, all through the run
            run.over(BURSTS, lambda burst, scan: (feed.received(burst), feed.tested(burst, scan)))
        frame = json.loads(get(url, "/frame")[1])
        for viewer in stuck:
            viewer.close()
    assert (frame["counts"]["scanned"], frame["waterfall"]["cpis"]) == (12, list(range(12)))
    brightest = np.array(frame["range"]["values"])[np.argmax(frame["waterfall"]["rows"], axis=1)]
    np.testing.assert_allclose(brightest, [b.truth[0].range_m + 3 for b in BURSTS], atol=8)
    (track,) = frame["tracks"]
    np.testing.assert_allclose(track["ranges"], [b.truth[0].range_m + 3 for b in BURSTS], atol=5)
    assert track["last"]["velocity_mps"] == pytest.approx(45, rel=0.2)
    peak_db = 20 * np.log10(np.abs(BURSTS[-1].samples).max(axis=(1, 2, 3)) / 2048)
    np.testing.assert_allclose(frame["levels"]["peak"], peak_db, atol=0.06)


def test_the_server_gives_only_its_own_files_under_its_own_name():
    with serving_page(Feed("a"), 0) as url:
        assert json.loads(get(url, "/frame")[1])["state"] == "preparing"
        assert get(url, "/../report.html")[0] == 404
        assert get(url, "/frame", host="example.invalid")[0] == 403
        with (
            pytest.raises(InputError, match="--live-port"),
            serving_page(Feed("b"), urlsplit(url).port),
        ):
            pass


def test_capture_feeds_the_page(tmp_path, monkeypatch):
    seen = []
    monkeypatch.setattr(Feed, "tested", lambda _, burst, __: seen.append(burst.index))
    flags = "--profile", "pluto-2r2t", "--uri", "sim:", "--out", tmp_path / "a.h5", "--cpis", 2
    result = hil("capture", *flags, "--transmit", "--live", "--live-port", 0, "--json")
    assert "live page: http://127.0.0.1:" in result.stderr
    assert (json.loads(result.stdout)["cpis"], seen) == (2, [0, 1])


@pytest.mark.parametrize("sign", [1, -1])
def test_doppler_over_time_shows_the_targets_velocity_whatever_its_sign(sign):
    time_s = 1e-3 * np.arange(20 * 16)
    scales = {"carrier_hz": 3e9, "prt_s": 1e-3, "cell_m": 0.3}
    range_m = 4 + 5 * time_s + 20 * time_s**2
    phase = np.exp(-sign * 4j * np.pi * range_m / 0.1)
    echo = 5 * np.sinc(np.arange(48) - range_m[:, None] / 0.3) * phase[:, None]
    np.save("a.npy", echo + noise(np.random.default_rng(0), *echo.shape))
    api.import_file("a.npy", "a.h5", axes="pulse,sample", domain="range", pulses=16, **scales)
    with Reader(Path("a.h5")) as reader:
        found = ReportData(reader, Choices({"detector": "auto"}), [], most_cpis=7)
        found.gather(lambda: None)
    ((_, reported),) = found.tracking.signatures
    (track,) = api.track(api.replay("a.h5", detector="auto"))
    for signature in reported, track.micro_doppler():
        brightest = signature.velocity_mps[np.argmax(signature, axis=0)]
        np.testing.assert_allclose(brightest, 5 + 40 * signature.time_s, atol=1)

    everything = Limits(range=(0, 14), velocity=(-99, 99))
    (axes, _) = report_maps.range_doppler(found.shown, found.tracking, everything).axes
    assert [*axes.get_xlim(), *axes.get_ylim()] == pytest.approx([0, 14, -25, 25], abs=0.1)
    rings = axes.collections[1].get_offsets()
    shown_s = 0.016 * found.shown.cube.cpi + 0.0075
    true = 4 + 5 * shown_s + 20 * shown_s**2, 5 + 40 * shown_s
    assert np.abs(rings - true).max(axis=1).min() < 0.5


def test_a_window_of_few_cells_is_tracked_with_auto_too():
    setup = replace(SETUP, processing=SETUP.processing.changed({"detector": "cfar"}, "test"))
    with Reader(record(Path("a.h5"), setup, BURSTS)) as reader:
        found = ReportData(reader, Choices({"cells": (58, 69)}), [])
    assert found.tracking.chain.name == "auto"
