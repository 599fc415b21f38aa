"""hil profiles, extends, --set, --verbose and completion."""

import os
from pathlib import Path

import pytest

from hil.config.injection import load_injection
from hil.config.plan import load_plan
from hil.config.profile import load_profile
from hil.config.scene import load_scene
from tests.support import ROOT, hil, hil_json, hil_process, write_small_profile

SHIPPED = ROOT / "firmware_configs"


def test_every_shipped_file_is_listed_and_its_copy_loads():
    listed = hil_json("profiles")["files"]
    assert listed == hil_json("profiles", "list")["files"]
    assert len(listed) == len(list(SHIPPED.rglob("*.toml")))
    for each in listed:
        name = f"{each['kind']}/{each['name']}"
        copy = f"{each['kind']}-{each['name']}.toml"
        assert each["summary"]
        hil("profiles", "copy", name, copy)
        assert Path(copy).read_text("utf-8") == hil("profiles", "show", name).stdout
        loaders = {"profile": load_profile, "scene": load_scene, "plan": load_plan}
        (load_injection if name == "scene/probe" else loaders[each["kind"]])(copy)


def test_a_copy_goes_into_a_new_folder(monkeypatch):
    for name in "HOME", "USERPROFILE":
        monkeypatch.setenv(name, str(Path.cwd()))
    hil("profiles", "copy", "road", "~/scenes/")
    assert load_scene("scenes/road.toml") == load_scene("road")


def test_a_copy_replaces_nothing_without_force():
    Path("road.toml").write_text("mine")
    assert "--force" in hil("profiles", "copy", "Road", status=2).stderr
    assert Path("road.toml").read_text() == "mine"
    hil("profiles", "copy", "road", "--force")
    assert load_scene("road.toml") == load_scene("road")
    assert "choose from" in hil("profiles", "show", "../pyproject", status=2).stderr


def test_a_profile_takes_what_it_leaves_out_from_the_one_it_extends():
    Path("lab").mkdir()
    Path("lab/base.toml").write_text('extends = "pluto-2r2t"\n[radio]\nrx_gain_db = 30')
    Path("mine.toml").write_text(
        "extends = 'lab\\base.toml'\n[array]\npositions_m = [0, 0.1]\n"
        '[waveform]\nkind = "barker"\nchips = 13\nbandwidth_hz = 15.36e6'
    )
    mine = load_profile("mine.toml")
    shipped = load_profile("pluto-2r2t")
    assert mine.radio == shipped.radio.model_copy(update={"rx_gain_db": 30})
    assert (mine.waveform.prt_s, mine.waveform.duration_s) == (shipped.waveform.prt_s, None)
    assert (mine.array.channels, mine.array.spacing_wavelengths) == (2, None)
    assert (shipped.processing.taper, mine.processing.taper) == ("hamming", "none")
    tapered = load_profile("mine.toml", ["processing.taper=hann"])
    assert any("taper" in each for each in tapered.warnings())


def test_a_copy_under_the_shipped_name_can_extend_the_shipped_profile():
    Path("phaser.toml").write_text('extends = "phaser"\n[radio]\nrx_gain_db = 30')
    assert load_profile("phaser.toml").fmcw


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('extends = "mine.toml"', "extends itself"),
        ('extends = "gone.toml"', "no profile"),
        ("extends = 3", "in quotes"),
    ],
)
def test_a_bad_ancestor_is_named(line, message):
    Path("mine.toml").write_text(line)
    assert message in hil("doctor", "--profile", "mine.toml", status=2).stderr


def test_set_reaches_the_recording():
    flags = "--set", "waveform.pulses=8", "--set", "Processing.Taper = blackman", "--no-detect"
    hil("capture", "--profile", "pluto-2r2t", "--uri", "sim:", "--out", "a.h5", *flags)
    facts = hil_json("info", "a.h5")
    assert (facts["sampling"]["pulses"], facts["processing"]["taper"]) == (8, "blackman")


@pytest.mark.parametrize(
    "overrides",
    [
        "waveform.pulses=8",
        ["waveform.pulses=8"],
        {"waveform.pulses": 8},
        {"waveform": {"pulses": 8}},
    ],
)
def test_set_from_python(overrides):
    assert load_profile("pluto-2r2t", overrides).waveform.pulses == 8


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        ("pulses=8", "TABLE.KEY=VALUE"),
        ("waveform.pulses", "TABLE.KEY=VALUE"),
        ("waveform.pulse=8", "did you mean pulses?"),
        ("waveform.pulses=64", "or a PRT of at most"),
        ("waveform.pulses=8\nprt_s=1", "a whole number"),
    ],
)
def test_a_bad_assignment_is_named(assignment, message):
    flags = "--profile", "pluto-2r2t", "--set", assignment
    assert message in hil("doctor", *flags, status=2).stderr


@pytest.mark.libiio
def test_verbose_shows_what_the_board_is_told(bench, tmp_path):
    _, served = bench()
    flags = "--profile", write_small_profile(tmp_path), "--uri", served.uri, "--out", "a.h5"
    capture = "capture", *flags, "--cpis", 1, "--no-detect", "--force"
    told = "hardwaregain to -89.75"
    assert told not in hil(*capture).stderr
    assert told in hil("--verbose", *capture).stderr
    assert told in hil(*capture, "-v").stderr


@pytest.mark.parametrize(
    ("typed", "offered"),
    [
        ("hil cap", ["capture"]),
        ("hil capture --prof", ["--profile"]),
        ("hil sim --scene jam", ["jammed-road"]),
        ("hil capture --profile fmc", ["fmcomms3", "fmcomms5"]),
    ],
)
def test_the_shell_completes(typed, offered):
    asking = {"_HIL_COMPLETE": "complete_bash", "COMP_WORDS": typed}
    asking["COMP_CWORD"] = str(typed.count(" "))
    assert hil_process(env=os.environ | asking).stdout.split() == offered
