import resource
import subprocess
import sys

import h5py
import numpy as np
import pytest

from hil.config.scene import load_scene
from hil.errors import InputError, RunError
from hil.formats.hdf5 import PAGE
from hil.storage.growing import GrowingFile
from hil.storage.reader import Reader
from hil.storage.writer import LiveWriter
from tests.support import ROOT, hil, hil_json, hil_process, record, simulate, small_profile

SETUP, BURSTS = simulate(small_profile(), load_scene("road"), 5)


@pytest.fixture
def path(tmp_path):
    return record(tmp_path / "a.h5", SETUP, BURSTS)


@pytest.mark.slow
def test_a_few_real_kills():
    command = [sys.executable, "-m", "benchmarks", "kills", "--kills", "5"]
    report = subprocess.check_output(command, text=True, cwd=ROOT).split()
    assert int(report[2]) >= 4
    assert report[-2:] == ["0", "lost"]


@pytest.mark.parametrize("fatal", range(12))
def test_a_crash_within_any_write_keeps_the_cpis_before(tmp_path, monkeypatch, fatal):
    """A write can stop at any page, and the file is never closed."""
    writer = LiveWriter(tmp_path / "a.h5", SETUP, 5, {})
    write = GrowingFile._write
    left = iter(range(99))

    def dying(self, offset, data):
        if next(left) < fatal:
            return write(self, offset, data)
        torn = bytes(data)
        write(self, offset, torn[: len(torn) // 2 // PAGE * PAGE])
        raise OSError(28, "No space left on device")

    def append_all():
        for burst in BURSTS:
            writer.append(burst)

    monkeypatch.setattr(GrowingFile, "_write", dying)
    with pytest.raises(RunError, match=f"No space.*{fatal // 4} CPIs recorded so far are intact"):
        append_all()
    with Reader(tmp_path / "a.h5") as reader:
        assert len(reader) == len(list(reader)) == fatal // 4
    writer.file._file.close()


@pytest.mark.slow
def test_a_full_disk_ends_the_capture_and_keeps_what_was_reported(tmp_path):
    flags = "--profile", "pluto-2r2t", "--uri", "sim:", "--transmit", "--cpis", 50, "--force"
    hil(
        "capture", *flags, "--out", tmp_path / "a.h5", "--cpis", 1
    )  # the caches must not be cut short

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (500_000, 500_000))

    result = hil_process("capture", *flags, "--out", tmp_path / "b.h5", status=1, preexec_fn=limit)
    assert "CPIs written 7/50" in result.stderr
    assert "7 CPIs recorded so far are intact" in result.stderr
    assert (
        hil_json("info", tmp_path / "b.h5")["cpis"]
        == hil_json("replay", tmp_path / "b.h5")["cpis"]
        == 7
    )


@pytest.mark.parametrize("dataset", ["samples", "cpis", "truth"])
def test_a_damaged_cpi_is_named_and_the_rest_replay(path, dataset):
    before = hil_json("replay", path)["detections"]
    with h5py.File(path, "r+") as file:
        row = np.array(file[dataset][2])
        row.reshape(-1).view(np.uint8)[3] ^= 1
        file[dataset][2] = row
    assert hil_json("info", path, status=1)["damaged"] == [2]
    after = hil_json("replay", path)
    assert (after["cpis"], after["damaged"]) == (4, [2])
    assert after["detections"] == [each for each in before if each["cpi"] != 2]
    assert "damaged CPI 2" in hil("replay", path).stderr


def replacing(name, make):
    def change(path):
        with h5py.File(path, "r+") as file:
            file.pop(name, None)
            make(file, name)

    return change


def with_attribute(name, value):
    def change(path):
        with h5py.File(path, "r+") as file:
            file.attrs[name] = value

    return change


def link(file, name):
    file[name] = h5py.ExternalLink("other.h5", "/x")


def virtual(file, name):
    layout = h5py.VirtualLayout((5, 2, 16, 511, 2), "i2")
    layout[:] = h5py.VirtualSource("other.h5", "x", layout.shape)
    file.create_virtual_dataset(name, layout)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:-1000]), "truncated"),
        (lambda path: path.write_bytes(path.read_bytes()[:50]), "truncated|damaged"),
        (lambda path: path.write_bytes(b""), "empty"),
        (lambda path: path.write_text("range,power"), "not an HDF5 file"),
        (lambda path: h5py.File(path, "w").close(), "not a hil recording.*hil import"),
        (
            lambda path: path.write_bytes(path.read_bytes().replace(b"hamming", b"hammine")),
            "checksum",
        ),
        (with_attribute("version", 99), "version 99, newer.*upgrade"),
        (with_attribute("format", [1.5, 2]), "not a hil recording"),
        (replacing("samples", link), "links to another file"),
        (replacing("extra", link), "links to another file"),
        (replacing("samples", virtual), "links to other files"),
        (
            replacing("setup", lambda f, n: f.create_dataset(n, (9,), "u1", external="other.bin")),
            "links to",
        ),
        (
            replacing(
                "samples",
                lambda f, n: f.create_dataset(n, (10**12, 2, 16, 511, 2), "i2", chunks=True),
            ),
            "absurd",
        ),
        (
            replacing("waveform", lambda f, n: f.create_dataset(n, (10**14,), "c8", chunks=True)),
            "absurd",
        ),
        (
            replacing("samples", lambda f, n: f.create_dataset(n, data=np.zeros((5, 3)))),
            "has shape",
        ),
        (replacing("cpis", lambda f, n: None), "no dataset 'cpis'"),
    ],
)
def test_a_file_that_cannot_be_trusted_is_refused(path, spoil, message):
    spoil(path)
    with pytest.raises(InputError, match=message):
        Reader(path)


def test_damage_anywhere_in_the_header_never_gives_a_traceback(path):
    whole = path.read_bytes()
    rng = np.random.default_rng(0)
    refused = 0
    for position in rng.integers(0, 3000, 150):
        path.write_bytes(whole[:position] + bytes([whole[position] ^ 0x40]) + whole[position + 1 :])
        try:
            with Reader(path) as reader:
                for burst in reader:
                    np.testing.assert_array_equal(burst.samples, BURSTS[burst.index].samples)
        except InputError:
            refused += 1
    assert refused > 10


def test_a_recording_of_version_1_opens_whole():
    path = ROOT / "recordings/road-v1.h5"
    contents = hil_json("info", path)
    assert (contents["version"], contents["cpis"], contents["whole"]) == (1, 3, True)
    assert contents["provenance"]["settings"]["rx_gain_db"] == [40, 40]
    assert hil_json("replay", path)["score"]["found"] == 3
