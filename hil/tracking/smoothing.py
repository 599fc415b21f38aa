"""From a track's filtered states to its points: smoothed, with the velocity's alias resolved."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hil.simd.jit import entry_point
from hil.tracking.motion import CELL, DOPPLER, FILTER, RATE, STATES, VAGUE, Motion
from hil.tracking.points import POINT
from hil.tracking.space import PLOT, Records, Space, Values, wrapped

_NO_PLOT = np.full(PLOT.itemsize // 8, np.nan).tobytes()
_AGREEMENT = 3.0  # standard deviations within which the range rate must meet an alias
_LEAST_TRUST = 0.25  # below this, a track has too few steady Dopplers to fill in a missing one


class Moment(NamedTuple):
    """A CPI, with the motion since the one before."""

    cpi: int
    time_s: float | None
    motion: Motion


class Step(NamedTuple):
    """One track at one CPI."""

    moment: Moment
    state: bytes  # a `FILTER`; NumPy is slow to gather records in any other way
    plot: bytes | None  # a `PLOT`, if it had one
    score: float  # so far
    cell: float

    @property
    def hit(self) -> bool:
        return self.plot is not None


def plots_of(steps: Sequence[Step]) -> Records:
    """With NaN in every field where there was none."""
    return np.frombuffer(bytearray(b"".join(each.plot or _NO_PLOT for each in steps)), PLOT)


@entry_point
def _go_back(
    transition: Values, predicted: Values, gains: Values, mean: Values, covariance: Values
) -> None:
    """x += G (x' - F x) and P += G (P' - predicted) G', where ' marks the step after."""
    surprise = np.empty(STATES)
    for k in range(len(gains) - 1, -1, -1):
        for i in range(STATES):
            surprise[i] = mean[k + 1, i]
            for j in range(STATES):
                surprise[i] -= transition[k, i, j] * mean[k, j]
        surprise[DOPPLER] -= math.floor(surprise[DOPPLER] + 0.5)
        for i in range(STATES):
            for a in range(STATES):
                mean[k, i] += gains[k, i, a] * surprise[a]
                for b in range(STATES):
                    learnt = gains[k, i, a] * (covariance[k + 1, a, b] - predicted[k, a, b])
                    for j in range(STATES):
                        covariance[k, i, j] += learnt * gains[k, j, b]


def smoothed(steps: Sequence[Step]) -> tuple[Records, Values, Values]:
    """Rauch, Tung and Striebel's backward pass, with the models' noise as they were weighted.

    Gives each step's filter, and its smoothed mean and covariance.
    """
    filters = np.frombuffer(b"".join(each.state for each in steps), FILTER)
    motions = [each.moment.motion for each in steps]
    mean = filters["mean"].copy()
    covariance = filters["covariance"].copy()
    later = filters[1:]
    if not len(later):
        return filters, mean, covariance
    transition = np.array([each.transition for each in motions[1:]])
    noise = np.array([each.noise for each in motions[1:]])
    carried = transition @ covariance[:-1]
    predicted = carried @ transition.mT + np.einsum("km,kmij->kij", later["weights"], noise)
    afresh = (later["afresh"] > 0.2) | (predicted[:, DOPPLER, DOPPLER] > VAGUE)
    predicted[afresh, DOPPLER, DOPPLER] = 1e3 * (1 + predicted[afresh, DOPPLER, DOPPLER])
    # A long gap leaves the prediction nearly singular, so its diagonal is loaded a little.
    gains = np.linalg.solve(predicted * (1 + 1e-9 * np.eye(STATES)), carried).mT.copy()
    _go_back(transition, predicted, gains, mean, covariance)
    return filters, mean, covariance


def _unaliased(space: Space, mean: Values, rate_error: Values, trusted: Values) -> Values:
    """The Doppler's nearest alias, where the range rate picks out just one. Else the range rate."""
    rate = mean[:, RATE]
    coupling = space.coupling
    if not coupling:
        return rate
    miss = wrapped(mean[:, DOPPLER] - coupling * rate)
    doubt = abs(coupling) * rate_error
    slack = _AGREEMENT * doubt + 0.5 / space.sampling.pulses
    sure = (np.abs(miss) < slack) & (1 - 2 * np.abs(miss) > 2 * _AGREEMENT * doubt**2)
    return np.asarray(rate + np.where(sure & (trusted > 0.5), miss / coupling, 0))


def points_of(space: Space, steps: Sequence[Step]) -> Records:
    filters, mean, covariance = smoothed(steps)
    rate_error = np.sqrt(np.abs(covariance[:, RATE, RATE]))
    trust = filters["trust"] * filters["coherence"]
    rate = _unaliased(space, mean, rate_error, trust)
    plots = plots_of(steps)
    known = np.isfinite(plots["doppler"]) | (trust > _LEAST_TRUST)
    doppler = np.where(known, wrapped(mean[:, DOPPLER]), np.nan)
    if space.unit_mps:
        velocity = rate * space.unit_mps
    else:  # only Doppler gives one, and it is plainly an alias if the range goes the other way
        velocity = doppler / (space.doppler_per_mps or np.nan)
        velocity[(np.abs(rate) > _AGREEMENT * rate_error) & (velocity * rate < 0)] = np.nan
    points = np.empty(len(steps), POINT)
    points["cpi"] = [each.moment.cpi for each in steps]
    points["time_s"] = np.array([each.moment.time_s for each in steps], float)
    points["velocity_mps"] = velocity.round(6)
    points["cells_per_cpi"] = rate.round(4)
    points["doppler"] = doppler.round(5)
    points["coasted"] = np.isnan(plots["cell"])
    points["bearing"] = filters["bearing"]
    points["sinr_db"] = plots["sinr_db"]
    for key in "cell", "doppler", "bearing", "fixed":
        points[f"plot_{key}"] = plots[key]
    locate(space, points, mean[:, CELL])
    return points


def locate(space: Space, points: Records, cell: Values) -> None:
    """Put the points in these cells, at their bearings."""
    range_m = space.sampling.first_cell_m + cell * (space.sampling.cell_m or np.nan)
    angle_deg = space.angle_deg(points["bearing"]).round(2)
    points["cell"] = cell.round(3)
    points["range_m"] = range_m.round(6)
    points["angle_deg"] = angle_deg
    points["angle_ambiguous"] = space.may_be_alias(angle_deg)
    points["x_m"] = (range_m * np.sin(np.radians(angle_deg))).round(4)
    points["y_m"] = (range_m * np.cos(np.radians(angle_deg))).round(4)
