"""A new track is followed back in time, to the dim plots that it gave as it came into sight.

The search may have passed them over, for it did not yet know which way the target was going.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from hil.tracking.revision import begun, refiltered
from hil.tracking.smoothing import Moment, Step, plots_of
from hil.tracking.space import Records, Space


def _backwards(steps: Sequence[Step]) -> list[Step]:
    """In the opposite order, and moving the opposite way."""
    steps = steps[::-1]
    plots = plots_of(steps)
    plots["doppler"] *= -1
    plots["rate"] *= -1
    return [
        step._replace(
            moment=step.moment._replace(motion=steps[k - 1].moment.motion),
            plot=step.plot and plots[k : k + 1].tobytes(),
        )
        for k, step in enumerate(steps)
    ]


def traced_back(
    space: Space, steps: list[Step], earlier: Iterable[tuple[Moment, Records]]
) -> list[Step]:
    """The steps, after any earlier ones that raise their score.

    Args:
        earlier: The CPIs before the first step, the latest first, with the plots that are free.
    """
    back = begun(space, _backwards(steps))[-1]
    peak = back.score
    longer = best = steps
    for moment, plots in earlier:
        near = np.abs(plots["cell"] - back.cell) < 2 * space.extent + space.fastest
        level_db = plots_of([next(x for x in longer if x.hit)])["sinr_db"]
        near &= ~(np.abs(plots["sinr_db"] - level_db) > space.tuning.stray_db)
        choices = [None, *(each.tobytes() for each in plots[near])]
        heads = [longer[0]._replace(moment=moment, plot=each) for each in choices]
        tried = [refiltered(space, back, _backwards([x, longer[0]])[1:])[0] for x in heads]
        back, head = max(zip(tried, heads, strict=True), key=lambda each: each[0].score)
        longer = [head, *longer]
        if back.score > peak + space.tuning.earlier_nats:
            peak = back.score
            best = longer
        elif back.score < peak - space.tuning.give_up_nats:
            break
    if best is steps:
        return steps
    best = begun(space, best)
    return [x._replace(score=x.score + steps[-1].score - best[-1].score) for x in best]
