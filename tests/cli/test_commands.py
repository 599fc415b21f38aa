import csv
import json
import subprocess
import sys
from pathlib import Path

import pytest
from matplotlib import image

from tests.support import hil, hil_json

DETECTION_KEYS = {
    "cpi",
    "cell",
    "direction",
    "l",
    "h",
    "statistic",
    "threshold",
    "range_m",
    "angle_deg",
}


def capture(*more):
    uri = () if "--uri" in more else ("--uri", "sim:")
    return "capture", "--profile", "pluto-2r2t", *uri, "--out", "a.h5", "--cpis", 3, *more


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "hil", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.split("|")[-1].strip().split(".")[0] for line in result.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"numpy", "scipy", "numba", "h5py", "matplotlib", "pydantic", "adi", "iio"}


def test_the_demo_twice():
    result = hil_json("demo")
    assert result["score"]["found"] >= 22
    assert result["baseline"]["score"]["found"] <= 8
    assert result["ample_baseline"]["score"]["found"] >= 27
    assert result["manoeuvre"]["auto"]["score"]["found"] >= 24
    assert result["manoeuvre"]["cfar"]["score"]["found"] <= 12
    assert result["detections"][0].keys() >= DETECTION_KEYS
    assert image.imread(result["picture"]).std() > 0.1
    assert hil_json("replay", result["recording"])["detections"] == result["detections"]
    assert "hil-demo-2" in hil("demo", "--cpis", 2, "--live", "--live-port", 0).stdout
    assert hil_json("info", result["recording"])["cpis"] == 30
    assert hil_json("demo", "--cpis", 2, "--out", "hil-demo-2", "--force")["cpis"] == 2


def test_json_csv_and_table_agree():
    live = hil_json(*capture("--transmit", "--csv", "a.csv"))
    assert (live["cpis"], live["tests"], live["score"]["found"]) == (3, 7500, 3)
    with Path("a.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert rows == [
        {key: "" if value is None else str(value) for key, value in each.items()}
        for each in live["detections"]
    ]
    assert "3 of 3 found" in hil("replay", "a.h5").stdout


def test_replay_repeats_the_live_run_with_its_options_and_its_threshold(tmp_path, monkeypatch):
    live = hil_json(*capture("--transmit", "--pfa", 0.01, "--cells", "30:100"))
    monkeypatch.setenv("HIL_CACHE_DIR", str(tmp_path / "another machine"))
    replayed = hil_json("replay", "a.h5")
    assert replayed.items() >= {k: live[k] for k in ("tests", "crossings", "detections")}.items()
    assert not (tmp_path / "another machine").exists()


def test_listening_finds_no_target_and_no_range():
    result = hil(*capture("--json", "--pfa", 0.01))
    assert "--transmit" in result.stderr
    assert {each["range_m"] for each in json.loads(result.stdout)["detections"]} == {None}
    assert hil_json("info", "a.h5")["flags"]["no_range_zero"] == 3


def test_nothing_is_overwritten_without_force():
    Path("a.h5").write_text("mine")
    assert "--force" in hil(*capture(), status=2).stderr
    assert Path("a.h5").read_text() == "mine"
    hil(*capture("--force"))
    hil("replay", "a.h5", "--csv", "a.h5", "--force", status=2)
    assert "whole" in hil("info", "a.h5").stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (capture("--detector", "amf"), "unknown detector"),
        (capture("--pfa", 2), "pfa must be less than 1"),
        (capture("--pfa", 1e-20), "at least 1e-09"),
        (capture("--cells", "9"), "START:STOP"),
        (capture("--cells", "9:3"), "start < stop"),
        (capture("--scene", "moon"), "no scene 'moon'"),
        (capture("--cpis", 10**9), "past the limit"),
        (capture("--out", "missing/a.h5"), "no folder missing"),
        (capture("--uri", "ip:"), "names no radio"),
        (capture("--uri", "ip:127.0.0.1:9", "--profile", "paper"), "only in simulation"),
        (capture("--uri", "ip:127.0.0.1:9", "--seed", 1), "sim: only"),
        (("sim", "--profile", "paper", "--port", 0), "--uri sim:"),
        (("replay", "none.h5"), "No such file"),
        (("info", "."), "a folder"),
        (("info", "[red]\x1b[2J"), r"[red]\x1b[2J"),
    ],
)
def test_a_mistake_gets_one_message_and_leaves_no_file(arguments, message):
    result = hil(*arguments, status=2)
    assert message in result.stderr
    assert not result.stdout
    assert not list(Path().iterdir())
