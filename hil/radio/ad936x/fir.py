"""The AD936x's FIR filter, which keeps whatever taps the last program loaded.

The taps cannot be read back, and loading them restarts the clocks, which voids an FMCOMMS5's
calibration. Their count can be read. So ours has 16 fewer than the rate allows, where libad9361,
pyadi-iio and ADI's filter files take the most, and a filter of that shape is not loaded again.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

_TAP_SUM = 1 << 16  # as in libad9361's filters, so that signal levels are the same as with those
_LARGEST_TAP = (1 << 15) - 1
_KAISER_BETA = 6.0  # about 63 dB of stopband
# The highest rate in Hz for each count of taps and decimation (libad9361, ad9361_set_bb_rate).
_SHAPES = ((20e6, 112, 4), (40e6, 112, 2), (53_333_333, 80, 2), (np.inf, 48, 2))


@dataclass(frozen=True)
class Fir:
    """A low-pass filter that is 6 dB down at half the sample rate."""

    n_taps: int
    decimation: int

    @classmethod
    def for_rate(cls, rate_hz: float) -> Self:
        return next(cls(*shape) for highest_hz, *shape in _SHAPES if rate_hz <= highest_hz)

    @property
    def read_back(self) -> str:
        """What `filter_fir_config` reads while this filter is loaded."""
        shape = f"{self.n_taps},{self.decimation}"
        return f"FIR Rx: {shape} Tx: {shape}"

    def file(self) -> str:
        """The text to write to `filter_fir_config`, with the same taps for TX and RX."""
        reach = self.n_taps // 2 - 1  # an odd length delays by whole samples; a zero fills it out
        taps = np.sinc(np.arange(-reach, reach + 1) / self.decimation)
        taps *= np.kaiser(len(taps), _KAISER_BETA)
        counts = np.minimum(np.rint(_TAP_SUM * taps / taps.sum()), _LARGEST_TAP).astype(int)
        header = f"RX 3 GAIN -6 DEC {self.decimation}\nTX 3 GAIN 0 INT {self.decimation}\n"
        return header + "".join(f"{tap},{tap}\n" for tap in [*counts, 0]) + "\n"
