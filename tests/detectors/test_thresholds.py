from contextlib import nullcontext

import numpy as np
import pytest
from scipy import stats

import hil
from hil import progress
from hil.detectors.migration.catalog import DETECTORS
from hil.detectors.migration.colouring import Colouring, SnapshotCovariance
from hil.detectors.migration.importance import Sampler, Tilt
from hil.detectors.migration.thresholds import NullModel
from hil.detectors.thresholds import tails
from hil.simd.jit import n_threads
from tests.support import assert_binomial, noise

SMALL = {"n_channels": 2, "n_pulses": 3, "n_training": 4}


@pytest.mark.slow
@pytest.mark.parametrize("detector", DETECTORS)
def test_pfa_holds_in_coloured_noise(detector):
    rng = np.random.default_rng(1)
    trials = 100_000
    # This colouring is persymmetric, as one of the detectors needs.
    z1, z2, training = (
        np.array([[1, 0.9j], [-0.9j, 1]]) @ noise(rng, trials, 2, n) for n in (3, 3, 4)
    )
    statistic = hil.detect(z1, z2, training, [1, 1j], detector).statistic
    assert_binomial(np.sum(statistic > hil.threshold(detector, **SMALL, pfa=0.02)), trials, 0.02)


@pytest.mark.parametrize("pfa", [0.5, 1e-3, 1e-7])
def test_one_channel_gamf_follows_its_closed_form(pfa):
    """It is a ratio of two gamma variables."""
    level = hil.threshold("gamf", n_channels=1, n_pulses=2, n_training=8, pfa=pfa)
    low, high = hil.threshold_interval("gamf", n_channels=1, n_pulses=2, n_training=8, pfa=pfa)
    assert low < level < high < 1.1 * low
    assert stats.betaprime(4, 8).sf(level) == pytest.approx(pfa, rel=0.15 if pfa < 1e-4 else 0.05)


@pytest.mark.slow
def test_the_interval_covers_the_true_level_95_times_in_100():
    model = NullModel(1, 2, 8, effort=0.01)
    true = stats.betaprime(4, 8).isf(1e-4)
    estimates = [tails.quantile(model.simulate("gamf", 1e-4, seed), 1e-4) for seed in range(40)]
    assert_binomial(sum(each.low < true < each.high for each in estimates), 40, 0.95)


def correlated(n_pulses, n_training):
    """Cells that correlate strongly, with the pulses' mean removed."""
    mix = np.eye(4) + 0.9j * np.eye(4, k=1) + 0.3 * np.eye(4, k=2)
    mix /= np.linalg.norm(mix, axis=0)
    pulses = np.eye(n_pulses) - 1 / n_pulses + 0j
    k = np.arange(n_training)
    return SnapshotCovariance(mix.T @ mix.conj(), pulses, k % 2, k * n_pulses // n_training)


def brute_force(detector, covariance, n_channels, trials):
    """Through a dense square root, which the thresholds never form."""
    powers, vectors = np.linalg.eigh(covariance.dense())
    white = noise(np.random.default_rng(2), trials, n_channels, len(powers))
    ends = len(covariance.pulses) * np.array([1, 2])
    data = np.split(white @ (vectors * powers.clip(0) ** 0.5).T, ends, axis=2)
    return hil.detect(*data, np.ones(n_channels), detector).statistic


@pytest.mark.slow
@pytest.mark.parametrize("detector", ["m-tsa-1", "gamf", "path-sum", "2s-gic"])
def test_correlated_snapshots_keep_pfa(detector):
    covariance = correlated(6, 12)
    trials = 100_000
    pfa = 3e-3
    level = NullModel(3, 6, 12, covariance, effort=1).threshold(detector, pfa).value
    assert_binomial(np.sum(brute_force(detector, covariance, 3, trials) > level), trials, pfa)


def test_any_tilt_is_right_on_average():
    covariance = correlated(6, 12)
    trials = 60_000
    tilt = Tilt(np.array([0.8, 1.3, 0.9]), -0.2, np.full(4, 0.25), np.array([0.5, 1.5]), -0.2)
    tilted = Sampler("m-tsa-1", 3, Colouring(covariance), tilt)(np.random.default_rng(3), trials)
    assert tilted.weights.mean() == pytest.approx(1, abs=0.03)
    level = np.quantile(brute_force("m-tsa-1", covariance, 3, trials), 0.9)
    assert np.mean(tilted.weights * (tilted.values > level)) == pytest.approx(0.1, rel=0.06)


def test_subset_simulation_follows_a_closed_form():
    def gamf(z1, z2, training, steering):
        return hil.detect(z1, z2, training, steering, "gamf")

    level = NullModel(1, 2, 8, effort=0.1).threshold(gamf, 1e-6).value
    assert stats.betaprime(4, 8).sf(level) == pytest.approx(1e-6, rel=0.2)


def test_progress_is_shown_and_an_interrupt_stops_every_thread():
    calls = []

    def slow(z1, z2, training, steering):
        calls.append(len(z1))
        return np.abs(z1[:, 0, 0])

    def interrupt():
        calls.clear()
        raise KeyboardInterrupt

    with progress.shown_on(lambda *_: nullcontext(interrupt)), pytest.raises(KeyboardInterrupt):
        hil.threshold(slow, **SMALL, pfa=1e-4)
    assert len(calls) <= n_threads()


def test_the_seed_fixes_the_result_for_any_number_of_threads(monkeypatch):
    def estimate(threads):
        monkeypatch.setattr("numba.config.NUMBA_NUM_THREADS", threads)
        return tails.quantile(NullModel(**SMALL).simulate("tsa-1", 0.3), 0.3)

    assert estimate(1) == estimate(3)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"pfa": 0}, "pfa must be"),
        ({"pfa": 1}, "pfa must be"),
        ({"pfa": float("nan")}, "pfa must be"),
        ({"n_training": 1}, "K = 1 < Na = 2"),
        ({"n_pulses": 2.5}, "integers"),
        ({"n_pulses": 10**7}, "past the limit"),
    ],
)
def test_bad_arguments(change, message):
    with pytest.raises(ValueError, match=message):
        hil.threshold("m-tsa-1", **SMALL | {"pfa": 0.1} | change)
