"""Data that break the paper's assumptions."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from hil.burst import Burst, Setup
from hil.chain.detection_chain import DetectionChain
from hil.config.injection import Injection
from hil.config.processing import Processing
from hil.config.profile import load_profile
from hil.config.sensor import Sensor
from hil.dsp.cube import CubeFormer
from hil.runtime.run import Run
from hil.studies.injection import Injector
from tests.support import (
    assert_binomial,
    detect_all,
    hil,
    hil_json,
    noise,
    record,
    scene_of,
    simulate,
)

PLUTO = load_profile("pluto-2r2t")
STATIC = {"to_m": 1400, "cnr_db": 30}
WIND = {"to_m": 1400, "cnr_db": 20, "spread_mps": 0.15}
UNSTEADY = {"snr_db": 62, "fluctuation_db": -15}


def rate_holds(scans, pfa, cluster=4):
    """Tests that share samples cross together; python -m benchmarks false_alarms shows how many."""
    assert_binomial(sum(s.crossings for s in scans), sum(s.tests for s in scans), pfa, cluster)


def warnings_of(setup, bursts, **changes):
    run = Run(DetectionChain(setup, setup.processing.changed(changes, "test"), bursts))
    run.over(bursts)
    return " ".join(run.result().warnings)


def resolved(cubes):
    """Cubes as a recording that is already resolved in range."""
    samples = np.stack([cubes.real, cubes.imag], axis=-1)
    sampling = Sensor().sampling("range", samples.shape[1:], "test")
    setup = Setup(sampling, Processing(pfa=0.01, training_snapshots=16), dtype=samples.dtype)
    return setup, [Burst(index, np.nan, each) for index, each in enumerate(samples)]


@pytest.mark.slow
@pytest.mark.parametrize("pfa", [1e-3, 1e-4])
@pytest.mark.parametrize(
    "scene",
    [{}, {"jammers": [{"angle_deg": -40, "jnr_db": 25}]}, {"leakage": UNSTEADY}],
    ids=["clutter", "jammer", "leakage"],
)
def test_pfa_holds(scene, pfa):
    cluster = 12 if "jammers" in scene else 4  # one null leaves two channels one beam
    cpis = max(300, round(cluster * 6e-3 / pfa))  # at least 15 clusters, in 2,500 tests a CPI
    scans = detect_all(*simulate(PLUTO, scene_of(clutter=[STATIC], **scene), cpis), pfa=pfa)
    rate_holds(scans, pfa, cluster)


@pytest.mark.slow
def test_moving_clutter_is_reported_and_gives_no_excess_with_or_without_a_notch():
    setup, bursts = simulate(PLUTO, scene_of(clutter=[STATIC, WIND]), 40)
    assert "moving clutter" in warnings_of(setup, bursts, pfa=0.01)
    scans = detect_all(setup, bursts, pfa=0.01)
    assert 0.003 < sum(s.crossings for s in scans) / sum(s.tests for s in scans) < 0.015
    rate_holds(detect_all(setup, bursts, pfa=0.01, clutter="notch", notch_width=0.15), 0.01)


def test_a_learned_background_keeps_a_slow_target_and_the_rate():
    slow = {"range_m": 500, "velocity_mps": 7.197 * 5, "snr_db": 12, "swerling": 0}  # a blind speed
    setup, bursts = simulate(PLUTO, scene_of(clutter=[STATIC], targets=[slow]), 40)

    def sinr_db(clutter):
        scans = detect_all(setup, bursts, pfa=0.01, clutter=clutter)[16:]
        return np.median([max(d.sinr_db or 0 for d in scan.detections) for scan in scans])

    assert sinr_db("background") > sinr_db("mean") + 4
    rate_holds(detect_all(setup, bursts, pfa=0.01, clutter="background", cells=(160, 256)), 0.01)


def test_a_dim_target_is_found_under_the_sidelobes_of_unsteady_leakage():
    car = {"range_m": 100, "velocity_mps": 45, "snr_db": 12}
    scans = detect_all(*simulate(PLUTO, scene_of(leakage=UNSTEADY, targets=[car]), 10))
    assert all(
        any(abs(d.range_m - 100 - 6.12 * d.cpi) < 8 for d in scan.detections) for scan in scans
    )
    assert sum(len(scan.detections) for scan in scans) <= 14


def test_a_strong_target_in_the_training_window_hides_nothing():
    dim = {"range_m": 600, "velocity_mps": 45, "snr_db": 10}
    loud = dim | {"range_m": 600 + 8 * PLUTO.cell_m, "snr_db": 30}
    scans = detect_all(*simulate(PLUTO, scene_of(targets=[dim, loud]), 20))
    found = [
        any(abs(d.range_m - 600 - 6.12 * d.cpi) < 8 for d in scan.detections) for scan in scans
    ]
    assert sum(found) >= 19


def test_cells_outside_the_window_are_neither_tested_nor_trained_on():
    cubes = noise(np.random.default_rng(0), 600, 2, 8, 60)
    cubes[..., :20] *= 30
    cubes[..., 40:] = 0
    results = detect_all(*resolved(cubes), cells=(20, 40))
    assert {each.cell for result in results for each in result.detections} <= set(range(20, 40))
    rate_holds(results, 0.01)


@pytest.mark.slow
def test_the_ends_of_the_window_keep_the_rate():
    scans = detect_all(*resolved(noise(np.random.default_rng(1), 1500, 1, 8, 14)))
    level = next(each.threshold for scan in scans for each in scan.detections)
    ends = np.array([scan.statistics[[0, -1]] for scan in scans])
    assert {scan.tests for scan in scans} == {26}
    assert_binomial(np.sum(ends > level), ends.size, 0.01)


def test_an_unknown_waveforms_correlation_is_estimated():
    taps = np.hanning(8) * np.exp(0.5j * np.arange(8))
    cubes = signal.lfilter(taps, 1, noise(np.random.default_rng(2), 300, 1, 8, 108))[..., 8:]
    cubes[::3, :, :, 50] *= 30  # a target must not disturb the estimate
    setup, bursts = resolved(cubes)
    expected = np.correlate(taps, taps, "full")[7:] / np.vdot(taps, taps)
    np.testing.assert_allclose(
        DetectionChain(setup, setup.processing, bursts[:32]).noise.range_correlation[:8],
        expected,
        atol=0.04,
    )
    rate_holds([scan for scan in detect_all(setup, bursts) if scan.cube.cpi % 3], 0.01)


@pytest.mark.parametrize(
    ("index", "value", "warning", "tests"),
    [
        (np.s_[:, 1], 7.0, "in 4 of 4 CPIs, channel 1 is dead", 4 * 59 * 10),
        (np.s_[:, 1], None, "channel 1 duplicates", 4 * 59 * 10),
        (np.s_[2, 0, 0, 0], np.nan, "in 1 of 4 CPIs, the samples hold NaN", (4 * 59 - 1) * 10),
        (np.s_[1], 0, "no channel varies", 3 * 59 * 10),
        (np.s_[..., 50:], 0, "", 4 * 49 * 10),
    ],
)
def test_broken_data_are_named_and_the_rest_is_scanned(index, value, warning, tests):
    cubes = noise(np.random.default_rng(3), 4, 2, 8, 60)
    cubes[index] = cubes[:, 0] if value is None else value
    setup, bursts = resolved(cubes)
    assert warning in warnings_of(setup, bursts)
    assert sum(scan.tests for scan in detect_all(setup, bursts)) == tests


CELLS = np.arange(100)


@pytest.mark.parametrize(
    "floor",
    [1 + 1e6 / (1 + CELLS) ** 4, 10 ** (0.06 * CELLS), 1 + 30 / (1 + CELLS), 1 + 99 * (CELLS > 40)],
    ids=["near-range", "slope", "pink", "step"],
)
def test_a_floor_that_changes_with_range_keeps_the_rate_and_the_target(floor):
    cubes = noise(np.random.default_rng(6), 60, 2, 8, 100)
    scans = detect_all(*resolved(cubes * np.sqrt(floor)))
    assert 0.007 < sum(s.crossings for s in scans) / sum(s.tests for s in scans) < 0.013
    cubes[..., 20] += 6 * noise(np.random.default_rng(7), 60, 1, 8)
    scans = detect_all(*resolved(cubes * np.sqrt(floor)))
    assert sum(any(d.cell == 20 for d in scan.detections) for scan in scans) >= 57


def tone(response, cpis=10):
    """A steady target's (CPI, channel, pulse) echo."""
    return np.ones((cpis, 1, 1)) * np.outer(response, np.exp(2j * np.arange(8)))


@pytest.mark.parametrize(
    ("response", "gains"),
    [
        (np.exp([0, 2j, -1j, 0.5j]), 1),
        ([1, 0, 1, 1], 1),
        ([1, 0, 1, 1], [[[1]], [[0.05]], [[1]], [[1]]]),
    ],
    ids=["uncalibrated", "blind", "unplugged"],
)
def test_a_target_is_found_once_on_an_imperfect_array(response, gains):
    cubes = noise(np.random.default_rng(8), 10, 4, 8, 60)
    cubes[..., 30] += 8 * tone(response)
    for scan in detect_all(*resolved(cubes * gains)):
        assert [each.cell for each in scan.detections if abs(each.cell - 30) < 2] == [30]


@pytest.mark.parametrize("domain", ["range", "fmcw"])
def test_the_tails_of_the_transform_make_no_second_target(domain):
    setup, bursts = resolved(noise(np.random.default_rng(9), 10, 1, 8, 60))
    shape = np.exp(2j * np.pi * 0.3 * CELLS[:60] / 60) if domain == "fmcw" else CELLS[:60] == 30
    echo = 100 * tone([1])[0, :, :, None] * shape
    parts = 1 if domain == "range" else 2
    sampling = setup.sampling.model_copy(update={"domain": domain, "real": parts == 1})
    bursts = [
        replace(b, samples=(b.samples + np.stack([echo.real, echo.imag], -1))[..., :parts])
        for b in bursts
    ]
    for scan in detect_all(replace(setup, sampling=sampling), bursts):
        assert sum((each.sinr_db or 0) > 10 for each in scan.detections) == 1


def test_unsteady_leakage_is_reported_as_fixed_unless_blanking_is_off():
    cubes = noise(np.random.default_rng(10), 40, 1, 8, 60)
    cubes[..., 30] += 300 + 10 * noise(np.random.default_rng(11), 40, 1, 8)
    for blanking in True, False:
        scans = detect_all(*resolved(cubes), blanking=blanking)[30:]
        assert [d.fixed for s in scans for d in s.detections if d.cell == 30] == [blanking] * 10


def test_clipping_is_in_the_summary_and_a_clean_run_has_no_warning():
    assert "clipped" in warnings_of(*simulate(PLUTO, scene_of(leakage={"snr_db": 80}), 2))
    car = {"range_m": 300, "velocity_mps": 45, "snr_db": 40}
    assert not warnings_of(*simulate(PLUTO, scene_of(targets=[car]), 20))


@pytest.mark.slow
def test_a_threshold_measured_on_an_empty_recording(tmp_path):
    rng = np.random.default_rng(4)

    def spiky(name, cpis):
        cubes = noise(rng, cpis, 1, 8, 60) * np.sqrt(rng.gamma(0.5, size=(cpis, 1, 8, 60)))
        return record(tmp_path / name, *resolved(cubes))

    empty = spiky("empty.h5", 900)
    other = spiky("other.h5", 200)
    modelled = hil_json("replay", other)
    assert "times the design rate" in modelled["warnings"][0]
    measured = hil_json("replay", other, "--threshold-from", empty)
    assert_binomial(measured["crossings"], measured["tests"], 0.01, cluster=3)
    assert (
        "needs 500000"
        in hil("replay", other, "--threshold-from", empty, "--pfa", 1e-4, status=2).stderr
    )


@pytest.mark.parametrize("domain", ["raw", "fmcw", "range"])
def test_an_injected_target_has_its_stated_sinr_beside_a_jammer(domain):
    setup, bursts = simulate(
        PLUTO, scene_of(leakage={"snr_db": -100}, jammers=[{"angle_deg": -30, "jnr_db": 20}]), 8
    )
    setup = replace(setup, sampling=setup.sampling.model_copy(update={"domain": domain}))
    target = {"cell": 100, "sinr_db": 13, "angle_deg": 10, "swerling": 0}
    inject = Injector(Injection(targets=[target]), DetectionChain(setup, setup.processing, bursts))
    former = CubeFormer(setup, setup.processing.changed({"clutter": "none"}, "test"))
    data = np.hstack([former(burst).cube.data.reshape(2, -1) for burst in bursts])
    echoes = np.hstack([inject(burst)[1][:, :, 100] for burst in bursts])
    sinr = np.vdot(echoes, np.linalg.solve(np.cov(data), echoes)).real / echoes.shape[1]
    assert 10 * np.log10(sinr) == pytest.approx(13, abs=0.3)


def test_injection_gives_pd_on_a_recording_with_no_scales(tmp_path):
    path = record(tmp_path / "a.h5", *resolved(noise(np.random.default_rng(5), 100, 2, 8, 60)))
    scores = [
        hil_json("replay", path, "--inject", "probe", "--sinr-db", db)["score"] for db in (-10, 18)
    ]
    assert [score["chances"] for score in scores] == [100, 100]
    assert scores[0]["pd_interval"][1] < 0.3 < 0.9 < scores[1]["pd_interval"][0]
    assert "cells_per_cpi" in hil("replay", path, "--inject", "road", status=2).stderr


def test_a_simulators_scene_can_be_injected(tmp_path):
    path = record(tmp_path / "a.h5", *simulate(PLUTO, scene_of(clutter=[STATIC]), 10))
    result = hil_json("replay", path, "--inject", "road")
    assert result["score"]["found"] == 10
    assert result["detections"][0]["range_m"] == pytest.approx(300, abs=5)


def test_cancelling_leakage_does_not_spread_wind_blown_clutter():
    trees = {"from_m": 600, "to_m": 900, "cnr_db": 30, "spread_mps": 0.15}
    scans = detect_all(*simulate(PLUTO, scene_of(leakage=UNSTEADY, clutter=[trees]), 6))
    assert all(each.conditioned.state.cancelled for each in scans)
    # A spread would be taken for a higher floor, so that is put back.
    cubes = [each.conditioned for each in scans]
    clear = np.array([x.map.survey.power[5:10].mean(axis=0) * x.floor for x in cubes]).mean(axis=0)
    assert clear[130:180].mean() < 5 * clear[200:].mean()
