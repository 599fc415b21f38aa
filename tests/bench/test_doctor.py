import io
import json
import os
import socket
import zipfile
from xml.etree import ElementTree

import numpy as np
import pytest

from hil.radio.ad936x.driver import open_radio
from tests.support import (
    ROOT,
    hil,
    hil_json,
    hil_process,
    scene_of,
    small_profile,
    small_profile_of,
    write_profile,
)

needs_libiio = pytest.mark.libiio


def examined(served, tmp_path, *flags, profile=None, status=0):
    path = write_profile(tmp_path, profile or small_profile())
    result = hil_json("doctor", "--uri", served.uri, "--profile", path, *flags, status=status)
    assert all(each["remedy"] for each in result["checks"] if each["status"] != "ok")
    return {each["check"]: each for each in result["checks"]}


@needs_libiio
def test_a_healthy_board(bench, tmp_path):
    board, served = bench()
    found = examined(served, tmp_path, "--transmit")
    assert {each["status"] for name, each in found.items() if name != "link"} == {"ok"}
    assert [float(db) for db in found["leakage"]["detail"].split(" dB")[0].split(",")] == (
        pytest.approx([55, 55], abs=0.5)
    )
    assert "duty of" in found["link"]["detail"]
    assert board.quiet


@needs_libiio
@pytest.mark.parametrize("flags", [(), ("--transmit",)])
def test_it_says_once_how_the_board_is_left(bench, tmp_path, flags):
    _, served = bench()
    path = write_profile(tmp_path, small_profile())
    said = hil("doctor", "--uri", served.uri, "--profile", path, *flags).stderr
    assert said.count("hil board restore") == 1


@needs_libiio
def test_it_transmits_only_when_told(bench, tmp_path, monkeypatch):
    board, served = bench()
    monkeypatch.setattr(board, "open_transmitter", None)
    assert examined(served, tmp_path)["leakage"]["status"] == "skip"


@needs_libiio
@pytest.mark.parametrize(
    ("name", "scene", "radio", "check", "remedy"),
    [
        ("pluto-1r1t", {}, {}, "channels", "hil board setup"),
        ("fmcomms3", {}, {}, "identity", "--profile fmcomms3"),
        (
            "pluto-2r2t",
            {"jammers": [{"angle_deg": 0, "jnr_db": 60}]},
            {},
            "noise",
            "Lower rx_gain_db",
        ),
        ("pluto-2r2t", {}, {"rx_gain_db": 5}, "noise", "Raise rx_gain_db"),
        ("pluto-2r2t", {"leakage": {"snr_db": -50}}, {}, "leakage", "check the cables"),
        ("pluto-2r2t", {"leakage": {"snr_db": 90}}, {}, "leakage", "add attenuation"),
        ("pluto-2r2t", {"faults": {"phase_jump": 1}}, {}, "leakage", "supply"),
    ],
)
def test_each_failure_has_its_remedy(bench, tmp_path, name, scene, radio, check, remedy):
    _, served = bench(small_profile_of(name), scene_of(**scene))
    found = examined(served, tmp_path, "--transmit", profile=small_profile(radio=radio), status=1)
    assert found[check]["status"] == "fail"
    assert remedy in found[check]["remedy"]


@needs_libiio
def test_a_dead_channel_old_firmware_and_a_busy_board(bench, tmp_path):
    board, served = bench(version="v0.38")
    board.world.channel_gains[1] = 0.01
    found = examined(served, tmp_path, status=1)
    assert "Channel 1 looks dead" in found["noise"]["remedy"]
    assert found["TDD engine"]["status"] == "warn"
    with open_radio(served.uri, small_profile(), transmit=True):
        assert examined(served, tmp_path, status=1)["free"]["status"] == "fail"
        assert not board.quiet


@needs_libiio
def test_an_absent_radio():
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        result = hil("doctor", "--uri", f"ip:127.0.0.1:{unused.getsockname()[1]}", status=1)
    assert "Check the address, the cable and the power" in result.stdout


@pytest.mark.slow
@pytest.mark.parametrize(
    "binding",
    [
        "raise FileNotFoundError('libiio 1.x is required')",
        "raise AttributeError('undefined symbol: iio_get_backends_count')",
        "version = 1, 0, 'abc'",
    ],
)
def test_a_missing_or_mismatched_libiio_is_named(tmp_path, binding):
    (tmp_path / "iio.py").write_text(binding)
    result = hil_process("doctor", status=1, env=os.environ | {"PYTHONPATH": str(tmp_path)})
    assert "libiio0" in result.stdout


def test_offline_commands_never_load_libiio(tmp_path, monkeypatch):
    def refuse():
        pytest.fail("libiio was loaded")

    monkeypatch.setattr("hil.radio.ad936x.libiio.load", refuse)
    monkeypatch.chdir(tmp_path)
    old = ROOT / "recordings/road-v1.h5"
    simulated = ("--profile", "pluto-2r2t", "--uri", "sim:")
    for command in (
        ("info", old),
        ("replay", old),
        ("export", old, "--out", "a.sigmf"),
        ("import", "a.sigmf", "--out", "a.h5"),
        ("calibrate", *simulated, "--out", "cal.toml"),
        ("capture", *simulated, "--out", "b.h5", "--transmit", "--cpis", 1),
        ("doctor", *simulated, "--transmit"),
    ):
        assert hil(*command).exit_code == 0


@needs_libiio
def test_a_bundle_holds_the_evidence_and_no_password(bench, tmp_path, monkeypatch):
    monkeypatch.setenv("HIL_BOARD_PASSWORD", "hunter2")
    monkeypatch.setattr("hil.sim.devices.identity", lambda _: {"pwd_wlan": "hunter2", "x": "<y>"})
    board, served = bench()
    board.chip.state = "alert"
    examined(served, tmp_path, "--transmit", "--bundle", tmp_path / "b.zip")
    with zipfile.ZipFile(tmp_path / "b.zip") as archive:
        files = {name: archive.read(name) for name in archive.namelist()}
        archive.extract("sounding.h5", tmp_path)
    assert not any(b"hunter2" in contents for contents in files.values())
    assert json.loads(files["versions.json"])["pyadi-iio"] == "0.0.21"
    assert json.loads(files["checks.json"])["ok"]
    context = ElementTree.fromstring(files["context.xml"])
    assert context.find(".//attribute[@name='ensm_mode']").get("value") == "alert"
    assert b"set iio-axi-tdd-0 frame_length_raw to 6143" in files["commands.log"]
    assert np.load(io.BytesIO(files["sounding-raw.npy"])).shape == (3 * 3072, 2, 2)
    assert hil_json("info", tmp_path / "sounding.h5")["cpis"] == 3
    assert "exists" in hil("doctor", "--bundle", tmp_path / "b.zip", status=2).stderr
