"""What a real site adds to thermal noise, each held against its own theory."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal, stats

from hil.config.array import steering
from hil.config.profile import load_profile
from hil.config.scene import load_scene
from hil.dsp.matched_filter import MatchedFilter
from hil.options.sensor import LIGHT_MPS
from hil.sim.emission import Emission
from hil.sim.world import World, ideal_look
from tests.support import (
    assert_binomial,
    profile_of,
    scene_of,
    simulate,
    small_profile,
    small_profile_of,
    take,
)

PLUTO = load_profile("pluto-2r2t")
PHASER = load_profile("phaser")
SILENT = {"snr_db": -100}


def arriving(profile, starts, length, look=None, **keys):
    """(channel, gate, sample) with no thermal noise, on its scale."""
    world = World(scene_of(**{"leakage": SILENT} | keys), profile)
    return world.arriving(look or ideal_look(profile), starts, length, np.random.default_rng(0))


def db(values):
    return 10 * np.log10(np.mean(np.abs(values) ** 2))


def phase_of_a_tone(profile, range_m, length, **phase_noise):
    """The phase that the oscillator adds to an unbroken tone's echo, in radians."""
    tone = Emission.of(np.ones(4096, np.complex64), np.ones(4096, np.complex64))
    look = replace(ideal_look(profile), emission=tone)
    wall = [{"range_m": range_m, "snr_db": 50, "swerling": 0}]
    noisy = arriving(profile, [0], length, look, targets=wall, phase_noise=phase_noise)
    return np.angle(noisy / arriving(profile, [0], length, look, targets=wall))[0, 0]


def density(values, profile, low_hz, high_hz):
    hz, densities = signal.welch(values, profile.radio.sample_rate_hz, nperseg=4096)
    band = (hz >= low_hz) & (hz <= high_hz)
    return hz[band], densities[band]


@pytest.mark.parametrize("profile", [PLUTO, PHASER], ids=["pulsed", "fmcw"])
def test_phase_noise_has_its_level_and_a_lorentzian_spectrum(profile):
    corner_hz = profile.radio.sample_rate_hz / 300
    phase = phase_of_a_tone(profile, 20, 300_000, rms_deg=3, bandwidth_hz=1e3 * (corner_hz // 1e3))
    assert np.degrees(phase.std()) == pytest.approx(3, rel=0.05)
    for low, high in (0.2, 1), (4, 8):
        hz, measured = density(phase, profile, low * corner_hz, high * corner_hz)
        theory = np.radians(3) ** 2 * 2 / np.pi * corner_hz / (corner_hz**2 + hz**2)
        assert np.mean(measured / theory) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize(
    ("profile", "range_m"), [(PLUTO, 30), (PLUTO, 600), (PHASER, 4), (PHASER, 40)]
)
def test_a_shared_oscillators_noise_cancels_by_the_range_correlation(profile, range_m):
    keys = {"rms_deg": 3, "bandwidth_hz": 50e3}
    whole = phase_of_a_tone(profile, range_m, 100_000, **keys)
    left = phase_of_a_tone(profile, range_m, 100_000, **keys, shared=True)
    hz, measured = density(left, profile, 50e3, 250e3)
    theory = 4 * np.sin(2 * np.pi * hz * range_m / LIGHT_MPS) ** 2
    expected = theory @ density(whole, profile, 50e3, 250e3)[1]
    assert measured.sum() == pytest.approx(expected, rel=0.1)


def test_phase_noise_and_bursts_go_on_from_one_block_to_the_next():
    keys = {"leakage": {"snr_db": 50}, "phase_noise": {"rms_deg": 10, "bandwidth_hz": 1e4}}
    later = replace(ideal_look(PHASER), number=1, start_s=4e-3)
    np.testing.assert_allclose(
        arriving(PHASER, [0], 9600, later, **keys), arriving(PHASER, [9600], 9600, **keys), 1e-4
    )
    bursts = [{"inr_db": 60, "duration_s": 1e-4}]
    first = np.abs(arriving(PHASER, [9600], 9600, bursts=bursts)) > 1e-3
    assert 0 < first.mean() < 1
    assert (first == (np.abs(arriving(PHASER, [0], 9600, later, bursts=bursts)) > 1e-3)).all()


def test_iq_imbalance_mirrors_a_tone_by_the_image_rejection_ratio():
    wall = [{"range_m": 20, "snr_db": 65, "swerling": 0}]
    scene = scene_of(leakage=SILENT, targets=wall, iq_imbalance={"gain_db": 1, "phase_deg": 5})
    samples = simulate(PHASER, scene, 1)[1][0].samples[0].mean(axis=0) @ [1, 1j]
    power = np.abs(np.fft.fft(samples * np.hanning(len(samples)))) ** 2
    gain = 10 ** (1 / 20)
    cosine = np.cos(np.radians(5))
    theory = (1 - 2 * gain * cosine + gain**2) / (1 + 2 * gain * cosine + gain**2)
    assert power[-power.argmax()] / power.max() == pytest.approx(theory, rel=0.02)


def test_bursts_have_their_duty_duration_level_and_angle():
    bursts = [{"inr_db": 30, "duration_s": 1e-5, "duty": 0.2, "angle_deg": 25}]
    apart = arriving(PLUTO, range(0, 2_000_000, 1000), 1, bursts=bursts)
    assert_binomial(np.sum(np.abs(apart[0]) > 1e-2), 2000, 0.2)
    heard = arriving(PLUTO, [0], 200_000, bursts=bursts)[:, 0]
    sending = np.abs(heard[0]) > 1e-2
    lengths = np.diff(np.flatnonzero(np.diff(sending, prepend=False, append=False)))[::2]
    assert np.median(lengths) == pytest.approx(307.2, abs=1)
    assert db(heard[:, sending]) == pytest.approx(30, abs=0.2)
    expected = steering([(0, 0), (0.5, 0)], 25.0)
    np.testing.assert_allclose(heard[1], heard[0] * expected[1] / expected[0], atol=1e-2)


def test_bursts_are_heard_only_in_their_band():
    def heard(carrier_hz):
        source = {"inr_db": 30, "duty": 0.99, "carrier_hz": carrier_hz, "bandwidth_hz": 20e6}
        return arriving(PLUTO, [0], 30_720, bursts=[source], seed=1)[0, 0]

    spectrum = np.fft.fft(heard(2.462e9), norm="ortho")  # in bins of 1 kHz
    assert db(spectrum[2100:15_000]) == pytest.approx(30, abs=0.3)
    assert db(spectrum[-15_000:]) < 0
    assert db(heard(2.412e9)) < -60


def test_a_ramp_hears_bursts_only_while_it_sweeps_through_their_band():
    source = {"inr_db": 30, "duty": 0.99, "carrier_hz": 10.35e9, "bandwidth_hz": 50e6}
    heard = arriving(PHASER, [0], PHASER.period_samples, bursts=[source], seed=1)[0, 0]
    sounding = np.flatnonzero(np.abs(heard) > 1e-2)
    assert sounding[[0, -1]] == pytest.approx([0.65 * 1200, 0.75 * 1200], abs=4)
    assert db(heard[sounding]) == pytest.approx(30, abs=1)


@pytest.mark.parametrize("duration_s", [1e-3, 1e-6], ids=["slow", "an impulse"])
def test_another_radar_is_heard_for_the_time_that_it_spends_in_the_band(duration_s):
    radar = {"inr_db": 30, "bandwidth_hz": 2e9, "duration_s": duration_s}
    heard = arriving(PLUTO, [0], 4 * 30_720, radars=[radar])
    assert db(heard) == pytest.approx(30 + 10 * np.log10(30.72e6 / 2e9), abs=0.2)
    peak = 10**1.5 * min(1, 30.72e6 / np.sqrt(2e9 / duration_s))
    assert np.abs(heard).max() == pytest.approx(peak, rel=0.25)
    assert db(arriving(PLUTO, [0], 30_720, radars=[radar | {"carrier_hz": 9e9}])) < -60


@pytest.mark.parametrize(
    ("profile", "slope_hz_per_s"), [(PLUTO, 4e11), (PHASER, 1e12 - 4e11)], ids=["pulsed", "fmcw"]
)
def test_another_radar_sweeps_through_the_band_at_the_difference_of_slopes(profile, slope_hz_per_s):
    radar = {"inr_db": 30, "bandwidth_hz": 4e7, "duration_s": 1e-4}
    heard = arriving(
        profile, profile.gate_starts[:8], 1000 * (1 if profile.fmcw else 4), radars=[radar]
    )[0]
    gate, at = np.unravel_index(np.abs(heard[:, 2:-2]).argmax(), heard[:, 2:-2].shape)
    loud = np.flatnonzero(np.abs(heard[gate]) > 0.6 * 10**1.5)
    loud = loud[np.abs(loud - at - 2) < 500]
    turns = np.unwrap(np.angle(heard[gate, loud[1:]] / heard[gate, loud[:-1]])) / (2 * np.pi)
    measured = np.polyfit(loud[1:], turns, 1)[0] * profile.radio.sample_rate_hz**2
    assert measured == pytest.approx(slope_hz_per_s, rel=0.15)


def clutter_power(name, cpis, **keys):
    """(CPI, pulse, cell) powers over their design level, of clutter whose speckle is white."""
    profile = profile_of(name, waveform={"prt_s": 1e-3, "pulses": 64})
    patch = {"to_m": 200 * profile.cell_m, "cnr_db": 25, "spread_deg": 0, "spread_mps": 20} | keys
    setup, bursts = simulate(profile, scene_of(leakage=SILENT, clutter=[patch]), cpis)
    compress = MatchedFilter(setup, "none")
    cubes = np.stack([compress(burst.samples)[0, :, 4:] for burst in bursts])
    return np.abs(cubes) ** 2 / (64 * 10**2.5)


@pytest.mark.parametrize("name", ["pluto-1r1t", "phaser"])
def test_spiky_clutter_has_the_k_distributions_tail(name):
    extent_m = 8 * load_profile(name).cell_m
    power = clutter_power(name, 4, shape=0.5, texture_s=1e-4, texture_m=extent_m)
    power = power[..., 4::8]  # the middle of each value of the texture
    tail = stats.gamma(0.5, scale=2).expect(lambda texture: np.exp(-6 / texture))
    assert tail > 10 * np.exp(-6)
    assert_binomial(np.sum(power > 6), power.size, tail)


def test_the_texture_lasts_as_long_as_it_is_told():
    texture = np.log(clutter_power("pluto-1r1t", 7, shape=0.5, texture_s=0.2).mean(axis=1))
    likeness = np.corrcoef(texture)[0]
    assert likeness[1] > 0.75
    assert abs(likeness[6]) < 0.3


@pytest.mark.parametrize("name", ["pluto-2r2t", "phaser"])
def test_a_seed_fixes_every_sample_of_a_rough_site(name):
    scene = load_scene("rough-road").changed({"bursts": [{"inr_db": 20, "duty": 0.9}]}, "test")
    first, again, other = (
        simulate(small_profile_of(name), scene.changed({"seed": seed}, "test"), 2)[1][1].samples
        for seed in (1, 1, 2)
    )
    np.testing.assert_array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.libiio
def test_a_served_board_hears_bursts_and_publishes_its_scene(bench):
    scene = load_scene("rough-road").changed({"bursts": [{"inr_db": 20, "duty": 0.99}]}, "test")
    _, served = bench(scene=scene.changed({"radars": []}, "test"))
    _, (burst,) = take(served, small_profile(), 1, transmit=False)
    assert db(burst.samples @ [1, 1j] / 8) == pytest.approx(20, abs=0.5)
