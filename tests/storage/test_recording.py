import dataclasses
import json

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hil
from hil.burst import Flag
from hil.config.scene import load_scene
from hil.errors import InputError
from hil.storage.growing import Column, GrowingFile
from hil.storage.reader import Reader
from hil.storage.writer import create_recording
from tests.support import ROOT, record, simulate, small_profile

SETUP, BURSTS = simulate(small_profile(), load_scene("jammed-road"), 5)


@pytest.fixture
def path(tmp_path):
    return record(tmp_path / "a.h5", SETUP, BURSTS)


def test_all_that_was_written_comes_back(tmp_path):
    written = [
        dataclasses.replace(BURSTS[0], flags=Flag.OVERFLOW | Flag.CLIPPED, offset=7),
        BURSTS[1],
    ]
    with Reader(record(tmp_path / "a.h5", SETUP, written)) as reader:
        assert (reader.setup.sampling, reader.setup.processing) == (
            SETUP.sampling,
            SETUP.processing,
        )
        assert reader.setup.provenance.items() >= SETUP.provenance.items()
        np.testing.assert_array_equal(reader.setup.replica, SETUP.replica)
        for got, expected in zip(reader, written, strict=True):
            np.testing.assert_equal(vars(got), vars(expected))


def test_plain_h5py_reads_it_at_the_native_width(path):
    with h5py.File(path) as file:
        assert (file["samples"].shape, file["samples"].dtype) == ((5, 2, 16, 511, 2), np.int16)
        assert json.loads(file["setup"][()])["sampling"]["carrier_hz"] == 2.45e9
        assert file["truth"]["velocity_mps"][0, 1] == -47
        assert path.stat().st_size < file["samples"].nbytes + 2**16


def test_the_file_is_complete_after_every_append(tmp_path):
    path = tmp_path / "a.h5"
    with create_recording(path, SETUP, 1000) as writer:
        for count, burst in enumerate(BURSTS):
            with Reader(path) as reader:
                assert len(reader) == len(list(reader)) == count
            writer.append(burst)


@settings(max_examples=40)
@given(width=st.integers(1, 3000), capacity=st.integers(1, 300), text=st.integers(1, 20_000))
def test_a_growing_file_of_any_size(tmp_path_factory, width, capacity, text):
    path = tmp_path_factory.mktemp("growing") / "a.h5"
    rows = np.arange(capacity * width).astype("i1").reshape(capacity, width)
    columns = {"table": Column(np.dtype("<f8")), "rows": Column(rows.dtype, (width,))}
    growing = GrowingFile(path, columns, capacity, lambda f: f.update(text=np.bytes_(b"x" * text)))
    for index, row in enumerate(rows):
        growing.append({"table": np.array(index / 2), "rows": row})
    growing.close()
    with h5py.File(path) as file:
        np.testing.assert_array_equal(file["rows"], rows)
        np.testing.assert_array_equal(file["table"], np.arange(capacity) / 2)
        assert file["text"][()] == b"x" * text


def test_an_existing_file_is_replaced_only_by_force(path):
    before = path.read_bytes()
    with pytest.raises(InputError, match="--force"), create_recording(path, SETUP, 1):
        pass
    assert path.read_bytes() == before
    with create_recording(path, SETUP, 1, force=True) as writer:
        writer.append(BURSTS[0])
    with Reader(path) as reader:
        assert len(reader) == 1
    assert list(path.parent.iterdir()) == [path]


def test_cubes_from_python(path):
    with hil.open_recording(path) as recording:
        cubes = list(recording.cubes())
        unfiltered = next(recording.cubes(clutter="none"))
    assert [cube.cpi for cube in cubes] == [0, 1, 2, 3, 4]
    assert (cubes[0].data.shape, cubes[0].data.dtype) == ((2, 16, 256), np.complex64)
    assert cubes[0].range_m[1] == pytest.approx(4.8794, abs=1e-4)
    assert cubes[0].slow_time_s[1] == 1e-4
    np.testing.assert_allclose(
        cubes[0].data, unfiltered.data - unfiltered.data.mean(axis=1, keepdims=True), atol=0.01
    )


def test_a_recording_of_version_2_opens_with_its_calibration():
    path = ROOT / "recordings/yard-v2.h5"
    with Reader(path) as reader:
        assert (reader.version, reader.setup.calibration.channels[1].phase_deg) == (2, -3.243)
    with hil.open_recording(path) as recording:
        (cube,) = recording.cubes()
    strongest = np.sum(np.abs(cube.data) ** 2, axis=(0, 1)).argmax()
    assert cube.range_m[strongest] == pytest.approx(10.2, abs=0.2)


def test_a_recording_of_version_3_opens_whole_and_replays_as_it_was_set():
    path = ROOT / "recordings/road-v3.h5"
    with Reader(path) as reader:
        assert (reader.version, len(list(reader)), reader.damaged) == (3, 2, [])
        assert (reader.setup.processing.max_speed_mps, reader.setup.sampling.transmitters) == (
            40,
            1,
        )
        assert list(reader.thresholds.values()) == [pytest.approx(9.0429, abs=1e-4)]
        assert reader.read(0).truth[0].velocity_mps == 45
    result = hil.replay(path)
    best = max(result.detections, key=lambda each: each.margin)
    assert (result.detector, best.range_m) == ("auto", pytest.approx(303, abs=8))
