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


def are_images(
    space: Space, plots: Records, power_db: Values, *, known: bool
) -> tuple[NDArray[np.bool_], bool]:
    """Each plot that is the opposite of a stronger one, and whether the strongest plainly has one.

    Only the strongest shows that the receiver gives images, for in a crowd some other would often
    seem to. Once that is `known`, the opposite beat and bearing are enough, since the two plots of
    an extended target may take their Dopplers from different parts of it.
    """
    tuning = space.tuning
    none = np.zeros(len(plots), bool), False
    if not _applies(space, plots):
        return none
    beats = _beats(space, plots)
    beats = beats + beats[:, None]
    loosely = _near_zero(space, beats, 1.5) & (power_db[:, None] > power_db)
    if not loosely.any():
        return none
    doppler, bearing = (plots[k] + plots[k][:, None] for k in ("doppler", "bearing"))
    loosely &= ~(np.abs(bearing) > tuning.image_bearing)
    plainly = (
        loosely & _near_zero(space, beats, 1.0) & (power_db[:, None] > power_db + tuning.image_db)
    )
    plainly &= ~(np.abs(wrapped(doppler)) * space.sampling.pulses > tuning.image_bins)
    return np.asarray((loosely if known else plainly).any(axis=0)), bool(
        plainly[np.argmax(power_db)].any()
    )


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
