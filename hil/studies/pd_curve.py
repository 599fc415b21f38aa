"""The SINR for Pd 0.9, from single trials at levels that close in on it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special

from hil.studies.intervals import CONFIDENCE

Values = NDArray[np.float64]

PD = 0.9
MOST_DB = 45.0  # a target this bright that is still missed is hidden by something other than noise
_AIM = 0.85  # a little low, so that enough misses fix the curve's slope
_SPREAD_DB = 2.5  # of the trials, each way from the staircase's level
_FITTED_DB = 5.0  # the same for those that are fitted
_FIRST_STEP_DB = 16.0
_LEAST_STEP_DB = 1.0
_SLOPE = 0.8  # of the logit, for each dB
_SLOPE_DOUBT = 1.0  # this weak prior keeps a fit finite
_RESAMPLES = 400


@dataclass(frozen=True)
class PdCurve:
    """Pd is about 1 / (1 + exp(-slope (SINR - `sinr_db`)) / 9) near Pd 0.9.

    Attributes:
        sinr_db: For one pulse. None if no level gave Pd 0.9.
        interval: Its 95% interval, for both the trials and the threshold that was measured.
        points: Groups of trials, each with its mean SINR, its detections and its count.
    """

    sinr_db: float | None
    interval: tuple[float, float] | None
    slope: float | None
    points: list[tuple[float, int, int]]


class Staircase:
    """It steps down after a detection and up after a miss, by less and less (Robbins and Monro)."""

    def __init__(self, first_db: float) -> None:
        self._level_db = first_db
        self._levels: list[float] = []
        self._margins: list[float] = []

    def level_db(self, rng: np.random.Generator) -> float:
        return self._level_db + rng.uniform(-_SPREAD_DB, _SPREAD_DB)

    def add(self, level_db: float, margin: float, threshold: float) -> None:
        """The margin of a target that was not seen at all is minus infinity."""
        step_db = max(_FIRST_STEP_DB / (1 + len(self._levels) / 4), _LEAST_STEP_DB)
        self._level_db = min(self._level_db + step_db * (_AIM - (margin > threshold)), MOST_DB)
        self._levels.append(level_db)
        self._margins.append(margin)

    def curve(self, threshold: float, others: Values, rng: np.random.Generator) -> PdCurve:
        """`others` are thresholds that another recording might have given, equally likely."""
        levels = np.array(self._levels)
        margins = np.array(self._margins)
        centre = float(np.median(levels[len(levels) // 2 :]))
        near = np.abs(levels - centre) < _FITTED_DB
        levels = levels[near]
        margins = margins[near]
        groups = np.array_split(np.argsort(levels), min(max(len(levels) // 40, 2), 8))
        points = [
            (
                round(float(levels[each].mean()), 2),
                int(np.sum(margins[each] > threshold)),
                len(each),
            )
            for each in groups
            if len(each)
        ]
        thresholds = np.r_[threshold, rng.choice(others, _RESAMPLES)]
        weights = np.r_[np.ones((1, len(levels))), rng.poisson(1, (_RESAMPLES, len(levels)))]
        offset, slope = _logistic(levels - centre, margins > thresholds[:, None], weights)
        needed = centre + (special.logit(PD) - offset) / np.maximum(slope, 1e-3)
        if not (np.any(margins > threshold) and abs(needed[0] - centre) < 2 * _FITTED_DB):
            return PdCurve(None, None, None, points)
        ends = np.quantile(needed[1:], [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2])
        low, high = np.clip(ends, centre - MOST_DB, centre + MOST_DB).round(2).tolist()
        return PdCurve(round(float(needed[0]), 2), (low, high), round(float(slope[0]), 3), points)


def _logistic(levels: Values, hits: NDArray[np.bool_], weights: Values) -> tuple[Values, Values]:
    """Each row's likeliest logit at level 0, and its slope, by Newton's method."""
    design = np.c_[np.ones(len(levels)), levels]
    prior = np.array([special.logit(_AIM), _SLOPE])
    precision = np.diag([0.1, _SLOPE_DOUBT**-2])
    fit = np.tile([1.0, 0.2], (len(hits), 1))  # a steep start can make the steps overshoot
    for _ in range(12):
        pd = special.expit(fit @ design.T)
        gradient = (weights * (hits - pd)) @ design - (fit - prior) @ precision
        curvature = np.einsum("rt,ti,tj->rij", weights * pd * (1 - pd), design, design) + precision
        fit += np.linalg.solve(curvature, gradient[..., None])[..., 0].clip(-1, 1)
    return fit[:, 0], fit[:, 1]
