"""Which plot goes with which track, and what it adds to the track's score.

A score is the log likelihood ratio of "a target" to "false plots", from each plot's place, Doppler,
bearing and strength, and from each miss.

Confirmed tracks share out the plots so that their total score is highest. Each plot that is left
extends the candidate that it scores best with, or starts one. Many plots may extend one candidate,
so this is Viterbi's search, over plots in place of a grid.
"""

import math
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from hil.simd.jit import compiled, entry_point
from hil.tracking.false_plots import add_gusts
from hil.tracking.fits import hit_nats
from hil.tracking.motion import CELL
from hil.tracking.parts import explain, share_out
from hil.tracking.space import PLOT, Indices, Records, Scales, Values

# How a filter follows from one of the CPI before. An origin or a plot of -1 is none.
# `sure` is the chance that the plot is the target's.
LINK = np.dtype(
    [("origin", np.intp), ("plot", np.intp), ("fit", np.intp), ("score", float), ("sure", float)]
)

_MOST_WAITING = 400  # candidates that go on without a plot


def associate(
    scales: Scales, predicted: Records, scores: Values, plots: Records, fits: Records
) -> tuple[Records, Records]:
    """The links to this CPI's filters, and the plots that no confirmed track explains.

    Args:
        predicted: The confirmed tracks and then the candidates. The links have that order too, and
            a confirmed track's link has only this CPI's part of its score.
        scores: The candidates'.
    """
    n_confirmed = len(predicted) - len(scores)
    before = np.concatenate([np.zeros(n_confirmed), scores])
    missed = np.empty(len(predicted))
    advantage = np.zeros((n_confirmed, len(plots)))
    _weigh(scales, predicted, before, plots, fits, missed, advantage)
    pairs = linear_sum_assignment(advantage, maximize=True)
    floor = -math.inf
    if len(scores) > _MOST_WAITING:
        floor = float(np.partition(missed[n_confirmed:], -_MOST_WAITING)[-_MOST_WAITING])
    links = np.empty(len(predicted) + len(plots), LINK)
    unexplained = np.empty(len(plots), PLOT)
    n_links, n_unexplained = _settle(
        scales, predicted, plots, fits, advantage, pairs, before, missed, floor, links, unexplained
    )
    return links[:n_links], unexplained[:n_unexplained]


@compiled
def _miss(scales: Scales, track: Any, plots: Records) -> float:
    """The chance that it gives no plot. A brighter echo nearby is likely to hide it."""
    tuning = scales.tuning
    miss: float = 1 - track.pd
    for plot in plots:
        near = abs(plot.cell - track.mean[CELL]) < tuning.masking_widths * scales.resolution
        if near and plot.nats > tuning.masking_margin and plot.sinr_db > track.level_db:
            return max(miss, tuning.masked)
    return miss


@entry_point
def _weigh(
    scales: Scales,
    predicted: Records,
    before: Values,
    plots: Records,
    fits: Records,
    missed: Values,
    advantage: Values,
) -> None:
    """Each filter's score if it `missed`, and by how much a (confirmed track, plot) beats that.

    The plot may instead be false, or a candidate's, as far as that candidate is a target.
    """
    miss = np.empty(len(predicted))
    for row in range(len(predicted)):
        miss[row] = _miss(scales, predicted[row], plots)
        missed[row] = before[row] + math.log(miss[row])
    share_out(scales, predicted, len(advantage), plots, fits)
    rivals = np.zeros(len(plots))
    for fit in fits:
        if fit.track >= len(advantage):
            real = 1 / (1 + math.exp(-before[fit.track]) / scales.tuning.births)
            gain = math.exp(hit_nats(predicted[fit.track], fit))
            unseen = 1 - real * (1 - miss[fit.track])
            rivals[fit.plot] = max(rivals[fit.plot], real * gain / unseen)
    for fit in fits:
        if fit.track < len(advantage):
            gain = hit_nats(predicted[fit.track], fit)
            gain -= math.log(miss[fit.track] * (1 + rivals[fit.plot]))
            advantage[fit.track, fit.plot] = max(gain, 0.0)


@compiled
def _link(
    scales: Scales,
    predicted: Records,
    plots: Records,
    fits: Records,
    taken: Indices,
    before: Values,
    missed: Values,
    links: Records,
) -> None:
    """A link for each old filter, and then each plot's best."""
    share_out(scales, predicted, len(taken), plots, fits)
    first = len(before)
    coherence = scales.tuning.first_chance
    for row in range(first):
        link = links[row]
        link.origin = row
        link.plot = -1
        link.score = missed[row]
        link.sure = 1.0
    for number in range(len(plots)):
        plot = plots[number]
        link = links[first + number]
        link.origin = -1
        link.plot = number
        link.sure = 1.0
        chance = 1 - coherence if math.isnan(plot.doppler) else coherence
        link.score = math.log(chance / plot.density)
    for index in range(len(fits)):
        row = fits[index].track
        number = fits[index].plot
        confirmed = row < len(taken)
        score = before[row] + hit_nats(predicted[row], fits[index])
        link = links[row if confirmed else first + number]
        if taken[row] == number if confirmed else score > link.score:
            link.origin = row
            link.plot = number
            link.fit = index
            link.score = score


@entry_point
def _settle(
    scales: Scales,
    predicted: Records,
    plots: Records,
    fits: Records,
    advantage: Values,
    pairs: tuple[Indices, Indices],
    before: Values,
    missed: Values,
    floor: float,
    links: Records,
    unexplained: Records,
) -> tuple[int, int]:
    """Given the confirmed tracks' plots, fill in the two last arrays. Gives how much of each.

    A candidate that misses is dropped if that leaves it no higher than `floor`, or hopeless.
    """
    taken = np.full(len(advantage), -1)
    for row, number in zip(pairs[0], pairs[1]):  # noqa: B905 (Numba has no `strict`)
        taken[row] = number if advantage[row, number] > 0 else -1
    free = np.ones(len(plots), np.bool_)
    explain(scales, predicted, plots, taken, free)
    n_free = _keep(plots, free, unexplained)
    add_gusts(scales, unexplained[:n_free], plots)
    _link(scales, predicted, plots, fits, taken, before, missed, links)

    floor = max(floor, -math.log(max(n_free, 1)) - scales.tuning.give_up_nats)
    kept = np.ones(len(links), np.bool_)
    for row in range(len(links)):
        if row >= len(predicted):
            kept[row] = free[row - len(predicted)]
        elif row >= len(taken):
            kept[row] = missed[row] > floor
        elif taken[row] >= 0:
            links[row].sure -= scales.tuning.hedge / (1 + math.exp(advantage[row, taken[row]]))
    return _keep(links, kept, links), n_free


@compiled
def _keep(records: Records, kept: np.ndarray, into: Records) -> int:
    count = 0
    for index in range(len(records)):
        into[count] = records[index]
        count += kept[index]
    return count
