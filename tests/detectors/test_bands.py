"""The search that ties Doppler to walk, and skips what its coarse passes rule out."""

import numpy as np
import pytest

import hil
from benchmarks.scenes import yardstick
from benchmarks.scenes.yardstick import CELL_M, PRT_S, SENSOR
from hil.burst import Burst, Setup
from hil.chain.detection_chain import DetectionChain
from hil.config.processing import Processing
from hil.config.sampling import Sampling
from hil.detectors.coherent import bands
from hil.detectors.coherent.bands import Bands
from hil.dsp.doppler import phase_history
from tests.support import assert_binomial

PULSES = 128
SAMPLES = 48
WALKS = 1.2 * np.arange(-7, 8)
DRIFTS = np.array([-9.0, 0.0, 9.0])


def sampling_of(pulses=PULSES, **changes):
    keys = {key: value for key, value in SENSOR.items() if key != "axes"} | changes
    shape = {"channels": 1, "pulses": pulses, "samples": SAMPLES}
    return Sampling(**shape, positions_wavelengths=((0, 0),), **keys)


def frames(count, speeds_mps, snr_db, seed=0):
    """One channel, with an echo that is near cell 24 at mid-CPI."""
    rng = np.random.default_rng(seed)
    data = yardstick.background(rng, count, 1, PULSES, SAMPLES)
    time_s = PRT_S * (np.arange(PULSES) - (PULSES - 1) / 2)
    for frame in data:
        speed_mps = rng.uniform(*speeds_mps) * rng.choice([-1, 1])
        range_m = rng.uniform(23.5, 24.5) * CELL_M + speed_mps * time_s
        frame += yardstick.echo(range_m + rng.uniform(-4, 4) * time_s**2, 0, snr_db, 1, SAMPLES)
    return data


def found(data, **options):
    detections = hil.process(data, detector="auto", **SENSOR, **options).detections
    return len({each.cpi for each in detections if abs(each.mid_cell - 24) < 2})


@pytest.mark.parametrize("pulses", [128, 101])
def test_each_filter_has_the_noise_of_its_weights_and_loses_little(pulses):
    _, tied = Bands.plan(sampling_of(pulses, doppler_sign="positive"), WALKS, DRIFTS)
    step = tied.decimation
    samples = np.arange(-(-pulses // step))
    gains = tied.gains()
    losses_db = []
    for band, look, output in np.argwhere(tied.within()):
        doppler = tied.filters[band, look, output] / 256
        for index, drift in enumerate(DRIFTS):
            sparse = np.zeros(step * len(samples), complex)
            sparse[::step] = tied.chirps[index, 0, samples]
            sparse[::step] *= np.exp(-2j * np.pi * doppler * step * samples)
            weights = np.convolve(sparse, tied.taps[band])[step // 2 :][:pulses]
            noise = np.vdot(weights, weights).real
            assert gains[band, index, look, output] == pytest.approx(noise, rel=1e-4)
            kept = abs(weights @ phase_history(pulses, doppler, drift)) ** 2 / pulses / noise
            losses_db.append(-10 * np.log10(kept))
    assert np.mean(losses_db) < 0.25
    assert np.max(losses_db) < 1.2


@pytest.mark.parametrize(
    ("changes", "counts"),
    [({}, [1, 28]), ({"doppler_sign": "negative"}, [1, 14]), ({"carrier_hz": None}, [15])],
)
def test_only_known_scales_tie_them_and_only_a_stated_sign_is_trusted(changes, counts):
    planned = Bands.plan(sampling_of(**changes), WALKS, DRIFTS)
    assert [len(each.walks) for each in planned] == counts


@pytest.mark.parametrize("sign", ["positive", "negative"])
def test_a_fast_dim_target_is_found_with_either_sign_of_doppler(sign):
    data = frames(24, (9, 13), -5)
    if sign == "negative":  # the same walk, with the phase turning the other way
        data = data[..., ::-1].conj()
    assert min(found(data), found(data, doppler_sign=sign)) >= 22
    other = {"positive": "negative", "negative": "positive"}[sign]
    assert found(data, doppler_sign=other) < 18


def test_an_echo_that_stays_in_its_cell_is_found_at_any_doppler():
    data = yardstick.background(np.random.default_rng(1), 8, 1, PULSES, SAMPLES)
    still = yardstick.echo(np.full(PULSES, 24 * CELL_M), 0, -3, 1, SAMPLES)
    data += still * phase_history(PULSES, np.linspace(0.1, 0.9, 8))[:, None, :, None]
    assert found(data) == 8


def test_a_statistic_over_the_threshold_is_the_same_at_any_lower_one():
    processing = Processing(detector="auto")
    chain = DetectionChain(Setup(sampling_of(), processing, dtype=np.dtype("f4")), processing)
    crossed = 0
    for frame in frames(200, (2, 18), -8):
        burst = Burst(0, 0.0, frame[..., None].view(np.float32))
        cube = chain.condition(burst, chain.compress(burst)).conditioned
        whole, skipping = (chain.detector(cube, np.array([x])).statistics for x in (np.inf, 6.0))
        np.testing.assert_array_equal(whole > 6, skipping > 6)
        np.testing.assert_allclose(skipping[whole > 6], whole[whole > 6], 1e-6)
        crossed += np.count_nonzero(whole > 6)
    assert crossed > 50


@pytest.mark.slow
def test_searching_less_costs_under_a_fifth_of_a_decibel(monkeypatch):
    ours = found(frames(1500, (1, 18), -7.0))
    monkeypatch.setattr(bands, "_MOST_FILLED", 0)
    monkeypatch.setattr("hil.detectors.coherent.hypotheses._PROMISE", 1e-9)
    assert 600 < found(frames(1500, (1, 18), -7.2)) < ours


@pytest.mark.slow
def test_the_false_alarm_rate_holds():
    data = yardstick.background(np.random.default_rng(2), 1500, 1, PULSES, SAMPLES)
    result = hil.process(data, detector="auto", pfa=3e-3, **SENSOR)
    assert_binomial(result.crossings, result.tests, 3e-3, cluster=2)
