"""From a track's filtered states to its points: smoothed, with the velocity's alias resolved."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hil.simd.jit import entry_point
from hil.tracking.filters import CELL, DOPPLER, FILTER, RATE, STATES
from hil.tracking.points import TrackPoint
from hil.tracking.space import Records, Space, Values, wrapped

_AGREEMENT = 3.0  # standard deviations within which the range rate must meet an alias
_LEAST_TRUST = 0.25  # below this, a track has too few steady Dopplers to fill in a missing one


class Moment(NamedTuple):
    """A CPI, with the motion since the one before."""

    cpi: int
    time_s: float | None
    transition: Values  # (state, state)
    noise: Values  # (model, state, state)


class Step(NamedTuple):
    """One track at one CPI."""

    moment: Moment
    state: bytes  # a `FILTER`; NumPy is slow to gather records in any other way
    hit: bool
    fixed: bool = False  # its plot was marked so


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
    moments = [each.moment for each in steps]
    mean = filters["mean"].copy()
    covariance = filters["covariance"].copy()
    later = filters[1:]
    if not len(later):
        return filters, mean, covariance
    transition = np.array([each.transition for each in moments[1:]])
    noise = np.array([each.noise for each in moments[1:]])
    carried = transition @ covariance[:-1]
    slipped = later["slip"] > 0.5
    predicted = carried @ transition.mT + np.einsum("km,kmij->kij", later["weights"], noise)
    predicted[slipped, DOPPLER, DOPPLER] = 1e3 * (1 + predicted[slipped, DOPPLER, DOPPLER])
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


def points_of(space: Space, steps: Sequence[Step]) -> list[TrackPoint]:
    filters, mean, covariance = smoothed(steps)
    rate_error = np.sqrt(np.abs(covariance[:, RATE, RATE]))
    trust = filters["trust"]
    rate = _unaliased(space, mean, rate_error, trust * (1 - filters["slip"]))
    known = (filters["has_doppler"] > 0) | (trust > _LEAST_TRUST)
    doppler = np.where(known, wrapped(mean[:, DOPPLER]), np.nan)
    if space.unit_mps:
        velocity = rate * space.unit_mps
    else:  # only Doppler gives one, and it is plainly an alias if the range goes the other way
        velocity = doppler / (space.doppler_per_mps or np.nan)
        velocity[(np.abs(rate) > _AGREEMENT * rate_error) & (velocity * rate < 0)] = np.nan
    columns = (
        mean[:, CELL].round(3),
        (space.sampling.first_cell_m + mean[:, CELL] * (space.sampling.cell_m or np.nan)).round(6),
        velocity.round(6),
        space.angle_deg(filters["bearing"]).round(2),
        rate.round(4),
        doppler.round(5),
        filters["sinr_db"],
    )
    table = np.transpose(columns)
    rows = np.where(np.isnan(table), np.array(None), table).tolist()
    angle = np.radians(columns[3])
    places = np.transpose(columns[1] * [np.sin(angle), np.cos(angle)]).round(4)
    places = np.where(np.isnan(places), np.array(None), places).tolist()
    return [
        TrackPoint(step.moment.cpi, step.moment.time_s, *row, not step.hit, *place)  # type: ignore[call-arg]
        for step, row, place in zip(steps, rows, places, strict=True)
    ]
