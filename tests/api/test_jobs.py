"""Each job from Python, as a researcher would call it."""

import logging
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pandas
import pytest

import hil
from tests.support import ROOT, assert_binomial, hil_json, noise

ROAD = ROOT / "recordings/road-v1.h5"
AXES = "cpi,channel,pulse,sample"


def capture(out="a.h5", **options):
    return hil.capture("pluto-2r2t", "sim:", out, **{"cpis": 3, "transmit": True} | options)


def test_capture_replay_and_the_command_line_agree():
    live = capture(cpis=np.int64(3))
    assert (live.recorded, live.score.found, live.recording) == (3, 3, Path("a.h5"))
    replayed = hil.replay("a.h5")
    printed = hil_json("replay", "a.h5")
    assert replayed == live
    assert [asdict(each) for each in live.detections] == printed["detections"]
    assert (live.tests, live.crossings) == (printed["tests"], printed["crossings"])


@pytest.mark.parametrize("cells", ["30:100", (30, 100), range(30, 100), slice(30, 100)])
def test_an_option_is_a_python_value_or_the_text_of_its_flag(cells):
    assert (
        hil.replay(ROAD, cells=cells, beams_deg=np.array([0, 15])).tests
        == (hil_json("replay", ROAD, "--cells", "30:100", "--beams-deg", "0,15")["tests"])
    )


def test_a_table_has_the_columns_of_the_csv_file():
    hil_json("replay", ROAD, "--csv", "a.csv")
    table = hil.replay(ROAD).to_pandas()
    assert len(table) > 0
    pandas.testing.assert_frame_equal(table, pandas.read_csv("a.csv"), check_dtype=False)
    empty = capture(detect=False).to_pandas()
    assert (len(empty), list(empty)) == (0, list(table))


def test_process_gives_what_import_and_replay_do_and_leaves_the_array_alone():
    rng = np.random.default_rng(0)
    frames = noise(rng, 3, 2, 16, 64)
    frames[..., 40] += 5 * noise(rng, 3, 1, 16)
    np.save("frames.npy", frames)
    options = {"detector": "gamf", "pfa": 0.01}
    direct = hil.process(frames, axes=AXES.split(","), domain="range", cell_m=2, **options)
    imported = hil.import_file("frames.npy", "a.h5", axes=AXES, domain="range", cell_m=2)
    assert direct.detections == hil.replay(imported, **options).detections
    strongest = direct.to_pandas().nlargest(3, "margin")
    assert (list(strongest.range_m), sorted(strongest.cpi)) == ([80] * 3, [0, 1, 2])
    np.testing.assert_array_equal(frames, np.load("frames.npy"))


def doppler_peak(cube, steering):
    beams = np.tensordot(steering.conj(), cube, 1)
    return np.max(np.abs(np.fft.fft(beams, axis=1)) ** 2, axis=1)


def test_a_function_of_a_whole_cube_holds_its_pfa_in_clutter_and_jamming():
    scene = "[[clutter]]\nto_m = 1400\ncnr_db = 30\n[[jammers]]\nangle_deg = -40\njnr_db = 20"
    Path("empty.toml").write_text(scene)
    live = capture(scene="empty.toml", cpis=60, detector=doppler_peak, pfa=0.01, beams_deg=10)
    assert live.detector == "doppler_peak"
    assert_binomial(live.crossings, live.tests, 0.01, cluster=2)
    assert hil.replay("a.h5", detector=doppler_peak).detections == live.detections
    with pytest.raises(ValueError, match="which is code"):
        hil.replay("a.h5")


def test_a_function_of_a_whole_cube_finds_a_steady_target():
    frames = noise(np.random.default_rng(1), 10, 2, 16, 64)
    frames[..., 40] += np.exp(0.5j * np.pi * np.arange(16))
    result = hil.process(frames, axes=AXES, domain="range", detector=doppler_peak, pfa=1e-3)
    assert {each.cpi for each in result.detections if abs(each.cell - 40) <= 1} == set(range(10))


def test_a_verification_is_true_only_if_it_passed():
    plan = 'profile = "pluto-2r2t"\n[[scenarios]]\nname = "car"\ncpis = 8\n'
    plan += "targets = [{{range_m = 400, snr_db = {}}}]\nexpect = {{pd_at_least = 0.5}}"
    for snr_db, verdict in (20, "pass"), (-20, "fail"):
        Path("plan.toml").write_text(plan.format(snr_db))
        found = hil.verify("plan.toml", "sim:")
        assert [each.verdict for each in found.results] == [verdict]
        assert bool(found) == (verdict == "pass")


def test_nothing_is_printed_or_left_behind_unless_it_is_asked_for(capfd, caplog):
    listened = capture(transmit=False)
    hil.replay(listened.recording)
    hil.verify("example", recording=ROAD)
    hil.evaluate(detector="clairvoyant", trials=10, pfa=0.1)
    with hil.open_radio("pluto-2r2t", "sim:") as radio:
        np.save("cube.npy", data := next(radio.cubes()).data)
    hil.import_file("cube.npy", "b.h5", axes="channel,pulse,sample", domain="range")
    hil.process(data, axes="channel,pulse,sample", domain="range", detector=doppler_peak, pfa=0.1)
    assert capfd.readouterr() == ("", "")
    assert {each.name for each in Path().iterdir()} == {"a.h5", "b.h5", "cube.npy"}
    assert "only listening" in caplog.text

    capture(transmit=False, force=True, progress=True)
    out, err = capfd.readouterr()
    assert not out
    assert "only listening" in err
    assert "CPIs written 3/3" in err
    assert [type(each) for each in logging.getLogger("hil").handlers] == [logging.NullHandler]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"detecter": "gamf"}, r"did you mean detector\?"),
        ({"cpis": 0}, "whole number from 1"),
        ({"cpis": 2.5}, "whole number from 1"),
        ({"cpis": True}, "whole number from 1"),
        ({"cells": slice(0, 100, 2)}, "START:STOP"),
        ({"timeout": 0}, "timeout must be over 0"),
        ({"reconnect": float("nan")}, "reconnect must be"),
        ({"set": {"pulses": 8}}, "TABLE.KEY=VALUE"),
        ({"out": None}, "path of a file"),
    ],
)
def test_a_mistake_is_named_and_leaves_no_file(options, message):
    with pytest.raises(ValueError, match=message):
        capture(**options)
    assert not list(Path().iterdir())


@pytest.mark.slow
def test_a_study_takes_arrays_and_lists_of_paths():
    options = {"detector": "gamf", "pulses": 3, "training": 4, "pfa": 0.02, "sinr_db": 6}
    np.save("m.npy", matrix := np.array([[5, 4j], [-4j, 5]]))
    table = hil.evaluate(path=[(2, 1), (3, 0)], covariance=matrix, **options).to_pandas()
    assert table.equals(hil.evaluate(path="2:1,3:0", covariance="m.npy", **options).to_pandas())
    assert (list(table.l), list(table.channels)) == ([2, 3], [2, 2])
    assert np.isnan(table.mvmp).all()
    with pytest.raises(ValueError, match="same name"):
        hil.evaluate(detector=[lambda cube: 0, lambda cube: 1])
