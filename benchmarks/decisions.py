"""Time `hil.detect` beside batched NumPy and the literal equations, on complex128 data."""

import argparse
import math
import re
import time
from collections.abc import Callable, Sequence
from functools import partial

import numba
import numpy as np

import hil
from benchmarks.baselines.batched_numpy import DETECTORS, Array
from hil.detectors.migration import kernels, reference
from hil.detectors.migration.detect import in_threads
from hil.simd import lanes
from hil.simd.jit import entry_point, n_threads
from hil.simd.lane_types import WIDTH

Data = tuple[Array, Array, Array, Array]


def random_data(count: int, n_channels: int, n_pulses: int, n_training: int) -> Data:
    rng = np.random.default_rng(0)
    z1, z2, training = (
        rng.standard_normal((count, n_channels, 2 * width)).view(complex)
        for width in (n_pulses, n_pulses, n_training)
    )
    return z1, z2, training, np.exp(0.4j * np.arange(n_channels))


def part(data: Data, start: int, count: int) -> Data:
    where = slice(start, start + count)
    return data[0][where], data[1][where], data[2][where], data[3]


def best_seconds(works: Sequence[Callable[[], object]], repeats: int) -> list[float]:
    """They take turns, so that a busy spell on the machine does not favour one."""
    best = [math.inf] * len(works)
    for _ in range(repeats):
        for index, work in enumerate(works):
            start = time.perf_counter()
            work()
            best[index] = min(best[index], time.perf_counter() - start)
    return best


def in_batches(detector: str, data: Data, size: int) -> list[Array]:
    parts = [DETECTORS[detector](*part(data, i, size)) for i in range(0, len(data[0]), size)]
    return [np.concatenate(each) for each in zip(*parts, strict=True)]


def flops(detector: str, na: int, n_pulses: int, k: int) -> float:
    """The leading terms of what the kernel does, at 8 real operations a complex multiply-add."""
    outer = na * (na + 1) / 2
    factor = na**3 / 6
    columns = 2 * n_pulses
    total = k * outer + factor + columns * (na * (na - 1) / 2 + 2 * na)
    n_paths = n_pulses * (n_pulses + 1) / 2
    if detector.startswith("m-"):
        total += columns * (outer + na) + factor
    if detector == "m-tsa-2":
        total += columns * (na - 1) ** 2 + factor + 3 * n_pulses * na + n_paths * (na - 1) / 2
    elif detector != "m-tsa-1":
        total += (
            2 * columns * outer + (n_pulses + 1) * factor + (n_paths - n_pulses) * na * (na - 1)
        )
    return 8 * total


@entry_point
def _multiply_adds(count: int, x: float) -> float:
    a = lanes.cplx(x, 1.0)
    b = lanes.cplx(2.0, 3.0)
    c = lanes.cplx(4.0, 5.0)
    d = lanes.cplx(6.0, 7.0)
    e = lanes.cplx(8.0, 9.0)
    f = lanes.cplx(10.0, 11.0)
    for _ in range(count):
        a = a * x + a
        b = b * x + b
        c = c * x + c
        d = d * x + d
        e = e * x + e
        f = f * x + f
    return float(lanes.lane(lanes.abs2(a + b + c + d + e + f), 0))


def peak_flops() -> float:
    """Of independent fused multiply-adds in registers, on every thread."""
    count = 20_000_000
    work = partial(_multiply_adds, x=1e-12)
    (seconds,) = best_seconds([partial(in_threads, work, [count] * n_threads())], 8)
    return n_threads() * count * 12 * 2 * WIDTH / seconds


def vector_share() -> str:
    """Read from the machine code, which takes a fresh compilation."""
    fresh = numba.njit(error_model="numpy")(kernels.run.py_func)  # type: ignore[attr-defined]
    fresh(
        *random_data(1, 2, 2, 2),
        *kernels.method_of("tsa-2"),
        np.empty(1),
        np.empty((1, 2), np.int64),
    )
    (code,) = fresh.inspect_asm().values()
    packed, scalar = (
        len(re.findall(rf"\bv?(?:mul|fn?m(?:add|sub)\d+){end}\b", code)) for end in ("pd", "sd")
    )
    if not packed + scalar:
        return "not x86, so not counted"
    widest = next(name for name in ("zmm", "ymm", "xmm") if name in code)
    return f"{packed} vector and {scalar} scalar multiplies, in registers as wide as {widest}"


def compare(count: int, repeats: int) -> None:
    data = random_data(count, 8, 16, 12)
    peak = peak_flops()
    print(
        f"Na 8, Np 16, K 12; {count} decisions; {n_threads()} thread(s); "
        f"peak {peak / 1e9:.0f} GFLOP/s"
    )
    print("detector | hil us | NumPy us | ratio | ratio to the equations | share of peak")
    for detector in DETECTORS:
        few = part(data, 0, 16)
        some = part(data, 0, 4096)
        decision = hil.detect(*some, detector)
        np.testing.assert_allclose(
            [decision.statistic, decision.l, decision.h],
            in_batches(detector, some, 256),
            1e-8,
            1e-10,
        )
        # NumPy gets the batch size that suits it best, since one that fits the cache is faster.
        rivals = [partial(in_batches, detector, some, size) for size in (32, 128, 512, 4096)]
        works: list[Callable[[], object]] = [
            partial(hil.detect, *data, detector),
            partial(reference.detect, *few, detector),
            *rivals,
        ]
        ours_s, literal_s, *numpy_s = best_seconds(works, repeats)
        ours = ours_s / count
        theirs = min(numpy_s) / len(some[0])
        print(
            f"{detector} | {ours * 1e6:.2f} | {theirs * 1e6:.1f} | {theirs / ours:.1f} | "
            f"{literal_s / 16 / ours:.0f} | "
            f"{flops(detector, 8, 16, 12) / ours / peak:.0%}",
            flush=True,
        )


def growth() -> None:
    print("Na | Np | K | " + " | ".join(f"{name} us" for name in DETECTORS))
    for na, n_pulses in [(na, 16) for na in (2, 4, 8, 16, 32)] + [
        (8, n) for n in (32, 64, 128, 256)
    ]:
        data = random_data(max(256, 2**21 // (na * n_pulses)), na, n_pulses, 3 * na // 2)
        times = best_seconds([partial(hil.detect, *data, name) for name in DETECTORS], 3)
        cells = " | ".join(f"{seconds / len(data[0]) * 1e6:.3g}" for seconds in times)
        print(f"{na} | {n_pulses} | {3 * na // 2} | {cells}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--decisions", type=int, default=32768)
    parser.add_argument("--repeats", type=int, default=15)
    parser.add_argument(
        "--all", action="store_true", help="add the growth with size, and the machine code"
    )
    arguments = parser.parse_args()
    compare(arguments.decisions, arguments.repeats)
    if arguments.all:
        growth()
        print(vector_share())
