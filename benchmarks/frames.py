"""The time that `hil.process` takes on FMCW frames, beside a plain script and OpenRadar.

The script takes one frame at a time. OpenRadar is left out unless
`pip install openradar scikit-learn opencv-python-headless` has been run.
"""

import argparse
import importlib.util
from collections.abc import Mapping
from functools import partial
from typing import Any
from unittest import mock

import numba
import numpy as np

import hil
from benchmarks.scenes import yardstick
from benchmarks.scenes.yardstick import CELL_M, PRT_S, SENSOR, Array
from benchmarks.timing import Job, race

UNSCALED = {key: SENSOR[key] for key in ("axes", "domain")}
STILL = {"max_speed_mps": 0, "max_accel_mps2": 0}
SAMPLES = 128


def frames(count: int, targets: int = 0, channels: int = 8, pulses: int = 128) -> Array:
    """Each target is 0 dB in a pulse, and so is bright. It is somewhere new in each frame."""
    rng = np.random.default_rng(0)
    data = yardstick.background(rng, count, channels, pulses, SAMPLES)
    for frame in data:
        for _ in range(targets):
            speed_mps = rng.uniform(1, 7) * rng.choice([-1, 1])
            range_m = CELL_M * rng.uniform(8, SAMPLES - 8) + speed_mps * PRT_S * np.arange(pulses)
            frame += yardstick.echo(range_m, rng.uniform(-40, 40), 0, channels, SAMPLES)
    return data


def plain(data: Array) -> None:
    for frame in data:
        yardstick.plain(frame[None])


def process(data: Array, detector: str, threads: int = 1, **options: Any) -> Job:
    def job() -> None:
        with mock.patch.object(numba.config, "NUMBA_NUM_THREADS", threads):
            hil.process(data, detector=detector, **options)

    return job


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


def show(jobs: Mapping[str, Job], count: int, turns: int) -> None:
    for name, (seconds, ratio) in race(jobs, turns).items():
        print(f"  {name:40} {1e3 * seconds / count:7.2f} ms a frame {ratio:6.2f} times", flush=True)


def peers(count: int, turns: int) -> None:
    for targets in 0, 1:
        data = frames(count, targets)
        print(f"8 channels, 128 pulses, 128 samples, {targets} target(s)")
        jobs: dict[str, Job] = {
            "plain": partial(plain, data),
            "cfar": process(data, "cfar", **SENSOR),
            "auto": process(data, "auto", **SENSOR),
            "auto, on two cores": process(data, "auto", 2, **SENSOR),
            "auto, with the Doppler's sign stated": process(
                data, "auto", doppler_sign="positive", **SENSOR
            ),
            "auto, with one path": process(data, "auto", **SENSOR, **STILL),
            "auto, with no scales": process(data, "auto", **UNSCALED),
        }
        if importlib.util.find_spec("mmwave"):
            jobs["OpenRadar"] = partial(open_radar, data)
        show(jobs, count, turns)


def crowd(count: int, turns: int) -> None:
    for detector in "cfar", "auto":
        jobs = {
            f"{detector}, {n} targets": process(frames(count, n), detector, **SENSOR)
            for n in (0, 50)
        }
        show(jobs, count, turns)


def growth(count: int, turns: int) -> None:
    for detector in "cfar", "auto":
        shapes = (8, 128), (8, 32), (8, 512), (2, 128), (16, 128)
        jobs = {
            f"{detector}, {channels} channels, {pulses} pulses": process(
                frames(count, 0, channels, pulses), detector, **UNSCALED
            )
            for channels, pulses in shapes
        }
        show(jobs, count, turns)


def main() -> None:
    parts = {each.__name__: each for each in (peers, crowd, growth)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=parts, default="peers")
    parser.add_argument("--frames", type=int, default=40)
    parser.add_argument("--turns", type=int, default=7)
    given = parser.parse_args()
    parts[given.part](given.frames, given.turns)
