import csv
import json
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
from matplotlib import image
from scipy import stats

from hil.config.study import PAPERS_TEN, Scenario
from tests.support import ROOT, assert_binomial, hil, hil_json, started, wait_until

SMALL = "--channels", 2, "--pulses", 3, "--training", 4, "--pfa", 0.02


def pd_is(point, expected, trials):
    assert_binomial(round(point["pd"] * trials), trials, expected)
    assert point["pd_low"] <= point["pd"] <= point["pd_high"]


@pytest.mark.parametrize(
    "more", [(), ("--power-db", 7, "--steering-error-deg", 20, "--angle-deg", 10)]
)
def test_the_clairvoyant_detector_follows_its_closed_form(more):
    flags = "--detector", "clairvoyant", "--path", "5:4", "--sinr-db", "-3:6:3", "--trials", 20_000
    result = hil_json("evaluate", *flags, *more, "--pfa", 0.01)
    for point in result["curves"]:
        level = stats.gamma(9).isf(0.01) / (1 + 10 ** (point["sinr_db"] / 10))
        pd_is(point, stats.gamma(9).sf(level), 20_000)
    (summary,) = result["summary"]
    assert_binomial(round(summary["pfa"] * 20_000), 20_000, 0.01)
    exact_db = 10 * np.log10(stats.gamma(9).isf(0.01) / stats.gamma(9).isf(0.9) - 1)
    assert summary["sinr_db_pd90"] == pytest.approx(exact_db, abs=0.15)


def test_gamf_on_one_channel_and_one_pulse_follows_its_closed_form():
    """The sum of two exponentials, one with the target, over a gamma variable of order K."""
    flags = "--channels", 1, "--pulses", 1, "--training", 6, "--sinr-db", "0,8,16", "--pfa", 0.02
    result = hil_json("evaluate", "--detector", "gamf", *flags, "--trials", 20_000)
    level = result["summary"][0]["threshold"]
    assert stats.betaprime(2, 6).sf(level) == pytest.approx(0.02, rel=0.02)
    for point in result["curves"]:
        s = 10 ** (point["sinr_db"] / 10)
        pd_is(point, ((1 + s) * (1 + level / (1 + s)) ** -6 - (1 + level) ** -6) / s, 20_000)
        assert point["mvmp"] is None


@pytest.mark.slow
def test_the_papers_figures():
    """At Pfa 0.1, where thresholds are quick; docs/detectors.md has the run at 0.001."""
    result = hil_json(
        "evaluate", "--paper", "--pfa", 0.1, "--trials", 300, "--sinr-db", "-6:24:3", "--out", "p"
    )
    needs = {row["detector"]: row["sinr_db_pd90"] for row in result["summary"] if row["h"] == 6}
    assert tuple(needs) == PAPERS_TEN
    assert needs["clairvoyant"] < needs["m-tsa-1"] < needs["tsa-2"] < needs["gamf"]
    mvmp = [row["mvmp"] for row in result["curves"] if (row["detector"], row["h"]) == ("tsa-2", 6)]
    assert mvmp[0] == pytest.approx(15, abs=0.1)  # it sees one pulse of the sixteen
    assert mvmp[-1] < 0.2
    for name in "pd-l-10-h-6", "mvmp-l-10-h-6", "pd-l-16-h-0":
        assert image.imread(f"p/{name}.png").std() > 0.05
    with Path("p/curves.csv").open(newline="") as file:
        assert [float(row["pd"]) for row in csv.DictReader(file)] == [
            row["pd"] for row in result["curves"]
        ]


@pytest.mark.slow
def test_path_sum_leads_and_its_hetero_form_keeps_its_rate():
    names = "m-tsa-1,path-sum,path-sum-hetero,path-sum-persymmetric"
    flags = (
        "--sinr-db",
        "3:11:2",
        "--trials",
        3000,
        "--power-db",
        "0,-10,20",
        "--pfa-trials",
        30_000,
    )
    rows = hil_json("evaluate", "--detector", names, *flags)["summary"]
    m_tsa, path_sum, hetero, persymmetric = (row["sinr_db_pd90"] for row in rows[:4])
    assert m_tsa == pytest.approx(8.3, abs=0.4)
    assert persymmetric + 0.5 < path_sum < m_tsa - 1
    assert hetero < 10.6
    for row in rows[2::4]:
        assert_binomial(round(row["pfa"] * 30_000), 30_000, 1e-3)
    assert rows[8]["pfa"] > 0.05


def test_spillover_shares_the_echo_between_the_cells():
    signature = Scenario(pulses=4, l=2, h=1, spillover=True).signature()
    np.testing.assert_allclose(signature, [[0.875, 0.625, 0.375, 0], [0.125, 0.375, 0.625, 0]])
    np.testing.assert_array_equal(
        Scenario(pulses=4, l=2, h=1).signature(), [[1, 1, 0, 0], [0, 0, 1, 0]]
    )


def test_steering_error_costs_detection_and_the_covariance_does_not():
    np.save("m.npy", [[50, 49j], [-49j, 50]])
    flags = *SMALL, "--detector", "gamf", "--sinr-db", 12, "--trials", 4000
    on, off = hil_json("evaluate", *flags, "--steering-error-deg", "0,40")["curves"]
    assert off["pd_high"] < on["pd_low"]
    (other,) = hil_json("evaluate", *flags, "--covariance", "m.npy")["curves"]
    assert other["pd"] == pytest.approx(on["pd"], abs=0.04)


LONG = (
    "evaluate",
    *SMALL,
    "--detector",
    "m-tsa-1,gamf",
    "--sinr-db",
    "0:20:1",
    "--trials",
    1_000_000,
)


def parts_done(folder):
    state = Path(folder, "study.json")
    return json.loads(state.read_text())["chunks_done"] if state.exists() else 0


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    hil(*LONG, "--out", folder, "--workers", 3)
    return (folder / "curves.csv").read_text(), parts_done(folder)


@pytest.mark.slow
def test_a_killed_study_resumes_to_the_same_result(undisturbed):
    with started(*LONG, "--out", "s", "--workers", 1) as process:
        wait_until(lambda: parts_done("s"))
        process.kill()
    assert parts_done("s") < undisturbed[1]
    assert f"at part {parts_done('s')} of" in hil(*LONG, "--out", "s").stderr
    assert Path("s/curves.csv").read_text() == undisturbed[0]
    assert "another study" in hil(*LONG, "--out", "s", "--seed", 1, status=2).stderr


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_same_result(undisturbed):
    """The dashboard, HTTP and worker ports are all kept on the loopback address."""
    with ExitStack() as stack:

        def dask(role, *flags):
            local = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
            command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *local, *flags]
            process = stack.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL))
            stack.callback(process.kill)
            return process

        dask("scheduler", "--port", "0", "--scheduler-file", "scheduler.json")
        wait_until(
            lambda: (
                Path("scheduler.json").exists() and Path("scheduler.json").read_text().endswith("}")
            )
        )
        address = json.loads(Path("scheduler.json").read_text())["address"]
        workers = [dask("worker", address, "--nthreads", "1", "--no-nanny") for _ in range(2)]
        from distributed import Client

        with Client(address) as client:
            client.wait_for_workers(2, timeout=120)
        with started(*LONG, "--out", "s", "--scheduler", address) as process:
            wait_until(lambda: parts_done("s"))
            workers[0].kill()
            assert parts_done("s") < undisturbed[1]
            _, errors = process.communicate(timeout=240)
        assert process.returncode == 0, errors
        files = [ROOT / "recordings/road-v1.h5"] * 3  # a replay shares the same scheduler
        assert hil_json("replay", *files, "--scheduler", address) == hil_json("replay", *files)
    assert Path("s/curves.csv").read_text() == undisturbed[0]


def test_without_dask_the_remedy_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert (
        "dask[distributed]" in hil("evaluate", "--scheduler", "tcp://127.0.0.1:9", status=2).stderr
    )


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--training", 4), "K = 4 < Na = 8"),
        (("--path", "12:9"), "longer than the 16 pulses"),
        (("--path", "12"), "L:H"),
        (("--pulses", "2.5"), "whole number"),
        (("--detector", "amf"), "unknown detector"),
        (("--detector", "none.py:f"), "cannot load"),
        (("--sinr-db", "9:0"), "must rise"),
        (("--sinr-db", "0:1e9"), "must rise"),
        (("--pfa", 0), "more than 0"),
        (("--paper", "--training", 20), "fixes the scenario"),
        (("--channels", 1, "--detector", "gasd"), "constant"),
    ],
)
def test_a_mistake_is_refused_before_anything_is_made(flags, message):
    assert message in hil("evaluate", *flags, status=2).stderr
    assert not list(Path().iterdir())
