"""A user's own test of two cells: a function of (z1, z2, training, steering)."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.detectors.migration.checks import Problem, validate
from hil.detectors.plugins import Plugin, name_of
from hil.errors import DetectorError


def _unpack(result: Any) -> tuple[Any, Any, Any]:
    if hasattr(result, "statistic"):
        return result.statistic, getattr(result, "l", 0), getattr(result, "h", 0)
    return result if isinstance(result, tuple) and len(result) == 3 else (result, 0, 0)


def call(function: Plugin, problem: Problem) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
    """Statistics (batch) and paths (batch, 2). It gets copies, in double precision."""
    count = len(problem.z1)
    n_pulses = problem.z1.shape[2]
    name = name_of(function)
    arguments = problem.z1, problem.z2, problem.training, problem.steering
    shapes = ", ".join(str(each.shape) for each in arguments)
    try:
        statistic, l, h = _unpack(function(*(each.astype(np.complex128) for each in arguments)))
        values = np.asarray(statistic)
        paths = np.empty((count, 2), np.int64)
        paths[:, 0] = l
        paths[:, 1] = h
    except Exception as error:
        raise DetectorError(
            f"{name} failed on a batch of shapes {shapes}: {type(error).__name__}: {error}"
        ) from error
    if values.shape != (count,) or values.dtype.kind not in "iuf":
        raise DetectorError(
            f"{name} must give one real statistic for each decision, or (statistic, l, h); from "
            f"shapes {shapes} it gave {values.dtype} {values.shape}"
        )
    if count and (paths.min() < 0 or paths.sum(axis=1).max() > n_pulses):
        raise DetectorError(f"{name} gave a path outside 0 <= l, h and l + h <= {n_pulses}")
    return values.astype(np.float64), paths


def is_invariant(function: Plugin, n_channels: int, n_pulses: int, n_training: int) -> bool:
    """Whether its statistic ignores the interference's covariance and the steering vector."""
    rng = np.random.default_rng(0)
    widths = n_pulses, n_pulses, n_training, 1, n_channels
    z1, z2, training, steering, mix = (
        rng.standard_normal((8, n_channels, 2 * width)).view(complex) for width in widths
    )
    data = (z1, z2, training, steering[0, :, 0])
    mix = mix[0] + 5 * np.eye(n_channels)
    before, _ = call(function, validate(*data, function))
    a, b, c, d = (mix @ each for each in data)
    after, _ = call(function, validate(a, b, c, 3 * d, function))
    return bool(np.allclose(before, after, rtol=1e-5, atol=0))
