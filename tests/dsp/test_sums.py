"""The compiled sums and medians, against NumPy and SciPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from hil.dsp.interference import covariance
from hil.dsp.medians import RecentMedian, median, running_median
from hil.dsp.moments import moments, whitened_power
from tests.support import noise

LINES = st.lists(st.sampled_from([0.0, 1.0, 2.5]) | st.floats(0, 1e6), min_size=1, max_size=90)


@given(LINES, st.integers(1, 61))
def test_medians(values, size):
    values = np.array(values)
    assert median(values) == np.median(values)
    expected = ndimage.median_filter(values, min(size, len(values)), mode="mirror")
    np.testing.assert_array_equal(running_median(values, size), expected)


def test_the_median_of_recent_lines():
    lines, recent = (
        np.random.default_rng(0).integers(6, size=(30, 19)).astype(float),
        RecentMedian(5),
    )
    for index, line in enumerate(lines):
        expected = np.median(lines[max(index - 4, 0) : index + 1], axis=0)
        np.testing.assert_array_equal(recent(line), expected)


@pytest.mark.parametrize("shape", [(1, 1, 3), (2, 16, 203), (5, 3, 400)])
@pytest.mark.parametrize("loud", [10, 1e9])
def test_moments(shape, loud):
    rng = np.random.default_rng(1)
    data = noise(rng, *shape).astype(np.complex64)
    data[..., 1] *= loud
    cells = np.arange(shape[2]) != 0
    found = moments(data, cells)
    np.testing.assert_allclose(found.covariance, covariance(data[..., cells]), 1e-9)
    np.testing.assert_allclose(found.power, np.mean(np.abs(data) ** 2, axis=(0, 1)), 1e-5)
    quiet = np.arange(shape[2]) > 1
    np.testing.assert_allclose(found.narrowed(data, quiet), covariance(data[..., quiet]), 1e-9)
    lower = np.tril(noise(rng, shape[0], shape[0]))
    expected = np.mean(np.abs(np.tensordot(lower, data, 1)) ** 2, axis=(0, 1))
    np.testing.assert_allclose(whitened_power(data, lower), expected)
