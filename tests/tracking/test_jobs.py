"""Tracking from samples: the commands, the API, plans and public recordings."""

import csv
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import hil as api
from benchmarks.scenes.synthetic_detections import CELL_M, SPACE
from hil.bench import verdicts
from hil.config.plan import load_plan
from hil.config.scene import Target
from hil.studies.track_score import TrackScore, TrackTotals
from hil.tracking.points import TrackPoint
from hil.tracking.results import Track
from tests.support import ROOT, hil, hil_json, noise, profile_of, record, scene_of, simulate

KEYS = {"cpi", "time_s", "cell", "range_m", "velocity_mps", "angle_deg"}
CAPTURE = "capture", "--profile", "phaser", "--uri", "sim:", "--transmit", "--cpis", 8


def test_a_capture_and_its_recording_give_the_same_track():
    live = hil_json(*CAPTURE, "--track", "--out", "a.h5", "--csv", "live.csv")
    later = hil_json("track", "a.h5", "--csv", "later.csv")
    assert (live["detector"], later["detector"]) == ("auto", "auto")
    assert live["tracks"] == later["tracks"]
    assert live["detections"] == hil_json("replay", "a.h5")["detections"]
    assert later["pfa"] > live["pfa"]

    (track,) = later["tracks"]
    assert (track["id"], len(track["points"])) == (1, 8)
    for point in track["points"]:  # the cyclist of the yard scene
        assert set(point) >= KEYS
        assert point["time_s"] == round(point["time_s"], 6)  # as a detection's is
        assert point["range_m"] == pytest.approx(10 + 6 * point["time_s"], abs=0.15)
        assert point["velocity_mps"] == pytest.approx(6, abs=0.6)
        assert point["angle_deg"] == pytest.approx(5, abs=2.5)
    with Path("live.csv").open() as one, Path("later.csv").open() as other:
        rows = list(csv.DictReader(one))
        assert rows == list(csv.DictReader(other))
    assert [float(row["range_m"]) for row in rows] == [x["range_m"] for x in track["points"]]
    table = api.track("a.h5").to_pandas()
    assert (list(table.columns), len(table)) == (list(rows[0]), 8)
    assert "8 of 8" in hil("track", "a.h5").stdout

    (from_result,) = api.track(api.replay("a.h5"))
    assert from_result.points[-1].range_m == pytest.approx(track["points"][-1]["range_m"], abs=0.2)


def test_weak_detections_hold_a_target_that_is_mostly_missed():
    pulses = np.arange(80 * 16)
    cells = 24 + 8 * np.sin(2 * np.pi * pulses / (70 * 16))
    phase = 2 * np.pi * np.cumsum(0.25 + 2 * np.gradient(cells))
    data = noise(np.random.default_rng(0), len(pulses), 48)
    data += 0.85 * np.sinc(np.arange(48) - cells[:, None]) * np.exp(1j * phase)[:, None]
    np.save("a.npy", data)
    api.import_file("a.npy", "a.h5", axes="pulse,sample", domain="range", pulses=16)
    truth = cells.reshape(80, 16).mean(axis=1)
    plain = api.replay("a.h5", detector="auto").detections
    assert len({x.cpi for x in plain if abs(x.mid_cell - truth[x.cpi]) < 1.5}) < 0.5 * 80
    (track,) = api.track("a.h5")
    assert sum(abs(each.cell - truth[each.cpi]) < 1.5 for each in track.points) > 0.8 * 80


def test_a_walker_is_one_track():
    profile = profile_of("phaser", waveform={"prt_s": 1e-3, "pulses": 64}, window={"cells": 48})
    walker = {"kind": "walker", "range_m": 6, "velocity_mps": 1.4, "snr_db": 30}
    path = record(Path("a.h5"), *simulate(profile, scene_of(targets=[walker]), 20))
    assert len(api.replay(path, detector="auto").detections) > 1.5 * 20
    (track,) = api.track(path)
    assert len(track.points) == 20
    assert np.mean([each.velocity_mps for each in track.points]) == pytest.approx(1.4, abs=0.2)


def test_injected_targets_move_by_the_recordings_own_times():
    scene = "targets = [{ range_m = 600, velocity_mps = -20, sinr_db = 20, swerling = 0 }]"
    Path("scene.toml").write_text(scene)
    tracks = api.track(ROOT / "recordings/road-v1.h5", inject="scene.toml")
    last = max(tracks, key=lambda each: each.points[0].range_m).points[-1]
    assert last.time_s > 1.5  # three CPIs, with long gaps between them
    assert last.range_m == pytest.approx(600 - 20 * last.time_s, abs=2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("track", ROOT / "recordings/road-v1.h5", "--false-tracks", 0), "false_tracks"),
        (("track", ROOT / "recordings/road-v1.h5", "--extent-cells", "nan"), "extent_cells"),
        ((*CAPTURE, "--out", "a.h5", "--track", "--no-detect"), "--track needs detection"),
        ((*CAPTURE, "--out", "a.h5", "--false-tracks", 1), "go with --track"),
    ],
)
def test_bad_options_are_named(arguments, message):
    assert message in hil(*arguments, status=2).stderr


def test_a_result_takes_no_processing():
    with pytest.raises(ValueError, match="pfa need a recording"):
        api.track(api.replay(ROOT / "recordings/road-v1.h5"), pfa=0.01)


def test_a_plan_judges_coverage_and_false_tracks():
    path = ROOT / "tests/data/plan-v2.toml"
    assert load_plan(path)[0].tracking.false_tracks == 0.2
    found = {(x.scenario, x.check): x for x in api.verify(path, "sim:").results}
    assert {key: each.verdict for key, each in found.items()} == {
        ("a car", "track_coverage_at_least"): "pass",
        ("a car", "false_tracks_at_most"): "pass",
        ("too dim", "track_coverage_at_least"): "fail",
    }
    assert found["a car", "track_coverage_at_least"].measured == 1


def test_a_target_that_is_never_tracked_fails_its_coverage():
    never = TrackTotals(chances=40, covered=0, gaps=1, false_tracks=0)
    assert verdicts._coverage(never).interval()[1] < 0.6


def test_tracks_are_scored_against_truth():
    def track(cpis, cell):
        points = [TrackPoint(cpi, None, cell, None, None, 0, 0, 0, 0, False) for cpi in cpis]
        return Track(1, points, len(points), 10)

    score = TrackScore(SPACE)
    for cpi in range(10):
        score.add(cpi, [Target(range_m=c * CELL_M, snr_db=0) for c in (50, 51, 999)])
    tracks = [track(range(10), 50.5), track(range(2, 6), 50.5), track(range(3), 90)]
    tracks += [replace(track(range(10), x), kind=kind) for x, kind in ((50, "fixed"), (9, "ghost"))]
    assert score.totals(tracks) == TrackTotals(chances=20, covered=14, gaps=2, false_tracks=1)


@pytest.mark.parametrize(
    "scales", [{}, {"carrier_hz": 60.5e9, "prt_s": 1.142e-3, "cell_m": 0.01001}]
)
def test_the_acconeer_target_is_one_track_out_and_back(public_data, scales):
    source = public_data("acconeer-a121/small_tank.h5")
    api.import_file(source, "a.h5", axes="pulse,-,sample", domain="range", pulses=64, **scales)
    (main,) = api.track("a.h5").strongest(1)
    points = {each.cpi: each for each in main.points}
    # The first of 128 frames, the cell of their peak, and its Doppler bin.
    for frame, cell, doppler in (1792, 21, 17), (2048, 29, 16), (3712, 31, -25), (3840, 24, -25):
        pair = points[frame // 64], points[frame // 64 + 1]
        assert np.mean([each.cell for each in pair]) == pytest.approx(cell, abs=2.5)
        assert all(each.cells_per_cpi * doppler > 0 for each in pair)
        if scales:  # whose sign is not stated, and is the opposite of the usual one
            velocity_mps = np.mean([each.velocity_mps for each in pair])
            assert velocity_mps == pytest.approx(0.27 / 16 * doppler, rel=0.2)


def test_the_silicon_radar_mover_is_one_track_out_and_back(public_data):
    text = public_data("siradar-out-and-back/out-and-back.json").read_text()
    chirps = np.array(json.loads(text)["data"], float).view(complex).conj()
    np.save("a.npy", chirps)
    api.import_file("a.npy", "a.h5", axes="pulse,sample", domain="fmcw", pulses=16)
    tracks = api.track("a.h5")
    cells = np.array([each.cell for each in tracks.strongest(1)[0].points])
    assert len(cells) > 210
    assert [cells[i : i + 8].mean() for i in (0, 120, len(cells) - 8)] == pytest.approx(
        [9, 13, 8], abs=0.7
    )
    best, second = tracks.strongest(2)
    assert second.score < best.score / 10  # neither its image nor its ghost at zero beat rivals it
    assert any("mirror image" in each for each in tracks.warnings)


def test_the_a111_track_begins_where_its_mover_does(public_data):
    source = public_data("acconeer-a111/input.h5")
    options = {"axes": "pulse,channel,sample", "domain": "range", "pulses": 16, "decimate": 20}
    api.import_file(source, "a.h5", **options)
    (track,) = api.track("a.h5")
    first = track.points[0]
    last = track.points[-1]
    assert (first.cpi, last.cpi) == (7, 11)
    assert (first.cell, last.cell) == pytest.approx((285 / 20, 590 / 20), abs=1.5)
