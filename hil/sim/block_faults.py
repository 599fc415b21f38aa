"""The faults that change a block's samples from some moment on."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from hil.sim.chip import Chip
from hil.sim.exposure import Exposure
from hil.sim.faults import Injector
from hil.sim.world import World

MID_BLOCK = ("overflow", "silent_loss", "clipping", "phase_jump")


def spoil(
    fault: str,
    counts: NDArray[np.int16],
    exposure: Exposure,
    starts: Sequence[int],
    span: int,
    world: World,
    injector: Injector,
    last_chip: Chip,
) -> NDArray[np.int16]:
    """The (channel, gate, sample, I/Q) counts of a block of `span` samples, with the fault."""
    rng = injector.rng
    moment = injector.moment(span)
    instants = np.add.outer(starts, np.arange(counts.shape[2]))
    affected = instants >= moment
    if fault == "clipping":
        affected &= instants < moment + span // 4
        exposure = replace(exposure, overload=True)
    elif fault == "phase_jump":
        last_chip.lo_phase += np.radians(rng.uniform(30, 330))
        exposure = replace(exposure, gains=(*exposure.gains[:-1], last_chip.gains()))
    else:
        lost = int(rng.integers(1, span))
        starts = [start + lost for start in starts]
    spoilt, _ = exposure.develop(world, starts, counts.shape[2])
    return np.where(affected[..., None], spoilt, counts)
