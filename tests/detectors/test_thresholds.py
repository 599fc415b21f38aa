import numpy as np
import pytest
from scipy import stats

import hil
from hil.detectors import tails
from hil.detectors.migration.catalog import DETECTORS
from hil.detectors.migration.thresholds import NullModel
from tests.support import assert_binomial, noise

SMALL = {"n_channels": 2, "n_pulses": 3, "n_training": 4}


@pytest.mark.parametrize("detector", DETECTORS)
def test_pfa_holds_in_coloured_noise(detector):
    rng, trials = np.random.default_rng(1), 100_000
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
    assert low < stats.betaprime(4, 8).isf(pfa) < high < 1.1 * low
    assert stats.betaprime(4, 8).sf(level) == pytest.approx(pfa, rel=0.15 if pfa < 1e-4 else 0.05)


def test_correlated_snapshots_move_the_threshold_and_keep_pfa():
    rng, trials = np.random.default_rng(2), 100_000
    mix = np.eye(10) + 0.9j * np.eye(10, k=1) + 0.5 * np.eye(10, k=2)
    level = NullModel(2, 3, 4, mix.T @ mix.conj()).threshold("m-tsa-1", 0.02).value
    data = np.split(noise(rng, trials, 2, 10) @ mix, [3, 6], axis=2)
    assert_binomial(np.sum(hil.detect(*data, [1, 1]).statistic > level), trials, 0.02)
    assert level < 0.9 * hil.threshold("m-tsa-1", **SMALL, pfa=0.02)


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
