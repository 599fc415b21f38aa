"""Each command in the manual's table of radars, from a file as that radar leaves it."""

import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat, wavfile

from hil.config.profile import load_profile
from tests.storage.frames import coffee_can, four_lanes, strongest_cells, two_lanes
from tests.support import ROOT, hil, hil_json

pytestmark = pytest.mark.usefixtures("folder")

_SECTION = (ROOT / "docs/importing.md").read_text().split("## Common radars")[1].split("\n## ")[0]
COMMANDS = dict(re.findall(r"^\| (.*?) \| `(.*)` \|$", _SECTION, re.M))
PUBLIC = {
    "doppler_example_1.npy": "ti-openradar",
    "small_tank.h5": "acconeer-a121",
    "input.h5": "acconeer-a111",
    "out-and-back.json": "siradar-out-and-back",
}


def run(radar):
    [command] = [each for name, each in COMMANDS.items() if radar in name]
    return hil("import", *shlex.split(command), "--out", "out.h5").stderr


def beats(samples, cell=30.0):
    """(pulse, channel, sample) of one mover."""
    pulse, channel, sample = np.ogrid[:32, :4, :samples]
    return np.round(300 * np.exp(2j * np.pi * (cell * sample / samples + 0.1 * (pulse + channel))))


def pluto():
    period = np.roll(load_profile("pluto-2r2t").period(), 30) / 16
    stream = np.outer(np.exp(1j * np.arange(17)), period).astype("c8")
    stream.reshape(-1, 1).repeat(2, axis=1).view("f4").astype("i2").tofile("pluto.bin")


def gnu_radio():
    chirp = np.exp(1j * np.pi * np.arange(100) ** 2 / 200).astype("c8")
    chirp.tofile("tx.cf32")
    np.outer(np.exp(1j * np.arange(16)), np.pad(chirp, (30, 870))).astype("c8").tofile("rx.cf32")


def matlab_frames():
    Path("frames").mkdir()
    for number in 1, 2:
        savemat(f"frames/{number}.mat", {"adc": beats(128).transpose(2, 0, 1)})


def text_tables():
    np.savetxt("i.txt", beats(128)[:, 0].real)
    np.savetxt("q.txt", beats(128)[:, 0].imag)


BUILT = {
    "xWR16xx": lambda: two_lanes(beats(256)).tofile("adc_data.bin"),
    "xWR12xx": lambda: four_lanes(beats(256)).tofile("adc_data.bin"),
    "Phaser": lambda: np.save("phaser.npy", beats(1080, 30 + 27).transpose(1, 0, 2)),
    "coffee-can": lambda: wavfile.write("running.wav", 44100, -coffee_can()[:, ::-1].astype("i2")),
    "Pluto": pluto,
    "GNU Radio": gnu_radio,
    "MATLAB": matlab_frames,
    "text tables": text_tables,
}


def test_every_row_is_tried():
    assert len(COMMANDS) == len(BUILT) + len(PUBLIC)


@pytest.mark.parametrize("radar", BUILT)
def test_a_mover_in_cell_30_is_imported_there(radar):
    BUILT[radar]()
    run(radar)
    assert set(strongest_cells()) == {30}


@pytest.fixture
def fetch(public_data):
    return lambda name: shutil.copy(public_data(f"{PUBLIC[name]}/{name}"), name)


def test_the_ti_frame_has_its_mover_and_needs_no_conjugate(fetch):
    fetch("doppler_example_1.npy")
    assert "--conjugate" not in run("OpenRadar")
    assert set(strongest_cells()) <= {60, 61}


def test_the_a121_target_recedes_at_its_noted_speed(fetch):
    fetch("small_tank.h5")
    assert "--decimate" not in run("A121")
    hil("export", "out.h5", "--cpis", "120:128", "--out", "part.sigmf")
    hil("import", "part.sigmf", "--out", "part.h5")
    found = hil_json("replay", "part.h5", "--detector", "cfar")["detections"]
    beyond_leakage = [each for each in found if each["cell"] > 19]
    strongest = max(beyond_leakage, key=lambda each: each["sinr_db"] or 0)
    assert strongest["velocity_mps"] == pytest.approx(0.27, abs=0.05)


def test_the_a111s_three_movers_are_found_and_nothing_is_called_clipped(fetch):
    fetch("input.h5")
    flags = "--axes", "pulse,channel,sample", "--domain", "range", "--pulses", 16
    assert "--decimate 20" in hil("import", "input.h5", "--out", "wide.h5", *flags).stderr
    run("A111")
    result = hil_json("replay", "out.h5")
    assert not result["flags"]["clipped"]
    for cpis, cell in ((7,), 285), ((9, 10), 515), ((11,), 590):
        found = [20 * each["cell"] for each in result["detections"] if each["cpi"] in cpis]
        assert any(abs(each - cell) <= 50 for each in found)  # an echo is 200 cells wide


@pytest.mark.slow
def test_the_silicon_radars_mover_goes_out_and_back(fetch):
    fetch("out-and-back.json")
    flags = "--axes", "pulse,sample+iq", "--domain", "fmcw", "--pulses", 16
    assert "add --conjugate" in hil("import", "out-and-back.json", "--out", "a.h5", *flags).stderr
    run("Silicon")
    detections = hil_json("replay", "out.h5")["detections"]
    for start, stop, cell in (0, 17, 9), (17, 52, 10), (52, 94, 11), (114, 134, 13), (205, 221, 8):
        seen = {each["cpi"] for each in detections if abs(each["cell"] - cell) <= 1}
        assert len(seen & set(range(start, stop))) >= 0.9 * (stop - start)
