"""Far quantiles of any function of Gaussian noise.

Plain Monte Carlo goes as far as it can. Past that, subset simulation takes over: Markov chains
start from the largest samples and stay above the smallest of them, so each further decade of
probability costs one more level instead of ten times the trials. The plain stage is kept large
because these statistics have several modes in their tails, and a chain seldom changes mode.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

Noise = NDArray[np.complex64]
Values = NDArray[np.float64]

GROWTH = 10  # samples that each chain adds to a level
_MOVES = 3  # between one kept sample and the next
_ACCEPTANCE = 0.35


@dataclass(frozen=True)
class Tail:
    """Samples of a statistic, each with the probability that it stands for."""

    values: Values
    weights: Values


class Estimate(NamedTuple):
    """A quantile, and its 95% confidence interval."""

    value: float
    low: float
    high: float


def quantile(tails: Sequence[Tail], probability: float) -> Estimate:
    """The value that is exceeded with this probability, pooled over independent runs.

    The interval comes from how far the runs disagree on the probability of exceeding it.
    """
    values = np.concatenate([tail.values for tail in tails])
    order = np.argsort(-values, kind="stable")
    weights = np.concatenate([tail.weights for tail in tails])[order] / len(tails)
    curve = np.cumsum(weights), values[order]
    value = float(np.interp(probability, *curve))
    each = [tail.weights[tail.values > value].sum() for tail in tails]
    error = np.std(each, ddof=1) / math.sqrt(len(tails)) / probability
    spread = math.exp(special.stdtrit(len(tails) - 1, 0.975) * error)
    low, high = np.interp([probability * spread, probability / spread], *curve)
    return Estimate(value, float(low), float(high))


class _Leaders:
    """Every value seen, and the samples behind the largest few."""

    def __init__(self, size: int) -> None:
        self._size, self._floor = size, -np.inf
        self._seen: list[Values] = []
        self._kept: list[tuple[Noise, Values]] = []

    def add(self, samples: Noise, values: Values) -> None:
        self._seen.append(values)
        good = values >= self._floor
        self._kept.append((samples[good], values[good]))
        if sum(len(kept) for _, kept in self._kept) >= 2 * self._size:
            self.best()

    def best(self) -> tuple[Noise, Values]:
        samples, values = (np.concatenate(parts) for parts in zip(*self._kept, strict=True))
        top = np.argsort(-values, kind="stable")[: self._size]
        self._kept, self._floor = [(samples[top], values[top])], values[top[-1]]
        return self._kept[0]

    def descending(self) -> Values:
        return -np.sort(-np.concatenate(self._seen))


def sample_tail(
    statistic: Callable[[Noise], Values],
    draw: Callable[[int], Noise],
    probability: float,
    n_chains: int,
    n_batches: int,
) -> Tail:
    """Sample a statistic densely around the value that it exceeds with this probability.

    Args:
        statistic: Maps samples, stacked on the first axis, to one value each. Never NaN.
        draw: Gives that many independent samples of the zero-mean Gaussian noise.
        probability: Between 0 and 1.
        n_chains: The size of a batch, and the number of chains.
        n_batches: Batches of plain Monte Carlo.
    """
    level = _Leaders(n_chains)
    for _ in range(n_batches):
        level.add(batch := draw(n_chains), statistic(batch))
    weight, stride = 1 / (n_batches * n_chains), 0.5
    strata: list[tuple[Values, float]] = []
    while probability / weight < n_chains / 4:
        strata.append((level.descending()[n_chains:], weight))
        state, value = level.best()
        floor, level = strata[-1][0][0], _Leaders(n_chains)
        for move in range(1, GROWTH * _MOVES + 1):
            # This move leaves the Gaussian unchanged, so the floor is the only test it must pass.
            trial = stride * draw(n_chains) + math.sqrt(1 - stride**2) * state
            trial_value = statistic(trial)
            refused = trial_value < floor
            trial[refused], trial_value[refused] = state[refused], value[refused]
            state, value = trial, trial_value
            stride = min(1.0, stride * math.exp(1 - float(refused.mean()) - _ACCEPTANCE))
            if move % _MOVES == 0:
                level.add(state, value)
        weight /= GROWTH
    strata.append((level.descending(), weight))
    weights = np.concatenate([np.full(len(values), each) for values, each in reversed(strata)])
    near = np.cumsum(weights) < 20 * probability  # the bulk below would only take up memory
    return Tail(np.concatenate([values for values, _ in reversed(strata)])[near], weights[near])
