"""A study's counts as estimates, each with its 95% confidence interval."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special

from hil.config.study import Scenario
from hil.detectors.thresholds.tails import Estimate
from hil.studies import trials
from hil.studies.intervals import CONFIDENCE, binomial_interval
from hil.studies.montecarlo import Progress
from hil.studies.whole_cube import takes_a_cube

Band = NDArray[np.float64]  # (3, ...): the estimate, then the interval's two ends

PD_LEVELS = (0.5, 0.9)  # the two at which detectors are usually compared


@dataclass(frozen=True)
class Curves:
    """One detector in one scenario. NaN marks what was not, or cannot be, measured."""

    scenario: Scenario
    label: str
    detector: str
    threshold: Estimate
    sinr_db: NDArray[np.float64]
    pd: Band
    mvmp: Band
    pfa: Band
    whole_cube: bool  # if so, it trained on its cube, and not on the scenario's K snapshots

    def required_sinr_db(self, pd: float) -> Band:
        """Where Pd first reaches this level, interpolated on the probit scale."""
        crossings = []
        for curve in self.pd[[0, 2, 1]]:
            above = int(np.argmax(curve >= pd))
            around = slice(above - 1, above + 1)
            probits = special.ndtri(np.clip(curve[around], 1e-6, 1 - 1e-6))
            crossings.append(
                np.interp(special.ndtri(pd), probits, self.sinr_db[around]) if above else np.nan
            )
        return np.array(crossings)


def _proportion(hits: NDArray[np.int64], total: int) -> Band:
    if not total:
        return np.full((3, *np.shape(hits)), np.nan)
    return np.stack([hits / total, *binomial_interval(hits, total)])


def _mean(counts: NDArray[np.int64]) -> Band:
    n = np.where(counts[:, trials.WITH_PATH] > 0, counts[:, trials.WITH_PATH], np.nan)
    mean = counts[:, trials.MISPLACED] / n
    variance = np.maximum(counts[:, trials.MISPLACED_SQUARED] / n - mean**2, 0)
    error = special.ndtri((1 + CONFIDENCE) / 2) * np.sqrt(variance / n)
    return np.stack([mean, np.maximum(mean - error, 0), mean + error])


def curves_of(progress: Progress) -> Iterator[Curves]:
    study = progress.study
    for index, (scenario, label) in enumerate(zip(study.scenarios, study.labels(), strict=True)):
        for column, name in enumerate(study.detectors):
            counts = progress.counts[index, column]
            yield Curves(
                scenario,
                label,
                name.rpartition(":")[2],
                progress.thresholds_of(index)[column],
                np.array(study.sinr_db),
                _proportion(counts[:, trials.DETECTED], study.trials),
                _mean(counts),
                _proportion(progress.false_alarms[index, column], study.pfa_trials),
                takes_a_cube(name),
            )
