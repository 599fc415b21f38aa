"""What a track learns from a plot: Kalman's update of each model, and its target's habits.

The habits are how often it has a plot, how often that has a Doppler and how often that is the
body's, how much its plots scatter, and how strong they are.
"""

import math
from typing import Any

import numpy as np

from hil.simd.jit import compiled, entry_point
from hil.tracking.fits import FIT, fit_plot, hit_nats
from hil.tracking.formulas import blend, folded, square
from hil.tracking.motion import (
    ACCELERATION,
    CELL,
    DOPPLER,
    MODELS,
    RATE,
    STATES,
    VAGUE,
    mix,
    move_on,
)
from hil.tracking.space import Records, Scales, Values


@compiled
def _doubted(scales: Scales, chance: float) -> float:
    return min(max(chance, 1 - scales.tuning.surest), scales.tuning.surest)


@compiled
def _log_margin(plot: Any) -> float:
    return math.log(max(plot.margin, 0.0) + plot.unit)


@compiled
def _note(plot: Any, track: Any) -> None:
    track.hits += 1
    track.misses = 0.0
    track.has_doppler = not math.isnan(plot.doppler)
    track.fixed = plot.fixed


@compiled
def _start(scales: Scales, plot: Any, track: Any) -> None:
    """`track` must be zeros."""
    tuning = scales.tuning
    steady = not math.isnan(plot.doppler)
    known = not math.isnan(plot.rate)
    rate = plot.rate if known else 0.0
    doubt = (0.8 if plot.ambiguous else 0.3) if known else 1.0
    track.cell_noise = scales.cell_noise
    track.doppler_noise = scales.doppler_noise
    for m in range(MODELS):
        mean = track.means[m]
        covariance = track.covariances[m]
        wary = m == MODELS - 1  # of the detector's velocity
        track.weights[m] = 1 / MODELS
        mean[CELL] = plot.cell
        covariance[CELL, CELL] = track.cell_noise * plot.blur
        mean[RATE] = 0.0 if wary else rate
        covariance[RATE, RATE] = (
            square(3 * scales.speed) + rate * rate if wary else square(doubt * scales.speed)
        )
        agility = tuning.agility_ratio ** (m + 1.0 - MODELS)
        covariance[ACCELERATION, ACCELERATION] = square(scales.acceleration * agility)
        mean[DOPPLER] = plot.doppler if steady else 0.0
        covariance[DOPPLER, DOPPLER] = track.doppler_noise if steady else 1.0
    track.bearing = plot.bearing
    track.bearing_variance = track.bearing_noise = square(tuning.bearing_error)
    track.trust = tuning.first_chance
    track.coherence = tuning.first_chance if steady else 1 - tuning.first_chance
    track.pd = tuning.first_chance
    track.log_margin = _log_margin(plot)
    track.loudest_db = track.level_db = plot.sinr_db
    _note(plot, track)


@compiled
def _measure(track: Any, m: int, state: int, error: float, noise: float, chance: float) -> None:
    """Kalman's update of one model, x += K e and P -= K S K', which holds with this chance."""
    mean = track.means[m]
    covariance = track.covariances[m]
    variance = covariance[state, state] + noise
    shared = covariance[0, state], covariance[1, state], covariance[2, state], covariance[3, state]
    change = chance * ((1 - chance) * square(error / variance) - 1 / variance)
    for i in range(STATES):
        mean[i] += chance * shared[i] * error / variance
        for j in range(STATES):
            covariance[i, j] += change * shared[i] * shared[j]


@compiled
def _measure_doppler(scales: Scales, doppler: float, fit: Any, track: Any, pace: float) -> None:
    trust = 0.0
    scatter = 0.0
    for m in range(MODELS):
        mean = track.means[m]
        covariance = track.covariances[m]
        weight = track.weights[m]
        if covariance[DOPPLER, DOPPLER] < VAGUE:
            body = fit.body[m] / (fit.body[m] + fit.limb[m] + 1e-300)
            error = folded(doppler - mean[DOPPLER], 1.0)
            share = track.doppler_noise / (track.doppler_noise + covariance[DOPPLER, DOPPLER])
            residue = square(share * error) + share * covariance[DOPPLER, DOPPLER]
            scatter += weight * body * (residue - track.doppler_noise)
            trust += weight * (body - track.trust)
            _measure(track, m, DOPPLER, error, track.doppler_noise, body)
        else:
            for i in range(STATES):
                covariance[i, DOPPLER] = covariance[DOPPLER, i] = 0.0
            mean[DOPPLER] = doppler
            covariance[DOPPLER, DOPPLER] = track.doppler_noise
            track.afresh += weight
    track.trust = _doubted(scales, track.trust + pace * trust)
    track.doppler_noise = max(track.doppler_noise + pace * scatter, scales.doppler_noise)


@compiled
def _measure_bearing(scales: Scales, bearing: float, tame: float, track: Any) -> None:
    if math.isnan(bearing - track.bearing):
        track.bearing = bearing if math.isnan(track.bearing) else track.bearing
        return
    off = folded(bearing - track.bearing, scales.circle)
    gain = tame * track.bearing_variance / (track.bearing_variance + track.bearing_noise)
    track.bearing += gain * off
    # Wild bearings widen the estimate, so that a track which began on one can leave it.
    track.bearing_variance = (1 - gain) * track.bearing_variance + (1 - tame) * square(0.2 * off)
    scatter = min(square((1 - gain) * off) + track.bearing_variance, 0.25)
    noise = blend(track.bearing_noise, scatter, 1 / scales.tuning.habit_plots)
    track.bearing_noise = max(noise, square(scales.tuning.bearing_error / 4))


@compiled
def _update(scales: Scales, plot: Any, fit: Any, track: Any) -> None:
    tuning = scales.tuning
    slowly = 1 / tuning.habit_plots
    pace = max(1 / (track.hits + 3), slowly)  # a young track has less to unlearn
    steady = not math.isnan(plot.doppler)
    total = 0.0
    for m in range(MODELS):
        track.weights[m] = fit.body[m] + fit.limb[m] + 1e-300
        total += track.weights[m]
        _measure(track, m, CELL, plot.cell - track.means[m, CELL], track.cell_noise * plot.blur, 1)
    for m in range(MODELS):
        track.weights[m] /= total
    if steady:
        _measure_doppler(scales, plot.doppler, fit, track, pace)
    _measure_bearing(scales, plot.bearing, fit.tame, track)

    scatter = 0.0
    for m in range(MODELS):
        residue = square(plot.cell - track.means[m, CELL]) + track.covariances[m, CELL, CELL]
        scatter += track.weights[m] * residue / plot.blur
    track.cell_noise = max(blend(track.cell_noise, scatter, slowly), scales.cell_noise / 9)
    track.coherence = _doubted(scales, blend(track.coherence, 1.0 if steady else 0.0, pace))
    track.pd = min(blend(track.pd, 1.0, slowly), tuning.surest)
    track.log_margin = blend(track.log_margin, _log_margin(plot), 2 * pace)
    track.level_db = blend(track.level_db, plot.sinr_db, 2 * pace)
    track.loudest_db = max(track.loudest_db, plot.sinr_db)
    _note(plot, track)


@compiled
def _coast(scales: Scales, track: Any) -> None:
    tuning = scales.tuning
    track.pd = blend(track.pd, 0.0, 1 / tuning.habit_plots)
    track.misses += 1
    track.has_doppler = 0.0


@compiled
def _hedge(track: Any, coasted: Any, sure: float) -> None:
    """Merge an updated filter with the one that coasted, since its plot may have been false."""
    apart = np.empty(STATES)
    for m in range(MODELS):
        weight = sure * track.weights[m] + (1 - sure) * coasted.weights[m]
        share = (1 - sure) * coasted.weights[m] / weight
        track.weights[m] = weight
        for i in range(STATES):
            apart[i] = folded(coasted.means[m, i] - track.means[m, i], 1.0 if i == DOPPLER else 0.0)
            track.means[m, i] += share * apart[i]
        for i in range(STATES):
            for j in range(STATES):
                other = coasted.covariances[m, i, j] + (1 - share) * apart[i] * apart[j]
                track.covariances[m, i, j] = blend(track.covariances[m, i, j], other, share)


@compiled
def _close(scales: Scales, track: Any) -> None:
    """Put every model's Doppler on the likeliest one's alias, and then mix them."""
    best = 0
    for m in range(MODELS):
        best = m if track.weights[m] > track.weights[best] else best
    doppler = folded(track.means[best, DOPPLER], 1.0)
    for m in range(MODELS):
        track.means[m, DOPPLER] = doppler + folded(track.means[m, DOPPLER] - doppler, 1.0)
    mix(track, track.weights, track)
    track.bearing_variance += square(scales.tuning.bearing_wander) * track.elapsed


@entry_point
def update(
    scales: Scales, predicted: Records, plots: Records, fits: Records, links: Records, new: Records
) -> None:
    """Fill in a filter for each link: one that starts, takes a plot or coasts. `new` is zeros."""
    for row in range(len(links)):
        link = links[row]
        track = new[row]
        if link.origin < 0:
            _start(scales, plots[link.plot], track)
        else:
            new[row] = predicted[link.origin]
            if link.plot < 0:
                _coast(scales, track)
            else:
                _update(scales, plots[link.plot], fits[link.fit], track)
                _hedge(track, predicted[link.origin], link.sure)
        _close(scales, track)


@entry_point
def start(scales: Scales, plots: Records, new: Records) -> None:
    """Start a filter on each plot. `new` is zeros."""
    for row in range(len(plots)):
        _start(scales, plots[row], new[row])
        _close(scales, new[row])


@entry_point
def refilter(
    scales: Scales,
    switch: Values,
    transitions: Values,
    noises: Values,
    plots: Records,
    states: Records,
    gains: Values,
) -> None:
    """Follow these plots from the first state. Fill in the others, and each one's gain."""
    fit = np.zeros(1, FIT)[0]
    for k in range(len(plots)):
        states[k + 1] = states[k]
        track = states[k + 1]
        move_on(states[k], transitions[k], noises[k], switch, track)
        if math.isnan(plots[k].cell):
            gains[k] = math.log(1 - track.pd)
            _coast(scales, track)
        else:
            fit_plot(scales, track, plots[k], fit)
            fit.density = plots[k].density
            gains[k] = hit_nats(track, fit)
            _update(scales, plots[k], fit, track)
        _close(scales, track)
