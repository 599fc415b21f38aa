"""Small formulas that the tracker's kernels share."""

import math

from hil.simd.jit import compiled
from hil.tracking.tuning import Tuning


@compiled
def square(value: float) -> float:
    return value * value


@compiled
def blend(old: float, new: float, share: float) -> float:
    return old + share * (new - old)


@compiled
def normal(error: float, variance: float) -> float:
    return math.exp(-0.5 * error * error / variance) / math.sqrt(2 * math.pi * variance)


@compiled
def folded(value: float, period: float) -> float:
    """The short way round. A period of 0 is none."""
    return value - period * math.floor(value / period + 0.5) if period else value


@compiled
def lomax(margin: float, scale: float, shape: float) -> float:
    """The density of an exponential margin whose mean is in doubt, the more so at a low shape."""
    return shape / scale * math.pow(1 + margin / scale, -shape - 1)


@compiled
def as_strong(tuning: Tuning, nats: float, usual: float) -> float:
    """The density of a margin from a target with this usual one, over that from any target."""
    if not tuning.steadiness or math.isnan(nats):
        return 1.0
    scale = 1.5 * tuning.steadiness * max(usual, tuning.target_margin / 2)
    return lomax(nats, scale, tuning.steadiness) / lomax(nats, tuning.target_margin, 1.0)
