"""Peak memory of a replay or a study, beside that of a far longer one."""

import argparse
import itertools
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

from hil.config.profile import load_profile
from hil.config.scene import scene_for
from hil.sim.source import SimulatedRadio
from hil.storage.writer import create_recording


def peak_mb(*arguments: object) -> float:
    """Of a `hil` command. A small launcher starts it, since a child inherits its parent's peak."""
    launcher = (
        "import resource, subprocess, sys;"
        "subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    command = [sys.executable, "-c", launcher, sys.executable, "-m", "hil", *map(str, arguments)]
    return int(subprocess.check_output(command)) * (1 if sys.platform == "darwin" else 1024) / 1e6


def record(path: Path, megabytes: float) -> None:
    profile = load_profile("pluto-2r2t")
    radio = SimulatedRadio(profile, scene_for(profile), transmit=True)
    bursts = list(itertools.islice(radio, 100))
    count = max(1, round(megabytes * 1e6 / bursts[0].samples.nbytes))
    with create_recording(path, radio.setup, count, force=True) as writer:
        for index in range(count):
            writer.append(replace(bursts[index % len(bursts)], index=index))


def replay_peaks(folder: Path, megabytes: float) -> None:
    path = folder / "long.h5"
    peaks = []
    for size in 0, megabytes, 10 * megabytes:  # the first fills the caches
        record(path, size)
        peaks.append(peak_mb("replay", path, "--json"))
        if size:
            print(
                f"replay of {path.stat().st_size / 1e6:.0f} MB: peak {peaks[-1]:.0f} MB", flush=True
            )
    print(f"ratio {peaks[2] / peaks[1]:.2f}")


def study_peaks(folder: Path, trials: int) -> None:
    flags = (
        "--detector",
        "m-tsa-1",
        "--sinr-db",
        "6,9",
        "--pfa-trials",
        0,
        "--out",
        folder,
        "--force",
    )
    peaks = [peak_mb("evaluate", *flags, "--trials", n) for n in (1, trials, 100 * trials)][1:]
    print(
        f"studies of {trials} and {100 * trials} trials: peaks {peaks[0]:.0f} and {peaks[1]:.0f} MB"
    )
    print(f"ratio {peaks[1] / peaks[0]:.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["replay", "study"])
    parser.add_argument("--megabytes", type=float, default=200)
    parser.add_argument("--trials", type=int, default=30_000)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if arguments.what == "replay":
            replay_peaks(Path(folder), arguments.megabytes)
        else:
            study_peaks(Path(folder), arguments.trials)
