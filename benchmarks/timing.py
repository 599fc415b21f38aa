"""Timing of rivals that take turns."""

import time
from collections.abc import Callable, Mapping

import numpy as np

Job = Callable[[], object]


def race(jobs: Mapping[str, Job], turns: int) -> dict[str, tuple[float, float]]:
    """Each job's median seconds, and the median of those over the first job's in the same turn.

    A first turn warms them up, and does not count.
    """
    # Until a large block has been freed, glibc gives NumPy fresh pages for each temporary array.
    # That can double a plain script's time, and so would flatter its rivals.
    np.ones(30 << 20, np.uint8)
    seconds = np.array([[_seconds(job) for job in jobs.values()] for _ in range(turns + 1)])[1:]
    medians = np.median(seconds, axis=0), np.median(seconds / seconds[:, :1], axis=0)
    return dict(zip(jobs, zip(*medians, strict=True), strict=True))


def _seconds(job: Job) -> float:
    began = time.perf_counter()
    job()
    return time.perf_counter() - began
