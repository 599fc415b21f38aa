"""Helpers that tests share."""

import itertools
import json
import os
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from scipy import stats
from typer.testing import CliRunner

from hil.chain.detection_chain import DetectionChain
from hil.cli import app
from hil.config.profile import Profile, load_profile
from hil.config.scene import Scene
from hil.dsp.matched_filter import MatchedFilter
from hil.radio.ad936x.driver import open_radio
from hil.radio.ad936x.rig import Address
from hil.sim.source import SimulatedRadio
from hil.storage.outputs import save_toml
from hil.storage.writer import create_recording

ROOT = Path(__file__).parents[1]
PUBLIC_DATA = Path(os.environ.get("HIL_TEST_DATA") or ROOT.parent / "shared/data").absolute()
HIL = [sys.executable, "-m", "hil"]


def noise(rng, *shape):
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0] / np.sqrt(2)


def assert_binomial(count, trials, probability, cluster=1):
    """Within 99.9% binomial bounds. Events that come `cluster` at a time count as one.

    A check whose lower bound is zero is itself an error, since a dead detector would pass it.
    """
    low, high = stats.binom.interval(0.999, round(trials / cluster), probability)
    assert low > 0, f"{trials} trials are too few to tell a rate of {probability:g} from none"
    assert low <= count / cluster <= high, f"{count} in {trials}, expected {trials * probability:g}"


def profile_of(name, **sections):
    table = load_profile(name).model_dump()
    return Profile.parse({**table, **{k: table[k] | v for k, v in sections.items()}}, "test")


def small_profile(**sections):
    """The Pluto's profile with a PRT short enough for quick tests."""
    return small_profile_of("pluto-2r2t", **sections)


def small_profile_of(name, **sections):
    """Any board's profile, likewise."""
    prt_s = 6e-4 if name == "phaser" else 1e-4
    return profile_of(
        name, **sections | {"waveform": {"prt_s": prt_s} | sections.get("waveform", {})}
    )


def write_profile(folder, profile):
    save_toml(profile, folder / "small.toml")
    return folder / "small.toml"


def write_small_profile(folder):
    return write_profile(folder, small_profile())


def take(served, profile, count, *, transmit=True, calibration=None, **waits):
    """The set-up and some bursts of a served board."""
    address = Address(served.uri, served.phaser_uri, **waits)
    with open_radio(address, profile, transmit=transmit, calibration=calibration) as radio:
        return radio.setup, list(itertools.islice(radio, count))


def peaks(setup, burst, first=0):
    """The strongest cell from `first` on, in each channel and pulse."""
    data = MatchedFilter(setup, setup.processing.taper)(burst.samples)
    return set((first + np.abs(data[..., first:]).argmax(axis=2)).ravel().tolist())


def scene_of(**keys):
    return Scene.parse(keys, "test")


def wall(profile, cell=40, snr_db=45, **keys):
    """A scene with one steady echo."""
    target = {"range_m": cell * profile.cell_m, "snr_db": snr_db, "swerling": 0}
    return scene_of(targets=[target], **keys)


def simulate(profile, scene, cpis, transmit=True):
    source = SimulatedRadio(profile, scene, transmit=transmit)
    return source.setup, list(itertools.islice(source, cpis))


def detect_all(setup, bursts, **changes):
    chain = DetectionChain(setup, setup.processing.changed(changes, "test"), bursts[:32])
    return [chain(burst) for burst in bursts]


def record(path, setup, bursts):
    with create_recording(path, setup, max(len(bursts), 1)) as writer:
        for burst in bursts:
            writer.append(burst)
    return path


def hil(*arguments, status=0):
    """Run a command in this process."""
    result = CliRunner().invoke(app, [str(each) for each in arguments], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def hil_json(*arguments, status=0):
    return json.loads(hil(*arguments, "--json", status=status).stdout)


def hil_process(*arguments, status=0, **options):
    command = [*HIL, *map(str, arguments)]
    result = subprocess.run(command, capture_output=True, text=True, timeout=300, **options)
    assert result.returncode == status, result.stderr
    assert "Traceback" not in result.stderr
    return result


@contextmanager
def started(*arguments):
    command = [*HIL, *map(str, arguments)]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.005)
