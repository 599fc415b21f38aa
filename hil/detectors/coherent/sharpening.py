"""Undoing the range taper, which wins back about 1.3 dB, wherever that is safe.

The filter that does it takes small differences between neighbouring cells, and so needs them all to
have been treated alike. It is kept off a step in the floor, and off the Dopplers at which any cell
near the block was whitened. The block's other Dopplers still gain.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from hil.detectors.coherent.fine_range import Fine, laid_out, resampled
from hil.dsp.conditioning import ConditionedCube
from hil.dsp.interference import Mask
from hil.dsp.interpolation import BLOCK, REACH, RangeInterpolator, block_windows, windows_of
from hil.dsp.mixing import mixed

_STEP_IN_FLOOR = 4.0  # the filter would carry noise across a step this large
_SPARE_BINS = 1  # beside each whitened one, for what it leaks
_WORTHWHILE = 0.25  # of the Dopplers; with fewer left, the block stays plain
_FADING = 1 / 8  # of the pulses at each end, where whitening changes every Doppler a little


def resample(
    cube: ConditionedCube, cells: slice, interpolator: RangeInterpolator
) -> tuple[Fine, Mask]:
    """The whitened data of `cells`, and which blocks are sharp."""
    floors = block_windows(cube.floor[cells], "edge")
    sharp = (floors.max(axis=1) < _STEP_IN_FLOOR * floors.min(axis=1)) & interpolator.can_sharpen
    present = block_windows(cube.usable[cells])
    margins = REACH, REACH + (cells.start - cells.stop) % BLOCK
    gains = interpolator.to_baseband[: len(cube.usable)] * cube.usable
    padded = mixed(cube.interference.whitener, cube.data, gains, cells, margins)
    if not (cube.map and cube.map.disturbed is not None and sharp.any()):
        return resampled(padded, *interpolator.matrices(present, sharp)), sharp

    whitened = block_windows(cube.map.disturbed[:, cells] & cube.usable[cells]).any(axis=2).T
    clear = ~ndimage.maximum_filter1d(whitened, 2 * _SPARE_BINS + 1, axis=1, mode="wrap")
    sharp &= clear.mean(axis=1) > _WORTHWHILE
    partly = sharp & ~clear.all(axis=1)
    fine = resampled(padded, *interpolator.matrices(present, sharp & ~partly))
    if partly.any():
        windows = np.moveaxis(windows_of(padded), 2, 0)[partly]
        spectra = fft.fft(windows * _fade(clear.shape[1])[:, None], axis=2)
        kept = fft.ifft(spectra * clear[partly, None, :, None], axis=2, overwrite_x=True)
        fine[partly] += laid_out(interpolator.sharpening(kept, present[partly]))
    return fine, sharp


def _fade(n_pulses: int) -> NDArray[np.float32]:
    from_end = np.minimum(np.arange(n_pulses), np.arange(n_pulses)[::-1]) + 0.5
    ramp = np.minimum(from_end / (_FADING * n_pulses), 1)
    return np.asarray(np.sin(np.pi / 2 * ramp) ** 2, np.float32)
