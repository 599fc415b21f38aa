"""The time of `hil report` beside that of `hil track`, on the same simulated recording.

A report's start-up is its time on a recording of a few CPIs, most of which goes on drawing.
"""

import argparse
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import hil
from benchmarks.timing import race

FEW_CPIS = 8


def command(*arguments: object) -> None:
    line = [sys.executable, "-m", "hil", *map(str, arguments)]
    subprocess.run(line, check=True, capture_output=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--profile", default="phaser-128")
    parser.add_argument("--cpis", type=int, default=300)
    parser.add_argument("--turns", type=int, default=3)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        long, short, page = (Path(folder, name) for name in ("long.h5", "short.h5", "page.html"))
        for path, cpis in (long, options.cpis), (short, FEW_CPIS):
            hil.capture(options.profile, "sim:", path, cpis=cpis, transmit=True, detect=False)
        jobs = {
            "hil track": partial(command, "track", long),
            "hil report": partial(command, "report", long, "--out", page, "--force"),
            "its start-up": partial(command, "report", short, "--out", page, "--force"),
        }
        timed = race(jobs, options.turns)
    for name, (seconds, ratio) in timed.items():
        print(f"{name:14} {seconds:5.1f} s {ratio:5.2f} times")
    print(f"less its start-up, {timed['hil report'][1] - timed['its start-up'][1]:.2f} times")
