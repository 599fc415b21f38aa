"""What a file holds, or is called, never runs and never drives the terminal."""

import shutil
from dataclasses import replace
from pathlib import Path

import pytest

import hil as api
from hil.config.processing import Processing
from hil.config.profile import load_profile
from hil.config.scene import Scene
from hil.errors import InputError
from hil.storage.reader import Reader
from tests.support import ROOT, hil, record

SAMPLE = ROOT / "recordings/road-v1.h5"
ESCAPE = "\x1b]0;owned\x07\x9b2J"
SIM = "--uri", "sim:"


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(params=["marker.py:f", "marker:f"])
def _files_that_name_code(request, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    Path("marker.py").write_text('open("ran", "w").close()\n\n\ndef f(*arrays):\n    pass\n')
    table = f'[processing]\ndetector = "{request.param}"\n'
    scenario = '[[scenarios]]\nname = "a"\nexpect = { no_overflow = true }\n'
    Path("plan.toml").write_text(table + scenario)
    Path("plain.toml").write_text(scenario)
    Path("indirect.toml").write_text(f'profile = "child.toml"\n{scenario}')
    Path("profile.toml").write_text(f'extends = "pluto-2r2t"\n{table}')
    Path("child.toml").write_text('extends = "profile.toml"')
    with Reader(SAMPLE) as reader:
        setup = replace(reader.setup, processing=Processing(detector=request.param))
        record(Path("a.h5"), setup, list(reader))
    yield
    assert not Path("ran").exists()


@pytest.mark.usefixtures("_files_that_name_code")
@pytest.mark.parametrize(
    "words",
    [
        ("verify", "plan.toml", "--recording", SAMPLE),
        ("verify", "plan.toml", *SIM),
        ("verify", "indirect.toml", *SIM),
        ("verify", "plain.toml", "--recording", "a.h5"),
        ("capture", "--profile", "child.toml", *SIM, "--out", "b.h5"),
        ("replay", "a.h5"),
        ("replay", "a.h5", "a.h5"),
        ("replay", "a.h5", "--inject", "probe", "--threshold-from", "a.h5"),
        ("report", "a.h5", "--out", "a.html"),
    ],
    ids=lambda words: words[0],
)
def test_no_command_runs_code_that_a_file_names(words):
    assert "which is code" in hil(*words, status=2).stderr


@pytest.mark.usefixtures("_files_that_name_code")
def test_no_function_runs_code_that_a_file_names():
    for job in (
        lambda: api.verify("plan.toml", recording=SAMPLE),
        lambda: api.capture("profile.toml", "sim:", "b.h5", cpis=1),
        lambda: api.replay("a.h5"),
    ):
        with pytest.raises(InputError, match="which is code"):
            job()
    hil("export", "a.h5", "--out", "a.sigmf")
    hil("import", "a.sigmf", "--profile", "profile.toml", "--out", "b.h5")
    assert "which is code" in hil("replay", "b.h5", status=2).stderr


@pytest.mark.parametrize(
    ("words", "status"),
    [
        (("info", f"no{ESCAPE}.h5"), 2),
        (("info", SAMPLE, f"{ESCAPE}.h5"), 2),
        (("info", SAMPLE, f"--{ESCAPE}.h5"), 2),
        (("replay", f"{ESCAPE}.h5", f"no{ESCAPE}.h5"), 2),
        (("export", SAMPLE, "--out", f"{ESCAPE}.sigmf"), 0),
        (("profiles", "copy", "road", f"{ESCAPE}.toml"), 0),
    ],
    ids=range(6),
)
def test_a_files_name_cannot_put_escapes_on_the_terminal(words, status):
    shutil.copy(SAMPLE, f"{ESCAPE}.h5")
    shown = hil(*words, status=status).output
    assert "owned" in shown
    assert not set(shown) & set("\x1b\x07\x9b")


def test_a_tilde_works_in_every_path(tmp_path, monkeypatch):
    (home := tmp_path / "home").mkdir()
    monkeypatch.setenv("HOME", str(home))
    shutil.copy(SAMPLE, home / "a.h5")
    (home / "pulse.csv").write_text("I,Q\n1,0\n0,1\n")
    (home / "sensor.toml").write_text("[sensor]\ncell_m = 2")
    hil("export", "~/a.h5", "--out=~/a.sigmf")
    hil("import", "~/a.sigmf", "--out=~/b.h5", "--replica=~/pulse.csv", "--profile=~/sensor.toml")
    hil("profiles", "copy", "road", "~")
    hil("replay", "~/a.h5", "--csv=~/a.csv", "--inject=~/road.toml")
    api.import_file(["~/a.sigmf"], "~/c.h5")
    assert list(Path().iterdir()) == [Path("home")]
    assert {"b.h5", "c.h5", "a.csv"} < {each.name for each in home.iterdir()}


@pytest.mark.parametrize(
    "words",
    [
        ("capture", "--profile", "pluto-2r2t", "--out", "a.h5"),
        ("calibrate", "--profile", "pluto-2r2t", "--out", "a.toml"),
        ("verify", "example"),
        ("doctor",),
        ("board", "off"),
    ],
    ids=lambda words: words[0],
)
def test_a_repeated_uri_is_an_error(words):
    assert "--uri is given 2 times" in hil(*words, *SIM, "--uri=sim:", status=2).stderr


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("waveform.pulses=1.5", "waveform.pulses must be a whole number, not 1.5"),
        ("waveform.pulses=0", "waveform.pulses must be at least 1, not 0"),
        ("waveform.prt_s=soon", "waveform.prt_s must be a number, not 'soon'"),
        ("waveform.prt_s=inf", "waveform.prt_s must be a finite number, not inf"),
        ("waveform.prt_s=0", "waveform.prt_s must be at least 1e-12, not 0"),
        ("waveform.kind=sine", "waveform.kind must be lfm, barker, file or fmcw, not 'sine'"),
        ("processing.blanking=2", "processing.blanking must be true or false, not 2"),
        ("processing.cells=[1,2,3]", "processing.cells: give START:STOP, such as 8:45"),
        ("processing.beams_deg=left", "processing.beams_deg: give numbers with commas between"),
    ],
)
def test_a_refusal_is_in_our_own_words(setting, message):
    with pytest.raises(InputError) as caught:
        load_profile("pluto-2r2t", [setting])
    assert f": {message}" in str(caught.value)


def test_a_table_of_the_wrong_kind_is_told_its_brackets():
    with pytest.raises(InputError, match=r"write \[leakage\], in single brackets"):
        Scene.parse({"leakage": [{}]}, "test")
    with pytest.raises(InputError, match=r"targets\[0\] must be a table of keys, not 3"):
        Scene.parse({"targets": [3]}, "test")
