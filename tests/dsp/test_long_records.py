from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from hil.burst import Setup
from hil.config.calibration import load_calibration
from hil.dsp import maps, matched_filter
from hil.dsp.matched_filter import MatchedFilter
from tests.support import ROOT, scene_of, simulate, small_profile, small_profile_of


def long_setup(cells, duration_s=8.333e-6, pulses=3):
    waveform = {"prt_s": 1e-3, "duration_s": duration_s, "pulses": pulses}
    return Setup.planned(small_profile(waveform=waveform, window={"cells": cells}))


@pytest.mark.parametrize(
    ("cells", "duration_s", "real"),
    [(1793, 8.333e-6, False), (2304, 8.333e-6, False), (5001, 1e-7, False), (9000, 2e-5, True)],
)
def test_sections_give_the_plain_correlation(cells, duration_s, real):
    setup = long_setup(cells, duration_s)
    setup = replace(setup, sampling=setup.sampling.model_copy(update={"real": real}))
    samples = np.random.default_rng(0).integers(-2048, 2048, setup.sampling.shape, np.int16)
    compress = MatchedFilter(setup, "none")
    assert compress._sections
    taps = setup.replica[::-1].conj() / np.linalg.norm(setup.replica)
    pulses = samples @ np.array([1, 1j])[: samples.shape[3]]
    expected = signal.fftconvolve(pulses, taps[None, None], "valid", axes=2)
    np.testing.assert_allclose(compress(samples), expected, atol=0.01)


def test_sections_apply_a_calibration_as_one_transform_does(monkeypatch):
    calibration = load_calibration(ROOT / "tests/data/calibration-v1.toml")
    late = calibration.channels[1].model_copy(update={"delay_ns": 45.0, "gain_db": 2.0})
    calibration = calibration.model_copy(update={"channels": (calibration.channels[0], late)})
    setup = replace(long_setup(9000), calibration=calibration)
    samples = np.random.default_rng(0).integers(-2048, 2048, setup.sampling.shape, np.int16)
    in_sections = MatchedFilter(setup, "hamming")(samples)
    monkeypatch.setattr(matched_filter, "_FEWEST_SECTIONS", 1000)
    whole = MatchedFilter(setup, "hamming")(samples)
    assert np.abs(in_sections - whole).max() < 1e-3 * whole.std()


@pytest.mark.parametrize("name", ["pluto-2r2t", "phaser"])
@pytest.mark.parametrize("share", [0.2, -0.3])
def test_the_maps_put_a_target_at_its_velocity_and_range(name, share):
    profile = small_profile_of(name)
    velocity_mps = share * profile.wavelength_m / (2 * profile.waveform.prt_s)
    target = {
        "range_m": 50 * profile.cell_m,
        "velocity_mps": velocity_mps,
        "snr_db": 60,
        "swerling": 0,
    }
    setup, (burst,) = simulate(profile, scene_of(targets=[target], leakage={"snr_db": 0}), 1)
    power = maps.range_doppler(MatchedFilter(setup, "hann")(burst.samples), setup.sampling, 200)
    row, cell = np.unravel_index(power.argmax(), power.shape)
    axis = maps.doppler_axis(setup.sampling, 200)
    assert (axis.values[row], cell) == (pytest.approx(velocity_mps, rel=0.03), 50)
    assert np.all(np.diff(axis.values) > 0)
