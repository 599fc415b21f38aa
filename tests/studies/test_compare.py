"""Detectors ranked on a recording."""

from pathlib import Path

import numpy as np
import pytest
from matplotlib import image
from scipy import optimize, special, stats

import hil as api
from hil.studies.pd_curve import Staircase
from tests.support import ROOT, hil, hil_json, noise

PULSES = 16
CELLS = 64
CPIS = 40
MINE = """
import numpy as np

def energy(cube, steering):
    return np.sum(np.abs(cube[0]) ** 2, axis=0)
"""


def recording(mover=0.0):
    data = noise(np.random.default_rng(0), CPIS * PULSES, CELLS)
    data[:, 30] += mover * np.exp(1j * np.arange(len(data)))
    np.save("a.npy", data)
    api.import_file("a.npy", "a.h5", axes="pulse,sample", domain="range", pulses=PULSES)
    return "a.h5"


def test_the_staircase_finds_pd_09_and_its_interval_covers_it():
    def measure(rng):
        stairs = Staircase(20.0)
        for _ in range(300):
            level_db = stairs.level_db(rng)
            stairs.add(level_db, level_db - 1.5 * rng.standard_normal(), 3.0)
        return stairs.curve(3.0, np.array([3.0]), rng)

    true_db = 3.0 + 1.5 * special.ndtri(0.9)
    curves = [measure(np.random.default_rng(seed)) for seed in range(20)]
    assert np.mean([each.sinr_db for each in curves]) == pytest.approx(true_db, abs=0.2)
    covered = sum(each.interval[0] < true_db < each.interval[1] for each in curves)
    assert covered >= stats.binom.ppf(0.001, 20, 0.95)
    assert max(np.ptp(each.interval) for each in curves) < 2


def test_a_detector_that_never_detects_reaches_nothing():
    stairs = Staircase(10.0)
    rng = np.random.default_rng(0)
    for _ in range(100):
        stairs.add(stairs.level_db(rng), -np.inf, 0.0)
    assert stairs.curve(0.0, np.zeros(1), rng).sinr_db is None


@pytest.mark.slow
def test_a_users_detector_is_ranked_where_theory_puts_it():
    Path("mine.py").write_text(MINE)
    flags = "--detectors", "mine.py:energy,coherent", "--trials", 120, "--max-speed-mps", 0
    found = hil_json("compare", recording(mover=3), *flags, "--clutter", "none")
    by_name = {each["detector"].rpartition(":")[2]: each for each in found["detectors"]}
    ours = by_name["coherent"]
    theirs = by_name["energy"]
    assert [each["rank"] for each in found["detectors"]] == [1, 2]
    assert ours["false_alarms"] == theirs["false_alarms"] == 20
    assert ours["steady"]["sinr_db"] < theirs["steady"]["sinr_db"]
    assert 0.05 < found["occupied"] < 0.2  # the mover, which is no false alarm

    # A Swerling II target, anywhere within its cell, scales a gamma variable.
    level = stats.gamma.isf(20 / CPIS / (CELLS * (1 - found["occupied"])), PULSES)
    straddle = np.sinc(np.linspace(0, 0.5, 50)) ** 2

    def pd(sinr_db):
        return stats.gamma.sf(level / (1 + 10 ** (sinr_db / 10) * straddle), PULSES).mean()

    expected_db = optimize.brentq(lambda sinr_db: pd(sinr_db) - 0.9, -10, 20)
    low, high = theirs["fluctuating"]["interval"]
    assert low - 0.5 < expected_db < high + 0.5
    assert np.ptp(image.imread(found["plot"])[..., :3], axis=2).mean() > 0.002


@pytest.mark.slow
def test_the_clutter_notch_does_not_decide_the_ranking():
    """At these scales, an eighth of all speeds are within half a Doppler bin of rest."""
    np.save("a.npy", noise(np.random.default_rng(0), CPIS * PULSES, CELLS))
    scales = {"carrier_hz": 60e9, "prt_s": 1e-3, "cell_m": 0.01}
    api.import_file("a.npy", "a.h5", axes="pulse,sample", domain="range", pulses=PULSES, **scales)
    flags = "compare", "a.h5", "--detectors", "cfar", "--trials", 100, "--clutter"
    filtered, bare = (hil_json(*flags, clutter) for clutter in ("mean", "none"))
    assert ["notch" in each["targets"] for each in (filtered, bare)] == [True, False]
    one, other = (each["detectors"][0]["steady"]["sinr_db"] for each in (filtered, bare))
    assert one == pytest.approx(other, abs=1.5)


def test_cpis_with_no_target_are_preferred_if_there_are_enough():
    data = noise(np.random.default_rng(0), 130 * PULSES, CELLS)
    data[: 20 * PULSES, 30] += 30 * np.exp(1j * np.arange(20 * PULSES))
    np.save("a.npy", data)
    api.import_file("a.npy", "a.h5", axes="pulse,sample", domain="range", pulses=PULSES)
    found = api.compare("a.h5", detectors="cfar", trials=30)
    assert (found.cpis, found.occupied) == (pytest.approx(110, abs=3), 0)
    assert any("only the other" in each for each in found.warnings)


def test_the_table_names_its_plot_and_keeps_an_earlier_one():
    Path("road-v1-compare.png").write_text("mine")
    flags = "--detector", "cfar", "--trials", 30
    result = hil("compare", ROOT / "recordings/road-v1.h5", *flags)
    assert "road-v1-compare-2.png" in result.stdout
    assert " to " in next(line for line in result.stdout.splitlines() if "cfar" in line)
    assert Path("road-v1-compare.png").read_text() == "mine"


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--detectors", "cfra"), "unknown detector"),
        (("--detectors", ","), "at least one"),
        (("--trials", 3), "trials"),
        (("--false-alarms", -1), "false_alarms"),
        (("--out", "a.txt"), ".png, .svg or .pdf"),
    ],
)
def test_bad_options_are_named(flags, message):
    assert message in hil("compare", ROOT / "recordings/road-v1.h5", *flags, status=2).stderr
