"""Capture many CPIs from a served board that meets random faults, and audit every one.

The audit does not ask the simulator what it spoilt. The scene is a wall, so a sound CPI has the
leakage and the wall in their cells, in one phase, over plain noise, and no earlier CPI has the
same samples. The one thing that it cannot see is a repeat of a block that was lost with the link.
Those are counted apart, and the repeat flags must not outnumber the repeats that were sent.

Then one more capture is started for each kind of fault, and is sent SIGTERM as the fault strikes.
The transmitter must be off after every one.
"""

import argparse
import re
import subprocess
import sys
import tempfile
import time
import zlib
from collections import Counter
from functools import partial
from pathlib import Path

import numpy as np

from hil.burst import Burst, Flag
from hil.config.profile import Profile, load_profile
from hil.config.scene import Faults, Scene
from hil.dsp.matched_filter import MatchedFilter
from hil.sim import faults
from hil.sim.board import Board
from hil.sim.servers import Addresses, serving
from hil.storage.outputs import save_toml
from hil.storage.reader import Reader

WALL_CELL = 40
MOST_GROWTH = 1.1
ON_A_WORKER = (
    "import sys, concurrent.futures, hil.cli; sys.argv[0] = 'hil'; "
    "concurrent.futures.ThreadPoolExecutor().submit(hil.cli.main).result()"
)


def is_sound(burst: Burst, compress: MatchedFilter) -> bool:
    data = compress(burst.samples)
    power = np.abs(data) ** 2
    in_place = (power.argmax(axis=2) == 0) & (power[..., 20:].argmax(axis=2) == WALL_CELL - 20)
    residue = np.mean(np.abs(data - data.mean(axis=1, keepdims=True)) ** 2, axis=1)
    return bool(in_place.all() and residue.max() < 5 * np.median(residue) < 5 * 8**2 * 2)


def resident_mb(pid: int) -> float:
    found = re.search(r"VmRSS:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())
    return int(found[1]) / 1024 if found else np.nan


def capturing(served: Addresses, profile: Path, out: Path, cpis: int, *, thread: bool) -> list[str]:
    command = [sys.executable, *(["-c", ON_A_WORKER] if thread else ["-m", "hil"]), "capture"]
    command += ["--profile", str(profile), "--uri", served.uri, "--transmit", "--timeout", "0.4"]
    command += ["--out", str(out), "--force", "--cpis", str(cpis)]
    return command + (["--phaser-uri", served.phaser_uri] if served.phaser_uri else [])


def ends_quiet(profile: Profile, scene: Scene, fault: str, *, usb: bool, thread: bool) -> bool:
    board = Board(profile, scene.model_copy(update={"faults": Faults()}))
    board.faults.inject(fault, after=3)
    with tempfile.TemporaryDirectory() as folder, serving(board, usb=usb) as served:
        save_toml(profile, settings := Path(folder, "profile.toml"))
        command = capturing(served, settings, Path(folder, "a.h5"), 0, thread=thread)
        with subprocess.Popen(
            [*command, "--no-detect"], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        ) as capture:
            while capture.poll() is None and not board.faults.counts[fault]:
                time.sleep(0.001)
            capture.terminate()
        return bool(board.faults.counts[fault]) and board.quiet


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cpis", type=int, default=10_000)
    parser.add_argument("--profile", default="pluto-2r2t")
    parser.add_argument("--chance", type=float, default=0.005, help="of each fault, for a block")
    parser.add_argument("--range-zero", default="auto", help="leakage takes a Pluto free-running")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--usb", action="store_true", help="allow one connection at a time")
    parser.add_argument("--thread", action="store_true", help="capture from a worker thread")
    options = parser.parse_args()

    table = load_profile(options.profile).model_dump()
    table["waveform"]["prt_s"] = 6e-4 if table["waveform"]["kind"] == "fmcw" else 1e-4
    table["radio"]["range_zero"] = options.range_zero
    profile = Profile.parse(table, "the soak's profile")
    wall = {"range_m": WALL_CELL * profile.cell_m, "snr_db": 40, "swerling": 0}
    chances = dict.fromkeys(faults.KINDS, options.chance)
    scene = Scene.parse({"seed": options.seed, "targets": [wall], "faults": chances}, "--chance")
    board = Board(profile, scene)

    with tempfile.TemporaryDirectory() as folder, serving(board, usb=options.usb) as served:
        settings = Path(folder, "profile.toml")
        out = Path(folder, "soak.h5")
        save_toml(profile, settings)
        command = capturing(served, settings, out, options.cpis, thread=options.thread)
        memory_mb = []
        with subprocess.Popen(
            command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
        ) as capture:
            for line in capture.stderr or ():
                if line.startswith("CPIs written"):
                    memory_mb.append(resident_mb(capture.pid))
                elif line.startswith(("error", "warning: TDD")):
                    print(line, end="")
        flags = Counter[str | None]()
        unflagged_bad = 0
        flagged_sound = 0
        unseen = 0
        with Reader(out) as reader:
            compress = MatchedFilter(reader.setup, profile.processing.taper)
            seen: set[tuple[int, int]] = set()
            for burst in reader:
                digest = zlib.crc32(burst.samples.tobytes()), zlib.adler32(burst.samples.tobytes())
                fresh = digest not in seen
                seen.add(digest)
                flags.update(flag.name for flag in burst.flags)
                sound = fresh and is_sound(burst, compress)
                flagged = bool(burst.flags & ~Flag.GAP)
                if sound and burst.flags == Flag.GAP | Flag.REPEATED:
                    unseen += 1
                    continue
                if sound == flagged and not unflagged_bad + flagged_sound:
                    state = f"is sound, but {burst.flags!r}" if sound else "is bad and unflagged"
                    print(f"CPI {burst.index}, at offset {burst.offset}, {state}")
                unflagged_bad += not sound and not flagged
                flagged_sound += sound and flagged
            kept = len(reader) - len(reader.damaged)

    tenths = [np.nanmedian(part) for part in np.array_split(memory_mb, 10)]
    print(f"faults:  {dict(board.faults.counts)}")
    print(f"flags:   {dict(flags)}")
    print(f"CPIs:    {kept} kept; {unflagged_bad} bad but unflagged; {flagged_sound} the reverse")
    print(f"repeats: {unseen} were flagged whose first copy was lost with the link")
    print(f"memory:  {' '.join(f'{each:.0f}' for each in tenths)} MB, in each tenth of the run")
    print(f"ending:  status {capture.returncode}, transmitter {'quiet' if board.quiet else 'LIVE'}")
    ending = partial(ends_quiet, profile, scene, usb=options.usb, thread=options.thread)
    left_on = [fault for fault in faults.KINDS if not ending(fault)]
    print(f"SIGTERM: at each of {len(faults.KINDS)} faults; left on after {left_on or 'none'}")
    flat = max(tenths[1:]) < MOST_GROWTH * tenths[1]
    whole = kept == options.cpis and not capture.returncode
    invented = flags["REPEATED"] > board.faults.counts["repeated_block"]
    wrong = unflagged_bad or flagged_sound or invented or left_on
    return 0 if whole and flat and board.quiet and not wrong else 1
