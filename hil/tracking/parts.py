"""The parts of an extended target, such as a walker's limbs, which must not start tracks."""

from typing import Any

import numpy as np

from hil.simd.jit import compiled
from hil.tracking.formulas import folded
from hil.tracking.motion import CELL, DOPPLER, RATE
from hil.tracking.space import Indices, Records, Scales


@compiled
def is_part(scales: Scales, main: Any, bearing: float, walk: float, other: Any) -> bool:
    """Whether the other plot may be of the same target. Comparisons with NaN are false."""
    faster = abs(other.doppler - main.doppler)
    off = abs(other.bearing - bearing)
    most = scales.tuning.same_bearing
    return not (
        main.fixed != other.fixed  # all that stays in one place is one plot already
        or abs(other.cell - main.cell) > scales.extent + abs(walk) / 2  # it smears along its walk
        or (faster > scales.limb_doppler and 1 - faster > scales.limb_doppler)
        or (off > most and abs(folded(off, scales.circle)) > most)
    )


@compiled
def explain(
    scales: Scales, predicted: Records, plots: Records, taken: Indices, free: np.ndarray
) -> None:
    """A plot is not free if a track took it, or if it may be a part of a target that was seen."""
    for row in range(len(taken)):
        if taken[row] < 0:
            continue
        seen = plots[taken[row]]
        free[taken[row]] = False
        bearing = predicted[row].bearing
        walk = predicted[row].mean[RATE]
        parts = 0.0
        for number in range(len(plots)):
            if is_part(scales, seen, bearing, walk, plots[number]):
                parts += number not in taken
                free[number] = False
        predicted[row].parts += (parts - predicted[row].parts) / scales.tuning.habit_plots
    # Nor is it free if it is far weaker than another beside it, whether or not that has a track.
    for strong in plots:
        for number in range(len(plots)):
            weak = plots[number]
            if strong.sinr_db > weak.sinr_db + scales.tuning.part_db and is_part(
                scales, strong, strong.bearing, 0.0, weak
            ):
                free[number] = False


@compiled
def share_out(
    scales: Scales, predicted: Records, confirmed: int, plots: Records, fits: Records
) -> None:
    """Give each fit the density of the plots that are not its target's: false ones, and parts.

    A part is taken for the stronger track's. The tracks come strongest first, and so do the fits.
    """
    volume = 4 * max(scales.extent, 0.5) / scales.cells * scales.limb_doppler
    volume = min(volume, 1) * min(2 * scales.tuning.same_bearing / scales.beamwidths, 1)
    for fit in fits:
        plot = plots[fit.plot]
        fit.density = plot.density
        for row in range(min(fit.track, confirmed)):
            track = predicted[row]
            if abs(plot.cell - track.mean[CELL]) < scales.extent and not (
                abs(folded(plot.doppler - track.mean[DOPPLER], 1.0)) > scales.limb_doppler
                or abs(folded(plot.bearing - track.bearing, scales.circle))
                > scales.tuning.same_bearing
            ):
                fit.density += scales.tuning.part_share * track.parts / volume
