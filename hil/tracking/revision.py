"""Second thoughts: choices that one CPI could not settle are made again once more have been seen.

Each rival account of the plots is filtered afresh, and the likelier one is kept.
"""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from hil.tracking import filters
from hil.tracking.history import LAG, History
from hil.tracking.motion import CELL, FILTER
from hil.tracking.smoothing import Moment, Step, plots_of
from hil.tracking.space import Space

_OVERLAP = 4  # CPIs; a track that is going astray may gain a little from false plots
_MOST_SWAPS = 8  # that are tried in one encounter


def refiltered(space: Space, last: Step, later: Sequence[Step]) -> list[Step]:
    """The later steps' plots, as the track whose step was `last` would have followed them."""
    if not later:
        return []
    plots = plots_of(later)
    states = np.frombuffer(bytearray(last.state * (len(later) + 1)), FILTER)
    motions = [each.moment.motion for each in later]
    transitions = np.array([each.transition for each in motions])
    noises = np.array([each.noise for each in motions])
    gains = np.empty(len(later))
    filters.refilter(space.scales, motions[0].switch, transitions, noises, plots, states, gains)
    scores = (last.score + gains.cumsum()).tolist()
    cells = states["mean"][1:, CELL].tolist()
    return [
        Step(step.moment, states[k + 1 : k + 2].tobytes(), step.plot, scores[k], cells[k])
        for k, step in enumerate(later)
    ]


def begun(space: Space, steps: Sequence[Step]) -> list[Step]:
    """The same, for a track that starts on the first step's plot."""
    state = np.zeros(1, FILTER)
    filters.start(space.scales, plots_of(steps[:1]), state)
    first = steps[0]._replace(state=state.tobytes(), cell=state["mean"].item(0, CELL))
    return [first, *refiltered(space, first, steps[1:])]


def resumed(
    space: Space, lost: History, new: Sequence[Step], moments: Sequence[Moment]
) -> tuple[float, list[Step]]:
    """How much better a lost track foretells a new one than ignorance does, and the two as one."""
    start = new[0].moment.cpi
    peak = lost.to_peak()
    hits = [index for index, each in enumerate(peak) if each.hit and each.moment.cpi < start]
    if not hits or peak[-1].moment.cpi > start + _OVERLAP:
        return -np.inf, []
    apart = peak[hits[-1]].score + refiltered(space, new[0], new[1:])[-1].score
    best: tuple[float, list[Step]] = -np.inf, []
    # Its last plots may be the false ones that led it astray.
    for index in hits[-1 - int(space.tuning.astray_plots) :]:
        last = peak[index]
        gap = [
            last._replace(moment=x, plot=None) for x in moments if last.moment.cpi < x.cpi < start
        ]
        if last.moment.cpi >= moments[0].cpi and len(gap) <= space.tuning.longest_gap:
            # An echo that fades stays faded, so a gap costs no more than the track's end would.
            steps = [last, *(x._replace(score=last.score) for x in refiltered(space, last, gap))]
            steps += refiltered(space, steps[-1], new)
            if steps[-1].score - apart > best[0]:
                best = steps[-1].score - apart, peak[:index] + steps
    return best


def encounters(
    space: Space, tracks: Sequence[History], ended: range
) -> Iterator[tuple[History, History, range]]:
    """Each pair of live tracks that were last together this many CPIs ago, and when they were.

    The times count back from the latest step, which is -1.
    """
    paths = [[step.cell for step in each.steps[: -LAG - 1 : -1]] for each in tracks]
    reach = space.extent
    spans = [(min(each[: ended.stop]), max(each[: ended.stop]) + reach) for each in paths]
    for one, other in itertools.combinations(range(len(tracks)), 2):
        if spans[one][0] < spans[other][1] and spans[other][0] < spans[one][1]:
            together = [abs(a - b) < reach for a, b in zip(paths[one], paths[other], strict=False)]
            if True in together and (ago := together.index(True)) in ended:
                began = [*together, False].index(False, ago)
                yield tracks[one], tracks[other], range(-began, -ago)


def uncross(space: Space, one: History, other: History, times: range) -> bool:
    """Swap what two tracks followed after they met, if that is the likelier. True if it is."""
    first = max(times.start - 1, -len(one.steps), -len(other.steps))
    tracks = one.steps[first:], other.steps[first:]
    if space.are_apart(*(np.frombuffer(each[0].state, FILTER)["bearing"][0] for each in tracks)):
        return False
    kept = [[each[0], *refiltered(space, each[0], each[1:])] for each in tracks]

    def total(pair: Sequence[Sequence[Step]]) -> float:
        return sum(max(step.score for step in each) for each in pair)

    def swapped(at: int) -> list[list[Step]]:
        return [
            head[:at] + refiltered(space, head[at - 1], tail[at:])
            for head, tail in (kept, kept[::-1])
        ]

    moments = range(first + 1, min(times.stop + 1, 0))
    best = max(map(swapped, moments[:: 1 + len(moments) // _MOST_SWAPS]), key=total, default=kept)
    if total(best) <= total(kept) + space.tuning.swap_nats:
        return False
    for track, steps in zip((one, other), best, strict=True):
        track.revise(track.steps[:first] + steps)
    return True
