"""A find must agree with its target in every way, and a Pd must stand clear of chance."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import hil as api
from hil.burst import Setup
from hil.config.profile import load_profile
from hil.config.scene import Target
from hil.studies.footprint import Footprint, SyntheticTarget
from hil.studies.score import Score
from tests.support import assert_binomial, hil, hil_json, noise, record, scene_of, simulate

PHASER = Setup.planned(load_profile("phaser-128")).sampling
PLUTO = Setup.planned(load_profile("pluto-2r2t")).sampling
ALIAS_MPS = 1 / PHASER.doppler_per_mps
JOGGER = Target(range_m=30 * PHASER.cell_m, velocity_mps=3, angle_deg=5, snr_db=0, swerling=0)


def seen(cell=30, mps=3.0, angle_deg=5.0, sampling=PHASER, **changes):
    doppler = math.remainder(mps * sampling.doppler_per_mps, 1)
    found = api.Detection(0, cell, "receding", 8, 0, 2, 1, 1, None, angle_deg, None)
    return replace(found, **{"doppler": doppler, "velocity_mps": mps} | changes)


@pytest.mark.parametrize(
    ("detection", "found"),
    [
        (seen(), True),
        (seen(mps=3.1, angle_deg=9), True),
        (seen(mps=3.5), False),
        (seen(mps=-3), False),
        (seen(mps=3 + ALIAS_MPS), True),
        (seen(mps=3 + ALIAS_MPS, velocity_ambiguous=False), False),
        (seen(mps=6, doppler=None), True),
        (seen(mps=-3, doppler=None), False),
        (seen(doppler=None, velocity_mps=None), True),
        (seen(angle_deg=-5), False),
        (seen(angle_deg=-24), False),  # the subarrays' grating lobe
    ],
)
def test_a_find_agrees_in_velocity_and_angle(detection, found):
    assert Footprint.of(JOGGER, PHASER).holds(detection) == found


def test_two_channels_half_a_wavelength_apart_do_not_match_at_every_angle():
    car = Footprint.of(Target(range_m=30 * PLUTO.cell_m, angle_deg=20, snr_db=0), PLUTO)
    found = [car.holds(seen(mps=0, angle_deg=each, sampling=PLUTO)) for each in (30, -20)]
    assert found == [True, False]


@pytest.mark.parametrize(
    ("changes", "mps"), [({"kind": "walker"}, 5.5), ({"acceleration_mps2": 20}, 3.1)]
)
def test_limbs_and_manoeuvres_widen_the_doppler(changes, mps):
    assert Footprint.of(JOGGER.model_copy(update=changes), PHASER).holds(seen(mps=mps))


def test_an_injected_doppler_is_the_truth():
    target = SyntheticTarget(**dict(JOGGER), doppler=-0.3)
    found = [Footprint.of(target, PHASER).holds(x) for x in (seen(mps=9, doppler=-0.3), seen())]
    assert found == [True, False]


@pytest.mark.slow
def test_a_recorded_walker_is_scored_as_it_was_live():
    Path("s.toml").write_text('targets = [{range_m=9, velocity_mps=1.4, snr_db=5, kind="walker"}]')
    live = api.capture("phaser-128", "sim:", "a.h5", cpis=12, transmit=True, scene="s.toml")
    assert (live.score.found, live.score.above_chance) == (12, True)
    assert api.replay("a.h5").score == live.score


@pytest.mark.slow
@pytest.mark.parametrize("cells", [range(20, 41), range(29, 36), range(30, 31)])
def test_decoys_measure_what_an_absent_target_gets(cells):
    """The clutter is all around it, to one side, or in its cell alone, and at any Doppler."""
    score = Score(PHASER)
    rng = np.random.default_rng(0)
    for _ in range(1500):
        places = rng.choice(cells, 4 * len(cells)), rng.uniform(-4, 4, 4 * len(cells))
        score.add([JOGGER], [seen(c, v) for c, v in zip(*places, strict=True)], range(128))
    totals = score.totals()
    assert_binomial(totals.found, 1500, totals.chance_pd, cluster=2)  # both are estimates
    assert not totals.above_chance
    assert "inconclusive" in score.warnings()[0]


UNSEEN = "[{range_m = 100, velocity_mps = 1, snr_db = -90, swerling = 2}]"


@pytest.mark.slow
def test_a_capture_and_an_injection_call_a_pd_from_false_alarms_inconclusive():
    Path("s.toml").write_text(f"targets = {UNSEEN}")
    radio = "--profile", "pluto-1r1t", "--uri", "sim:", "--transmit", "--scene", "s.toml"
    loose = "--detector", "gamf", "--pfa", 0.2
    said = hil("capture", *radio, *loose, "--out", "a.h5", "--cpis", 40)
    assert "so inconclusive" in said.stdout
    assert "not clearly above" in said.stderr
    injected = hil_json("replay", "a.h5", "--inject", "s.toml")["score"]
    assert (injected["pd"] > 0.1, injected["above_chance"]) == (True, False)
    assert hil_json("replay", "a.h5", "--inject", "s.toml", "--sinr-db", 15)["score"][
        "above_chance"
    ]


@pytest.mark.slow
def test_compare_leaves_out_the_trials_that_a_false_alarm_would_pass():
    data = noise(np.random.default_rng(0), 60, 1, 8, 40).astype(np.complex64)
    np.save("a.npy", data)
    api.import_file("a.npy", "a.h5", axes="cpi,channel,pulse,sample", domain="range")
    usual, loose = (
        api.compare("a.h5", detectors="gamf", trials=150, false_alarms=rate).detectors[0]
        for rate in (0.3, 3)
    )
    assert usual.chance_pd < 0.08 < 0.15 < loose.chance_pd < 0.5
    counted = sum(count for *_, count in loose.steady.points + loose.fluctuating.points)
    assert counted <= 300 * (1 - loose.chance_pd) + 1


def test_compare_calls_a_detector_that_mostly_guesses_inconclusive(monkeypatch):
    monkeypatch.setattr("hil.jobs.comparison._MOST_CHANCE", 0.05)
    np.save("a.npy", noise(np.random.default_rng(0), 60, 1, 8, 40).astype(np.complex64))
    api.import_file("a.npy", "a.h5", axes="cpi,channel,pulse,sample", domain="range")
    said = hil("compare", "a.h5", "--detectors", "gamf", "--trials", 40, "--false-alarms", 3)
    assert "inconclusive" in said.stdout
    assert "false alarms alone would find" in said.stderr


class TestPlans:
    def verdicts(self, scenario, *source, status=1):
        Path("plan.toml").write_text(
            f'processing = {{detector = "auto"}}\n[[scenarios]]\nname = "a"\n{scenario}'
        )
        found = hil_json("verify", "plan.toml", *(source or ("--uri", "sim:")), status=status)
        return {each["check"]: each for each in found["results"]}

    @pytest.mark.slow
    def test_clutter_does_not_find_an_invisible_target(self):
        found = self.verdicts(
            """cpis = 60
            targets = [{range_m = 100, velocity_mps = 1, snr_db = -90, swerling = 0}]
            clutter = [{from_m = 90, to_m = 115, cnr_db = 30, spread_mps = 0.1, spread_deg = 10}]
            expect = {pd_at_least = 0.3}"""
        )
        assert found["pd_at_least"]["verdict"] == "fail"

    def test_nor_does_an_echo_that_was_there_anyway_and_moves_as_it_does(self):
        car = {"range_m": 400, "velocity_mps": 45, "snr_db": 12, "swerling": 0}
        setup, bursts = simulate(load_profile("pluto-2r2t"), scene_of(targets=[car]), 20)
        found = self.verdicts(
            """targets = [{range_m = 400, velocity_mps = 45, snr_db = -90, swerling = 0}]
            [scenarios.expect]
            pd_at_least = 0.5
            range_error_m_at_most = 10
            track_coverage_at_least = 0.3""",
            "--recording",
            record(Path("a.h5"), setup, bursts),
        )
        assert (found["pd_at_least"]["measured"], found["pd_at_least"]["chance"]) == (1, 1)
        assert [each["verdict"] for each in found.values()] == ["fail", "inconclusive", "fail"]

    @pytest.mark.parametrize(("limit", "verdict"), [(1.0, "pass"), (1e-4, "fail")])
    def test_the_velocity_error_can_be_limited(self, limit, verdict):
        found = self.verdicts(
            f"""cpis = 20
            targets = [{{range_m = 400, velocity_mps = 45, snr_db = 30, swerling = 0}}]
            expect = {{velocity_error_mps_at_most = {limit}}}""",
            status=int(verdict == "fail"),
        )
        assert found["velocity_error_mps_at_most"]["verdict"] == verdict
