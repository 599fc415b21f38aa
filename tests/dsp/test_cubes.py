import numpy as np
import pytest
from scipy import signal

from hil.burst import Setup
from hil.config.processing import Processing
from hil.config.sampling import Sampling
from hil.dsp.matched_filter import MatchedFilter
from hil.dsp.mti import clutter_filter
from hil.errors import InputError
from tests.support import noise, small_profile

PULSE = small_profile(waveform={"duration_s": 2e-6}).pulse()


def matched_filter(domain, taper="hann", real=False, replica=PULSE):
    shape = {"channels": 1, "pulses": 1, "samples": 128, "positions_wavelengths": [0]}
    return MatchedFilter(
        Setup(Sampling(domain=domain, real=real, **shape), Processing(), replica), taper
    )


def parts(values):
    return np.stack([values.real, values.imag], axis=-1)


def test_pulse_compression_is_a_correlation():
    samples = noise(np.random.default_rng(0), 128)
    taps = PULSE * np.hamming(len(PULSE))
    expected = signal.correlate(samples, taps / np.linalg.norm(taps), "valid")
    np.testing.assert_allclose(
        matched_filter("raw", "hamming")(parts(samples)), expected, atol=1e-5
    )


@pytest.mark.parametrize("domain", ["raw", "fmcw"])
@pytest.mark.parametrize("taper", ["none", "hann", "blackman"])
def test_the_stated_correlation_is_what_noise_shows(domain, taper):
    compress = matched_filter(domain, taper, replica=PULSE * np.exp(0.3j * np.arange(len(PULSE))))
    cells = compress(parts(noise(np.random.default_rng(1), 3000, 128)))
    measured = [np.mean(cells[:, k : k + 50] * cells[:, :50].conj()) for k in range(6)]
    np.testing.assert_allclose(measured, compress.correlation[:6], atol=0.02)


@pytest.mark.parametrize("offset", [0, 0.25, 0.5])
def test_the_stated_sidelobes_bound_a_point_target(offset):
    compress = matched_filter("fmcw")
    power = np.abs(compress(parts(np.exp(2j * np.pi * (40 + offset) * np.arange(128) / 128)))) ** 2
    assert np.all(power[41:70] / power[40] <= 1.5 * compress.sidelobes[1:30])
    assert compress.sidelobes[3] < 1e-3


def test_real_samples_give_the_same_cell():
    beat = np.cos(2 * np.pi * 20 * np.arange(128) / 128)[:, None]
    cells = matched_filter("fmcw", real=True)(beat)
    assert (len(cells), np.abs(cells).argmax()) == (64, 20)
    burst = np.cos(np.arange(32) * 1.2) * np.hanning(32)
    cells = matched_filter("raw", real=True, replica=burst)(np.pad(burst, (30, 66))[:, None])
    assert np.abs(cells).argmax() == 30
    assert np.abs(cells[31]) > 0.9 * np.abs(cells[30])  # an envelope, not the carrier


@pytest.mark.parametrize("name", ["mean", "background", "notch", "none"])
def test_the_stated_pulse_covariance_is_what_noise_shows(name):
    rng = np.random.default_rng(2)
    remove = clutter_filter(Processing(clutter=name, notch_centre=0.2, background_cpis=4), 8)
    static = 100 * noise(rng, 1, 1, 40_000) * (name != "none")
    for turn in np.exp(1j * np.arange(6)):
        data = (static * turn + noise(rng, 1, 8, 40_000)).astype(np.complex64)
        regime = remove(data, data.mean(axis=1, keepdims=True))
        measured = data[0] @ data[0].conj().T / 40_000
        np.testing.assert_allclose(measured, remove.covariances[regime], atol=0.025)
    assert regime == (name == "background")


def loss_db(name, doppler, **keys):
    remove = clutter_filter(Processing(clutter=name, **keys), 16)
    for _ in range(16):
        remove(np.zeros((1, 16, 1), np.complex64), np.zeros((1, 1, 1), np.complex64))
    tone = np.exp(2j * np.pi * doppler * np.arange(16)).astype(np.complex64)[None, :, None]
    remove(tone, tone.mean(axis=1, keepdims=True))
    return -10 * np.log10(np.mean(np.abs(tone) ** 2) + 1e-30)


def test_what_each_filter_costs_a_slow_target():
    assert loss_db("mean", 0.01) == pytest.approx(10.9, abs=0.1)
    assert loss_db("mean", 1 / 16) == pytest.approx(0, abs=0.01)
    assert loss_db("background", 0.0) == pytest.approx(0, abs=0.01)
    assert loss_db("notch", 0.03) > 45
    assert loss_db("notch", 0.4) == pytest.approx(0.57, abs=0.02)
    assert loss_db("notch", -0.23, notch_centre=-0.2) > 45
    assert loss_db("notch", 0.0, notch_centre=-0.2) > 100


def test_a_filter_that_leaves_nothing_is_refused():
    with pytest.raises(InputError, match="leave nothing"):
        clutter_filter(Processing(), 1)
