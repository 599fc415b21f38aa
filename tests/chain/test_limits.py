"""What is inside the limits runs in memory that follows it. The rest gets a setting that works."""

import re
import tracemalloc

import numpy as np
import pytest

import hil
from hil.config.processing import Processing
from hil.dsp import leakage_canceller
from hil.dsp.mti import clutter_filter
from hil.errors import InputError
from tests.support import noise

AXES = {"axes": "channel,pulse,sample", "domain": "range"}


def mover(*shape):
    data = noise(np.random.default_rng(0), *shape)
    data[..., 20] += 2 * np.exp(1.3j * np.arange(shape[1]))
    return data.astype(np.complex64)


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((256, 16, 48), {"detector": "m-tsa-1"}),
        ((192, 16, 48), {"detector": "gamf"}),
        ((64, 2, 48), {"detector": "m-tsa-1"}),
        ((48, 16, 48), {"detector": "stap"}),
        ((2, 4096, 48), {"detector": "m-tsa-1"}),
        ((1, 2048, 48), {"detector": "cfar", "clutter": "notch"}),
    ],
)
def test_a_cpi_that_is_too_large_is_refused_with_a_setting_that_works(shape, options):
    data = mover(*shape)
    with pytest.raises(InputError) as caught:
        hil.process(data, **AXES, **options)
    key, value = re.search(r"(?:use|try) --(\w+) (\w+)", str(caught.value)).groups()
    found = hil.process(data, **AXES, **options | {key: value}).detections
    assert max(found, key=lambda each: each.margin).cell == 20


def test_too_many_training_snapshots_get_a_number_that_fits():
    with pytest.raises(InputError, match="use --training-snapshots 64"):
        hil.process(mover(16, 16, 48), **AXES, detector="m-tsa-1", training_snapshots=8000)


@pytest.mark.parametrize("clutter", ["mean", "background", "none"])
def test_a_clutter_filter_holds_no_matrix_of_pulses(clutter):
    tracemalloc.start()
    covariance = clutter_filter(Processing(clutter=clutter), 4096).covariances[0]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1 << 20
    np.testing.assert_allclose(covariance[:3, :3], np.eye(3) - (clutter != "none") / 4096)


def test_the_canceller_is_a_projection_that_keeps_each_pulses_noise():
    rng = np.random.default_rng(0)
    before = clutter_filter(Processing(clutter="notch", notch_centre=0.1), 16).covariances[0]
    chirp = before @ np.exp(1j * np.pi * np.arange(16) ** 2 / 16)
    sequence = chirp / np.linalg.norm(chirp)
    data = noise(rng, 2, 16, 5).astype(np.complex64)
    projection = np.eye(16) - np.outer(sequence, sequence.conj())
    left = projection @ before @ projection
    matrix = np.sqrt(before.diagonal() / left.diagonal())[:, None] * projection
    np.testing.assert_allclose(
        leakage_canceller.cancel(data, sequence, before), matrix @ data, atol=1e-5
    )
    np.testing.assert_allclose(
        leakage_canceller.after_cancelling(before), matrix @ before @ matrix.conj().T, atol=1e-12
    )


@pytest.mark.parametrize(
    ("shape", "flags"),
    [((300, 2, 8), {"use_channels": "0:256"}), ((1, 5000, 8), {"pulses": 128})],
)
def test_an_import_past_the_limits_is_refused_with_a_setting_that_works(tmp_path, shape, flags):
    np.save(tmp_path / "a.npy", np.ones(shape, np.complex64))
    [(key, value)] = flags.items()
    with pytest.raises(InputError, match=f"--{key.replace('_', '-')} {value}"):
        hil.import_file(tmp_path / "a.npy", tmp_path / "a.h5", **AXES)
    assert hil.import_file(tmp_path / "a.npy", tmp_path / "a.h5", **AXES, **flags).cpis
