import itertools
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

import hil as api
from hil.bench.channel_calibration import Reflector, calibration_of, measure
from hil.burst import Flag
from hil.config.array import steering
from hil.config.calibration import load_calibration
from hil.config.profile import load_profile
from hil.dsp.matched_filter import MatchedFilter
from hil.errors import InputError, RunError
from hil.radio.ad936x.driver import open_radio
from hil.sim.source import SimulatedRadio
from hil.sim.world import World
from hil.storage.outputs import save_toml
from tests.support import (
    ROOT,
    hil,
    hil_json,
    scene_of,
    simulate,
    small_profile,
    small_profile_of,
    take,
    write_profile,
)

ERRORS = {"gain_error_db": 1.5, "phase_error_deg": 90, "delay_error_ns": 10}
AT_30_DB = 62  # of attenuation


def calibrated(profile, scene, reflector=None):
    radio = SimulatedRadio(profile, scene, transmit=True)
    found = measure(radio, profile, reflector, 8)
    return calibration_of(radio.setup, found, reflector), found


def response(profile, seed, calibration, receiver):
    """Each channel's view of a strong target, over a perfect array's."""
    target = {"range_m": 40.3 * profile.cell_m, "angle_deg": -9, "snr_db": 60, "swerling": 0}
    setup, (burst,) = simulate(profile, scene_of(seed=seed, receiver=receiver, targets=[target]), 1)
    data = MatchedFilter(replace(setup, calibration=calibration), "hann")(burst.samples).mean(
        axis=1
    )
    data = data[:, 39:43] / steering(setup.sampling.positions_wavelengths, -9.0)[:, None]
    return data / data[0]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("name", "method"),
    [("fmcomms5", "splitter"), ("fmcomms5", "reflector"), ("phaser", "reflector")],
)
def test_at_30_db_under_a_degree_remains(name, method, seed):
    profile = small_profile_of(name)
    receiver = ERRORS | {"delay_error_ns": 0.5} if name == "phaser" else ERRORS
    scene = scene_of(seed=seed, receiver=receiver).cabled("splitter", AT_30_DB)
    reflector = None
    if method == "reflector":
        reflector = Reflector(7, 60.5 * profile.cell_m)
        target = {"range_m": reflector.range_m, "angle_deg": 7, "snr_db": 30, "swerling": 0}
        scene = scene_of(seed=seed, receiver=receiver, targets=[target])
    calibration, found = calibrated(profile, scene, reflector)
    assert found.snr_db == pytest.approx(30, abs=1)

    residue = response(profile, seed, calibration, receiver)[:, 1:3]
    assert np.degrees(np.abs(np.angle(residue))).max() < 1
    assert np.abs(20 * np.log10(np.abs(residue))).max() < 0.3
    assert np.abs(response(profile, seed, None, receiver) - 1).max() > 0.2
    delays_s = World(scene, profile).delays_s
    shared_s = 0 if profile.fmcw else delays_s[0]  # a pulsed radar's range zero takes that in
    assert calibration.delays_s() == pytest.approx(delays_s - shared_s, abs=profile.cell_m * 2e-10)


def test_detection_is_within_half_a_db_of_a_perfect_array():
    """The detector's mean statistic, which rises with SNR, on the same noise."""
    profile = small_profile_of("fmcomms5", window={"cells": 48})
    calibration, _ = calibrated(profile, scene_of(receiver=ERRORS).cabled("splitter", AT_30_DB))

    def statistic(snr_db, receiver, calibration=None, *, perfect=False):
        # A delay that all channels share only moves range zero.
        shared_m = World(scene_of(receiver=receiver), profile).delays_s[0] * 1.5e8
        target = {"range_m": 20 * profile.cell_m - shared_m, "angle_deg": 20, "snr_db": snr_db}
        scene = scene_of(receiver=receiver, targets=[target], leakage={"snr_db": -100})
        radio = SimulatedRadio(profile, scene, transmit=True, calibration=calibration)
        if perfect:
            radio.board.chips[1].lo_phase = radio.board.chip.lo_phase
        compress = MatchedFilter(radio.setup, "hamming")
        cubes = np.array([compress(burst.samples) for burst in itertools.islice(radio, 80)])
        training = cubes[..., [30, 40]].reshape(80, 4, -1)
        steering_vector = steering(radio.setup.sampling.positions_wavelengths, 20.0)
        return api.detect(
            cubes[..., 20], cubes[..., 21], training, steering_vector
        ).statistic.mean()

    half_a_db_less = statistic(-0.5, {}, perfect=True)
    assert statistic(0, ERRORS, calibration) > half_a_db_less > 1.5 * statistic(0, ERRORS)


@pytest.mark.libiio
def test_over_iiod_it_is_embedded_and_replay_applies_it(bench, tmp_path):
    profile = small_profile()
    target = {"range_m": 300, "angle_deg": 20, "snr_db": 20}
    scene = scene_of(receiver=ERRORS, targets=[target])
    board, served = bench(profile, scene.cabled("splitter"))
    flags = "--profile", write_profile(tmp_path, profile), "--uri", served.uri
    table = tmp_path / "cal.toml"
    out = tmp_path / "a.h5"
    assert "add --transmit" in hil("calibrate", *flags, "--out", table, status=2).stderr
    hil("calibrate", *flags, "--out", table, "--transmit")
    assert board.quiet
    board.show(scene)
    live = hil_json("capture", *flags, "--out", out, "--transmit", "--calibration", table)
    table.unlink()
    assert hil_json("replay", out)["detections"] == live["detections"]
    angles = [each["angle_deg"] for each in live["detections"] if abs(each["range_m"] - 300) < 8]
    assert np.median(angles) == pytest.approx(20, abs=1)
    assert hil_json("info", out)["calibration"]["valid_for"]["serial"] == "sim-0"


@pytest.mark.libiio
@pytest.mark.parametrize("leakage_db", [-100, 20])
@pytest.mark.parametrize("wall_db", [-100, 20, 50])
def test_it_gives_tdd_its_range_zero_where_there_is_little_leakage(bench, leakage_db, wall_db):
    profile = small_profile()
    board, served = bench(profile, scene_of().cabled("splitter"))
    with open_radio(served.uri, profile, transmit=True) as radio:
        calibration = calibration_of(radio.setup, measure(radio, profile, None, 2), None)
    wall = {"range_m": 300, "snr_db": wall_db, "swerling": 0}
    board.show(scene_of(leakage={"snr_db": leakage_db}, targets=[wall]))
    _, (burst,) = take(served, profile, 1, calibration=calibration)
    assert burst.flags == Flag.NONE
    assert abs(burst.offset - calibration.latency_samples) <= 1  # it varies that much by itself


@pytest.mark.libiio
@pytest.mark.parametrize("fault", ["restart", "phase_jump"])
def test_two_chips_that_part_in_the_first_block_stay_flagged(bench, fault):
    profile = small_profile_of("fmcomms5")
    board, served = bench(profile, scene_of().cabled("splitter"))
    with open_radio(served.uri, profile, transmit=True) as radio:
        calibration = calibration_of(radio.setup, measure(radio, profile, None, 2), None)
    board.faults.inject(fault)
    assert all(
        Flag.PHASE_JUMP in each.flags
        for each in take(served, profile, 3, calibration=calibration)[1]
    )


@pytest.mark.libiio
def test_two_chips_keep_theirs_only_until_a_retune_or_a_jump(bench, monkeypatch):
    profile = small_profile_of("fmcomms5")
    board, served = bench(profile, scene_of().cabled("splitter"))
    with open_radio(served.uri, profile, transmit=True) as radio:
        calibration = calibration_of(radio.setup, measure(radio, profile, None, 2), None)
    board.faults.inject("phase_jump", after=2)
    _, bursts = take(served, profile, 5, calibration=calibration)
    assert [burst.flags for burst in bursts] == [Flag.NONE] * 2 + [Flag.PHASE_JUMP] * 3

    take(served, small_profile_of("fmcomms5", radio={"carrier_hz": 915e6}), 1)
    monkeypatch.setattr(board, "open_transmitter", None)
    with pytest.raises(InputError, match="retuned or restarted"):
        take(served, profile, 1, calibration=calibration)


@pytest.mark.parametrize(
    ("radio", "seed", "days", "message"),
    [
        ({"rx_gain_db": 41}, 0, 0, "rx_gain_db = 40, not 41"),
        ({"carrier_hz": 2.4e9}, 0, 0, "carrier_hz = 2450000000, not 2400000000"),
        ({"sample_rate_hz": 30e6}, 0, 0, "sample_rate_hz"),
        ({"rf_bandwidth_hz": 27e6}, 0, 0, "rf_bandwidth_hz"),
        ({}, 1, 0, "board 'sim-0', not 'sim-1'"),
        ({}, 0, 8, "192 hours old"),
    ],
)
def test_a_stale_one_is_refused(radio, seed, days, message):
    calibration, _ = calibrated(small_profile(), scene_of().cabled("splitter"))
    aged = calibration.model_copy(update={"measured": datetime.now(UTC) - timedelta(days)})
    with pytest.raises(InputError, match=f"stale.*{message}"):
        SimulatedRadio(
            small_profile(radio=radio), scene_of(seed=seed), transmit=True, calibration=aged
        )


@pytest.mark.parametrize(
    ("attenuation_db", "message"), [(0, "clip"), (85, "needs 15; check its cable")]
)
def test_a_bad_bench_gives_no_calibration(attenuation_db, message):
    with pytest.raises(RunError, match=message):
        calibrated(small_profile(), scene_of().cabled("splitter", attenuation_db))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--profile", "phaser"], "use a reflector"),
        (["--profile", "phaser", "--range-m", 5], "needs its --angle-deg"),
        (
            ["--profile", "phaser", "--angle-deg", 0, "--range-m", 500],
            "must be 1.666 to 42.3 m away",
        ),
        (["--profile", "phaser", "--angle-deg", "nan"], "not in front"),
    ],
)
def test_bad_options(tmp_path, flags, message):
    assert (
        message
        in hil("calibrate", "--uri", "sim:", "--out", tmp_path / "c", *flags, status=2).stderr
    )


def test_format_1_still_loads_and_saves_the_same(tmp_path):
    calibration = load_calibration(ROOT / "tests/data/calibration-v1.toml")
    assert calibration.valid_for.carrier_hz == load_profile("pluto-2r2t").radio.carrier_hz
    assert np.degrees(np.angle(calibration.gains())) == pytest.approx([0, -3.25], abs=0.1)
    save_toml(calibration, tmp_path / "again.toml")
    assert load_calibration(tmp_path / "again.toml") == calibration
