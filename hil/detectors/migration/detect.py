"""The detectors on a batch of decisions, spread over threads."""

from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hil import progress
from hil.detectors.migration import kernels, persymmetry, user_functions
from hil.detectors.migration.catalog import DETECTORS, Decision, PairTest, Statistic
from hil.detectors.migration.checks import Problem, diagnose, validate
from hil.simd.jit import n_threads

_In = TypeVar("_In")
_Out = TypeVar("_Out")

# About a millisecond of work: starting a thread for less would not pay.
_SAMPLES_PER_TASK = 1 << 18


def detect(
    z1: ArrayLike,
    z2: ArrayLike,
    training: ArrayLike,
    steering: ArrayLike,
    detector: PairTest = "m-tsa-1",
) -> Decision:
    """Test two adjacent range cells for a target that may move from the first to the second.

    Args:
        z1: Snapshots of the cell that the target starts in, (..., Na, Np).
        z2: Snapshots of the cell that it may move to, of the same shape.
        training: Target-free snapshots, (..., Na, K) with K >= Na. Leading axes broadcast.
        steering: The array's response to the target, (Na,), at any scale.
        detector: tsa-1, tsa-2, m-tsa-1, m-tsa-2, osa-1, osa-2, gamf, gasd, 2s-gic, path-sum,
            path-sum-hetero or path-sum-persymmetric; or your own function of the four arrays.

    Returns:
        `statistic`, `l` and `h`, each of shape (...). Compare the first with `hil.threshold`.

    Raises:
        ValueError: For a wrong shape, K < Na, NaN, or a dead or duplicated channel.
    """
    problem = validate(z1, z2, training, steering, detector)
    values, paths = evaluate(problem)
    if not np.isfinite(values).all():
        raise diagnose(problem, int(np.argmin(np.isfinite(values))))
    l, h = (np.ascontiguousarray(part).reshape(problem.batch_shape) for part in paths.T)
    return Decision(values.reshape(problem.batch_shape), l, h)


def evaluate(
    problem: Problem, *, threaded: bool = True
) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
    """Statistics (batch) and paths (batch, 2), with NaN where the data allow no decision."""
    if callable(problem.detector):
        return user_functions.call(problem.detector, problem)
    method = kernels.method_of(problem.detector)
    if DETECTORS[problem.detector][1] == Statistic.REAL_SUM:
        problem = persymmetry.unfold(problem)
    steering = problem.steering / np.abs(problem.steering).max()
    count, n_channels, n_pulses = problem.z1.shape
    values = np.empty(count)
    paths = np.empty((count, 2), np.int64)

    def work(part: slice) -> None:
        data = problem.z1[part], problem.z2[part], problem.training[part]
        for view in data:  # Numba would otherwise compile once for each mix of writable arguments
            view.flags.writeable = False
        kernels.run(*data, steering, *method, values[part], paths[part])

    samples = count * n_channels * (2 * n_pulses + problem.training.shape[2])
    n_tasks = int(np.clip(samples // _SAMPLES_PER_TASK, 1, 16 * n_threads())) if threaded else 1
    in_threads(
        work, [slice(count * i // n_tasks, count * (i + 1) // n_tasks) for i in range(n_tasks)]
    )
    return values, paths


def in_threads(work: Callable[[_In], _Out], tasks: Sequence[_In]) -> list[_Out]:
    """Map `work` over threads, this one among them.

    Unlike Numba's own pool, these are safe after a fork and when the caller is threaded too.
    """
    n_helpers = min(len(tasks), n_threads()) - 1
    if n_helpers < 1:
        return [work(task) for task in tasks]
    waiting = deque(enumerate(tasks))
    results: dict[int, _Out] = {}

    def serve() -> None:
        try:
            while True:
                try:
                    index, task = waiting.popleft()
                except IndexError:
                    return
                results[index] = work(task)
        finally:
            waiting.clear()  # after an error or Ctrl-C, the others stop too

    def help_out() -> None:
        progress.cancel_when(lambda: abandoned or cancelled())
        serve()

    abandoned = False
    cancelled = progress.cancellation()
    with ThreadPoolExecutor(n_helpers) as pool:
        try:
            helpers = [pool.submit(help_out) for _ in range(n_helpers)]
            serve()
            for helper in helpers:
                helper.result()
        finally:
            abandoned = True
    return [results[index] for index in range(len(tasks))]
