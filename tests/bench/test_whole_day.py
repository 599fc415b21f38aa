"""Every step of a first day, over iiod, on each shipped profile for a Pluto as it stands."""

import pytest

from hil.bench.channel_calibration import Reflector
from hil.config.profile import load_profile
from hil.config.scene import scene_for
from tests.support import hil, hil_json

PLAN = """
[bench]
wiring = "splitter"
loop_snr_db = 60
[[scenarios]]
name = "mover"
cpis = 12
targets = [{{ range_m = {range_m}, snr_db = 18 }}]
expect = {{ pd_at_least = 0.7, no_overflow = true, no_gaps = true, no_phase_jumps = true }}
"""


@pytest.mark.slow
@pytest.mark.libiio
@pytest.mark.parametrize(
    ("name", "method"), [("pluto-1r1t", "tdd"), ("pluto-2r2t", "leakage"), ("phaser", "ramp")]
)
def test_doctor_calibrate_capture_replay_and_verify(bench, tmp_path, monkeypatch, name, method):
    monkeypatch.chdir(tmp_path)
    profile = load_profile(name)
    scene = scene_for(profile)
    reflector = ["--angle-deg", 0] * profile.fmcw
    at_first = Reflector(0).placed_in(scene, profile) if reflector else scene.cabled("splitter")
    board, served = bench(profile, at_first)
    pluto = ["--profile", name, "--uri", served.uri, "--transmit"]
    flags = pluto + ["--phaser-uri", served.phaser_uri] * profile.fmcw

    checks = hil_json("doctor", *flags)["checks"]
    doubted = {each["check"] for each in checks if each["status"] != "ok"} - {"link"}
    assert doubted == ({"calibration"} if profile.fmcw else set())
    hil("calibrate", *flags, *reflector, "--cpis", 2, "--out", "cal.toml")

    board.show(scene)
    live = hil_json("capture", *flags, "--calibration", "cal.toml", "--cpis", 3, "--out", "a.h5")
    assert (live["score"]["found"], any(live["flags"].values())) == (3, False)
    assert hil_json("replay", "a.h5")["detections"] == live["detections"]
    assert hil_json("info", "a.h5")["provenance"]["settings"]["range_zero"] == method

    board.show(scene.cabled("splitter", 50 + profile.radio.tx_gain_db))
    (tmp_path / "plan.toml").write_text(PLAN.format(range_m=60 * profile.cell_m))
    assert hil_json("verify", "plan.toml", *pluto)["passed"]
    assert board.quiet
