"""False echoes that a complex FMCW receiver makes of a strong one.

An imbalance between I and Q repeats it at the opposite beat, Doppler and angle. An offset that
follows the echo repeats it at zero beat, with its own Doppler.
"""

import numpy as np
from numpy.typing import NDArray

from hil.tracking.space import Records, Space, Values, wrapped

_WEAKER_DB = 2.0  # a poor receiver's image is only 3 dB down, but two equal targets are no image
_DOPPLER_BINS = 3.0  # by which a pair may miss being opposite
_BEAMWIDTHS = 0.5  # the same in angle
_ZERO_BEAT = 1.5  # resolution cells, which is about a tapered main lobe
_GHOST_DB = 6.0  # a real target so near the antenna is stronger than the others, and not weaker


def _applies(space: Space, plots: Records) -> bool:
    return space.sampling.domain == "fmcw" and not space.sampling.real and len(plots) > 1


def _beats(space: Space, plots: Records) -> Values:
    """In turns a sample."""
    return np.asarray((plots["cell"] + space.sampling.first_bin) / space.sampling.samples)


def _near_zero(space: Space, beats: Values, resolution_cells: float) -> NDArray[np.bool_]:
    return np.abs(wrapped(beats)) * space.sampling.samples < resolution_cells * space.resolution


def are_images(space: Space, plots: Records, power_db: Values, *, known: bool) -> NDArray[np.bool_]:
    """For each plot, whether a stronger one is its opposite in all that is known of both.

    Once the receiver is `known` to give images, the opposite beat is enough, since the two plots
    of an extended target may take their Dopplers from different parts of it.
    """
    if not _applies(space, plots):
        return np.zeros(len(plots), bool)
    beats = _beats(space, plots)
    opposite = _near_zero(space, beats + beats[:, None], 1.5 if known else 1.0)
    doppler, bearing = (plots[k] + plots[k][:, None] for k in ("doppler", "bearing"))
    unlike = np.abs(bearing) > _BEAMWIDTHS
    if not known:
        unlike |= np.abs(wrapped(doppler)) * space.sampling.pulses > _DOPPLER_BINS
    stronger = power_db[:, None] > power_db + (0 if known else _WEAKER_DB)
    return np.asarray((opposite & ~unlike & stronger).any(axis=0))


def are_ghosts(space: Space, plots: Records, power_db: Values) -> NDArray[np.bool_]:
    """For each plot, whether it is at zero beat, and a far stronger one has its Doppler."""
    if not _applies(space, plots):
        return np.zeros(len(plots), bool)
    at_zero = _near_zero(space, _beats(space, plots), _ZERO_BEAT)
    if not at_zero.any():
        return at_zero
    apart = wrapped(plots["doppler"] - plots["doppler"][:, None])
    unlike = np.abs(apart) * space.sampling.pulses > _DOPPLER_BINS
    stronger = power_db[:, None] > power_db + _GHOST_DB
    return np.asarray(at_zero & (stronger & ~unlike).any(axis=0))
