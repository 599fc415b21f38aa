"""Where `stap` can trust its training cells: where they hold the same interference as its own.

There it adapts to the data as they came, since whitening along Doppler differs a little from cell
to cell and would make its nulls shallow. At an edge of the clutter, among spikes, or near a bright
echo, it tests the whitened data against the noise instead.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from hil.dsp.conditioning import ConditionedCube
from hil.dsp.interference import Mask
from hil.dsp.matched_filter import Data
from hil.dsp.survey import Map

_ALIKE = 2.0  # chance alone keeps the levels of two cells of one clutter within this ratio
_STRAYS = 0.1  # of the training cells; Tyler's estimate can ignore so many


def levels(cube: ConditionedCube, weights: Data) -> Map | None:
    """(bin, cell): the most interference in (bin, filter, pulse) weights. None if all is noise."""
    if not cube.map or cube.map.level is None:
        return None
    notch = cube.map.survey.taper.notch
    responses = np.abs(fft.ifft(weights, len(notch))) ** 2 * ~notch
    responses /= responses.sum(axis=2, keepdims=True)
    return np.asarray(np.max(responses @ cube.map.level, axis=1), np.float32)


def unlike(level: Map, training: NDArray[np.int64], tested: NDArray[np.int64]) -> Mask:
    """(bin, block, cell): those of the (block, cell) cells that their training cells misjudge."""
    trained = np.log(level[:, training])
    own = np.log(level[:, tested])
    typical = np.median(trained, axis=2, keepdims=True)
    mixed = np.mean(np.abs(trained - typical) > np.log(_ALIKE), axis=2, keepdims=True) > _STRAYS
    return np.asarray(mixed | (np.abs(own - typical) > np.log(_ALIKE)))
