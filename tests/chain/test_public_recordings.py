"""Measured data from a TI 77 GHz board (OpenRadar) and an Acconeer A121, with default settings."""

import numpy as np
import pytest

from hil import process
from tests.support import hil, hil_json


@pytest.fixture
def ti(public_data, tmp_path):
    flags = "--axes", "pulse,channel,sample", "--domain", "fmcw", "--pulses", 16
    source = public_data("ti-openradar/doppler_example_1.npy")
    assert "saved as unsigned" in hil("import", source, "--out", tmp_path / "ti.h5", *flags).stderr
    return tmp_path / "ti.h5"


@pytest.fixture
def acconeer(public_data, tmp_path):
    flags = "--axes", "pulse,-,sample", "--domain", "range", "--pulses", 16
    hil("import", public_data("acconeer-a121/small_tank.h5"), "--out", tmp_path / "a.h5", *flags)
    return tmp_path / "a.h5"


def rate_of(result):
    """Unsteady leakage is a real return, so its crossings are no false alarms."""
    return (result["crossings"] - result["fixed_crossings"]) / result["tests"]


@pytest.mark.parametrize("cells", ["8:45", "78:120"])
def test_ti_pfa(ti, cells):
    result = hil_json("replay", ti, "--pfa", 0.01, "--cells", cells)
    assert 0.005 < result["crossings"] / result["tests"] < 0.02


@pytest.mark.parametrize("cells", ["28:69", "6:69", ":"])
def test_acconeer_pfa_before_the_target_comes(acconeer, cells):
    quiet = acconeer.with_name("quiet.sigmf-meta")
    hil("export", acconeer, "--cpis", "0:62", "--out", quiet)
    hil("import", quiet, "--out", acconeer, "--force")
    result = hil_json("replay", acconeer, "--pfa", 0.01, "--cells", cells)
    assert 0.005 < rate_of(result) < 0.02
    assert any(each["fixed"] for each in result["detections"]) == (cells != "28:69")


def test_both_ti_movers_in_every_cpi(ti):
    detections = hil_json("replay", ti, "--pfa", 0.01)["detections"]
    for cell, frequency in (60, 0.064), (61, -0.141):
        angle = np.degrees(np.arcsin(2 * frequency))
        near = [
            d for d in detections if abs(d["cell"] - cell) <= 1 and abs(d["angle_deg"] - angle) < 4
        ]
        assert {each["cpi"] for each in near} == set(range(8))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("frames", "cells", "direction"),
    [
        ((1792, 1920, 2048), (21, 24, 29), "receding"),
        ((3712, 3840), (31, 24), "approaching"),
    ],
)
def test_the_acconeer_target_is_followed_out_and_back(acconeer, frames, cells, direction):
    detections = hil_json("replay", acconeer, "--pfa", 0.01)["detections"]
    track = []
    for frame, cell in zip(frames, cells, strict=True):
        first = (
            frame // 16
        )  # the cell is the peak over 128 frames, in which the target walks up to 6
        near = [
            d for d in detections if first <= d["cpi"] < first + 8 and abs(d["cell"] - cell) <= 6
        ]
        block = [
            max((d for d in near if d["cpi"] == first + i), key=lambda d: d["sinr_db"] or 0)
            for i in range(8)
        ]
        assert min(each["sinr_db"] for each in block) > 8
        assert cell in [each["cell"] for each in block]
        track += block
    assert np.mean([each["direction"] == direction for each in track]) > 0.8


DOPPLER_DETECTORS = "cfar", "os-cfar", "coherent", "auto", "stap"


@pytest.mark.slow
@pytest.mark.parametrize("detector", DOPPLER_DETECTORS)
def test_doppler_detectors_hold_pfa_where_nothing_moves(ti, acconeer, detector):
    """Past cell 57 of the TI frame, coherent integration shows the movers' multipath."""
    quiet = acconeer.with_name("quiet.sigmf-meta")
    hil("export", acconeer, "--cpis", "0:62", "--out", quiet)
    hil("import", quiet, "--out", acconeer, "--force")
    for recording, cells in (ti, "8:54"), (acconeer, ":"):
        flags = "--detector", detector, "--pfa", 0.01, "--cells", cells
        result = hil_json("replay", recording, *flags)
        assert 0.01 / 1.5 < rate_of(result) < 0.015


@pytest.mark.parametrize("detector", ["cfar", "coherent", "auto"])
def test_the_ti_movers_have_their_doppler(public_data, detector):
    frame = np.load(public_data("ti-openradar/doppler_example_1.npy"))
    options = {"axes": "pulse,channel,sample", "domain": "fmcw", "transmitters": 2}
    found = process(frame, detector=detector, **options).detections
    for cell, doppler_bin, frequency in (60, 7, 0.058), (61, -6, -0.137), (60, -10, -0.104):
        assert any(
            abs(each.mid_cell - cell) < 1
            and abs(128 * (each.doppler or 0) - doppler_bin) < 1
            and abs(each.angle_deg - np.degrees(np.arcsin(2 * frequency))) < 3
            for each in found
        ), (cell, doppler_bin)
