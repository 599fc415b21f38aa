"""How well a plot fits a track.

A plot's Doppler is the body's, or else a limb's, which tells nothing of the motion. It may also be
missing, because the echo has no steady phase.
"""

import math
from typing import Any

import numpy as np

from hil.simd.jit import compiled, entry_point
from hil.tracking.formulas import as_strong, blend, folded, normal
from hil.tracking.motion import (
    CELL,
    DOPPLER,
    MODELS,
    VAGUE,
)
from hil.tracking.space import Records, Scales

# A track, and a plot in its gate. Densities are over that of any target's plot, anywhere.
FIT = np.dtype(
    [
        ("track", np.intp),
        ("plot", np.intp),
        ("body", float, (MODELS,)),  # each model's weight, times the density of a body's plot
        ("limb", float, (MODELS,)),  # the same for a limb's, or for one with no Doppler
        ("tame", float),  # the chance that the bearing is not wild
        ("likelihood", float),
        ("density", float),  # of all that the plot could be instead
    ]
)

_GATE = 5.0  # standard deviations in range


@compiled
def _limb_density(scales: Scales, track: Any, off: float) -> float:
    within = 1 / (2 * scales.limb_doppler) if abs(off) < scales.limb_doppler else 0.0
    # An echo that often has no Doppler may seem to have any.
    return blend(within, 1.0, 1 - track.coherence)


@compiled
def fit_plot(scales: Scales, track: Any, plot: Any, fit: Any) -> None:
    """Range first, then Doppler given range, then bearing and margin."""
    tuning = scales.tuning
    steady = not math.isnan(plot.doppler)
    fit.likelihood = 0.0
    for m in range(MODELS):
        covariance = track.covariances[m]
        error = plot.cell - track.means[m, CELL]
        variance = covariance[CELL, CELL] + track.cell_noise * plot.blur
        density = track.weights[m] * normal(error, variance) * scales.cells
        density *= track.coherence if steady else 1 - track.coherence
        gain = covariance[CELL, DOPPLER] / variance
        spread = max(covariance[DOPPLER, DOPPLER] - gain * gain * variance, 0.0)
        fit.body[m] = 0.0
        fit.limb[m] = density
        if steady and spread < VAGUE:
            off = folded(plot.doppler - track.means[m, DOPPLER] - gain * error, 1.0)
            fit.body[m] = density * track.trust * normal(off, spread + track.doppler_noise)
            fit.limb[m] *= (1 - track.trust) * _limb_density(scales, track, off)
        fit.likelihood += fit.body[m] + fit.limb[m]
    tame = 1 - tuning.wild
    off = plot.bearing - track.bearing
    if not math.isnan(off):
        width = track.bearing_variance + track.bearing_noise
        tame *= normal(folded(off, scales.circle), width) * scales.beamwidths
    fit.tame = tame / (tame + tuning.wild + 1e-300)
    fit.likelihood *= tame + tuning.wild
    strength = as_strong(tuning, plot.nats, math.exp(track.log_margin) / plot.unit - 1)
    fit.likelihood *= blend(strength, 1.0, tuning.wild)


@compiled
def hit_nats(track: Any, fit: Any) -> float:
    """What taking that plot adds to the track's score."""
    return math.log(track.pd * fit.likelihood / fit.density + 1e-300)


@entry_point
def gate(scales: Scales, predicted: Records, plots: Records, fits: Records) -> int:
    """Fit each plot to each track that it is near. Gives the count, even if `fits` is too short."""
    tuning = scales.tuning
    count = 0
    for row in range(len(predicted)):
        track = predicted[row]
        low = math.inf
        high = -math.inf
        for m in range(MODELS):
            reach = _GATE * math.sqrt(track.covariances[m, CELL, CELL] + 2 * track.cell_noise)
            low = min(low, track.means[m, CELL] - reach)
            high = max(high, track.means[m, CELL] + reach)
        if track.misses > 1:  # or a lost track would soon reach some other target
            reach = (
                scales.resolution
                * (tuning.lost_widths + track.misses / 8)
                * max(track.elapsed, 1.0)
            )
            low = max(low, track.mean[CELL] - reach)
            high = min(high, track.mean[CELL] + reach)
        # A bright target that appears must not inherit the false plots that lay before it.
        most_db = track.loudest_db + tuning.stray_db if track.hits < tuning.least_hits else math.inf
        for number in range(len(plots)):
            if low < plots[number].cell < high and not plots[number].sinr_db > most_db:
                if count < len(fits):
                    fits[count].track = row
                    fits[count].plot = number
                    fit_plot(scales, track, plots[number], fits[count])
                count += 1
    return count
