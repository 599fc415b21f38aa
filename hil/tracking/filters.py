"""Each track's Kalman filter, which is an interacting multiple model (IMM) filter.

The state is range, range rate, acceleration and Doppler. The models differ in how hard the target
manoeuvres. Where the scales are known, a change of rate changes the Doppler with it, so Doppler
measures the acceleration. Their offset is left free, and so no alias has to be chosen here.

A Doppler may also slip: come from a limb, or be missing because the echo has no steady phase. The
filter then takes the new value, if there is one, and learns nothing from it. Each track learns how
often that happens, how much its plots scatter, how strong they are and how often they come.
"""

import math
from typing import Any, NamedTuple, Self

import numpy as np

from hil.simd.jit import compiled, entry_point
from hil.tracking.space import Indices, Records, Space, Values

CELL, RATE, ACCELERATION, DOPPLER = range(4)
STATES = 4
MODELS = 5
LEAST_HITS = 3  # of a confirmed track; any two plots lie on a line

FILTER = np.dtype(
    [
        ("means", float, (MODELS, STATES)),
        ("covariances", float, (MODELS, STATES, STATES)),
        ("weights", float, (MODELS,)),  # each model's probability
        ("mean", float, (STATES,)),  # over all models
        ("covariance", float, (STATES, STATES)),
        ("cell_noise", float),  # the variance of a plot's range
        ("bearing", float),
        ("bearing_variance", float),
        ("bearing_noise", float),
        ("coherence", float),  # the chance that the next plot has a Doppler
        ("trust", float),  # the chance that the next Doppler does not slip
        ("slip", float),  # the chance that this CPI's did
        ("pd", float),
        ("margin", float),  # the mean of its plots'
        ("hits", float),
        ("misses", float),  # in a row, up to now
        ("has_doppler", float),  # 1 if this CPI's plot had one
        ("sinr_db", float),  # of this CPI's plot, or NaN
        ("loudest_db", float),  # the highest of its plots'
    ]
)
# A track, and a plot in its gate. Densities are over that of a plot which could lie anywhere.
FIT = np.dtype(
    [
        ("track", np.intp),
        ("plot", np.intp),
        ("held", float, (MODELS,)),  # each model's weight, times the density if the Doppler held
        ("slipped", float, (MODELS,)),  # the same if it slipped, or could not be foreseen
        ("unsteady", float),  # the part of that, over all models, in which it slipped
        ("tame", float),  # the chance that the bearing is not wild
        ("likelihood", float),
    ]
)

_AGILITY = np.array([0.003, 0.013, 0.055, 0.23, 1.0])  # each model's share of the hardest manoeuvre
_WANDER = np.array([0.004, 0.012, 0.04, 0.1, 0.15])  # of a Doppler that the rate does not explain
_COUPLED_WANDER = 0.12  # of that, where the rate explains the rest; more blurs the velocity
_MANOEUVRE_CPIS = 16.0  # how long an acceleration lasts
_STAY = 0.9  # the chance that a model holds until the next CPI; the rest goes mostly next door
_NEARNESS = 0.15 ** np.abs(np.subtract.outer(range(MODELS), range(MODELS))) * (1 - np.eye(MODELS))
_SWITCH = _STAY * np.eye(MODELS) + (1 - _STAY) * _NEARNESS / _NEARNESS.sum(axis=1, keepdims=True)

# The RMS errors of a dim plot, in resolution cells, Doppler bins and beamwidths.
_CELL_ERROR = 0.22
_DOPPLER_ERROR = 0.25
_BEARING_ERROR = 0.15
_BEARING_WANDER = 0.03  # in a CPI length
_WILD_BEARINGS = 0.05  # the share that come from another lobe
_LEARNING = 0.1  # a track's habits are those of about its last ten plots
_FIRST_TRUST = 0.8
_LEAST_TRUST = 0.05
_MOST_TRUST = 0.97
_FIRST_PD = 0.7
_LEAST_PD = 0.25
_MOST_PD = 0.93
_STRAY_DB = 8.0  # a fluctuating echo seldom rises this much from one CPI to the next
_GATE = 5.0  # standard deviations in range
_LOST_GATE = 2.5  # resolution cells, which grow by one with every eight misses


class Model(NamedTuple):
    """What the kernels need to know of a `Space`."""

    cells: float
    resolution: float
    beamwidths: float
    circle: float
    acceleration: float
    speed: float
    coupling: float
    cell_noise: float
    doppler_noise: float

    @classmethod
    def of(cls, space: Space) -> Self:
        scales = len(space.cells), space.resolution, space.beamwidths, space.circle
        errors = _CELL_ERROR * space.resolution, _DOPPLER_ERROR / space.sampling.pulses
        motion = space.acceleration, space.speed, space.coupling
        return cls(*map(float, (*scales, *motion, *np.square(errors))))


@entry_point
def motion(model: Model, elapsed: float, transition: Values, noise: Values) -> None:
    """Fill in the (state, state) transition and each model's noise. Both must start as zeros.

    The acceleration is a Markov process that is constant from one CPI to the next.
    """
    kept = math.exp(-elapsed / _MANOEUVRE_CPIS)
    push = elapsed * elapsed / 2, elapsed, 1.0, model.coupling * elapsed
    for i in range(STATES):
        transition[i, i] = 1.0
        transition[i, ACCELERATION] = kept * push[i]
    transition[CELL, RATE] = elapsed
    for m in range(MODELS):
        power = _square(model.acceleration * _AGILITY[m]) * (1 - kept * kept)
        for i in range(STATES):
            for j in range(STATES):
                noise[m, i, j] = power * push[i] * push[j]
        wander = _WANDER[m] * (_COUPLED_WANDER if model.coupling else 1.0)
        noise[m, DOPPLER, DOPPLER] += elapsed * _square(wander)
    # The last model lets the rate leave the Doppler, in case the stated scales are wrong.
    noise[MODELS - 1, RATE, RATE] += elapsed * _square(model.acceleration / 4)


@compiled
def _square(value: float) -> float:
    return value * value


@compiled
def _normal(error: float, variance: float) -> float:
    return math.exp(-0.5 * error * error / variance) / math.sqrt(2 * math.pi * variance)


@compiled
def _folded(value: float, period: float) -> float:
    """The short way round. A period of 0 is none."""
    return value - period * math.floor(value / period + 0.5) if period else value


@compiled
def _learnt(old: float, new: float, pace: float) -> float:
    return old + pace * (new - old)


@compiled
def _doubted(chance: float) -> float:
    return min(max(chance, _LEAST_TRUST), _MOST_TRUST)


@compiled
def _mix(track: Any, shares: Values, into: Any) -> None:
    """Set the mean and covariance of `into` to those of these shares of the track's models."""
    for i in range(STATES):
        into.mean[i] = 0.0
        for m in range(MODELS):
            into.mean[i] += shares[m] * track.means[m, i]
    for i in range(STATES):
        for j in range(STATES):
            into.covariance[i, j] = 0.0
            for m in range(MODELS):
                apart = (track.means[m, i] - into.mean[i]) * (track.means[m, j] - into.mean[j])
                into.covariance[i, j] += shares[m] * (track.covariances[m, i, j] + apart)


@entry_point
def predict(
    filters: Records, rows: Indices, transition: Values, noise: Values, predicted: Records
) -> None:
    """Move these rows on: mix the models, then x = F x and P = F P F' + Q in each."""
    shares = np.empty(MODELS)
    carried = np.empty(STATES)
    for index in range(len(rows)):
        predicted[index] = old = filters[rows[index]]
        new = predicted[index]
        for m in range(MODELS):
            new.weights[m] = 0.0
            for k in range(MODELS):
                # A coasting track keeps its models, or it would soon be allowed any manoeuvre.
                chance = (1.0 if k == m else 0.0) if old.misses else _SWITCH[k, m]
                shares[k] = chance * old.weights[k]
                new.weights[m] += shares[k]
            for k in range(MODELS):
                shares[k] /= new.weights[m]
            _mix(old, shares, new)
            for i in range(STATES):
                new.means[m, i] = 0.0
                for j in range(STATES):
                    new.means[m, i] += transition[i, j] * new.mean[j]
                    carried[j] = 0.0
                    for k in range(STATES):
                        carried[j] += transition[i, k] * new.covariance[k, j]
                for j in range(STATES):
                    new.covariances[m, i, j] = noise[m, i, j]
                    for k in range(STATES):
                        new.covariances[m, i, j] += carried[k] * transition[j, k]
        new.bearing_variance += _square(_BEARING_WANDER) * transition[CELL, RATE]


@compiled
def _fit(model: Model, track: Any, plot: Any, fit: Any) -> None:
    """Range first, then Doppler given range, then bearing."""
    fit.unsteady = 0.0
    fit.likelihood = 0.0
    steady = not math.isnan(plot.doppler)
    kind = track.coherence / plot.usual if steady else (1 - track.coherence) / plot.usual
    for m in range(MODELS):
        error = plot.cell - track.means[m, CELL]
        variance = track.covariances[m, CELL, CELL] + track.cell_noise * plot.blur
        in_range = track.weights[m] * _normal(error, variance) * model.cells * kind
        gain = track.covariances[m, CELL, DOPPLER] / variance
        spread = max(track.covariances[m, DOPPLER, DOPPLER] - gain * gain * variance, 0.0)
        spread += model.doppler_noise
        # A prediction that spans the PRF cannot tell which alias it meets.
        trust = track.trust * math.exp(-_square(16 * spread)) if steady else 0.0
        fit.held[m] = 0.0
        fit.slipped[m] = in_range * (1 - trust)
        if steady:
            off = _folded(plot.doppler - track.means[m, DOPPLER] - gain * error, 1.0)
            fit.held[m] = in_range * trust * _normal(off, spread)
        fit.unsteady += in_range * (1 - track.trust)
        fit.likelihood += fit.held[m] + fit.slipped[m]
    tame = 1 - _WILD_BEARINGS
    off = plot.bearing - track.bearing
    if not math.isnan(off):
        width = track.bearing_variance + track.bearing_noise
        tame *= _normal(_folded(off, model.circle), width) * model.beamwidths
    fit.tame = tame / (tame + _WILD_BEARINGS)
    fit.likelihood *= tame + _WILD_BEARINGS


@entry_point
def gate(model: Model, predicted: Records, plots: Records, elapsed: float, fits: Records) -> int:
    """Fit each plot to each track that it is near. Gives the count, even if `fits` is too short."""
    count = 0
    for row in range(len(predicted)):
        track = predicted[row]
        low = math.inf
        high = -math.inf
        middle = 0.0
        for m in range(MODELS):
            reach = _GATE * math.sqrt(track.covariances[m, CELL, CELL] + 2 * track.cell_noise)
            low = min(low, track.means[m, CELL] - reach)
            high = max(high, track.means[m, CELL] + reach)
            middle += track.weights[m] * track.means[m, CELL]
        if track.misses > 1:  # or a lost track would soon reach some other target
            reach = model.resolution * (_LOST_GATE + track.misses / 8) * max(elapsed, 1.0)
            low = max(low, middle - reach)
            high = min(high, middle + reach)
        # A bright target that appears must not inherit the false plots that lay before it.
        most_db = track.loudest_db + _STRAY_DB if track.hits < LEAST_HITS else math.inf
        for number in range(len(plots)):
            if low < plots[number].cell < high and not plots[number].sinr_db > most_db:
                if count < len(fits):
                    fits[count].track = row
                    fits[count].plot = number
                    _fit(model, track, plots[number], fits[count])
                count += 1
    return count


@compiled
def _start(model: Model, plot: Any, track: Any) -> None:
    """`track` must be zeros."""
    steady = not math.isnan(plot.doppler)
    known = not math.isnan(plot.rate)
    rate = plot.rate if known else 0.0
    doubt = (0.8 if plot.ambiguous else 0.3) if known else 1.0
    for m in range(MODELS):
        wary = m == MODELS - 1  # of the detector's velocity
        track.weights[m] = 1 / MODELS
        track.means[m, CELL] = plot.cell
        track.covariances[m, CELL, CELL] = model.cell_noise * plot.blur
        track.means[m, RATE] = 0.0 if wary else rate
        track.covariances[m, RATE, RATE] = (
            _square(3 * model.speed) + rate * rate if wary else _square(doubt * model.speed)
        )
        track.covariances[m, ACCELERATION, ACCELERATION] = _square(model.acceleration * _AGILITY[m])
        track.means[m, DOPPLER] = plot.doppler if steady else 0.0
        track.covariances[m, DOPPLER, DOPPLER] = model.doppler_noise if steady else 1.0
    track.cell_noise = model.cell_noise
    track.bearing = plot.bearing
    track.bearing_variance = track.bearing_noise = _square(_BEARING_ERROR)
    track.coherence = track.trust = _FIRST_TRUST if steady else 1 - _FIRST_TRUST
    track.pd = _FIRST_PD
    track.margin = plot.margin
    track.hits = 1.0
    track.has_doppler = steady
    track.sinr_db = plot.sinr_db
    track.loudest_db = plot.sinr_db


@compiled
def _measure_cell(track: Any, m: int, cell: float, noise: float) -> None:
    """Kalman's update of one model: K = P H' / S, x += K e and P -= K S K'."""
    mean = track.means[m]
    covariance = track.covariances[m]
    error = cell - mean[CELL]
    variance = covariance[CELL, CELL] + noise
    shared = covariance[0, CELL], covariance[1, CELL], covariance[2, CELL], covariance[3, CELL]
    for i in range(STATES):
        mean[i] += shared[i] / variance * error
        for j in range(STATES):
            covariance[i, j] -= shared[i] * shared[j] / variance


@compiled
def _measure_doppler(track: Any, m: int, doppler: float, noise: float, held: float) -> None:
    """Kalman's update and a slip, merged. The model's Doppler ends on the plot's own alias."""
    mean = track.means[m]
    covariance = track.covariances[m]
    error = _folded(doppler - mean[DOPPLER], 1.0)
    variance = covariance[DOPPLER, DOPPLER] + noise
    # How much the updated state differs from the slipped one, for each unit of error / variance.
    shift = covariance[0, DOPPLER], covariance[1, DOPPLER], covariance[2, DOPPLER], -noise
    for i in range(STATES):
        covariance[i, DOPPLER] = 0.0
        covariance[DOPPLER, i] = 0.0
    mean[DOPPLER] = doppler
    covariance[DOPPLER, DOPPLER] = noise
    change = held * ((1 - held) * _square(error / variance) - 1 / variance)
    for i in range(STATES):
        mean[i] += held * shift[i] * error / variance
        for j in range(STATES):
            covariance[i, j] += change * shift[i] * shift[j]


@compiled
def _measure_bearing(track: Any, bearing: float, tame: float, circle: float) -> None:
    if math.isnan(bearing - track.bearing):
        track.bearing = bearing if math.isnan(track.bearing) else track.bearing
        return
    off = _folded(bearing - track.bearing, circle)
    gain = tame * track.bearing_variance / (track.bearing_variance + track.bearing_noise)
    track.bearing += gain * off
    # Wild bearings widen the estimate, so that a track which began on one can leave it.
    track.bearing_variance = (1 - gain) * track.bearing_variance + (1 - tame) * _square(0.2 * off)
    scatter = min(_square((1 - gain) * off) + track.bearing_variance, 0.25)
    track.bearing_noise = max(_learnt(track.bearing_noise, scatter, _LEARNING), _square(0.04))


@compiled
def _update(model: Model, plot: Any, fit: Any, track: Any) -> None:
    steady = not math.isnan(plot.doppler)
    total = 0.0
    slipped = 0.0
    scatter = 0.0
    for m in range(MODELS):
        track.weights[m] = fit.held[m] + fit.slipped[m] + 1e-300
        total = total + track.weights[m]
        slipped = slipped + fit.slipped[m]
        _measure_cell(track, m, plot.cell, track.cell_noise * plot.blur)
        if steady:
            held = fit.held[m] / track.weights[m]
            _measure_doppler(track, m, plot.doppler, model.doppler_noise, held)
    for m in range(MODELS):
        track.weights[m] /= total
        residue = _square(plot.cell - track.means[m, CELL]) + track.covariances[m, CELL, CELL]
        scatter += track.weights[m] * residue / plot.blur
    _measure_bearing(track, plot.bearing, fit.tame, model.circle)

    track.cell_noise = max(_learnt(track.cell_noise, scatter, _LEARNING), model.cell_noise / 9)
    pace = max(1 / (track.hits + 3), _LEARNING)  # a young track has less to unlearn
    track.coherence = _doubted(_learnt(track.coherence, 1.0 if steady else 0.0, pace))
    # An echo that often has no Doppler gives little reason to trust those that it has.
    trust = 1 - fit.unsteady / total if steady else min(track.trust, track.coherence)
    track.trust = _doubted(_learnt(track.trust, trust, pace))
    track.slip = slipped / total if steady else 0.0
    track.pd = min(_learnt(track.pd, 1.0, _LEARNING), _MOST_PD)
    track.margin = _learnt(track.margin, plot.margin, 3 * _LEARNING)
    track.hits = track.hits + 1
    track.misses = 0.0
    track.loudest_db = max(track.loudest_db, plot.sinr_db)
    track.has_doppler = steady
    track.sinr_db = plot.sinr_db


@compiled
def _hedge(track: Any, coasted: Any, sure: float) -> None:
    """Merge an updated filter with the one that coasted, since its plot may have been false."""
    apart = np.empty(STATES)
    for m in range(MODELS):
        weight = sure * track.weights[m] + (1 - sure) * coasted.weights[m]
        share = (1 - sure) * coasted.weights[m] / weight
        track.weights[m] = weight
        for i in range(STATES):
            apart[i] = _folded(
                coasted.means[m, i] - track.means[m, i], 1.0 if i == DOPPLER else 0.0
            )
            track.means[m, i] += share * apart[i]
        for i in range(STATES):
            for j in range(STATES):
                other = coasted.covariances[m, i, j] + (1 - share) * apart[i] * apart[j]
                track.covariances[m, i, j] = _learnt(track.covariances[m, i, j], other, share)


@entry_point
def update(
    model: Model, predicted: Records, plots: Records, fits: Records, links: Records, new: Records
) -> None:
    """Fill in a filter for each link: one that starts, takes a plot or coasts. `new` is zeros."""
    for row in range(len(links)):
        link = links[row]
        track = new[row]
        if link.origin < 0:
            _start(model, plots[link.plot], track)
        else:
            new[row] = predicted[link.origin]
            if link.plot >= 0:
                _update(model, plots[link.plot], fits[link.fit], track)
                _hedge(track, predicted[link.origin], link.sure)
            else:
                track.pd = max(_learnt(track.pd, 0.0, _LEARNING), _LEAST_PD)
                track.slip = 0.0
                track.has_doppler = 0.0
                track.misses = track.misses + 1
                track.sinr_db = math.nan
        _mix(track, track.weights, track)
