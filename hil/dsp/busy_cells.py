"""The stretches of a long record that hold anything but noise. Only they need to be modelled."""

import numpy as np
from numpy.typing import NDArray

from hil.dsp.interference import Mask, widen
from hil.dsp.medians import median
from hil.dsp.significance import upper_limit
from hil.dsp.survey import Survey

_STRETCH = 256  # cells
_FEWEST_STRETCHES = 8  # a shorter record is modelled whole
_CHANCE = 1e-9  # that noise makes a stretch busy, in each of its tests
_SPREAD = 2.0  # of a stretch's power, by a floor that slopes; more is modelled, which does no harm


def busy_cells(survey: Survey, usable: Mask, cells_a_sample: float) -> NDArray[np.int64] | None:
    """Those of the stretches that have a peak, a colour or a direction, and of their neighbours.

    None stands for all the cells.
    """
    looks, n_bins, n_cells = survey.spectra.shape
    count = n_cells // _STRETCH
    if count < _FEWEST_STRETCHES:
        return None
    whole = slice(count * _STRETCH)
    samples = _STRETCH / cells_a_sample
    power = survey.power[:, whole].reshape(n_bins, count, _STRETCH)
    spectra = power.mean(axis=2)
    levels = spectra.mean(axis=0)
    busy = power.max(axis=0).max(axis=1) > upper_limit(looks, _CHANCE) * levels
    busy |= spectra.max(axis=0) > upper_limit(looks * samples, _CHANCE) * levels
    busy |= levels > _SPREAD * median(levels)
    if looks > 1:
        pair = survey.spectra[:2, :, whole].reshape(2, n_bins, count, _STRETCH)
        shared = np.abs(np.vecdot(*pair) / _STRETCH) ** 2
        busy |= np.any(shared * samples > -np.log(_CHANCE) * spectra**2, axis=0)
    busy[min(usable.argmax() // _STRETCH, count - 1)] = True
    if (busy := widen(busy)).all():
        return None
    cells = np.ones(n_cells, bool)
    cells[whole] = busy.repeat(_STRETCH)
    return np.flatnonzero(cells)
