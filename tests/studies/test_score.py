import pytest

from hil import Detection
from hil.config.scene import Target
from hil.config.sensor import Sensor
from hil.studies.score import Score

SAMPLING = Sensor(cell_m=1, prt_s=1e-3).sampling("range", (1, 8, 64, 2), "test")
TESTED = range(10, 20)


def scored(*cpis):
    """Each CPI is the cells of its targets, and those of its detections."""
    score = Score(SAMPLING)
    for targets, cells in cpis:
        truth = [Target(range_m=cell, snr_db=10) for cell in targets]
        found = [Detection(0, cell, "receding", 8, 0, 2, 1, 1, None, None, None) for cell in cells]
        score.add(truth, found, TESTED)
    return score.chances, score.found, score.false_alarms


@pytest.mark.parametrize("outside", [9, 20])
def test_a_target_outside_the_window_leaves_pd_alone_whether_or_not_it_is_seen(outside):
    edge = min(max(outside, 10), 19)
    assert scored(([15], [15]), ([15], []), ([outside], [edge]), ([outside], [])) == (2, 1, 0)


def test_a_target_outside_the_window_does_not_take_the_detection_of_one_inside():
    assert scored(([9, 11], [10])) == (1, 1, 0)


def test_each_target_excuses_one_detection_within_a_cell():
    assert scored(([15], [14, 16, 18])) == (1, 1, 2)


@pytest.mark.parametrize(("mps", "found"), [(0, 10), (0.1, 10), (1, 0)])
def test_a_fixed_return_is_no_false_alarm_and_finds_only_a_target_that_stays(mps, found):
    score = Score(SAMPLING)
    for cpi in range(11):
        target = Target(range_m=15, velocity_mps=mps, snr_db=10).after(cpi * 8e-3)
        plots = [
            Detection(0, c, "receding", 8, 0, 2, 1, 1, None, None, None, fixed=True)
            for c in (15, 18)
        ]
        score.add([target], plots if cpi else [], TESTED)
    assert (score.found, score.false_alarms) == (found, 0)
