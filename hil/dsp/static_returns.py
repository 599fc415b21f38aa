"""Divides a range profile into separate returns, each of which can witness a pulse's error once."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hil.dsp.linear_prediction import Power
from hil.dsp.matched_filter import MatchedFilter
from hil.simd.jit import entry_point

_VALLEY = 2.0  # where an echo's width is not known, a shallower dip may be noise on its top
_MOST_RETURNS = 64  # the strongest; with these the estimate adds under 0.1 dB to the noise
_SIDELOBE_MARGIN = 4.0  # the sidelobes of two echoes can add in phase


def squared(values: NDArray[Any]) -> NDArray[Any]:
    return np.asarray(values.real**2 + values.imag**2)


class Returns(NamedTuple):
    cells: NDArray[np.intp]  # those of each return in turn
    starts: NDArray[np.intp]  # where each return begins in `cells`
    peaks: NDArray[np.intp]  # each return's strongest cell

    def total(self, values: NDArray[Any]) -> NDArray[Any]:
        """Sum (channel, ..., cell) values over the channels and over each return's `cells`."""
        return np.add.reduceat(values.sum(axis=0), self.starts, axis=-1)

    def spread(self, values: NDArray[Any]) -> NDArray[Any]:
        """Give each of `cells` its return's value, along the last axis."""
        return np.repeat(values, np.diff(self.starts, append=len(self.cells)), axis=-1)


@entry_point
def _split(power: Power, depth: float, starts: NDArray[np.intp], peaks: NDArray[np.intp]) -> int:
    """Cut at each valley that lies `depth` times under both its peaks. Gives the count."""
    count = 0
    valley = 0
    starts[0] = 0
    peaks[0] = 0
    for cell in range(1, len(power)):
        if min(power[cell], power[peaks[count]]) > depth * power[valley]:
            count += 1
            starts[count] = valley + 1
            peaks[count] = valley = cell
        elif power[cell] > power[peaks[count]]:
            peaks[count] = valley = cell
        elif power[cell] < power[valley]:
            valley = cell
    starts[count + 1] = len(power)
    return count + 1


def find_returns(power: Power, matched_filter: MatchedFilter) -> Returns:
    """The strongest returns in each cell's mean power, less those that may be sidelobes."""
    starts = np.empty(len(power) + 1, np.intp)
    peaks = np.empty(len(power), np.intp)
    count = _split(power, _VALLEY if matched_filter.correlation is None else 1.0, starts, peaks)
    chosen = np.sort(np.argsort(power[peaks[:count]], kind="stable")[-_MOST_RETURNS:])
    heights = power[peaks[chosen]]
    apart = np.abs(peaks[chosen, None] - peaks[chosen])
    if matched_filter.wraps:
        apart = np.minimum(apart, len(power) - apart)
    envelope = np.append(matched_filter.sidelobes, 0.0)
    spill = envelope[np.minimum(apart, len(envelope) - 1)]
    stronger = heights * (heights > heights[:, None])
    separate = heights >= _SIDELOBE_MARGIN * (spill * stronger).max(axis=1)
    chosen = chosen[separate]
    widths = starts[chosen + 1] - starts[chosen]
    firsts = np.cumsum(widths) - widths
    cells = np.arange(widths.sum()) + np.repeat(starts[chosen] - firsts, widths)
    return Returns(cells, firsts, peaks[chosen])
