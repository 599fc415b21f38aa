"""As many trials of a detector on noise as a threshold needs, and no more.

Importance sampling comes first. Where its tilt cannot reach the tail, and for a user's function,
which may depend on anything, subset simulation takes over. The number of threads changes no result.
"""

import itertools
import math
import threading
from collections.abc import Callable
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from hil import progress
from hil.detectors.migration import importance
from hil.detectors.migration.colouring import Colouring, Rows
from hil.detectors.migration.detect import in_threads
from hil.detectors.migration.importance import Sampler, Tilt, Trials
from hil.detectors.thresholds import tails

_T = TypeVar("_T")
Statistic = Callable[[list[Rows]], NDArray[np.float64]]  # of Z1, Z2 and R

STEPS = 100  # of progress

# Standard errors of the Pfa that a threshold gives. The first is always reached, and puts 25% at
# four of them. The second, that of 20,000 false alarms, is approached while the budget lasts.
_REQUIRED = 0.06
_AMPLE = 0.007
_BUDGET = 2e7  # complex values drawn by importance sampling: under a second of one core
_OVERHEAD = 150  # a trial takes as long as if it had this many more values
_PLAIN_COST = 1 / 3  # of an untilted trial, relative to a tilted one
_LEAST_RUNS = 16  # fewer would say too little about their own error
_BATCH_VALUES = 1 << 18  # which keeps a batch in the processor's cache, and Ctrl-C prompt

_PILOT = 600  # trials for each fit of the tilt
_ELITE = 0.15  # the share of them that it is fitted to, which gains about a decade of Pfa
_MOST_FITS = 12  # enough for the nine decades that are offered
_MOST_TILTED = 80_000  # subset simulation costs about as much, so more would not pay
_CHAINS = 250  # subset simulation's bias is about the number of levels over this
_PLAIN_BATCHES = 20  # its first stage, which then costs about as much as a level
_MOST_RUNS = 400  # 1e-9 takes about 80, so this only stops a statistic with no tail to speak of


class Simulation:
    """Each method gives independent runs, for `tails.quantile`.

    Args:
        effort: Scales the work that is spent once the required precision is reached.
        advance: Is called up to `STEPS` times, at about an even pace.
    """

    def __init__(
        self,
        colouring: Colouring,
        n_channels: int,
        pfa: float,
        *,
        seed: int,
        effort: float,
        advance: progress.Advance,
    ) -> None:
        self._colouring = colouring
        self._n_channels = n_channels
        self._pfa = pfa
        self._size = n_channels * (colouring.test.shape[1] + colouring.training.shape[1])
        self._affordable = effort * _BUDGET / (self._size + _OVERHEAD)
        self._seeds = ([seed, number] for number in itertools.count())
        self._advance = advance
        self._shown = 0.0
        self._left = 0.0
        self._counting = threading.Lock()

    def _count(self, n_trials: int) -> None:
        """The steps that remain are spread over the trials that are thought to."""
        if progress.cancelled():
            raise KeyboardInterrupt
        with self._counting:
            before = self._shown
            share = n_trials / max(self._left, 10 * n_trials)
            self._shown = before + share * (STEPS - 1 - before)
            self._left = self._left - n_trials
            for _ in range(int(self._shown) - int(before)):
                self._advance()

    def _repeat(self, work: Callable[[np.random.Generator], _T], count: int) -> list[_T]:
        seeds = list(itertools.islice(self._seeds, count))
        return in_threads(lambda seed: work(np.random.default_rng(seed)), seeds)

    def _wanted(self, runs: list[tails.Tail], affordable: float) -> int:
        """How many runs there should be in all, judging by these."""
        variance = len(runs) * tails.relative_error(runs, self._pfa) ** 2
        return math.ceil(max(variance / _REQUIRED**2, min(variance / _AMPLE**2, affordable)))

    def _tilted(self, detector: str, tilt: Tilt, n_trials: float) -> list[Trials]:
        sampler = Sampler(detector, self._n_channels, self._colouring, tilt)
        size = int(np.clip(_BATCH_VALUES // self._size, 48, _PILOT))

        def batch(rng: np.random.Generator) -> Trials:
            self._count(size)
            return sampler(rng, size)

        return self._repeat(batch, math.ceil(n_trials / size))

    def _pilot(self, detector: str) -> Tilt | None:
        """A tilt under which false alarms are common, if there is one."""
        tilt = Tilt()
        arrivals = 0
        for _ in range(_MOST_FITS):
            trials = _joined(self._tilted(detector, tilt, _PILOT))
            level = tails.level([_tail(trials)], self._pfa)
            elite = float(np.sort(trials.values)[-round(_ELITE * len(trials.values))])
            if not math.isfinite(elite):
                return None
            tilt = importance.fit(trials, min(level, elite), self._colouring)
            arrivals += level <= elite
            if arrivals == 2:  # the first may be an overshoot, whose weights say little
                return tilt
        return None

    def by_importance(self, detector: str) -> list[tails.Tail] | None:
        """None where it would be slower than `by_subsets`."""
        self._left = max(self._affordable, 25 * _PILOT)  # as M-TSA-1 usually takes
        refit = self._pfa < _ELITE  # or else false alarms are common as it is
        tilt = self._pilot(detector) if refit else Tilt()
        if tilt is None:
            return None
        batches = self._tilted(detector, tilt, 3 * _PILOT)
        size = len(batches[0].values)
        while True:
            runs = list(map(_tail, batches))
            wanted = max(self._wanted(runs, self._affordable / size), _LEAST_RUNS)
            if len(runs) >= wanted:
                return runs
            # One heavy weight can inflate the first rounds' error, so they are not judged.
            most = max(_MOST_TILTED, 2 * self._affordable)
            if len(runs) * size > most / 4 and wanted * size > most:
                return None
            if refit:
                level = tails.level(runs, self._pfa)
                tilt = importance.fit(_joined(batches), level, self._colouring)
            self._left = (wanted - len(runs)) * size
            batches += self._tilted(detector, tilt, size * _next_round(len(runs), wanted))

    def _subsets(
        self, statistic: Statistic, n_chains: int, n_batches: int, count: int
    ) -> list[tails.Tail]:
        colouring = self._colouring
        n_test = self._colouring.test.shape[1]
        ends = [n_test // 2, n_test]

        def counted(noise: tails.Noise) -> tails.Values:
            self._count(len(noise))
            return statistic(np.split(noise, ends, axis=2))

        def run(rng: np.random.Generator) -> tails.Tail:
            def draw(n_trials: int) -> tails.Noise:
                rows = colouring.draw(rng, n_trials * self._n_channels)
                return rows.reshape(n_trials, self._n_channels, -1)

            return tails.sample_tail(counted, draw, self._pfa, n_chains, n_batches)

        return self._repeat(run, count)

    def by_subsets(self, statistic: Statistic) -> list[tails.Tail]:
        n_chains = int(np.clip(4 * _BATCH_VALUES // self._size, _CHAINS // 4, _CHAINS))
        each = tails.n_trials(self._pfa, n_chains, _PLAIN_BATCHES)
        runs: list[tails.Tail] = []
        wanted = _LEAST_RUNS
        while len(runs) < wanted:
            self._left = (wanted - len(runs)) * each
            count = _next_round(len(runs), wanted) if runs else wanted
            runs += self._subsets(statistic, n_chains, _PLAIN_BATCHES, count)
            wanted = min(self._wanted(runs, self._affordable / _PLAIN_COST / each), _MOST_RUNS)
        return runs

    def mostly_plain(self, statistic: Statistic, n_trials: float) -> list[tails.Tail]:
        """Subset simulation after this many plain trials. Those find every mode of an unknown
        statistic's tail, where a chain seldom changes mode."""
        n_chains = int(np.clip(4 * _BATCH_VALUES // self._size, _CHAINS // 4, 4 * _CHAINS))
        count = _LEAST_RUNS // 2
        n_batches = max(tails.GROWTH, round(n_trials / count / n_chains))
        self._left = count * tails.n_trials(self._pfa, n_chains, n_batches)
        return self._subsets(statistic, n_chains, n_batches, count)


def _next_round(done: int, wanted: int) -> int:
    """At most as many again, since the error of a few runs is itself uncertain, and at least an
    eighth, so that the rounds are few."""
    return min(done, max(wanted - done, math.ceil(done / 8)))


def _joined(batches: list[Trials]) -> Trials:
    return Trials(*map(np.concatenate, zip(*batches, strict=True)))


def _tail(trials: Trials) -> tails.Tail:
    return tails.Tail(trials.values, trials.weights / len(trials.weights))
