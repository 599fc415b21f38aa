"""A run says how far over the noise it tested, and why."""

import numpy as np
import pytest

import hil
from benchmarks.scenes import sites, yardstick
from benchmarks.scenes.yardstick import SENSOR
from tests.support import ROOT, hil_json, noise
from tests.support import hil as command

SHAPE = CPIS, CHANNELS, PULSES, SAMPLES = 12, 4, 32, 96


def spoilt(cause):
    """A scene whose interference stands about 10 dB over the noise, for this one cause."""
    rng = np.random.default_rng(0)
    data = yardstick.background(rng, *SHAPE)
    if cause == "clutter":
        data += [sites.moving_clutter(rng, np.full(SAMPLES, 3.0), 0.1, 4, PULSES) for _ in data]
    if cause == "floor":
        data = np.fft.ifft(np.fft.fft(data) * np.geomspace(1, 4.2, SAMPLES))
    if cause == "jammer":
        data += 2.5 * np.exp(1j * np.arange(4))[:, None, None] * noise(rng, CPIS, 1, *SHAPE[2:])
    if cause == "jitter":  # each echo has its own, so there is nothing common to correct
        static = 30 * noise(rng, CHANNELS, 1, SAMPLES)
        return noise(rng, *SHAPE) + static * np.exp(0.1j * rng.standard_normal(SHAPE))
    if cause == "rise":
        data[6:] += 3 * noise(rng, 6, *SHAPE[1:])
    if cause == "echoes":
        for cell in range(10, 90, 16):
            echo = yardstick.echo(np.full(PULSES, cell * 0.3), cell - 45, 22, CHANNELS, SAMPLES)
            data += echo * noise(rng, CPIS, 1, PULSES, 1)
    return data


def test_in_thermal_noise_there_is_no_loss():
    result = hil.process(spoilt(None), **SENSOR)
    assert result.sensitivity.loss_db < 0.5
    assert not result.sensitivity.causes
    assert not result.warnings


@pytest.mark.parametrize(
    ("cause", "words"),
    [
        ("clutter", "moving clutter"),
        ("floor", "changes with range"),
        ("jammer", "interference from some directions"),
        ("jitter", "jitter"),
        ("rise", "has risen"),
        ("echoes", "bright echoes"),
    ],
)
def test_a_loss_is_measured_and_its_cause_named(cause, words):
    sensor = SENSOR | {"domain": "range" if cause == "jitter" else "fmcw"}
    result = hil.process(spoilt(cause), detector="cfar", blanking=False, **sensor)
    causes = result.sensitivity.causes
    assert max(causes, key=causes.get) == cause
    (warning,) = (each for each in result.warnings if "sensitivity" in each)
    assert words in warning
    stated_db = float(warning.split("up to ")[1].split()[0])
    assert 7 < stated_db < (30 if cause == "echoes" else 14)


def test_what_was_repaired_is_stated_and_is_no_loss():
    data, _ = sites.site(np.random.default_rng(0), "jitter wifi", [-99] * 8)
    sensitivity = hil.process(data, detector="cfar", **SENSOR).sensitivity
    assert sensitivity.corrected_deg == pytest.approx(3, abs=0.4)
    assert sensitivity.excised == pytest.approx(6 / 64, abs=0.02)
    assert sensitivity.loss_db < 1


def test_the_command_prints_it_and_gives_it_after_the_released_keys():
    path = ROOT / "recordings/road-v3.h5"
    assert "dB of the noise" in " ".join(command("replay", path).stdout.split())
    *_, (key, value) = hil_json("replay", path).items()
    assert (key, list(value)) == ("sensitivity", ["loss_db", "causes", "excised", "corrected_deg"])


@pytest.mark.parametrize("name", ["road-v1.h5", "road-v3.h5"])
def test_an_older_recording_says_that_its_live_run_may_have_differed(name):
    assert "may differ" in hil.replay(ROOT / "recordings" / name).warnings[0]


def test_a_new_recording_does_not():
    hil.capture("pluto-1r1t", "sim:", "a.h5", cpis=2, transmit=True, detector="cfar")
    assert not hil.replay("a.h5").warnings
