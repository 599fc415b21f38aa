"""Time `hil.detect` beside batched NumPy, in one run, on the same complex128 data."""

import argparse
import time
from collections.abc import Callable
from functools import partial

import numpy as np

import hil
from batched_numpy import DETECTORS, Array
from hil.detectors.detect import n_threads

TARGETS = {"m-tsa-1": 3.0}


def random_data(count: int, n_channels: int, n_pulses: int, n_training: int) -> list[Array]:
    rng = np.random.default_rng(0)
    shapes = [(count, n_channels, 2 * width) for width in (n_pulses, n_pulses, n_training)]
    steering = np.exp(0.4j * np.arange(n_channels))
    return [*(rng.standard_normal(shape).view(complex) for shape in shapes), steering]


def best_seconds(work: Callable[[], object], repeats: int) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def in_batches(detector: str, data: list[Array], size: int) -> list[Array]:
    *arrays, steering = data
    parts = [
        DETECTORS[detector](
            arrays[0][i : i + size], arrays[1][i : i + size], arrays[2][i : i + size], steering
        )
        for i in range(0, len(arrays[0]), size)
    ]
    return [np.concatenate(each) for each in zip(*parts, strict=True)]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--decisions", type=int, default=32768)
    parser.add_argument("--repeats", type=int, default=9)
    arguments = parser.parse_args()
    count, repeats = arguments.decisions, arguments.repeats
    data = random_data(count, 8, 16, 12)
    print(f"Na 8, Np 16, K 12; {count} decisions; best of {repeats}; {n_threads()} thread(s)")
    missed = False
    for detector, target in TARGETS.items():
        ours = partial(hil.detect, data[0], data[1], data[2], data[3], detector)
        decision, expected = ours(), in_batches(detector, data, 256)
        np.testing.assert_allclose([decision.statistic, decision.l, decision.h], expected, 1e-8)
        # NumPy gets the batch size that suits it best, since one that fits the cache is faster.
        theirs_s = min(
            best_seconds(partial(in_batches, detector, data, size), repeats)
            for size in (64, 256, 1024, count)
        )
        ours_s = best_seconds(ours, repeats)
        missed |= theirs_s / ours_s < target
        print(
            f"{detector}: hil {ours_s / count * 1e6:.2f} us, "
            f"NumPy {theirs_s / count * 1e6:.2f} us, "
            f"ratio {theirs_s / ours_s:.1f} (target {target:g})"
        )
    return int(missed)


if __name__ == "__main__":
    raise SystemExit(main())
