"""How a target moves, as an interacting multiple model (IMM) filter predicts it.

The state is range, range rate, acceleration and Doppler. The models differ in how hard the target
manoeuvres. Where the scales are known, a change of rate changes the Doppler with it, so Doppler
measures the acceleration. Their offset is left free, and so no alias has to be chosen here.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from hil.simd.jit import compiled, entry_point
from hil.tracking.space import Indices, Records, Space, Values, wrapped

CELL, RATE, ACCELERATION, DOPPLER = range(4)
STATES = 4
MODELS = 5
VAGUE = 0.22**2  # the variance of a predicted Doppler that cannot tell which alias it meets

FILTER = np.dtype(
    [
        ("means", float, (MODELS, STATES)),
        ("covariances", float, (MODELS, STATES, STATES)),
        ("weights", float, (MODELS,)),  # each model's probability
        ("mean", float, (STATES,)),  # over all models
        ("covariance", float, (STATES, STATES)),
        ("bearing", float),
        ("bearing_variance", float),
        # Its habits.
        ("cell_noise", float),  # the variance of a plot's range
        ("doppler_noise", float),
        ("bearing_noise", float),
        ("coherence", float),  # the chance that a plot has a Doppler
        ("trust", float),  # the chance that such a Doppler is the body's
        ("pd", float),
        ("log_margin", float),  # the mean over its plots
        ("parts", float),  # the further plots that it gives in a CPI
        ("hits", float),
        ("loudest_db", float),
        ("level_db", float),
        # This CPI.
        ("elapsed", float),  # CPI lengths since the one before
        ("misses", float),  # in a row, up to now
        ("afresh", float),  # the chance that the Doppler could not be foreseen, and began again
        ("has_doppler", float),  # 1 if its plot had one
        ("fixed", float),  # 1 if its latest plot was marked so
    ]
)


class Motion(NamedTuple):
    """From one CPI to the next."""

    transition: Values  # (state, state)
    noise: Values  # (model, state, state)
    switch: Values  # (model, model)


@functools.lru_cache(maxsize=64)
def motion_over(space: Space, elapsed: float) -> Motion:
    """The acceleration is a Markov process that is constant for these CPI lengths."""
    tuning = space.tuning
    models = np.arange(MODELS)
    agility = tuning.agility_ratio ** (models - models[-1])
    hardest = space.hardest(elapsed)
    kept = np.exp(-elapsed / tuning.manoeuvre_cpis)
    push = np.array([elapsed**2 / 2, elapsed, 1, space.coupling * elapsed])
    transition = np.eye(STATES)
    transition[CELL, RATE] = elapsed
    transition[:, ACCELERATION] = kept * push
    noise = np.multiply.outer((hardest * agility) ** 2 * (1 - kept**2), np.outer(push, push))
    noise[:, DOPPLER, DOPPLER] += elapsed * space.doppler_wander**2 * agility**1.2
    # The last model lets the rate leave the Doppler, in case the stated scales are wrong.
    noise[-1, RATE, RATE] += elapsed * (tuning.escape * hardest) ** 2
    # A target that leaves its model mostly takes the next.
    nearness = 0.15 ** np.abs(models - models[:, None]) - np.eye(MODELS)
    switch = tuning.stay * np.eye(MODELS) + (1 - tuning.stay) * (nearness / nearness.sum(0)).T
    return Motion(transition, noise, switch)


def agreement(space: Space, filters: Records) -> Values:
    """For each, the log likelihood ratio that its Doppler follows from its range rate."""
    if not space.coupling:
        return np.zeros(len(filters))
    along = np.array([0, -space.coupling, 0, 1])
    miss = wrapped(filters["mean"] @ along)
    variance = np.abs(filters["covariance"] @ along @ along) + space.sampling.pulses**-2
    density = np.exp(-0.5 * miss**2 / variance) / np.sqrt(2 * np.pi * variance)
    honest = space.tuning.honest * (variance < VAGUE)
    return np.asarray(np.log(honest * density + 1 - honest))


@compiled
def mix(track: Any, shares: Values, into: Any) -> None:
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


@compiled
def move_on(old: Any, transition: Values, noise: Values, switch: Values, new: Any) -> None:
    """Mix the models, then x = F x and P = F P F' + Q in each. `new` starts as a copy of `old`."""
    shares = np.empty(MODELS)
    carried = np.empty(STATES)
    for m in range(MODELS):
        new.weights[m] = 0.0
        for k in range(MODELS):
            # A coasting track keeps its models, or it would soon be allowed any manoeuvre.
            shares[k] = old.weights[k] * (switch[k, m] if not old.misses else 1.0 * (k == m))
            new.weights[m] += shares[k]
        for k in range(MODELS):
            shares[k] /= new.weights[m]
        mix(old, shares, new)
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
    mix(new, new.weights, new)
    new.elapsed = transition[CELL, RATE]
    new.afresh = 0.0


@entry_point
def predict(filters: Records, rows: Indices, motion: Motion, predicted: Records) -> None:
    for index in range(len(rows)):
        predicted[index] = old = filters[rows[index]]
        move_on(old, motion.transition, motion.noise, motion.switch, predicted[index])
