"""Finding where a beat breaks off.

Within a ramp the beat is a sum of tones, so each sample is a fixed combination of those before it.
The error of that linear prediction jumps at a flyback or a turning point, whatever the tones are.
"""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

_MOST_TAPS = 16
_SAMPLES_PER_TAP = 8
_OUTLIER = 9.0  # times the median error's power


def fit(values: NDArray[Any], ramp: float) -> NDArray[Any]:
    """The filter that gives the prediction error, for ramps of this many samples."""
    taps = int(np.clip(ramp // _SAMPLES_PER_TAP, 1, _MOST_TAPS))
    windows = sliding_window_view(values, taps + 1)[:, ::-1]
    kept = windows
    for _ in range(3):  # the breaks themselves would bias a single fit
        weights = np.linalg.lstsq(kept[:, 1:], kept[:, 0], rcond=1e-4)[0]
        error_filter = np.r_[1, -weights]
        power = np.abs(windows @ error_filter) ** 2
        kept = windows[power <= _OUTLIER * np.median(power)]
    return np.asarray(error_filter)


def error_power(values: NDArray[Any]) -> NDArray[Any]:
    """Of each sample. It is 0 for the first few, which have too few before them."""
    error_filter = fit(values, len(values))
    power = np.abs(np.convolve(values, error_filter, "valid")) ** 2
    return np.pad(power, (len(error_filter) - 1, 0))
