"""Each whole-cube detector in every job that takes a detector."""

import csv
import re
from pathlib import Path

import pytest

import hil
from tests.support import assert_binomial
from tests.support import hil as command

DETECTORS = ["cfar", "os-cfar", "coherent", "stap", "auto"]
each_detector = pytest.mark.parametrize("detector", DETECTORS)

CAR = "{ range_m = 400, velocity_mps = 45, angle_deg = 15, snr_db = 12, swerling = 0 }"
PLAN = f"""
bench = {{ wiring = "pairs", loop_snr_db = 62 }}

[[scenarios]]
name = "a car"
cpis = 12
targets = [{CAR}]
expect = {{ pd_at_least = 0.7, range_error_m_at_most = 4, angle_error_deg_at_most = 4 }}

[[scenarios]]
name = "a car that is too dim"
cpis = 12
targets = [{CAR.replace("12", "-20")}]
expect = {{ pd_at_least = 0.7 }}
"""


@pytest.fixture(scope="module")
def empty(tmp_path_factory):
    path = tmp_path_factory.mktemp("empty") / "empty.h5"
    hil.capture(
        "pluto-2r2t", "sim:", path, cpis=12, transmit=True, scene="empty-road", detect=False
    )
    return path


@each_detector
def test_a_capture_is_repeated_by_its_replay_and_its_report(detector):
    Path("car.toml").write_text(f"targets = [{CAR}]\nclutter = [{{ to_m = 1400, cnr_db = 30 }}]")
    options = {"detector": detector, "max_speed_mps": 60, "max_accel_mps2": 0}
    live = hil.capture(
        "pluto-2r2t", "sim:", "car.h5", cpis=3, transmit=True, scene="car.toml", **options
    )
    assert (live.detector, live.score.found) == (detector, 3)

    replayed = hil.replay("car.h5")
    assert (replayed.training, replayed.crossings) == (live.training, live.crossings)
    assert list(replayed.detections) == list(live.detections)
    table = replayed.to_pandas()
    car = table.loc[table.groupby("cpi")["sinr_db"].idxmax()]
    assert list(car["time_s"]) == pytest.approx([0.06375, 0.19975, 0.33575])
    # At 2.45 GHz and a PRT of 8.5 ms, 45 m/s is -6.252 times the PRF.
    assert list(car["doppler"]) == pytest.approx([-0.252] * 3, abs=0.01)

    command("report", "car.h5", "--out", "car.html", "--compare", "none", "--patches", 1)
    words = " ".join(re.sub(r"<[^>]+>", " ", Path("car.html").read_text("utf-8")).split())
    assert f"{len(live.detections)} detections by {detector} {live.crossings} crossings" in words


@pytest.mark.slow
@each_detector
def test_an_injected_target_is_found_only_when_it_is_strong(detector, empty):
    strong, weak = (
        hil.replay(empty, detector=detector, inject="probe", sinr_db=level).score
        for level in (18, -20)
    )
    assert (strong.chances, strong.found, weak.found) == (12, 12, 0)


@pytest.mark.slow
@each_detector
@pytest.mark.parametrize("through", ["cables", "a recording"])
def test_a_plan_passes_and_fails_as_it_should(detector, through, empty):
    Path("plan.toml").write_text(f'processing = {{ detector = "{detector}" }}{PLAN}')
    source = {"uri": "sim:"} if through == "cables" else {"recording": empty}
    verdicts = [each.verdict for each in hil.verify("plan.toml", **source).results]
    assert verdicts == ["pass", "pass", "pass", "fail"]


@pytest.mark.slow
def test_one_study_compares_them_with_the_papers_detectors():
    names = ["clairvoyant", "m-tsa-1", *DETECTORS]
    sizes = {"channels": 2, "training": 8, "pfa": 0.05, "trials": 20, "pfa_trials": 300}
    study = hil.evaluate(detector=names, swerling=[0, 1], sinr_db=[-25, 20], out="study", **sizes)
    for row in study.summary:
        assert_binomial(round(row["pfa"] * 300), 300, 0.05)
    with Path("study/curves.csv").open(newline="") as file:
        points = list(csv.DictReader(file))
    assert {(each["detector"], each["swerling"]) for each in points} == {
        (name, swerling) for name in names for swerling in "01"
    }
    for each in points:
        assert float(each["pd"]) >= 0.8 if float(each["sinr_db"]) > 0 else float(each["pd"]) <= 0.3
    assert {each.name for each in Path("study").glob("pd-*")} == {
        "pd-swerling-0.png",
        "pd-swerling-1.png",
    }
