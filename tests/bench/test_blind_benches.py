"""A bench that cannot see says so, and a real Phaser sees truly once it is calibrated."""

import tomllib
import zipfile
from pathlib import Path

import numpy as np
import pytest

import hil as api
from hil.config.calibration import load_calibration
from hil.config.profile import load_profile
from hil.config.scene import load_scene
from hil.errors import InputError
from hil.storage.outputs import save_toml
from tests.support import (
    ROOT,
    hil,
    hil_json,
    scene_of,
    small_profile,
    small_profile_of,
    wall,
    write_profile,
)

PHASER = small_profile_of("phaser")
needs_libiio = pytest.mark.libiio


def flags_for(served, profile):
    second = ["--phaser-uri", served.phaser_uri] if served.phaser_uri else []
    return ["--uri", served.uri, *second, "--profile", write_profile(Path(), profile)]


def examined(served, profile, *flags, status=0):
    checks = hil_json("doctor", *flags_for(served, profile), *flags, status=status)["checks"]
    assert all(each["remedy"] for each in checks if each["status"] != "ok")
    return {each["check"]: each for each in checks}


def ok(found):
    return {name for name, each in found.items() if each["status"] == "ok"}


def yard(**faults):
    return load_scene("yard").changed({"phaser": faults}, "test")


@needs_libiio
class TestDoctor:
    OF_THE_SIGNAL = frozenset({"leakage", "sweep", "continuity", "timing", "phase", "band"})

    @pytest.mark.parametrize("scene", [yard(), yard(cable_delay_ns=20), load_scene("phaser-bench")])
    def test_a_sound_phaser_lacks_only_its_calibration(self, bench, scene):
        board, served = bench(PHASER, scene)
        found = examined(served, PHASER, "--transmit")
        assert found.keys() - ok(found) - {"link"} == {"calibration"}
        assert ok(found) >= self.OF_THE_SIGNAL
        assert "--elements" in found["calibration"]["remedy"]
        assert board.quiet

    def test_a_deaf_phaser_fails_and_its_remedy_works(self, bench):
        _, served = bench(PHASER, yard(highest_if_hz=2.05e9))
        found = examined(served, PHASER, "--transmit", status=1)
        assert "only noise" in found["leakage"]["detail"]
        assert not ok(found) & self.OF_THE_SIGNAL
        remedy = found["leakage"]["remedy"].rstrip(".").split()[-2:]
        assert ok(examined(served, PHASER, "--transmit", *remedy)) >= self.OF_THE_SIGNAL

    @pytest.mark.parametrize("spurs", [{}, {"iq_imbalance": {"gain_db": 1}}])
    def test_a_pll_that_never_ramps_fails(self, bench, spurs):
        _, served = bench(PHASER, yard(ramps=False).changed(spurs, "test"))
        found = examined(served, PHASER, "--transmit", status=1)
        assert found["sweep"]["status"] == "fail"

    def test_a_spur_at_an_echos_beat_is_no_proof_of_a_ramp(self, bench, monkeypatch):
        board, served = bench(PHASER, yard(ramps=False))
        receive = board.world.receive

        def with_a_spur(*arguments):
            signal = receive(*arguments)
            return signal + np.exp(0.5j * np.arange(signal.shape[2]), dtype=np.complex64)

        monkeypatch.setattr(board.world, "receive", with_a_spur)
        assert examined(served, PHASER, "--transmit", status=1)["sweep"]["status"] == "fail"

    def test_with_no_static_echo_its_timing_is_not_called_ok(self, bench):
        _, served = bench(PHASER, scene_of())
        found = examined(served, PHASER, "--transmit", status=1)
        assert (found["timing"]["status"], found["continuity"]["status"]) == ("skip", "skip")

    def test_without_transmitting_its_blocks_are_not_called_whole(self, bench):
        assert examined(bench(PHASER, yard())[1], PHASER)["continuity"]["status"] == "skip"

    @pytest.mark.parametrize(
        ("waveform", "leakage_db", "unchecked"),
        [
            ({"pulses": 5}, 55, {"phase"}),
            ({"pulses": 1}, 55, {"phase", "timing"}),
            ({}, 17, {"phase"}),
        ],
    )
    def test_a_pluto_skips_what_it_cannot_check(self, bench, waveform, leakage_db, unchecked):
        profile = small_profile(waveform=waveform)
        _, served = bench(profile, scene_of(leakage={"snr_db": leakage_db}))
        found = examined(served, profile, "--transmit")
        assert {name for name, each in found.items() if each["status"] == "skip"} == unchecked

    def test_a_channel_that_hears_only_noise_fails(self, bench):
        board, served = bench()
        board.world._coupling[1] = 0
        found = examined(served, small_profile(), "--transmit", status=1)
        assert "Channel 1" in found["leakage"]["remedy"]

    def test_a_board_with_no_name_is_not_called_the_right_one(self, bench, monkeypatch):
        monkeypatch.setattr("hil.sim.devices.identity", lambda _: {})
        assert examined(bench()[1], small_profile())["identity"]["status"] == "skip"

    def test_the_bundle_holds_no_path_of_the_users(self, bench, tmp_path):
        home = tmp_path / "Jo Doe's files"
        home.mkdir()
        np.save(home / "pulse.npy", np.exp(0.5j * np.pi * np.linspace(-8, 8, 200) ** 2))
        (home / "p.toml").write_text(
            'extends = "pluto-2r2t"\nwaveform = {kind = "file", file = "pulse.npy", prt_s = 2e-4}'
        )
        _, served = bench(load_profile(home / "p.toml"))
        flags = "--profile", home / "p.toml", "--uri", served.uri, "--transmit"
        hil("doctor", *flags, "--bundle", home / "b.zip")
        with zipfile.ZipFile(home / "b.zip") as archive:
            contents = b"".join(map(archive.read, archive.namelist()))
            archive.extract("sounding.h5")
        assert b"Doe" not in contents
        assert tmp_path.name.encode() not in contents
        provenance = hil_json("info", "sounding.h5")["provenance"]
        assert provenance["profile"]["waveform"]["file"] == "pulse.npy"


@needs_libiio
@pytest.mark.parametrize(
    ("faults", "warning"),
    [({"highest_if_hz": 2e9}, "only noise"), ({"ramps": False}, "not be ramping"), ({}, None)],
)
def test_a_blind_phasers_capture_says_so(bench, faults, warning):
    _, served = bench(PHASER, yard(**faults))
    flags = "--out", "a.h5", "--cpis", 4, "--transmit", "--no-detect"
    warnings = hil_json("capture", *flags_for(served, PHASER), *flags)["warnings"]
    blind = [each for each in warnings if "hil doctor" in each]
    assert [warning in each for each in blind] == [True] * bool(warning)


@pytest.mark.parametrize(("transmit", "leakage_db"), [(False, 55), (True, -100)])
@needs_libiio
def test_a_capture_that_only_listened_names_the_flag(bench, transmit, leakage_db):
    _, served = bench(scene=scene_of(leakage={"snr_db": leakage_db}))
    profile = write_profile(Path(), small_profile())
    live = api.capture(profile, served.uri, "a.h5", cpis=2, transmit=transmit, detector="cfar")
    for result in live, api.replay("a.h5"):
        (warning,) = (each for each in result.warnings if "no transmit leakage" in each)
        assert ("--transmit" in warning) != transmit


class TestARealPhaser:
    BOARD = "--profile", "phaser", "--uri", "sim:", "--scene", "phaser-bench"

    def jogger(self, *flags):
        """Its mean errors in range and angle, and the warnings."""
        options = "--out", "a.h5", "--force", "--cpis", 8, "--transmit", "--detector", "auto"
        found = hil_json("capture", *self.BOARD, *options, *flags)
        with api.open_recording("a.h5") as recording:
            cell_m = recording.sampling["cell_m"]
            truth = [x.truth[1] for x in recording.cubes()]
        errors = [
            (x["mid_cell"] * cell_m - truth[x["cpi"]].range_at(0.032), x["angle_deg"] - 5)
            for x in found["detections"]
            if x["margin"] > 10 and not x["fixed"]
        ]
        assert len(errors) >= 7
        return *np.mean(errors, axis=0), found["warnings"]

    def test_uncalibrated_it_is_wrong_and_says_so(self):
        range_m, angle_deg, warnings = self.jogger()
        assert (range_m, abs(angle_deg) > 4) == (pytest.approx(1.3, abs=0.1), True)
        assert any("hil calibrate --elements" in each for each in warnings)
        assert any("hil calibrate --elements" in each for each in api.replay("a.h5").warnings)

    @pytest.mark.parametrize("stated", [("--range-m", 4), ()], ids=["by tape", "by leakage"])
    def test_calibrated_it_is_right(self, stated):
        options = "--angle-deg", 0, "--elements", "--cpis", 2, "--out", "cal.toml"
        assert hil_json("calibrate", *self.BOARD, *options, *stated)["warnings"] == []
        range_m, angle_deg, warnings = self.jogger("--calibration", "cal.toml")
        assert (range_m, angle_deg) == (pytest.approx(0, abs=0.05), pytest.approx(0, abs=1))
        assert not any("calibrat" in each for each in warnings)

    def test_a_calibration_of_only_the_channels_is_not_enough(self):
        made = hil_json("calibrate", *self.BOARD, "--angle-deg", 0, "--out", "cal.toml")
        assert "add --elements" in made["warnings"][0]
        assert any("--elements" in each for each in self.jogger("--calibration", "cal.toml")[2])

    def test_leakage_that_misses_the_cables_does_not_hide_the_reflector(self):
        save_toml(wall(PHASER, cell=6.5 / PHASER.cell_m), Path("far.toml"))
        options = "--scene", "far.toml", "--angle-deg", 0, "--range-m", 4, "--out", "cal.toml"
        made = hil_json("calibrate", "--profile", "phaser", "--uri", "sim:", *options)
        assert made["range_offset_m"] == pytest.approx(2.5, abs=0.02)
        assert any("check --range-m" in each for each in made["warnings"])

    def test_another_if_needs_another_calibration(self):
        hil("calibrate", *self.BOARD, "--angle-deg", 0, "--out", "cal.toml")
        older = tomllib.loads(Path("cal.toml").read_text())
        assert older["valid_for"]["if_hz"] == 2.1e9
        text = Path("cal.toml").read_text()
        Path("old.toml").write_text("\n".join(x for x in text.split("\n") if "if_hz" not in x))
        for name in "cal.toml", "old.toml":
            flags = "doctor", "--profile", "phaser", "--uri", "sim:", "--calibration", name
            hil(*flags)
            assert "if_hz = 2100000000" in hil(*flags, "--set", "radio.if_hz=2e9", status=1).stdout


@needs_libiio
def test_the_if_moves_the_pluto_and_the_pll_and_no_echo(bench):
    profile = small_profile_of("phaser", radio={"if_hz": 2.0e9})
    board, served = bench(profile, wall(profile))
    flags = "--out", "a.h5", "--cpis", 1, "--transmit", "--no-detect"
    hil("capture", *flags_for(served, profile), *flags)
    assert (board.chip.lo_hz["rx"], 4 * board.front_end.frequency) == (2e9, 12e9)
    assert hil_json("info", "a.h5")["sampling"]["carrier_hz"] == 10.25e9


@pytest.mark.parametrize(
    ("name", "hz", "message"), [("pluto-2r2t", 2e9, "a Phaser's"), ("phaser", 2.1, "nearest legal")]
)
def test_a_wrong_if_is_refused(name, hz, message):
    with pytest.raises(InputError, match=message):
        load_profile(name, {"radio.if_hz": hz})


def test_the_third_formats_load():
    assert load_profile(ROOT / "tests/data/profile-v3.toml").radio.lo_hz == 2.05e9
    calibration = load_calibration(ROOT / "tests/data/calibration-v3.toml")
    assert (calibration.range_offset_m, calibration.valid_for.if_hz) == (1.304, 2.1e9)
