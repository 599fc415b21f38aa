"""Steady targets, and detectors that take a whole cube, in a study."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import hil
from tests.support import ROOT, assert_binomial, hil_json

SMALL = {"channels": 2, "pulses": 3, "training": 4, "pfa": 0.02}


def holds(point, expected, trials):
    assert_binomial(round(point["pd"] * trials), trials, expected)


@pytest.mark.parametrize("spillover", [False, True])
def test_the_bound_for_a_coherent_target_follows_its_closed_forms(spillover):
    scenario = {"pulses": 4, "path": (2, 1), "spillover": spillover, "swerling": [0, 1]}
    study = hil.evaluate(detector="clairvoyant", sinr_db=[-3, 3], pfa=0.01, **scenario)
    energy = 0.875**2 + 2 * 0.625**2 + 2 * 0.375**2 + 0.125**2 if spillover else 3
    for point in study.curves:
        sinr = energy * 10 ** (point["sinr_db"] / 10)
        steady = stats.ncx2(2, 2 * sinr).sf(-2 * np.log(0.01))
        drawn = 0.01 ** (1 / (1 + sinr))
        holds(point, drawn if point["swerling"] else steady, 5000)
    for row in study.summary:
        assert_binomial(round(row["pfa"] * 20_000), 20_000, 0.01)


def test_gamf_on_a_steady_target_follows_its_closed_form():
    """One channel's power in six samples, over that of K = 4, has a noncentral F distribution."""
    study = hil.evaluate(detector="gamf", swerling=0, sinr_db=[3, 9], **SMALL | {"channels": 1})
    for point in study.curves:
        ratio = stats.ncf(12, 8, 2 * 3 * 10 ** (point["sinr_db"] / 10))
        holds(point, ratio.sf(study.summary[0]["threshold"] * 4 / 6), 5000)


def power_in_the_beam(cube, steering):
    return np.sum(np.abs(np.tensordot(steering.conj(), cube, 1)) ** 2, axis=1)


def test_a_cube_detector_has_the_same_sinr_and_pfa_as_the_rest():
    """It sees the five pulses of the first cell, and estimates the clutter almost perfectly."""
    scenario = {"channels": 2, "pulses": 8, "path": (5, 3), "angle_deg": 20, "pfa": 0.05}
    study = hil.evaluate(
        detector=power_in_the_beam, swerling=0, sinr_db=[-2, 2], trials=600, **scenario
    )
    for point in study.curves:
        power = stats.ncx2(16, 2 * 5 * 10 ** (point["sinr_db"] / 10))
        holds(point, power.sf(stats.chi2(16).isf(0.05)), 600)
    assert_binomial(round(study.summary[0]["pfa"] * 4000), 4000, 0.05)


def test_stronger_test_cells_raise_a_cube_detectors_false_alarms():
    sizes = {"sinr_db": 0, "trials": 1, "pfa_trials": 300}
    study = hil.evaluate(detector=power_in_the_beam, power_db=3, **SMALL, **sizes)
    expected = stats.gamma(3).sf(stats.gamma(3).isf(0.02) / 10**0.3)
    assert_binomial(round(study.summary[0]["pfa"] * 300), 300, expected)


def test_a_study_of_a_cube_detector_resumes_from_plain_json(tmp_path):
    options = {"detector": power_in_the_beam, "sinr_db": 6, "trials": 60, "pfa_trials": 50}
    first = hil.evaluate(out=tmp_path, workers=1, **SMALL, **options)
    json.loads((tmp_path / "study.json").read_text(), parse_constant=pytest.fail)
    assert hil.evaluate(out=tmp_path, **SMALL, **options).summary == first.summary
    assert hil.evaluate(workers=2, **SMALL, **options).summary == first.summary


def test_the_swerling_column_comes_last_and_only_where_it_is_needed(tmp_path):
    options = {"detector": "clairvoyant", "sinr_db": 0, "trials": 10, "pfa": 0.1}
    plain = hil.evaluate(**options)
    mixed = hil.evaluate(swerling=[2, 0], out=tmp_path, **options)
    assert list(mixed.curves[0]) == [*plain.curves[0], "swerling"]
    assert mixed.summary[0] == plain.summary[0] | {"swerling": 2}
    assert (tmp_path / "pd-swerling-0.png").is_file()


def test_a_study_saved_before_there_was_a_choice_of_target():
    """It is found under the same name, and running it afresh draws the same trials."""
    saved = ROOT / "tests/data/study-v1.json"
    folder = Path("hil-study-8ecc1404")
    folder.mkdir()
    shutil.copy(saved, folder / "study.json")
    flags = [word for key, value in SMALL.items() for word in (f"--{key}", value)]
    flags += ["--detector", "clairvoyant,gamf", "--sinr-db", "0,6"]
    flags += ["--trials", 500, "--pfa-trials", 500]
    resumed = hil_json("evaluate", *flags)
    assert resumed["folder"] == folder.name
    counts = np.array(json.loads(saved.read_text())["counts"])[..., 0].ravel()
    assert [row["pd"] for row in resumed["curves"]] == list(counts / 500)
    assert hil_json("evaluate", *flags, "--force")["curves"][:2] == resumed["curves"][:2]
