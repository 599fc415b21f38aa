"""Which plot goes with which track, and what it adds to the track's score.

A score is the log likelihood ratio of "a target" to "false plots", from each plot's place, Doppler,
bearing and strength, and from each miss.

Confirmed tracks share out the plots so that their total score is highest. Each plot that is left
extends the candidate that it scores best with, or starts one. Many plots may extend one candidate,
so this is Viterbi's search, over plots in place of a grid.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from hil.simd.jit import compiled, entry_point
from hil.tracking.filters import RATE
from hil.tracking.space import Indices, Records, Space, Values

# How a filter follows from one of the CPI before. An origin or a plot of -1 is none.
# `sure` is the chance that the plot is the target's.
LINK = np.dtype(
    [("origin", np.intp), ("plot", np.intp), ("fit", np.intp), ("score", float), ("sure", float)]
)

SAME_BEARING = 0.6  # beamwidths

# The mean margin of a dim and of a bright target that is not yet known, in nats.
_DIM = 4.0
_BRIGHT = 30.0
_STRENGTH_NATS = 4.0  # the most that one plot's strength counts for; real tails are not exponential
_GIVE_UP_NATS = 3.5  # below a new candidate's score
_PART_DB = 6.0  # a limb is at least this much weaker than a torso
_MOST_WAITING = 400  # candidates that go on without a plot


class _Extent(NamedTuple):
    cells: float
    doppler: float
    circle: float


def associate(
    space: Space,
    predicted: Records,
    scores: Values,
    plots: Records,
    fits: Records,
    margin_scale: float,
) -> tuple[Records, Indices]:
    """The links to this CPI's filters, and the plots that no confirmed track explains.

    Args:
        predicted: The confirmed tracks and then the candidates. The links have that order too, and
            a confirmed track's link has only this CPI's part of its score.
        scores: The candidates'.
        margin_scale: The mean margin of a false plot, or infinity if that is not known.
    """
    n_confirmed = len(predicted) - len(scores)
    hit = np.empty(len(fits))
    advantage = np.zeros((n_confirmed, len(plots)))
    _score(predicted, plots, fits, margin_scale, hit, advantage)
    taken = np.full(n_confirmed, -1)
    tracks, chosen = linear_sum_assignment(advantage, maximize=True)
    taken[tracks] = np.where(advantage[tracks, chosen] > 0, chosen, -1)

    free = np.ones(len(plots), bool)
    _explain(_Extent(space.extent, space.limb_doppler, space.circle), predicted, plots, taken, free)
    before = np.concatenate([np.zeros(n_confirmed), scores])
    missed = before + np.log1p(-predicted["pd"])
    floor = -math.log(max(plots["density"].min(), 1) if len(plots) else 1) - _GIVE_UP_NATS
    if len(scores) > _MOST_WAITING:
        floor = max(floor, np.partition(missed[n_confirmed:], -_MOST_WAITING)[-_MOST_WAITING])
    links = np.empty(len(predicted) + len(plots), LINK)
    _link(plots, fits, hit, margin_scale, taken, before, missed, links)
    kept = np.concatenate([missed > floor, free])
    kept[:n_confirmed] = True
    return links.compress(kept), free.nonzero()[0]


@compiled
def _given(nats: float, mean: float) -> float:
    """The likelihood ratio of exponential margins with this mean, and with a mean of 1."""
    return math.exp(min(nats * (1 - 1 / mean), 100.0)) / mean


@compiled
def _strength(margin: float, usual: float, scale: float) -> float:
    """The score of a margin, from a target with this `usual` one. NaN is any target."""
    if scale == math.inf:
        return 0.0
    nats = margin / scale
    ratio = 0.8 * _given(nats, _DIM) + 0.2 * _given(nats, _BRIGHT)
    if not math.isnan(usual):
        ratio = 0.8 * _given(nats, max(usual / scale, _DIM)) + 0.2 * ratio
    return min(math.log(ratio + 1e-300), _STRENGTH_NATS)


@entry_point
def _score(
    predicted: Records,
    plots: Records,
    fits: Records,
    scale: float,
    hit: Values,
    advantage: Values,
) -> None:
    """Each fit's score and, for a (confirmed track, plot), how much that beats a miss by."""
    for index in range(len(fits)):
        fit: Any = fits[index]
        track = predicted[fit.track]
        place = math.log(track.pd * fit.likelihood / plots[fit.plot].density + 1e-300)
        hit[index] = place + _strength(plots[fit.plot].margin, track.margin, scale)
        if fit.track < len(advantage) and scale < math.inf:
            # Past that limit, a bright track still prefers the brighter plot.
            bright = min(plots[fit.plot].margin, track.margin) / (scale * _BRIGHT)
            hit[index] += math.log(max(bright, 1.0))
        if fit.track < len(advantage):
            advantage[fit.track, fit.plot] = max(hit[index] - math.log(1 - track.pd), 0.0)


@compiled
def _is_part(extent: _Extent, main: Any, bearing: float, walk: float, other: Any) -> bool:
    """Whether the other plot may be of the same target. Comparisons with NaN are false."""
    faster = abs(other.doppler - main.doppler)
    off = abs(other.bearing - bearing)
    return not (
        abs(other.cell - main.cell) > extent.cells + abs(walk) / 2  # it smears along its walk
        or (faster > extent.doppler and 1 - faster > extent.doppler)
        or (off > SAME_BEARING and abs(extent.circle - off) > SAME_BEARING)
    )


@entry_point
def _explain(
    extent: _Extent, predicted: Records, plots: Records, taken: Indices, free: np.ndarray
) -> None:
    """A plot is not free if a track took it, or if it may be a part of a target that was seen."""
    for row in range(len(taken)):
        if taken[row] < 0:
            continue
        seen = plots[taken[row]]
        free[taken[row]] = False
        bearing = predicted[row].bearing
        walk = predicted[row].mean[RATE]
        for number in range(len(plots)):
            if _is_part(extent, seen, bearing, walk, plots[number]):
                free[number] = False
    # Nor is it free if it is far weaker than another beside it, whether or not that has a track.
    for row in range(len(plots)):
        for number in range(len(plots)):
            strong = plots[row]
            weak = plots[number]
            if strong.sinr_db > weak.sinr_db + _PART_DB and _is_part(
                extent, strong, strong.bearing, 0.0, weak
            ):
                free[number] = False


@entry_point
def _link(
    plots: Records,
    fits: Records,
    hit: Values,
    scale: float,
    taken: Indices,
    before: Values,
    missed: Values,
    links: Records,
) -> None:
    """A link for each old filter, and then each plot's best."""
    first = len(before)
    for row in range(first):
        link = links[row]
        link.origin = row
        link.plot = -1
        link.score = missed[row]
    for number in range(len(plots)):
        link = links[first + number]
        link.origin = -1
        link.plot = number
        link.score = _strength(plots[number].margin, math.nan, scale) - math.log(
            plots[number].density
        )
    for index in range(len(fits)):
        row = fits[index].track
        number = fits[index].plot
        confirmed = row < len(taken)
        score = before[row] + hit[index]
        link = links[row if confirmed else first + number]
        if taken[row] == number if confirmed else score > link.score:
            link.origin = row
            link.plot = number
            link.fit = index
            link.score = score
            link.sure = 1 / (1 + math.exp(missed[row] - score)) if confirmed else 1.0
