"""Targets move as the scene says, by the times that the bursts carry."""

import itertools

import numpy as np
import pytest

from hil.config.scene import Target
from hil.dsp.matched_filter import MatchedFilter
from hil.radio.ad936x.rig import Address
from hil.sim.walker import STRIDE_M
from hil.sources import open_source
from tests.support import profile_of, scene_of, simulate, small_profile_of


def captured(served, profile):
    address = Address(served.uri, served.phaser_uri)
    with open_source(address, profile, scene_of(), transmit=True) as radio:
        return radio.setup, list(itertools.islice(radio, 6))


@pytest.mark.libiio
@pytest.mark.parametrize(
    ("name", "radio"),
    [("phaser", {}), ("pluto-2r2t", {"range_zero": "leakage"}), ("pluto-2r2t", {})],
)
def test_over_iiod_times_truth_and_echoes_agree_and_a_seed_fixes_them(bench, name, radio):
    profile = small_profile_of(name, radio=radio)
    speed = 0.1 * profile.cell_m / profile.cpi_s
    target = {"range_m": 40 * profile.cell_m, "velocity_mps": speed, "snr_db": 40, "swerling": 0}
    scene = scene_of(targets=[target])
    (setup, bursts), (_, again) = (captured(bench(profile, scene)[1], profile) for _ in range(2))
    times_s = np.array([each.time_s - bursts[0].time_s for each in bursts])
    ranges_m = np.array([each.truth[0].range_m for each in bursts])
    np.testing.assert_allclose(ranges_m - ranges_m[0], speed * times_s, atol=1e-6 * speed)
    assert 5 * profile.cpi_s / times_s[-1] == pytest.approx(profile.duty(), rel=0.1)
    compress = MatchedFilter(setup, "hann")
    cells = [20 + np.abs(compress(each.samples)[0, 0, 20:]).argmax() for each in bursts]
    seen_m = [setup.sampling.range_m(cell) for cell in cells]
    np.testing.assert_allclose(seen_m, ranges_m, atol=0.6 * setup.sampling.cell_m)
    np.testing.assert_array_equal([b.samples for b in bursts], [b.samples for b in again])


def test_a_weave_has_the_velocity_and_acceleration_of_its_range():
    target = Target(range_m=30, velocity_mps=2, acceleration_mps2=1, weave_m=3, snr_db=0)
    times_s = np.linspace(0, 5, 2001)
    velocity = np.gradient(target.range_at(times_s), times_s)
    acceleration = np.gradient(velocity, times_s)
    for index in 100, 700, 1500:
        state = target.after(float(times_s[index]))
        assert state.velocity_mps == pytest.approx(velocity[index], abs=1e-3)
        assert state.acceleration_mps2 == pytest.approx(acceleration[index], abs=1e-3)
        assert state.range_at(0.02) == pytest.approx(target.range_at(times_s[index + 8]), abs=1e-4)
    assert target.range_at(1.0) == pytest.approx(30 + 2 + 0.5 + 3)


def test_a_walkers_limbs_swing_between_rest_and_twice_its_speed():
    profile = profile_of("phaser", waveform={"prt_s": 1e-3, "pulses": 64})
    walker = {"kind": "Walker", "range_m": 10, "velocity_mps": 1.5, "snr_db": 35}
    cpis = round(STRIDE_M / 2 / 1.5 / profile.cpi_s)
    setup, bursts = simulate(profile, scene_of(targets=[walker], leakage={"snr_db": -100}), cpis)
    data = np.stack([MatchedFilter(setup, "hann")(each.samples)[0] for each in bursts])
    spectra = (np.abs(np.fft.fft(data * np.hanning(64)[:, None], axis=1)) ** 2).sum(axis=2)
    spectra -= np.median(spectra)
    velocity = np.fft.fftfreq(64) / setup.sampling.doppler_per_mps
    share = spectra.sum(axis=0) / spectra.sum()
    assert share @ velocity == pytest.approx(1.5, abs=0.1)
    assert share[(velocity < -0.4) | (velocity > 3.4)].sum() < 0.01
    feet = spectra[:, velocity > 2.6].sum(axis=1) / spectra.sum(axis=1)
    assert feet.max() > 0.05 > 0.005 > feet.min()  # they flash once in a step
