import numpy as np
import pytest

import hil
from hil.config.array import steering
from hil.config.processing import Processing
from hil.config.profile import load_profile
from hil.config.scene import load_scene
from hil.detectors.migration.training import TrainingWindow
from hil.dsp.beams import Beams
from hil.errors import InputError
from hil.extraction.paths import Path, best_path
from hil.studies.footprint import true_cells
from hil.studies.score import Score
from tests.support import assert_binomial, detect_all, scene_of, simulate

PLUTO = load_profile("pluto-2r2t")
PAPER = load_profile("paper")


def car(**keys):
    return {"range_m": 600, "velocity_mps": 45, "angle_deg": 15, "snr_db": 15} | keys


@pytest.mark.parametrize("snr_db", [15, 55])
@pytest.mark.parametrize(("velocity", "direction"), [(45, "receding"), (-45, "approaching")])
def test_one_detection_a_target_with_its_path(snr_db, velocity, direction):
    scene = scene_of(targets=[car(velocity_mps=velocity, snr_db=snr_db, swerling=0)])
    setup, bursts = simulate(PLUTO, scene, 12)
    others = 0
    for burst, scan in zip(bursts, detect_all(setup, bursts), strict=True):
        cells = true_cells(burst.truth[0], setup.sampling)
        (found,) = (each for each in scan.detections if abs(each.cell - cells[0]) < 6)
        others += len(scan.detections) - 1
        assert scan.crossings > 5
        assert found.direction == direction
        assert found.angle_deg == pytest.approx(15, abs=4)
        assert found.range_m == pytest.approx(burst.truth[0].range_m, abs=PLUTO.cell_m)
        assert found.margin == found.statistic - found.threshold > 0
        path = np.repeat([found.cell, found.next_cell], [found.l, found.h])
        assert len(path) == 16
        assert np.abs(path - cells).max() < 1
    assert others <= 4  # 1.4 are expected; a strong target's sidelobes would add dozens


def test_two_targets_in_one_cell_are_told_apart_by_angle():
    near = {"range_m": 158, "velocity_mps": 10, "snr_db": 15}
    setup, bursts = simulate(
        PAPER, scene_of(targets=[near | {"angle_deg": a} for a in (-15, 14)]), 8
    )
    for scan in detect_all(setup, bursts, detector="tsa-1", pfa=1e-2, cells=(15, 45)):
        strong = [each.angle_deg for each in scan.detections if (each.sinr_db or 0) > 10]
        assert sorted(strong) == pytest.approx([-15, 14], abs=1.5)


@pytest.mark.slow
def test_m_tsa_1_finds_the_papers_target_and_gamf_does_not():
    setup, bursts = simulate(PAPER, load_scene("paper"), 60)
    found = {}
    for detector in ("m-tsa-1", "gamf"):
        score = Score(setup.sampling)
        for burst, scan in zip(bursts, detect_all(setup, bursts, detector=detector), strict=True):
            score.add(burst.truth, scan.detections, range(64))
        found[detector] = score.pd
    assert found["m-tsa-1"] > 0.75
    assert found["gamf"] < 0.25


@pytest.mark.slow
def test_the_threshold_accounts_for_the_chain():
    setup, bursts = simulate(PLUTO, load_scene("empty-road"), 400)
    scans = detect_all(setup, bursts, pfa=0.01, beams_deg=[0])
    level = next(each.threshold for scan in scans for each in scan.detections)
    statistics = np.concatenate([scan.statistics for scan in scans])
    assert_binomial(np.sum(statistics > level), len(statistics), 0.01, cluster=3)
    naive = hil.threshold("m-tsa-1", n_channels=2, n_pulses=16, n_training=32, pfa=0.01)
    assert np.mean(statistics > naive) < 0.008


def test_every_pair_direction_and_beam_is_counted():
    setup, bursts = simulate(PLUTO, scene_of(), 1)
    assert detect_all(setup, bursts)[0].tests == (256 - 5 - 1) * 2 * 5  # 5 cells are blind
    assert detect_all(setup, bursts, cells=(30, 60), beams_deg=[0, 9])[0].tests == 29 * 2 * 2


def test_training_keeps_its_guard_and_stride_and_shifts_at_the_ends():
    layout = TrainingWindow(guard=2, stride=3, n_cells=4, n_snapshots=12, n_pulses=16)
    allowed = np.ones(40, bool)
    allowed[24] = False
    cells = layout.choose(np.ones(40, bool), allowed).cells.T[[0, 10, 20, 38]]
    assert cells.tolist() == [[4, 7, 10, 13], [7, 14, 4, 17], [17, 25, 14, 28], [35, 32, 29, 26]]
    assert layout.choose(allowed[:12], allowed[:12]).cells[0, 3] == -1
    assert len(set(zip(*layout.snapshots, strict=True))) == 12


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"cells": (300, 400)}, "has cells 0:256"),
        ({"cells": (20, 26)}, "too few"),
        ({"blind_m": 5000}, "too few"),
        ({"training_cells": 1}, "use at least 2"),
    ],
)
def test_a_window_that_cannot_be_scanned_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        detect_all(*simulate(PLUTO, scene_of(), 1), **changes)


def test_beams_lose_under_1_db_between_them():
    for positions in (
        np.c_[np.arange(8) / 2, np.zeros(8)],
        np.c_[np.cos(np.arange(6)), np.sin(np.arange(6))],
    ):
        beams = steering(positions, Beams.plan(positions, Processing()).angles_deg)
        gain = np.abs(steering(positions, np.linspace(-60, 60, 481)).conj() @ beams.T).max(axis=1)
        assert 20 * np.log10(gain.min() / len(positions)) > -1


def test_the_fitted_path():
    power = np.zeros((8, 5))
    power[:3, 3] = 9
    power[3:7, 2] = 9
    assert best_path(power, np.arange(10, 15), np.ones(5, bool)) == Path(13, -1, 3, 4)
    power = np.exp(-((np.arange(5) - np.linspace(2.3, 1.9, 8)[:, None]) ** 2)) * 100
    assert best_path(power, np.arange(5), np.ones(5, bool)) == Path(2, -1, 8, 0)
