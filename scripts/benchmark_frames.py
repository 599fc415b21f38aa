"""The time that `hil.process` takes on FMCW frames, beside a plain script and OpenRadar.

Each figure is the least CPU time of several turns, taken in rotation on one thread. OpenRadar is
left out unless `pip install openradar scikit-learn opencv-python-headless` has been run.
"""

import argparse
import importlib.util
import os
import time
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import yardstick
from yardstick import SENSOR, Array

Job = Callable[[], object]

UNSCALED = {key: SENSOR[key] for key in ("axes", "domain")}
STILL = {"max_speed_mps": 0, "max_accel_mps2": 0}


def frames(count: int, channels: int = 8, pulses: int = 128, *, target: bool = True) -> Array:
    data = yardstick.background(np.random.default_rng(0), count, channels, pulses, 128)
    range_m = 18 + 5 * yardstick.PRT_S * np.arange(pulses)
    data += target * yardstick.echo(range_m, 10, 0, channels, 128).astype(np.complex64)
    return data


def process(data: Array, detector: str, **options: Any) -> Job:
    import hil

    return partial(hil.process, data, detector=detector, **options)


def open_radar(data: Array) -> None:
    """Its range and Doppler transforms and CFAR along both, as its demo has them. It adds the
    channels' log magnitudes, and so forms no beams."""
    from mmwave import dsp

    for frame in data:
        cube = dsp.range_processing(frame.swapaxes(0, 1), window_type_1d=dsp.Window.HANNING)
        power, _ = dsp.doppler_processing(
            cube, clutter_removal_enabled=True, interleaved=False, window_type_2d=dsp.Window.HANNING
        )
        over = [
            power > np.apply_along_axis(dsp.ca_, axis, power, guard_len=4, noise_len=16)[where]
            for axis, where in ((0, np.s_[0]), (1, np.s_[:, 0]))
        ]
        np.argwhere(over[0] & over[1])


def race(jobs: Mapping[str, Job], count: int, turns: int) -> None:
    """The first job is the baseline."""
    least = dict.fromkeys(jobs, np.inf)
    for _ in range(turns + 1):
        for name, job in jobs.items():
            start = time.process_time()
            job()
            least[name] = min(least[name], time.process_time() - start)
    for name, seconds in least.items():
        ratio = seconds / next(iter(least.values()))
        print(f"{name:40} {1e3 * seconds / count:8.2f} ms a frame {ratio:7.2f} times", flush=True)
    print()


def peers(count: int, turns: int) -> None:
    for target in False, True:
        data = frames(count, target=target)
        print("8 channels, 128 pulses, 128 samples,", "one target" if target else "no target")
        jobs: dict[str, Job] = {
            "plain": partial(yardstick.plain, data),
            "cfar": process(data, "cfar", **SENSOR),
            "auto, 1 path": process(data, "auto", **SENSOR, **STILL),
            "auto, 15 paths (no scales)": process(data, "auto", **UNSCALED),
            "auto, 105 paths": process(data, "auto", **SENSOR),
        }
        if importlib.util.find_spec("mmwave"):
            jobs["OpenRadar"] = partial(open_radar, data)
        race(jobs, count, turns)


def growth(count: int, turns: int) -> None:
    for detector in "cfar", "auto":
        shapes = (8, 128), (8, 32), (8, 512), (2, 128), (16, 128)
        jobs = {
            f"{detector}, {channels} channels, {pulses} pulses": process(
                frames(count, channels, pulses, target=False), detector, **UNSCALED
            )
            for channels, pulses in shapes
        }
        race(jobs, count, turns)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=["peers", "growth"], default="peers")
    parser.add_argument("--frames", type=int, default=40)
    parser.add_argument("--turns", type=int, default=3)
    given = parser.parse_args()
    os.environ["NUMBA_NUM_THREADS"] = "1"  # before hil is imported
    with threadpool_limits(1):
        (peers if given.part == "peers" else growth)(given.frames, given.turns)


if __name__ == "__main__":
    main()
