"""Far quantiles of any function of Gaussian noise.

In subset simulation (Au and Beck, Probabilistic Engineering Mechanics 16, 2001), plain trials come
first. Markov chains then start from the largest samples and stay above the smallest of them, so
each further decade of probability costs one more level instead of ten times the trials.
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

GROWTH = 10  # samples that each chain adds to a level, which makes a level a decade
_MOVES = 3  # between one kept sample and the next, so that about one of them is accepted
_ACCEPTANCE = 0.35  # between the best rates for one dimension, 0.44, and for many, 0.23
_ENOUGH = 1 / 4  # of the chains' number: with so many samples past the quantile, no level is added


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


def _levels(tails: Sequence[Tail], probabilities: list[float]) -> list[float]:
    values = np.concatenate([tail.values for tail in tails])
    order = np.argsort(-values)
    weights = np.concatenate([tail.weights for tail in tails])[order] / len(tails)
    return list(np.interp(probabilities, np.cumsum(weights), values[order]).tolist())


def level(tails: Sequence[Tail], probability: float) -> float:
    """The value that is exceeded with this probability, pooled over independent runs."""
    return _levels(tails, [probability])[0]


def relative_error(tails: Sequence[Tail], probability: float) -> float:
    """The standard error of the probability that `level` gives, from how far the runs disagree."""
    value = level(tails, probability)
    each = [tail.weights[tail.values >= value].sum() for tail in tails]
    return float(np.std(each, ddof=1) / math.sqrt(len(tails)) / np.mean(each))


def quantile(tails: Sequence[Tail], probability: float) -> Estimate:
    spread = math.exp(special.stdtrit(len(tails) - 1, 0.975) * relative_error(tails, probability))
    return Estimate(*_levels(tails, [probability, probability * spread, probability / spread]))


class _Leaders:
    """Every value seen, and the samples behind the largest few."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._floor = -np.inf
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
        self._kept = [(samples[top], values[top])]
        self._floor = values[top[-1]]
        return self._kept[0]

    def descending(self) -> Values:
        return -np.sort(-np.concatenate(self._seen))


def _n_levels(probability: float, n_batches: int) -> int:
    return max(0, math.ceil(math.log(_ENOUGH / (probability * n_batches), GROWTH)))


def n_trials(probability: float, n_chains: int, n_batches: int) -> int:
    """How many samples `sample_tail` evaluates."""
    return n_chains * (n_batches + _n_levels(probability, n_batches) * GROWTH * _MOVES)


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
    leaders = _Leaders(n_chains)
    for _ in range(n_batches):
        leaders.add(batch := draw(n_chains), statistic(batch))
    weight = 1 / (n_batches * n_chains)
    stride = 0.5
    strata: list[tuple[Values, float]] = []
    for _ in range(_n_levels(probability, n_batches)):
        strata.append((leaders.descending()[n_chains:], weight))
        state, value = leaders.best()
        floor = strata[-1][0][0]
        leaders = _Leaders(n_chains)
        for move in range(1, GROWTH * _MOVES + 1):
            # This move leaves the Gaussian unchanged, so the floor is the only test it must pass.
            trial = stride * draw(n_chains) + math.sqrt(1 - stride**2) * state
            trial_value = statistic(trial)
            refused = trial_value < floor
            trial[refused] = state[refused]
            trial_value[refused] = value[refused]
            state = trial
            value = trial_value
            stride = min(1.0, stride * math.exp(1 - float(refused.mean()) - _ACCEPTANCE))
            if move % _MOVES == 0:
                leaders.add(state, value)
        weight /= GROWTH
    strata.append((leaders.descending(), weight))
    weights = np.concatenate([np.full(len(values), each) for values, each in reversed(strata)])
    near = np.cumsum(weights) < 20 * probability  # the bulk below would only take up memory
    return Tail(np.concatenate([values for values, _ in reversed(strata)])[near], weights[near])
