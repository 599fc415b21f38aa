import numpy as np
import pytest

import hil
from hil.detectors.migration import sliding_window as module
from hil.detectors.migration.catalog import DETECTORS
from hil.detectors.migration.sliding_window import sliding_window
from hil.detectors.migration.training import TrainingWindow
from tests.support import noise


def problem(n_channels, n_cells, n_pulses=6, jammer=30.0):
    rng = np.random.default_rng(n_cells)
    cube = noise(rng, n_channels, n_pulses, n_cells)
    cube += (
        jammer * noise(rng, n_pulses, n_cells) * np.exp(1j * np.arange(n_channels))[:, None, None]
    )
    cube[:, :3, 5] += 300 * noise(rng, 3)
    usable, quiet = np.ones((2, n_cells), bool)
    usable[2] = False
    quiet[5] = False
    layout = TrainingWindow(guard=1, stride=1, n_cells=3, n_snapshots=14, n_pulses=n_pulses)
    steering_vectors = np.exp(1j * np.outer([0, 0.7], np.arange(n_channels) - (n_channels - 1) / 2))
    return cube.astype(np.complex64), layout.choose(usable, quiet), steering_vectors


def assert_as_detect(cube, training, steering_vectors, detector, rtol=1e-7):
    values, paths = sliding_window(cube, training, steering_vectors, detector)
    pairs = np.flatnonzero(training.cells[0] >= 0)
    assert np.isnan(np.delete(values, pairs, axis=2)).all()
    assert len(pairs) == cube.shape[2] - 3
    r = np.array([cube[:, training.pulse, training.cells[training.slot, c]] for c in pairs])
    cells = cube.transpose(2, 0, 1)
    for beam, steering_vector in enumerate(steering_vectors):
        for back in 0, 1:
            expected = hil.detect(
                cells[pairs + back], cells[pairs + 1 - back], r, steering_vector, detector
            )
            np.testing.assert_allclose(values[beam, back, pairs], expected.statistic, rtol, 1e-9)
            np.testing.assert_array_equal(paths[beam, back, pairs], np.c_[expected.l, expected.h])


@pytest.mark.slow
@pytest.mark.parametrize("detector", DETECTORS)
@pytest.mark.parametrize("n_channels", [2, 5])
def test_a_sweep_gives_what_detect_gives_pair_by_pair(detector, n_channels):
    assert_as_detect(*problem(n_channels, 37), detector)


@pytest.mark.parametrize("n_cells", [12, 16, 17, 18, 25])
@pytest.mark.parametrize("n_channels", [1, 2, 3])
def test_at_every_remainder_of_the_lanes(n_channels, n_cells):
    assert_as_detect(*problem(n_channels, n_cells), "m-tsa-1")


def test_the_closed_form_holds_beside_a_jammer_at_80_db():
    assert_as_detect(*problem(2, 40, jammer=1e4), "m-tsa-1", rtol=1e-5)


def test_a_cube_too_large_for_the_table_goes_in_batches(monkeypatch):
    monkeypatch.setattr(module, "_MOST_TABLE_BYTES", 0)
    monkeypatch.setattr(module, "_SAMPLES_PER_BATCH", 1000)
    assert_as_detect(*problem(3, 40), "tsa-2")


@pytest.mark.parametrize("n_channels", [2, 3])
def test_singular_training_is_no_test(n_channels):
    cube, training, steering_vectors = problem(n_channels, 20)
    cube[1, :, :15] = cube[0, :, :15]
    values, _ = sliding_window(cube, training, steering_vectors, "m-tsa-1")
    singular = training.cells.max(axis=0) < 15
    assert np.isnan(values[..., singular]).all()
    assert np.isfinite(values[..., ~singular]).all()
