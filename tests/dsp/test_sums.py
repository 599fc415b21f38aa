"""The compiled sums and medians, against NumPy and SciPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from hil.dsp.directions import Directions
from hil.dsp.interference import covariance, filled_in, whitener
from hil.dsp.lane_fft import Plan, transform_rows
from hil.dsp.medians import RecentMedian, median, ranked_in_columns, running_median, running_medians
from hil.dsp.mixing import mixed, whitened_power
from hil.dsp.moments import covariance_around, moments
from hil.dsp.survey import Taper
from hil.extraction.paths import Path
from hil.simd.lane_types import frozen
from tests.support import noise

LINES = st.lists(
    st.sampled_from([0.0, 1.0, 2.5]) | st.floats(0, 1e6, width=32), min_size=1, max_size=90
)


@given(LINES, st.integers(1, 61))
def test_medians(values, size):
    values = np.array(values)
    assert median(values) == np.median(values)
    expected = ndimage.median_filter(values, min(size, len(values)), mode="mirror")
    np.testing.assert_array_equal(running_median(values, size), expected)


@given(st.integers(1, 40), st.integers(1, 40), st.integers(0, 9), st.floats(0.3, 1))
def test_order_statistics_of_a_map(n_rows, n_cells, half, share):
    rng = np.random.default_rng(n_rows)
    rows = rng.integers(9, size=(n_rows, n_cells)).astype(np.float32)
    rank = half % n_rows
    np.testing.assert_array_equal(ranked_in_columns(rows, rank), np.sort(rows, axis=0)[rank])
    counted = rng.random(rows.shape) < share
    counted[:, 0] = True
    found = running_medians(rows, 2 * half + 1, counted)
    for row, kept, medians in zip(rows, counted, found, strict=True):
        reach = min(half, (kept.sum() - 1) // 2)
        starts = (np.cumsum(kept) - 1).clip(reach, kept.sum() - 1 - reach) - reach
        assert medians.tolist() == [np.median(row[kept][k : k + 2 * reach + 1]) for k in starts]


@pytest.mark.parametrize("n", [16, 32, 64, 512])
def test_rows_are_transformed_as_numpy_does(n):
    rows = noise(np.random.default_rng(6), 21, n).astype(np.complex64)
    found = np.empty_like(rows)
    transform_rows(frozen(rows), Plan.of(np.hanning(n)), found)
    np.testing.assert_allclose(found, np.fft.fft(rows * np.hanning(n)), atol=1e-4)


@pytest.mark.parametrize("centred", [False, True])
def test_a_survey_and_its_directions_are_as_numpy_gives(centred):
    rng = np.random.default_rng(7)
    data = noise(rng, 3, 32, 45) + 5 * np.exp(1j * np.arange(3))[:, None, None] * noise(rng, 32, 45)
    lower = np.tril(noise(rng, 3, 3))
    taper = Taper.of(7.0, np.eye(32) - centred / 32, centred=centred)
    gains = rng.uniform(0.01, 0.02, 45)
    survey = taper.surveyed(data.astype(np.complex64), lower).scaled(gains)
    expected = taper.spectra(np.tensordot(lower, data, 1).astype(np.complex64)) * gains
    np.testing.assert_allclose(survey.spectra, expected, atol=1e-5)
    np.testing.assert_allclose(survey.power, np.mean(np.abs(expected) ** 2, axis=0), 1e-3)
    usable = np.arange(45) != 7
    shapes = Directions.of(survey, np.ones_like(survey.power), usable, 1.0).shapes
    sums = [covariance(each) for each in expected[..., usable].swapaxes(0, 1)]
    np.testing.assert_allclose(shapes, [3 * each / np.trace(each) for each in sums], atol=1e-3)


def test_the_median_of_recent_lines():
    lines = np.random.default_rng(0).integers(6, size=(30, 19)).astype(float)
    recent = RecentMedian(5)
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
    np.testing.assert_allclose(whitened_power(data, lower), expected, 1e-5)
    np.testing.assert_allclose(mixed(lower, data), np.tensordot(lower, data, 1), 1e-3, 1e-5)


@given(st.lists(st.booleans(), min_size=1, max_size=40).filter(any))
def test_gaps_are_filled_with_straight_lines(known):
    known = np.array(known)
    values = np.random.default_rng(2).random(known.sum())
    expected = np.interp(np.arange(len(known)), np.flatnonzero(known), values)
    np.testing.assert_allclose(filled_in(values, known), expected)


@pytest.mark.parametrize("snapshots", [2, 40])
def test_one_whitener_is_as_lapack_gives_in_a_stack(snapshots):
    matrix = covariance(noise(np.random.default_rng(3), 5, snapshots))
    expected = whitener(matrix[None])[0]
    np.testing.assert_allclose(whitener(matrix), expected, atol=1e-4 * np.abs(expected).max())


@given(st.sets(st.integers(0, 59), min_size=1), st.integers(0, 59), st.integers(1, 30))
def test_the_covariance_around_a_cell(cells, to, count):
    data = noise(np.random.default_rng(4), 3, 2, 60).astype(np.complex64)
    cells = np.array(sorted(cells))
    distance = np.abs(cells - to)
    near = cells[np.argsort(np.where(distance <= 2, np.inf, distance), kind="stable")[:count]]
    found = covariance_around(data, cells, to, count, 2)
    np.testing.assert_allclose(found, covariance(data[..., near]), atol=1e-12)


@pytest.mark.parametrize("path", [Path(3, 1, 2, 3), Path(3, -1, 1, 0), Path(3, -1, 0, 0)])
def test_the_energy_along_a_path(path):
    rng = np.random.default_rng(5)
    data = noise(rng, 3, 6, 5).astype(np.complex64)
    weights = noise(rng, 3)
    expected = np.sum(np.abs(weights @ path.snapshots(data)) ** 2 - 1)
    assert path.excess(data, weights) == pytest.approx(expected)
