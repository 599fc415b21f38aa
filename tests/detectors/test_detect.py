import subprocess
import sys

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import hil
from hil.detectors.migration import reference
from hil.detectors.migration.catalog import DETECTORS
from tests.support import ROOT, noise

every_detector = pytest.mark.parametrize("detector", DETECTORS)
for_any_array = pytest.mark.parametrize(
    "detector", [name for name in DETECTORS if "persym" not in name]
)


def draw(rng, na, n_pulses, k, count=1, sinr_db=None):
    """Unit noise, plus a target on a random path in each decision."""
    z1, z2 = noise(rng, 2, count, na, n_pulses)
    v = np.exp(1j * rng.uniform(0, 2 * np.pi) * np.arange(1, na + 1))
    for i in range(count if sinr_db is not None else 0):
        l = rng.integers(1, n_pulses + 1)
        n = rng.integers(l, n_pulses + 1)
        echo = np.outer(v, noise(rng, n_pulses)) * 10 ** (sinr_db / 20) / np.sqrt(na)
        z1[i, :, :l] += echo[:, :l]
        z2[i, :, l:n] += echo[:, l:n]
    return z1, z2, noise(rng, count, na, k), v


def assert_same(got, expected, tolerance=1e-8):
    np.testing.assert_allclose(got.statistic, expected.statistic, tolerance, tolerance * 1e-3)
    np.testing.assert_array_equal([got.l, got.h], [expected.l, expected.h])


@pytest.mark.parametrize("detector", list(DETECTORS)[:8])
@pytest.mark.parametrize("detect", [hil.detect, reference.detect])
def test_known_answers(detect, detector):
    known = np.load(ROOT / "tests/data/known-answers.npz")
    for case in range(4):
        data = [known[f"c{case}_{name}"] for name in ("z1", "z2", "training", "steering")]
        got = detect(*data, detector)
        np.testing.assert_allclose(got.statistic, known[f"c{case}_{detector}_statistic"], 1e-8)
        if detector not in ("gamf", "gasd"):
            np.testing.assert_array_equal(np.c_[got.l, got.h], known[f"c{case}_{detector}_lh"])


sizes = {
    "na": st.integers(1, 16),
    "n_pulses": st.integers(1, 64),
    "extra": st.integers(0, 40),
    "seed": st.integers(0, 2**32),
}


@every_detector
@settings(max_examples=20)
@given(**sizes, sinr_db=st.sampled_from([None, 0, 10, 30]))
def test_kernels_match_the_equations(detector, na, n_pulses, extra, seed, sinr_db):
    assume(na > 1 or detector != "gasd")
    data = draw(np.random.default_rng(seed), na, n_pulses, na + extra, 1, sinr_db)
    assert_same(hil.detect(*data, detector), reference.detect(*data, detector))


@every_detector
@pytest.mark.parametrize("shape", [(2, 1, 2), (16, 64, 16), (16, 1, 16), (3, 5, 3)])
def test_the_corners_of_the_size_range(detector, shape):
    data = draw(np.random.default_rng(1), *shape, 2, 10)
    assert_same(hil.detect(*data, detector), reference.detect(*data, detector))


@for_any_array
@settings(max_examples=12)
@given(**sizes | {"n_pulses": st.integers(1, 24)})
def test_a_target_at_80_db_costs_no_digits(detector, na, n_pulses, extra, seed):
    """The literal equations keep their digits only with the target along one axis, so the
    reference gets the data that way and the kernel gets them rotated."""
    assume(na > 1 or detector != "gasd")
    rng = np.random.default_rng(seed)
    data = draw(rng, na, n_pulses, na + extra, 1, 80)
    aligned = np.linalg.qr(np.c_[data[3], noise(rng, na, na - 1)]).Q.conj().T
    expected = reference.detect(*(aligned @ each for each in data), detector)
    assert_same(hil.detect(*data, detector), expected)


@for_any_array
@settings(max_examples=20)
@given(**sizes)
def test_invariance_to_the_interference_covariance(detector, na, n_pulses, extra, seed):
    assume(na > 1 or detector != "gasd")
    rng = np.random.default_rng(seed)
    data = draw(rng, na, n_pulses, na + extra, 5, 10)
    colour = np.linalg.qr(noise(rng, na, na)).Q * np.logspace(0, 2, na)  # eigenvalues span 40 dB
    got = hil.detect(*(colour @ each for each in data), detector)
    assert_same(got, hil.detect(*data, detector), 1e-6)


@for_any_array
def test_channels_of_very_different_gain(detector):
    z1, z2, training, v = draw(np.random.default_rng(2), 6, 8, 9, 20, 10)
    gains = np.logspace(-30, 30, 6)
    got = hil.detect(*(gains[:, None] * each for each in (z1, z2, training)), gains * v, detector)
    assert_same(got, hil.detect(z1, z2, training, v, detector))


@pytest.mark.parametrize("detector", ["tsa-1", "tsa-2", "m-tsa-2"])
def test_ties_go_to_the_smallest_l(detector):
    """Pulses 2 to 4 are empty in both cells, so the switch could come after any of 1 to 4."""
    got = hil.detect([[64, 0, 0, 0, 0, 0]], [[0, 0, 0, 0, 64, 64]], [[1]], [1], detector)
    assert (got.l, got.h) == (1, 5)


def test_a_result_does_not_depend_on_its_batch():
    z1, z2, training, v = draw(np.random.default_rng(3), 8, 16, 12, 3001)
    whole = hil.detect(z1, z2, training, v)
    for i in (0, 7, 1500, 3000):
        assert hil.detect(z1[i], z2[i], training[i], v).statistic == whole.statistic[i]


def test_batch_axes_broadcast_and_any_layout_works():
    z1, z2, training, v = draw(np.random.default_rng(4), 4, 6, 8, 6)
    z1.flags.writeable = False
    got = hil.detect(
        np.asfortranarray(z1).reshape(2, 3, 4, 6), z2.reshape(2, 3, 4, 6), training[0], list(v)
    )
    assert got.statistic.shape == got.l.shape == got.h.shape == (2, 3)
    assert got.statistic[1, 1] == hil.detect(z1[4], z2[4], training[0], v).statistic
    assert hil.detect(z1[0], z2[0], training[0], v).l.shape == ()
    assert hil.detect(z1[:0], z2[:0], training[:0], v).statistic.shape == (0,)
    assert z2.flags.writeable


def test_single_precision_input_is_computed_in_double():
    data = [each.astype(np.complex64) for each in draw(np.random.default_rng(5), 8, 16, 12, 9)]
    assert_same(hil.detect(*data), hil.detect(*(each.astype(complex) for each in data)), 1e-13)


def spoil(name, index, value):
    def change(data):
        data[name][index] = value(data[name]) if callable(value) else value

    return change


@for_any_array
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (spoil("z1", (3, 1, 5), np.nan), r"z1 holds NaN.*\(3,\): channel 1, column 5"),
        (spoil("z2", (9, 0, 0), np.inf), "z2 holds NaN or infinity"),
        (spoil("training", (0, 2, 1), np.nan), "training holds NaN"),
        (spoil("steering", 0, np.nan), "steering holds NaN"),
        (spoil("steering", ..., 0), "steering is all zeros"),
        (spoil("training", (4, 2), 0), r"\(4,\): channel 2 is dead"),
        (
            spoil("training", (5, 3), lambda r: 2j * r[5, 1]),
            "channel 3 is a duplicate of channel 1",
        ),
        (spoil("training", (5, 3), lambda r: r[5, 0] - r[5, 1]), "linearly dependent"),
        (lambda data: data.update(training=data["training"][..., :3]), "K = 3 < Na = 4"),
        (lambda data: data.update(z2=data["z2"][..., :5]), "must share a shape"),
        (lambda data: data.update(training=data["training"][:, :3]), "channel axis"),
        (lambda data: data.update(training=data["training"][:3]), "batch"),
        (lambda data: data.update(steering=np.ones(5)), r"steering must have shape"),
        (lambda data: data.update(z1="text"), "must hold numbers"),
    ],
)
def test_bad_data_get_an_error_that_names_the_cause(detector, change, message):
    names = "z1", "z2", "training", "steering"
    data = dict(zip(names, draw(np.random.default_rng(6), 4, 6, 8, 10), strict=True))
    change(data)
    with pytest.raises(ValueError, match=message):
        hil.detect(**data, detector=detector)


def test_refused_detectors():
    z1, z2, training, v = draw(np.random.default_rng(7), 2, 4, 4)
    with pytest.raises(ValueError, match=r"unknown detector 'amf'.*m-tsa-1"):
        hil.detect(z1, z2, training, v, "amf")
    with pytest.raises(ValueError, match="constant with one channel"):
        hil.detect(z1[:, :1], z2[:, :1], training[:, :1], v[:1], "gasd")
    with pytest.raises(ValueError, match="all zeros"):
        hil.detect(0 * z1, 0 * z2, training, v, "gasd")


def test_compilation_is_cached_on_disk():
    script = (
        "import hil; from hil.detectors.migration.kernels import run;"
        "hil.detect([[1]], [[1]], [[1]], [1]); print(sum(run.stats.cache_misses.values()))"
    )
    runs = [subprocess.check_output([sys.executable, "-c", script]) for _ in range(2)]
    assert int(runs[1]) == 0


@settings(max_examples=30)
@given(**sizes, power_db=st.floats(-40, 40))
def test_path_sum_hetero_ignores_the_power_of_the_test_cells(na, n_pulses, extra, seed, power_db):
    z1, z2, training, v = draw(np.random.default_rng(seed), na, n_pulses, na + extra, 4, 5)
    gain = 10 ** (power_db / 20)
    got = hil.detect(gain * z1, gain * z2, training, v, "path-sum-hetero")
    assert_same(got, hil.detect(z1, z2, training, v, "path-sum-hetero"))


def test_the_persymmetric_option_refuses_an_asymmetric_array():
    z1, z2, training, _ = draw(np.random.default_rng(8), 3, 4, 6)
    with pytest.raises(ValueError, match="symmetric array"):
        hil.detect(z1, z2, training, [1, 1, 2], "path-sum-persymmetric")
