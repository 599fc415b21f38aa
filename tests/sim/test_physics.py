import numpy as np
import pytest

from hil.burst import Flag
from hil.config.array import steering
from hil.config.profile import load_profile
from hil.dsp.matched_filter import MatchedFilter
from hil.sim.emission import Emission
from hil.sim.world import Look, World
from tests.support import profile_of, scene_of, simulate

PLUTO = load_profile("pluto-2r2t")
PAPER = load_profile("paper")
NOISE_POWER = 64  # counts squared, at 40 dB of gain
SILENT = {"snr_db": -100}


def cubes(profile, cpis=1, taper="none", **scene):
    """(CPI, channel, pulse, cell), in units of thermal noise."""
    setup, bursts = simulate(profile, scene_of(**{"leakage": SILENT} | scene), cpis)
    compress = MatchedFilter(setup, taper)
    return np.stack([compress(burst.samples) for burst in bursts]) / np.sqrt(NOISE_POWER)


def target(cell, **keys):
    return [{"range_m": cell * PLUTO.cell_m, "snr_db": 50, "swerling": 0} | keys]


def db(values, axis=None):
    return 10 * np.log10(np.mean(np.abs(values) ** 2, axis))


def test_levels_are_as_the_scene_states():
    assert db(cubes(PLUTO)) == pytest.approx(0, abs=0.2)
    assert db(cubes(PLUTO, targets=target(60))[..., 60]) == pytest.approx(50, abs=0.1)
    assert db(cubes(PLUTO, leakage={"snr_db": 45})[..., 0]) == pytest.approx(45, abs=0.1)
    assert db(cubes(PLUTO, jammers=[{"angle_deg": 9, "jnr_db": 25}])) == pytest.approx(25, abs=0.3)
    clutter = [{"to_m": 2000, "cnr_db": 30, "spread_mps": 50}]
    assert db(cubes(PLUTO, clutter=clutter)[..., 50:]) == pytest.approx(30, abs=0.3)


def test_a_fractional_delay_spills_over_as_the_pulse_dictates():
    power = db(cubes(PLUTO, targets=target(60.3))[0], (0, 1))
    expected = 50 + 20 * np.log10(np.abs(np.sinc((np.array([60, 61]) - 60.3) * 26 / 30.72)))
    np.testing.assert_allclose(power[60:62], expected, atol=0.2)


@pytest.mark.parametrize("velocity", [45, -45])
def test_migration_arises_from_velocity(velocity):
    peaks = np.abs(cubes(PLUTO, targets=target(60, velocity_mps=velocity))[0, 0]).argmax(axis=1)
    truth = 60 + velocity * 8.5e-3 * np.arange(16) / PLUTO.cell_m
    assert list(peaks) == list(np.rint(truth))
    assert len(set(peaks)) == 2


def test_doppler_acceleration_and_angle_are_in_the_phase():
    keys = {"velocity_mps": 1, "acceleration_mps2": 8, "angle_deg": 20}
    echo = cubes(PLUTO, targets=target(60, **keys))[0, :, :, 60]
    time = 8.5e-3 * np.arange(16)
    expected = -4 * np.pi * (time + 4 * time**2) / PLUTO.wavelength_m
    np.testing.assert_allclose(np.unwrap(np.angle(echo[0] / echo[0, 0])), expected, atol=0.02)
    np.testing.assert_allclose(echo[1] / echo[0], np.exp(1j * np.pi * np.sin(np.radians(20))), 0.02)


@pytest.mark.parametrize(("swerling", "within", "between"), [(0, 0, 0), (1, 0, 1), (2, 1, 0.25)])
def test_swerling_models(swerling, within, between):
    power = (
        np.abs(cubes(PLUTO, 150, targets=target(60, swerling=swerling, snr_db=45))[:, 0, :, 60])
        ** 2
    )
    power /= 10**4.5
    assert power.mean() == pytest.approx(1, abs=0.25)
    assert np.sqrt(power.var(axis=1).mean()) == pytest.approx(within, abs=0.15)
    assert power.mean(axis=1).std() == pytest.approx(between, abs=0.3 * between + 0.01)


def test_static_clutter_repeats_and_is_correlated_across_the_array():
    clutter = [{"from_m": 100, "to_m": 500, "cnr_db": 35, "angle_deg": 30, "spread_deg": 3}]
    data = cubes(profile_of("paper", window={"cells": 1000}), 2, clutter=clutter)
    assert db(data[0, :, 0] - data[1, :, 9]) == pytest.approx(3, abs=0.3)
    lag_one = np.mean(data[0, 1:] * data[0, :-1].conj()) / np.mean(np.abs(data[0]) ** 2)
    width = np.pi * np.cos(np.radians(30)) * np.radians(3)
    assert lag_one == pytest.approx(1j * np.exp(-(width**2) / 2), abs=0.01)


def test_moving_clutter_has_its_doppler_and_spread():
    clutter = [{"to_m": 2000, "cnr_db": 35, "velocity_mps": 1, "spread_mps": 0.5}]
    data = np.concatenate(cubes(PLUTO, 8, clutter=clutter), axis=1)
    lag_one = np.mean(data[:, 1:] * data[:, :-1].conj()) / np.mean(np.abs(data) ** 2)
    turn = 4 * np.pi * 8.5e-3 / PLUTO.wavelength_m
    assert lag_one == pytest.approx(np.exp(-1j * turn - (0.5 * turn) ** 2 / 2), abs=0.02)


def test_channel_errors_multiply_the_steering_vector():
    scene = {"receiver": {"gain_error_db": 2, "phase_error_deg": 30}, "seed": 4}
    echo = cubes(PLUTO, targets=target(60, angle_deg=-10), **scene)[0, :, 0, 60]
    expected = World(scene_of(**scene), PLUTO).channel_gains * steering([(0, 0), (0.5, 0)], -10.0)
    assert echo[1] / echo[0] == pytest.approx(expected[1] / expected[0], rel=0.02)
    assert abs(echo[1] / echo[0] - steering([(0, 0), (0.5, 0)], -10.0)[1]) > 0.1


def test_twelve_bits_clip_and_are_flagged():
    _, (loud,) = simulate(PLUTO, scene_of(leakage={"snr_db": 80}), 1)
    assert (loud.samples.min(), loud.samples.max(), loud.flags) == (-2048, 2047, Flag.CLIPPED)
    assert simulate(PLUTO, scene_of(), 1)[1][0].flags == Flag.NONE


def test_a_seed_fixes_every_sample():
    first, again, other = (simulate(PAPER, scene_of(seed=seed), 2)[1] for seed in (1, 1, 2))
    np.testing.assert_array_equal(first[1].samples, again[1].samples)
    assert not np.array_equal(first[1].samples, other[1].samples)
    assert not np.array_equal(first[0].samples, first[1].samples)


def test_truth_follows_the_target_and_starts_over():
    scene = scene_of(targets=target(60, velocity_mps=10, acceleration_mps2=2), repeat_s=0.4)
    truth = [burst.truth[0] for burst in simulate(PLUTO, scene, 4)[1]]
    assert truth[2].range_m - truth[0].range_m == pytest.approx(10 * 0.272 + 0.272**2)
    assert truth[2].velocity_mps == pytest.approx(10.544)
    assert truth[3].range_m - truth[0].range_m == pytest.approx(0.08, abs=1e-3)


def test_a_continuous_wave_comes_back_unbroken():
    """A long waveform is simulated in pieces, which must join."""
    tone = np.exp(2j * np.pi * 0.1 * np.arange(20_000)).astype(np.complex64)
    world = World(scene_of(leakage=SILENT, targets=target(60.4)), PLUTO)
    look = Look(0, 0.0, 30.72e6, 2.45e9, 2.45e9, Emission.of(tone), 12345)
    echo = world.echoes(look, [0], 50_000)[0, 0]
    np.testing.assert_allclose(echo[1:] / echo[:-1], np.exp(0.2j * np.pi), atol=1e-4)
