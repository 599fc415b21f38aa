"""Where to taper. A taper costs about 1.5 dB, so it stays only near strong echoes."""

import numpy as np
from numpy.typing import NDArray

from hil.dsp.conditioning import ConditionedCube
from hil.dsp.interference import Mask
from hil.dsp.interpolation import BLOCK, REACH, STEPS, RangeInterpolator, windows

_STRONG = 100.0  # over the CPI; a weaker echo's first sidelobe, at -13 dB, is under any threshold
_RANGE_SIDELOBE = 1.0  # as much as the noise
_MOST_ECHOES = 64  # the strongest of them set the sidelobes; the others keep only their own blocks
_STEP_IN_FLOOR = 4.0  # the sharp filter would carry noise across a step in the floor this large


def choose(
    cube: ConditionedCube, cells: slice, interpolator: RangeInterpolator
) -> tuple[Mask, Mask]:
    """For each block of `cells`: whether to undo the range taper, and to taper the pulses."""
    n_channels, n_pulses, n_cells = cube.data.shape
    interference, starts = cube.interference, np.arange(cells.start, cells.stop, BLOCK)
    energy = (interference.power / interference.floor - 1) * n_channels * n_pulses
    (strong,) = np.nonzero(interference.censored & (energy > _STRONG))
    if not interpolator.can_sharpen and not len(strong):
        return np.zeros(len(starts), bool), np.zeros(len(starts), bool)

    strongest = strong[np.argsort(-energy[strong])[:_MOST_ECHOES]]
    gap = np.abs(strongest[:, None] - starts - (BLOCK - 1) / 2)
    gap = np.minimum(gap, n_cells - gap) if interpolator.wraps else gap
    steps = (STEPS * (gap - BLOCK / 2 - 0.5)).clip(0, interpolator.sidelobes.shape[1] - 1)
    reaching = energy[strongest, None] * interpolator.sidelobes[:, steps.astype(int)]
    plain_sidelobe, sharp_sidelobe = reaching.max(axis=1, initial=0)

    tapered = plain_sidelobe > _STRONG
    tapered[(strong - cells.start) // BLOCK] = True
    sharp = (sharp_sidelobe < _RANGE_SIDELOBE) & ~tapered & interpolator.can_sharpen
    return sharp & _level(cube.floor[cells], len(starts)), tapered


def _level(floor: NDArray[np.float64], n_blocks: int) -> Mask:
    around = windows(np.pad(floor, (REACH, REACH + n_blocks * BLOCK - len(floor)), "edge"))
    return np.asarray(around.max(axis=1) < _STEP_IN_FLOOR * around.min(axis=1))
