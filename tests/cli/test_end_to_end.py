"""hil sim, pyadi-iio, hil capture and hil replay, each command in a process of its own."""

import json
import socket
from contextlib import contextmanager

import h5py
import pytest

from tests.support import assert_binomial, hil_process, started, write_small_profile

pytestmark = pytest.mark.libiio


@contextmanager
def served(*options):
    with started("sim", "--port", 0, *options) as process:
        yield process.stdout.readline().strip()
        process.terminate()
        _, log = process.communicate(timeout=30)
    assert process.returncode == 0
    assert log.splitlines()[-1] == "transmitter quiet"


def capture_and_replay(uri, profile, out, *options):
    flags = "--profile", profile, "--uri", uri, "--out", out, "--transmit", "--json"
    live = json.loads(hil_process("capture", *flags, *options).stdout)
    replayed = json.loads(hil_process("replay", out, "--json").stdout)
    for key in ("cpis", "tests", "crossings", "detections", "score"):
        assert replayed[key] == live[key]
    return replayed


@pytest.mark.slow
def test_a_migrating_target_is_found_within_a_cell_of_its_truth(tmp_path):
    with served("--profile", "pluto-2r2t") as uri:
        result = capture_and_replay(uri, "pluto-2r2t", tmp_path / "a.h5", "--cpis", 8)
    with h5py.File(tmp_path / "a.h5") as file:
        truth_m = file["truth"]["range_m"][:, 0]
    assert 300 <= truth_m[0] < 301
    found = [
        each for each in result["detections"] if abs(each["range_m"] - truth_m[each["cpi"]]) < 4.88
    ]
    assert [each["cpi"] for each in found] == list(range(8))
    assert {each["direction"] for each in found} == {"receding"}
    assert sum(each["h"] > 0 for each in found) >= 6  # a crossing at the very start cannot be seen


@pytest.mark.slow
def test_clutter_alone_keeps_the_design_pfa(tmp_path):
    """Neighbouring beams, pairs and directions share samples, and cross about four at a time."""
    profile = write_small_profile(tmp_path)
    with served("--profile", profile, "--scene", "empty-road") as uri:
        result = capture_and_replay(uri, profile, tmp_path / "a.h5", "--cpis", 200, "--pfa", 0.01)
    assert result["tests"] == 200 * 2500
    assert_binomial(result["crossings"], result["tests"], 0.01, cluster=4)


@pytest.mark.slow
def test_an_absent_radio_is_a_hardware_failure(tmp_path):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        uri = f"ip:127.0.0.1:{unused.getsockname()[1]}"
        flags = "--profile", "pluto-2r2t", "--uri", uri, "--out", tmp_path / "a.h5"
        assert "cannot reach a radio" in hil_process("capture", *flags, status=1).stderr
    assert not list(tmp_path.iterdir())
