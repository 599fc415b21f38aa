"""One declaration gives each option its flag, its keyword and its row in the manual."""

import inspect
import json
import shlex
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Unpack, get_args, get_origin

import h5py
import numpy as np
import pytest
import typer

import hil
from hil.cli import app
from hil.config.processing import Processing
from hil.config.sensor import load_any_profile
from hil.options.declaration import declared_in
from hil.options.processing import ProcessingKeys
from hil.options.sensor import SensorKeys
from tests.support import ROOT, hil_json, noise
from tests.support import hil as run

PROCESSING = {each.name for each in declared_in(ProcessingKeys)}
SENSOR = {each.name for each in declared_in(SensorKeys)}
CUBE = {"axes": "channel,pulse,sample", "domain": "range"}
COMMANDS = typer.main.get_command(app).commands


@pytest.fixture
def frame():
    data = noise(np.random.default_rng(0), 2, 16, 96)
    data[:, :, 40] += 3 * np.exp(1j * np.arange(16))
    np.save("frame.npy", data)
    return data


def stored_options(path):
    with h5py.File(path) as file:
        return json.loads(file["setup"][()])["processing"]


@pytest.mark.parametrize(
    ("command", "options"),
    [
        *((each, PROCESSING) for each in ("capture", "replay", "track", "report", "verify")),
        ("compare", PROCESSING - {"detector", "pfa"}),
        ("import", PROCESSING | SENSOR),
    ],
)
def test_every_command_that_runs_the_chain_has_every_flag(command, options):
    flags = {flag for each in COMMANDS[command].params for flag in each.opts}
    assert {f"--{name.replace('_', '-')}" for name in options} <= flags


@pytest.mark.parametrize(
    ("job", "options"),
    [
        *((each, PROCESSING) for each in ("capture", "replay", "track", "verify", "compare")),
        *((each, PROCESSING | SENSOR) for each in ("process", "import_file")),
    ],
)
def test_an_editor_sees_every_keyword_of_every_job(job, options):
    parameters = inspect.signature(getattr(hil, job)).parameters
    (rest,) = (each.annotation for each in parameters.values() if each.kind == each.VAR_KEYWORD)
    assert get_origin(rest) is Unpack
    assert options <= {*parameters, *get_args(rest)[0].__annotations__}


@pytest.mark.parametrize("command", sorted(COMMANDS))
def test_help_names_no_python_type(command):
    text = run(command, "--help").stdout
    assert not any(f"<{kind}" in text for kind in ("bool", "list", "str", "int", "float", "path"))


def test_help_shows_defaults(monkeypatch):
    monkeypatch.setenv("COLUMNS", "300")
    words = " ".join(run("capture", "--help").stdout.replace("│", "").split())
    assert "notch filter (of the PRF). [default: (0.1)]" in words


def test_help_loads_no_numerical_library():
    code = "import sys, hil.cli; print({'numpy', 'pydantic'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_the_keywords_and_the_manual_are_current():
    subprocess.run([sys.executable, ROOT / "scripts/write_options.py", "--check"], check=True)


def test_a_new_option_is_one_declaration(tmp_path):
    for name in "hil", "docs", "scripts":
        shutil.copytree(ROOT / name, tmp_path / name, ignore=shutil.ignore_patterns("__pycache__"))
    with Path("hil/options/processing.py").open("a") as table:
        table.write('    gust_db: Annotated[float, Option("A gust.", unit="dB", ge=0)] = 6.0\n')
    code = """
import runpy, sys
from hil.api.arguments import choices_of
from hil.cli import app
print(choices_of({"gust_db": 2}).changes)
app(["report", "--help"], standalone_mode=False)
runpy.run_path("scripts/write_options.py", run_name="__main__")
"""
    said = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert "{'gust_db': 2.0}" in said
    assert "--gust-db" in said
    assert "gust_db: float | None" in Path("hil/options/keywords.py").read_text()
    assert "| `gust_db` | A gust. | dB | 6 |" in Path("docs/options.md").read_text()


def test_an_import_keeps_its_options_and_prints_a_command_that_works(frame):
    flags = ["--axes", CUBE["axes"], "--domain", "range"]
    run("import", "frame.npy", "--out", "a.h5", *flags, "--detector", "AUTO", "--pfa", "0.01")
    replayed = hil_json("replay", "a.h5")
    assert (replayed["detector"], replayed["pfa"]) == ("auto", 0.01)

    done = run("import", "frame.npy", "--out", "my run.h5", *flags)
    _, *command = shlex.split(done.output.splitlines()[-1].partition("next:")[2])
    assert hil_json(*command)["detector"] == "auto"
    assert hil_json("replay", "my run.h5")["detector"] == "m-tsa-1"


def test_a_recording_never_names_code(frame):
    with pytest.raises(ValueError, match="never names code"):
        hil.import_file("frame.npy", "a.h5", detector="mine.py:f", **CUBE)


def test_a_recording_holds_a_later_option_only_if_it_is_used(frame):
    hil.import_file("frame.npy", "plain.h5", **CUBE)
    hil.import_file("frame.npy", "walk.h5", max_walk_cells=2, **CUBE)
    assert "max_walk_cells" not in stored_options("plain.h5")
    assert stored_options("walk.h5")["max_walk_cells"] == 2
    with hil.open_recording("plain.h5") as recording:
        assert len(recording) == 1


def test_a_recording_with_an_unknown_option_opens_with_a_warning(frame, monkeypatch):
    later = Processing().model_dump(mode="json") | {"detector": "auto", "gust_db": 3}
    monkeypatch.setattr("hil.storage.layout.stored_processing", lambda _: later)
    result = hil.replay(hil.import_file("frame.npy", "a.h5", **CUBE))
    assert [each.cell for each in result.detections] == [40]
    assert any("gust_db" in each for each in result.warnings)


@pytest.mark.parametrize("version", [1, 2, 3])
def test_each_version_of_a_sensor_profile_loads(version):
    sensor = load_any_profile(ROOT / f"tests/data/sensor-v{version}.toml").sensor
    assert (sensor.carrier_hz, sensor.frame_s) == (77e9, 0.1 if version == 3 else None)


def test_an_array_can_say_how_far_apart_its_frames_are():
    times = (0.1 * np.arange(20)[:, None] + 5e-4 * np.arange(16))[..., None]
    turns = (1 + 2 * times) * (np.arange(128) / 128 / 0.1 + 2 * 24e9 / 299792458)
    data = noise(np.random.default_rng(0), 20, 16, 128) + 0.18 * np.exp(2j * np.pi * turns)
    scales = {"cell_m": 0.1, "carrier_hz": 24e9, "prt_s": 5e-4, "frame_s": 0.1}
    tracks = hil.track(hil.process(data, axes="cpi,pulse,sample", domain="fmcw", **scales))
    assert tracks[0].points[-1].velocity_mps == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize(
    ("physical", "plain"),
    [("max_speed_mps", "max_walk_cells"), ("max_accel_mps2", "max_drift_bins")],
)
def test_a_physical_limit_becomes_cells_only_with_a_warning(frame, physical, plain):
    guessed = hil.process(frame, **CUBE, **{physical: 1})
    told = hil.process(frame, **CUBE, **{plain: 1})
    scaled = hil.process(frame, **CUBE, **{physical: 1}, cell_m=0.1, prt_s=1e-3, carrier_hz=1e10)
    assert any(physical in each for each in guessed.warnings)
    assert not any(physical in each for each in told.warnings + scaled.warnings)
    assert guessed.training == told.training != hil.process(frame, **CUBE).training
