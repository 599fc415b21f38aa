"""Doppler over time at a target's range: its micro-Doppler signature."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from hil.burst import Setup
from hil.dsp import maps
from hil.dsp.conditioning import ConditionedCube
from hil.tracking.space import Space

BINS = 128


def spectrum(
    cube: ConditionedCube, space: Space, cell: float, pulses: slice = slice(None)
) -> maps.Map:
    """The power in each Doppler bin, over the cells that a target there may fill.

    The bins are those of `maps.doppler_axis` for the set-up that `signed` gives.
    """
    reach = max(round(space.extent / 2), 1)
    middle = min(max(round(cell), 0), len(cube.usable) - 1)
    data = cube.data[:, pulses, max(middle - reach, 0) : middle + reach + 1]
    white = np.tensordot(cube.interference.whitener.astype(np.complex64), data, 1)
    power = maps.range_doppler(white, space.sampling, BINS).mean(axis=1)
    return np.asarray(power[::-1] if space.mirrored else power)


def signed(setup: Setup, space: Space) -> Setup:
    """With the sign of the Doppler that the tracker has found."""
    if not space.mirrored:
        return setup
    sign = "negative" if setup.sampling.receding_sign > 0 else "positive"
    return replace(setup, sampling=setup.sampling.model_copy(update={"doppler_sign": sign}))


def on_axis(setup: Setup, doppler: NDArray[np.float64]) -> NDArray[np.float64]:
    """Fractions of the PRF, in the units of `maps.doppler_axis`."""
    return doppler / (setup.sampling.doppler_per_mps or setup.sampling.prt_s or 1.0)
