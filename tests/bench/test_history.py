"""A plan's figures in JUnit, and over many runs."""

import csv
import json
import shutil
from datetime import UTC, datetime, timedelta
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

import hil as api
from hil.bench.history import History, Row, Series, series_of
from tests.support import ROOT, hil, hil_json

PLAN = """
bench = { loop_snr_db = 62 }
processing = { detector = "cfar" }
[[scenarios]]
name = "=1+1, $x^$ <car>"
cpis = 8
targets = [{ range_m = 400, velocity_mps = 45, snr_db = 20, swerling = 0 }]
expect = { pd_at_least = 0.5, angle_error_deg_at_most = 9, no_gaps = true }
"""
NAME = "=1+1, $x^$ <car>"


@pytest.fixture(autouse=True)
def _plan():
    Path("plan.toml").write_text(PLAN)


def test_junit_has_each_figure_as_a_property():
    found = hil_json("verify", "plan.toml", "--uri", "sim:", "--junit", "a.xml")["results"]
    suite = ElementTree.parse("a.xml").find("testsuite")

    def properties(element):
        return {each.get("name"): each.get("value") for each in element.find("properties")}

    for result, case in zip(found, suite.findall("testcase"), strict=True):
        assert float(properties(case)["measured"]) == result["measured"]
        assert float(properties(suite)[f"{NAME}.{result['check']}"]) == result["measured"]
    assert properties(suite.find("testcase")).keys() == {
        "measured",
        "low",
        "high",
        "limit",
        "chance",
    }


@pytest.mark.slow
@pytest.mark.parametrize("name", ["h.csv", "h.jsonl"])
def test_a_slow_loss_shows_before_it_fails(name):
    for night in range(5):
        Path("bench.toml").write_text(
            f'cable = {{wiring="pairs", attenuation_db={30 + night / 2}}}'
        )
        found = api.verify("plan.toml", "sim:", scene="bench.toml", history=name)
        assert found.passed
        drifting = [each for each in found.warnings if each.startswith("loop_snr_db")]
        assert drifting == ["loop_snr_db has drifted from 62.1 to 60.1 over the last 5 runs"] * (
            night > 3
        )
    assert found.trend.read_bytes().startswith(b"\x89PNG")
    lines = Path(name).read_text().splitlines()
    rows = list(csv.DictReader(lines) if name == "h.csv" else map(json.loads, lines))
    assert len(rows) == 5 * 4
    assert rows[-1]["scenario"] == "'" * (name == "h.csv") + NAME


def series(values, check="pd_at_least", limit=0.8):
    start = datetime(2026, 1, 1, tzinfo=UTC)
    rows = [
        Row(time=start + timedelta(days=n), plan="p", check=check, measured=value, limit=limit)
        for n, value in enumerate(values)
    ]
    return Series("", check, rows)


def test_only_a_drift_toward_failure_is_a_warning():
    falling = np.linspace(0.99, 0.9, 10)
    assert series(falling).drift().endswith("limit of 0.8 in about 10 more")
    assert not series(falling[::-1]).drift()
    assert not series(falling, "pfa_at_most").drift()
    steady = np.random.default_rng(0).normal(0.9, 0.02, (300, 20))
    assert sum(bool(series(each).drift()) for each in steady) <= 10  # 99.9% for a rate of 1%


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_history_that_a_spreadsheet_saved_again_keeps_its_rows_and_notes(encoding):
    text = "Format;Time;Plan;Scenario;Check;Measured;Notes\r\n"
    text += "1;2026-01-01 03:00:00;plan;;loop_snr_db;61,5;new cable\r\n;;;;;;\r\n"
    Path("h.csv").write_bytes(text.encode(encoding))
    api.verify("plan.toml", "sim:", history="h.csv")
    first, *rest = csv.DictReader(Path("h.csv").read_text().splitlines())
    assert (first["measured"], first["Notes"], len(rest)) == ("61.5", "new cable", 4)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("h.csv", "cpi,cell\n1,2\n", "not a history"),
        ("h.csv", '{"time": 1', "not a history"),
        ("h.csv", '{"format": 2}', "upgrade"),
        ("h.png", "", "also reads or writes"),
        ("plan.toml", PLAN, "also reads"),
    ],
)
def test_another_file_is_refused_and_kept(name, text, message):
    Path(name).write_text(text)
    flags = "--uri", "sim:", "--history", name, "--force"
    assert message in hil("verify", "plan.toml", *flags, status=2).stderr
    assert Path(name).read_text() == text


def test_a_picture_of_the_users_own_is_not_replaced():
    Path("h.png").write_text("mine")
    said = hil("verify", "plan.toml", "--uri", "sim:", "--history", "h.csv", status=2).stderr
    assert ("h.png exists" in said, Path("h.png").read_text()) == (True, "mine")


def test_a_night_on_which_the_bench_failed_is_kept_too():
    Path("off.toml").write_text('cable = {wiring = "pairs", attenuation_db = 200}')
    hil(
        "verify",
        "plan.toml",
        "--uri",
        "sim:",
        "--scene",
        "off.toml",
        "--history",
        "h.csv",
        status=1,
    )
    assert ",runs,error," in Path("h.csv").read_text()


def test_format_1_still_loads():
    shutil.copy(ROOT / "tests/data/history-v1.csv", "h.csv")
    found = series_of(History(Path("h.csv")).add([]), "example")
    assert (found[0].check, found[0].values, len(found)) == ("loop_snr_db", [62.1, 61.1], 12)
