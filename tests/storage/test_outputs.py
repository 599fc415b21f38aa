"""An output never costs another file, and a recording can be read while it grows."""

import os
import shutil
import threading
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest

from hil import import_file
from hil.config.scene import load_scene
from hil.errors import InputError, RunError
from hil.storage import growing, layout
from hil.storage.outputs import check_output, drafting
from hil.storage.reader import Reader
from hil.storage.writer import create_recording
from tests.support import ROOT, hil, hil_json, record, simulate, small_profile, write_small_profile

pytestmark = pytest.mark.usefixtures("folder")

SETUP, BURSTS = simulate(small_profile(), load_scene("road"), 2)
CAPTURE = "capture", "--uri", "sim:", "--cpis", 1, "--force", "--no-detect"


def contents():
    return {each: each.read_bytes() for each in Path().iterdir()}


def test_force_does_not_replace_a_recording_that_is_being_written(folder):
    flags = "--profile", write_small_profile(folder), "--out", "a.h5"
    record(Path("a.h5"), SETUP, BURSTS)
    with create_recording(Path("a.h5"), SETUP, None, force=True) as writer:
        writer.append(BURSTS[0])
        assert "another capture is writing it" in hil(*CAPTURE, *flags, status=2).stderr
        writer.append(BURSTS[1])
    assert hil_json("info", "a.h5")["cpis"] == 2
    hil(*CAPTURE, *flags)
    assert hil_json("info", "a.h5")["cpis"] == 1


@pytest.mark.parametrize(
    "words",
    [
        (*CAPTURE, "--profile", "small.toml", "--out", "small.toml"),
        (*CAPTURE, "--profile", "small.toml", "--out", "link.toml"),
        (*CAPTURE, "--profile", "child.toml", "--out", "small.toml"),
        (*CAPTURE, "--profile", "small.toml", "--scene", "scene.toml", "--out", "scene.toml"),
        (*CAPTURE, "--profile", "small.toml", "--out", "b.h5", "--csv", "small.toml"),
        (*CAPTURE, "--profile", "small.toml", "--out", "b.h5", "--csv", "b.h5"),
        ("replay", "--force", "--csv", "r1.h5", "r2.h5"),
        ("replay", "--force", "--csv", "scene.toml", "--inject", "scene.toml", "r1.h5"),
        ("replay", "--force", "--csv", "mine.py", "--detector", "mine.py:f", "r1.h5"),
        ("report", "--force", "--out", "r1.h5", "r2.h5"),
        ("verify", "example", "--force", "--junit", "r1.h5", "--recording", "r2.h5"),
        (
            "verify",
            "example",
            "--force",
            "--junit",
            "small.toml",
            "--uri",
            "sim:",
            "--profile",
            "small.toml",
        ),
        (
            "verify",
            "example",
            "--force",
            "--junit",
            "small.toml",
            "--uri",
            "sim:",
            "--profile",
            "child.toml",
        ),
        ("calibrate", "--uri", "sim:", "--force", "--profile", "child.toml", "--out", "small.toml"),
        ("profiles", "copy", "road", "--force", "r1.h5"),
        (
            "import",
            "r1.h5",
            "--force",
            "--out",
            "r1.h5",
            "--var",
            "waveform",
            "--axes",
            "sample",
            "--domain",
            "range",
        ),
    ],
    ids=lambda words: words[0],
)
def test_not_even_force_replaces_an_input_or_turns_a_recording_into_something_else(folder, words):
    os.link(write_small_profile(folder), "link.toml")
    Path("child.toml").write_text('extends = "small.toml"')
    Path("mine.py").write_text("def f(cube):\n    pass\n")
    shutil.copy(ROOT / "firmware_configs/scenes/road.toml", "scene.toml")
    shutil.copy(record(Path("r1.h5"), SETUP, BURSTS), "r2.h5")
    before = contents()
    assert "another name" in hil(*words, status=2).stderr
    shutil.rmtree("__pycache__", ignore_errors=True)
    assert contents() == before


@pytest.mark.parametrize("name", ["frame1.npy", "frame1.h5"])
def test_a_recording_replaces_no_other_data(name):
    for each in "frame1.npy", "frame2.npy":
        np.save(each, np.arange(-32, 32).reshape(8, 8))
    with h5py.File("frame1.h5", "w") as file:
        file["adc"] = np.arange(8)
    words = "import", "frame2.npy", "--axes", "pulse,sample", "--domain", "range", "--force"
    before = contents()
    assert "is not a recording" in hil(*words, "--out", name, status=2).stderr
    assert contents() == before
    whole = record(Path("whole.dat"), SETUP, BURSTS).read_bytes()
    Path("cut.dat").write_bytes(whole[:5000])
    for each in "whole.dat", "cut.dat":
        hil(*words, "--out", each)


@pytest.mark.parametrize(
    "words", [("replay", "a.h5", "--csv", "old.csv"), ("export", "a.h5", "--out", "old.npz")]
)
def test_a_full_disk_keeps_the_old_output_and_names_it(monkeypatch, words):
    def full(_):
        raise OSError(28, "No space left on device")

    shutil.copy(ROOT / "recordings/road-v1.h5", "a.h5")
    Path(words[-1]).write_text("last night's")
    before = contents()
    monkeypatch.setattr("hil.storage.outputs.os.fsync", full)
    assert f"{words[-1]}: No space left" in hil(*words, "--force", status=1).stderr
    assert contents() == before


def test_the_drafts_of_killed_processes_are_cleared_and_those_of_live_ones_are_not(monkeypatch):
    Path("a.csv.99999.partial").touch()
    with drafting(Path("a.csv")) as live:
        monkeypatch.setattr("hil.storage.outputs.os.getpid", lambda: 1)
        with drafting(Path("a.csv")):
            assert {each.name for each in Path().iterdir()} == {live.name, "a.csv.1.partial"}
    assert os.listdir() == ["a.csv"]  # noqa: PTH208


def tiny():
    sampling = SETUP.sampling.changed({"domain": "range", "pulses": 2, "samples": 64}, "test")
    burst = BURSTS[0]
    return replace(SETUP, sampling=sampling, replica=None), replace(
        burst, samples=burst.samples[:, :2, :64].copy()
    )


def test_a_recording_is_whole_at_every_moment_that_it_grows(monkeypatch):
    monkeypatch.setattr(growing, "_LEAST_GROWTH_BYTES", 1)  # so that its tables often move
    monkeypatch.setattr(growing, "_GROWTH_IN_TABLES", 1)
    (setup, burst) = tiny()
    done = threading.Event()
    lengths = []
    with create_recording(Path("a.h5"), setup, None) as writer:

        def write():
            while not done.wait(1e-4):
                writer.append(burst)

        writer.append(burst)
        (thread := threading.Thread(target=write)).start()
        try:
            while len(set(lengths)) < 60:
                with Reader(Path("a.h5")) as reader:
                    assert all(reader.read(k) for k in (0, len(reader) // 2, len(reader) - 1))
                    lengths.append(len(reader))
        finally:
            done.set()
            thread.join()
    assert lengths == sorted(lengths)


@pytest.mark.parametrize("moving", [True, False])
def test_a_reader_tries_again_for_as_long_as_the_tables_move(monkeypatch, moving):
    monkeypatch.setattr(growing, "_FIRST_ROOM", 1 if moving else 1000)
    monkeypatch.setattr(growing, "_LEAST_GROWTH_BYTES", 1)
    monkeypatch.setattr(growing, "_GROWTH_IN_TABLES", 0)  # so that each CPI past that moves them
    setup, burst = tiny()
    read = Reader._read

    def outrun(reader, index):
        writer.append(burst)
        return read(reader, index) if writer.file.count > 150 else None

    with create_recording(Path("a.h5"), setup, None) as writer:
        writer.append(burst)
        with Reader(Path("a.h5")) as reader:
            monkeypatch.setattr(Reader, "_read", outrun)
            assert bool(reader.read(0)) == moving


def test_a_reader_outlives_the_moving_of_the_tables():
    setup, burst = tiny()
    with create_recording(Path("a.h5"), setup, None) as writer:
        for _ in range(300):
            writer.append(burst)
        with Reader(Path("a.h5")) as reader:
            for _ in range(5000):
                writer.append(burst)
            assert (len(list(reader)), reader.damaged) == (300, [])


def test_a_capture_of_unknown_length_reserves_little():
    setup, burst = tiny()
    with create_recording(Path("a.h5"), setup, None) as writer:
        writer.append(burst)
        assert Path("a.h5").stat().st_size < 100_000
        for _ in range(999):
            writer.append(burst)
        assert Path("a.h5").stat().st_size < 1000 * burst.samples.nbytes + (5 << 20)
    with h5py.File("a.h5") as file:
        np.testing.assert_array_equal(file["samples"][999], burst.samples)
    assert hil_json("info", "a.h5")["whole"]


def test_an_unexpected_hdf5_layout_records_through_plain_h5py(folder, monkeypatch):
    monkeypatch.setattr(growing, "_NO_ADDRESS", b"changed!")
    flags = "--profile", write_small_profile(folder), "--out", "a.h5", "--cpis", 3
    assert "plain h5py" in hil(*CAPTURE, *flags).stderr
    found = hil_json("info", "a.h5")
    assert (found["cpis"], found["whole"]) == (3, True)


@pytest.mark.parametrize("name", ["header_checksum", "checksum"])
def test_a_fault_in_our_reader_is_not_called_damage(monkeypatch, name):
    record(Path("a.h5"), SETUP, BURSTS)
    monkeypatch.setattr(layout, name, None)
    with pytest.raises(TypeError, match="not callable"), Reader(Path("a.h5")) as reader:
        list(reader)


def no_hard_links(*_):
    raise PermissionError(1, "Operation not permitted")


@pytest.mark.parametrize("link", [os.link, no_hard_links])
def test_a_file_that_appears_meanwhile_is_spared_and_the_new_one_kept(monkeypatch, link):
    monkeypatch.setattr("hil.storage.outputs.os.link", link)
    path = Path("a.csv")
    check_output(path, force=False)
    path.write_text("theirs")
    Path("a-2.csv").write_text("older")
    with pytest.raises(InputError, match=r"saved as a-3\.csv"), drafting(path) as draft:
        draft.write_text("ours")
    assert {each.stem: text for each, text in contents().items()} == {
        "a": b"theirs",
        "a-2": b"older",
        "a-3": b"ours",
    }


def test_a_job_may_write_its_own_output_again():
    check_output(Path("a.csv"), force=False)
    for text in "first", "second":
        with drafting(Path("a.csv")) as draft:
            draft.write_text(text)
    assert contents() == {Path("a.csv"): b"second"}


def test_force_spares_a_recording_that_appears_in_place_of_a_table():
    check_output(Path("a.csv"), force=True)
    shutil.copy(ROOT / "recordings/road-v1.h5", "a.csv")
    with pytest.raises(InputError, match="is a recording"), drafting(Path("a.csv")) as draft:
        draft.write_text("ours")
    assert h5py.is_hdf5("a.csv")
    assert Path("a-2.csv").read_text() == "ours"


def meanwhile(monkeypatch, action):
    """Do this once, when the first draft is complete."""
    actions = [action]
    monkeypatch.setattr("hil.storage.outputs.os.fsync", lambda _: actions and actions.pop()())


@pytest.mark.parametrize("force", [False, True])
def test_an_import_replaces_a_new_recording_only_with_force(monkeypatch, force):
    np.save("a.npy", np.full((5, 4, 8), -1.0))
    record(Path("new.h5"), SETUP, BURSTS)
    meanwhile(monkeypatch, lambda: Path("new.h5").rename("a.h5"))
    words = "import", "a.npy", "--out", "a.h5", "--axes", "cpi,pulse,sample", "--domain", "range"
    hil(*words, *["--force"] * force, status=0 if force else 2)
    lengths = {each.name: hil_json("info", each)["cpis"] for each in Path().glob("*.h5")}
    assert lengths == ({"a.h5": 5} if force else {"a.h5": 2, "a-2.h5": 5})


def test_both_files_of_a_sigmf_pair_are_kept(monkeypatch):
    record(Path("a.h5"), SETUP, BURSTS)
    meanwhile(monkeypatch, Path("b.sigmf-data").touch)
    hil("export", "a.h5", "--out", "b.sigmf-meta", status=2)
    hil("import", "b-2.sigmf-meta", "--out", "c.h5")


def test_a_full_disk_in_an_import_is_a_run_error(monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    np.save("a.npy", np.full((4, 8), -1.0))
    monkeypatch.setattr(growing.GrowingFile, "append", full)
    with pytest.raises(RunError, match=r"cannot write a\.h5: No space left"):
        import_file("a.npy", "a.h5", axes="pulse,sample", domain="range")
    assert list(contents()) == [Path("a.npy")]
