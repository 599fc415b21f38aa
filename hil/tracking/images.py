"""False echoes that a complex FMCW receiver makes of a strong one.

An imbalance between I and Q repeats it at the opposite beat, Doppler and angle. An offset that
follows the echo repeats it at zero beat, with its own Doppler.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.simd.jit import compiled, entry_point
from hil.tracking.formulas import folded
from hil.tracking.space import Records, Scales, Space, Values

_ZERO_BEAT = 1.5  # resolution cells, which is about a tapered main lobe


def without_images(
    space: Space, plots: Records, power_db: Values, *, known: bool
) -> tuple[Records, bool]:
    """The plots that repeat no stronger one, and whether the strongest plainly has an image.

    Only the strongest shows that the receiver gives images, for in a crowd some other would often
    seem to. Once that is `known`, the opposite beat and bearing are enough, since the two plots of
    an extended target may take their Dopplers from different parts of it.
    """
    sampling = space.sampling
    if sampling.domain != "fmcw" or sampling.real or len(plots) < 2:
        return plots, False
    real = np.ones(len(plots), bool)
    bins = float(sampling.first_bin), float(sampling.samples)
    plainly = _mark(space.scales, *bins, plots, power_db.astype(float), known, real)
    return plots if real.all() else plots.compress(real), plainly


@compiled
def _unlike(scales: Scales, apart: float) -> bool:
    return abs(folded(apart, 1.0)) * scales.pulses > scales.tuning.image_bins


@compiled
def _is_opposite(scales: Scales, weak: Any, strong: Any, widths: float) -> bool:
    return widths < 1.5 and not abs(weak.bearing + strong.bearing) > scales.tuning.image_bearing


@entry_point
def _mark(
    scales: Scales,
    first_bin: float,
    n_bins: float,
    plots: Records,
    power_db: Values,
    known: bool,
    real: NDArray[np.bool_],
) -> bool:
    tuning = scales.tuning
    strongest = np.argmax(power_db)
    shown = False
    for index, weak in enumerate(plots):
        at_zero = abs(folded(weak.cell + first_bin, n_bins)) < _ZERO_BEAT * scales.resolution
        for other, strong in enumerate(plots):
            weaker_db = power_db[other] - power_db[index]
            if at_zero and weaker_db > tuning.zero_beat_db:
                real[index] &= _unlike(scales, weak.doppler - strong.doppler)
            off = abs(folded(weak.cell + strong.cell + 2 * first_bin, n_bins)) / scales.resolution
            if weaker_db > 0 and _is_opposite(scales, weak, strong, off):
                plainly = off < 1 and weaker_db > tuning.image_db
                plainly &= not _unlike(scales, weak.doppler + strong.doppler)
                real[index] &= not (known or plainly)
                shown |= plainly and other == strongest
    return shown
