"""The order of many files, and the gaps that their names show."""

from pathlib import Path

import numpy as np
import pytest

from hil.storage.reader import Reader
from tests.storage.frames import imported

pytestmark = pytest.mark.usefixtures("folder")


def joined(names, shape=(4, 8), **flags):
    """Gives the CPIs' times and the notes, once the files are seen to be in the order named."""
    Path("run").mkdir()
    for number, name in enumerate(names.split()):
        np.save(f"run/{name}.npy", np.full(shape, -1.0 - number))
    samples, _, notes = imported("run", **{"axes": "pulse,sample"} | flags)
    assert list(dict.fromkeys(-1 - samples[:, 0, 0].real)) == list(range(len(names.split())))
    with Reader(Path("out.h5")) as reader:
        return [burst.time_s for burst in reader], notes


@pytest.mark.parametrize(
    "names",
    [
        "t_0.0 t_0.05 t_0.1 t_0.15 t_0.2",
        "0.25s 0.5s 0.75s 1s 1.25s",
        "t0.1 t0.15 t0.2 t0.25 t0.3",
        "t0.1 t0.2 t0.30000000000000004 t0.4",
        "t_0.0 t_5e-05 t_0.0001 t_0.00015",
        "t_-0.5 t_-0.25 t_0.0 t_0.25",
        "t_-12 t_-11 t_-10 t_-9",
        "f-2 f-1 f0 f1",
        "frame-8 frame-9 frame-10",
        "run1.8 run1.9 run1.10 run1.11",
        "v1.2.9 v1.2.10 v1.2.11",
        "f0 f10 f20 f30",
        "f000058 f000059 f000060",
        "120058 120059 120100 120101",
        "20241231_235958 20241231_235959 20250101_000000",
        "2024-05-01T12-00-59.5 2024-05-01T12-00-59.75 2024-05-01T12-01-00 2024-05-01T12-01-00.25",
        "12.00.59.25 12.00.59.5 12.00.59.75 12.01.00.0",
        "1700000000101 1700000000199 1700000000302 1700000000400",
        "a b c",
    ],
)
def test_names_give_the_order_and_no_false_gap(names):
    times, notes = joined(names, frame_s=0.5)
    assert times == pytest.approx(0.5 * np.arange(len(times)))
    assert "missing" not in notes


@pytest.mark.parametrize(
    "names",
    [
        "frame1 frame2 frame3 frame7 frame8",
        "f0 f10 f20 f60 f70",
        "t_0.0 t_0.05 t_0.1 t_0.3 t_0.35",
        "t_-3 t_-2 t_-1 t_3 t_4",
        "run1.7 run1.8 run1.9 run1.13 run1.14",
        "rx2_120056 rx2_120057 rx2_120058 rx2_120102 rx2_120103",
        "1700000000.101 1700000000.199 1700000000.302 1700000000.7 1700000000.801",
    ],
)
def test_times_pass_over_missing_frames(names):
    times, notes = joined(names, frame_s=0.1)
    assert times == pytest.approx([0, 0.1, 0.2, 0.6, 0.7])
    assert f"3 file(s) are missing, after {names.split()[2]}.npy" in notes


def test_a_missing_file_held_as_many_frames_as_the_one_before():
    times, _ = joined("1 2 4", (2, 4, 8), axes="cpi,pulse,sample", frame_s=1)
    assert times == [0, 1, 2, 3, 6, 7]


@pytest.mark.parametrize(
    ("names", "flags", "note"),
    [
        ("1 2 4", {}, "add --frame-s"),
        ("1 2 4", {"pulses": 12}, "not coherent"),
        ("t0.0 t1.0 t2.0 t3.5", {}, "unevenly"),
    ],
)
def test_gaps_are_explained(names, flags, note):
    assert note in joined(names, **flags)[1]
