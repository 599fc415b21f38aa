"""Kill `hil capture` at random moments, and check that every CPI it reported still replays."""

import argparse
import json
import random
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from typer.testing import CliRunner

from hil.cli import app


def kill_one(out: Path, delay_s: float, *, while_writing: bool) -> int:
    """How many CPIs the capture reported before it died.

    The delay runs from the first report, or else from just before the file is made.
    """
    command = [sys.executable, "-m", "hil", "capture", "--profile", "pluto-2r2t", "--uri", "sim:"]
    # A narrow scan leaves more of the time, and so more of the kills, to the writing.
    command += [
        "--out",
        str(out),
        "--cpis",
        "100000",
        "--transmit",
        "--cells",
        "20:44",
        "--pfa",
        "0.01",
    ]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        assert process.stderr is not None
        log = process.stderr.readline() if while_writing else ""
        while not (out.exists() or process.poll() is not None):
            time.sleep(1e-4)
        time.sleep(delay_s)
        process.kill()
        log += process.stderr.read()
    if process.returncode >= 0:
        raise SystemExit(f"the capture ended by itself: {log}")
    return max(map(int, re.findall(r"CPIs written (\d+)/", log)), default=0)


def readable(out: Path, command: str) -> int:
    result = CliRunner().invoke(app, [command, str(out), "--json"], catch_exceptions=False)
    return int(json.loads(result.stdout)["cpis"]) if result.exit_code == 0 else 0


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    rng = random.Random(arguments.seed)
    total = 0
    lost = 0
    for number in range(arguments.kills):
        with tempfile.TemporaryDirectory() as folder:
            out = Path(folder, "killed.h5")
            early = number % 5 == 4
            reported = kill_one(
                out, rng.uniform(0, 0.005 if early else 0.3), while_writing=not early
            )
            kept = min(readable(out, "info"), readable(out, "replay"))
        total = total + reported
        lost = lost + max(reported - kept, 0)
    print(f"{arguments.kills} kills: {total} CPIs reported as written, {lost} lost")
    return int(lost > 0)
