"""An imbalance between I and Q repeats each FMCW echo at the opposite beat, Doppler and angle."""

import numpy as np
from numpy.typing import NDArray

from hil.tracking.space import Records, Space, Values, wrapped

_WEAKER_DB = 2.0  # a poor receiver's image is only 3 dB down, but two equal targets are no image
_DOPPLER_BINS, _BEAMWIDTHS = 3.0, 0.5  # by which a pair may miss being opposite


def are_images(space: Space, plots: Records, power_db: Values) -> NDArray[np.bool_]:
    """For each plot, whether a stronger one is its opposite in all that is known of both."""
    sampling = space.sampling
    if sampling.domain != "fmcw" or sampling.real or len(plots) < 2:
        return np.zeros(len(plots), bool)
    cell, doppler, bearing = (plots[k] + plots[k][:, None] for k in ("cell", "doppler", "bearing"))
    beat = wrapped((cell + 2 * sampling.first_bin) / sampling.samples) * sampling.samples
    unlike = np.abs(wrapped(doppler)) * sampling.pulses > _DOPPLER_BINS
    unlike |= np.abs(bearing) > _BEAMWIDTHS
    stronger = power_db[:, None] > power_db + _WEAKER_DB
    return np.asarray(((np.abs(beat) < space.resolution) & ~unlike & stronger).any(axis=0))
