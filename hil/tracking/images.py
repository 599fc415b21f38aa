"""False echoes that a complex FMCW receiver makes of a strong one.

An imbalance between I and Q repeats it at the opposite beat, Doppler and angle. An offset that
follows the echo repeats it at zero beat, with its own Doppler.
"""

import numpy as np
from numpy.typing import NDArray

from hil.tracking.space import Records, Space, Values, wrapped

_ZERO_BEAT = 1.5  # resolution cells, which is about a tapered main lobe


def _applies(space: Space, plots: Records) -> bool:
    return space.sampling.domain == "fmcw" and not space.sampling.real and len(plots) > 1


def _beats(space: Space, plots: Records) -> Values:
    """In turns a sample."""
    return np.asarray((plots["cell"] + space.sampling.first_bin) / space.sampling.samples)


def _near_zero(space: Space, beats: Values, resolution_cells: float) -> NDArray[np.bool_]:
    return np.abs(wrapped(beats)) * space.sampling.samples < resolution_cells * space.resolution


def _pairs(space: Space, plots: Records, power_db: Values, *, known: bool) -> NDArray[np.bool_]:
    """(echo, image): whether the one is stronger, and its opposite in all that is known of both."""
    beats = _beats(space, plots)
    opposite = _near_zero(space, beats + beats[:, None], 1.5 if known else 1.0)
    doppler, bearing = (plots[k] + plots[k][:, None] for k in ("doppler", "bearing"))
    unlike = np.abs(bearing) > space.tuning.image_bearing
    if not known:
        unlike |= np.abs(wrapped(doppler)) * space.sampling.pulses > space.tuning.image_bins
    stronger = power_db[:, None] > power_db + (0 if known else space.tuning.image_db)
    return np.asarray(opposite & ~unlike & stronger)


def has_image(space: Space, plots: Records, power_db: Values) -> bool:
    """Whether the strongest plot has one. In a crowd, some other plot would often seem to."""
    return _applies(space, plots) and bool(
        _pairs(space, plots, power_db, known=False)[np.argmax(power_db)].any()
    )


def are_images(space: Space, plots: Records, power_db: Values, *, known: bool) -> NDArray[np.bool_]:
    """For each plot, whether it is one.

    Once the receiver is `known` to give images, the opposite beat is enough, since the two plots
    of an extended target may take their Dopplers from different parts of it.
    """
    if not _applies(space, plots):
        return np.zeros(len(plots), bool)
    return np.asarray(_pairs(space, plots, power_db, known=known).any(axis=0))


def are_at_zero_beat(space: Space, plots: Records, power_db: Values) -> NDArray[np.bool_]:
    """For each plot, whether it is at zero beat, and a far stronger one has its Doppler."""
    if not _applies(space, plots):
        return np.zeros(len(plots), bool)
    at_zero = _near_zero(space, _beats(space, plots), _ZERO_BEAT)
    if not at_zero.any():
        return at_zero
    apart = wrapped(plots["doppler"] - plots["doppler"][:, None])
    unlike = np.abs(apart) * space.sampling.pulses > space.tuning.image_bins
    stronger = power_db[:, None] > power_db + space.tuning.zero_beat_db
    return np.asarray(at_zero & (stronger & ~unlike).any(axis=0))
