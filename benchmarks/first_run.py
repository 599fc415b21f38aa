"""How long a first run waits: whole commands with empty caches, beside the same with full ones.

Times are CPU seconds of all threads, so on several cores the wait itself is shorter.
"""

import argparse
import itertools
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import hil

CPIS = 8
SAMPLES = 128


def cpu_seconds(*arguments: object, **caches: Path) -> float:
    command = [sys.executable, "-m", "hil", *map(str, arguments)]
    before = os.times()
    environment = os.environ | {name: str(path) for name, path in caches.items()}
    subprocess.run(command, env=environment, check=True, capture_output=True)
    return sum(os.times()[2:4]) - sum(before[2:4])


def recording(folder: Path, n_channels: int, n_pulses: int) -> Path:
    """FMCW noise."""
    shape = CPIS * n_pulses, n_channels, 2 * SAMPLES
    samples = np.random.default_rng(0).standard_normal(shape, np.float32).view(np.complex64)
    np.save(source := folder / "noise.npy", samples)
    out = folder / f"{n_channels}x{n_pulses}.h5"
    hil.import_file(source, out, axes="pulse,channel,sample", domain="fmcw", pulses=n_pulses)
    return out


def replays(folder: Path, options: argparse.Namespace) -> None:
    for size in options.sizes:
        path = recording(folder, *map(int, size.split("x")))
        for detector, pfa in itertools.product(options.detectors, options.pfa):
            command = "replay", path, "--detector", detector, "--pfa", pfa
            if not options.compiled:
                cpu_seconds(*command)
            cache = Path(tempfile.mkdtemp(dir=folder))
            first, later = (cpu_seconds(*command, HIL_CACHE_DIR=cache) for _ in range(2))
            print(
                f"{size:>7} {detector:>9} {pfa:g}: first {first:.1f} s, later {later:.1f} s, "
                f"ratio {first / later:.1f}",
                flush=True,
            )


def demo(folder: Path, _: argparse.Namespace) -> None:
    for index, what in enumerate(["first", "with compiled kernels", "later"]):
        seconds = cpu_seconds(
            *("demo", "--out", folder / f"demo-{index}"),
            NUMBA_CACHE_DIR=folder / "kernels",
            HIL_CACHE_DIR=folder / f"thresholds-{min(index, 1)}",
        )
        print(f"hil demo, {what}: {seconds:.1f} s", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["replays", "demo"])
    parser.add_argument("--sizes", nargs="+", default=["2x16", "16x128"], help="channels x pulses")
    parser.add_argument(
        "--detectors", nargs="+", default=["m-tsa-1", "gamf", "cfar", "coherent", "auto"]
    )
    parser.add_argument("--pfa", type=float, nargs="+", default=[1e-4, 1e-6])
    parser.add_argument("--compiled", action="store_true", help="skip the run that compiles")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        {"replays": replays, "demo": demo}[options.part](Path(folder), options)
