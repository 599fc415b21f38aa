"""What a plot would look like if there were no target, learnt from the plots that no track took.

False plots are of two kinds. Steady ones are Poisson, with margins that fall off exponentially, and
slow maps hold their density in range and in Doppler. Those of a gust or a burst are as strong as a
target's. They come together, at many ranges, and often with much the same Doppler.
"""

import math
from collections import deque
from typing import Any, NamedTuple

import numpy as np

from hil.simd.jit import compiled, entry_point
from hil.tracking.formulas import as_strong, folded, lomax, normal, square
from hil.tracking.parts import is_part
from hil.tracking.space import PLOT, Records, Scales, Space, Values

_BAND = 3.0  # widths in a band of the range map
_MOST_BINS = 64  # of the Doppler map
_PRIOR_PLOTS = 10  # half of them with a Doppler
_MARGINS_KEPT = 400
_MARGINS_A_TIME = 30
_MOST_GUST_PLOTS = 200
_FORGOTTEN = 0.02  # a plot that is less `gusty` counts for no gust


class _Maps(NamedTuple):
    """Counts of steady false plots, which fade as they age."""

    first_cell: float
    bands: Values
    dopplers: Values  # one bin is centred on zero
    totals: Values  # of plots, of those with no Doppler, and of CPIs


_PLOTS, _LACKING, _CPIS = range(3)


class FalsePlots:
    """Args:
    expected: How many a CPI the detector was designed to give.
    in_nats: Whether its margins are known to have a mean of 1 in noise.
    """

    def __init__(self, space: Space, expected: float, *, in_nats: bool) -> None:
        self._scales = space.scales
        n_bands = max(round(len(space.cells) / (_BAND * space.resolution)), 1)
        self._maps = _Maps(
            float(space.cells.start),
            np.full(n_bands, expected / n_bands),
            np.zeros(min(2 * space.sampling.pulses, _MOST_BINS)),
            np.array([expected, 0.0, 1.0]),  # the design rate counts as one CPI's worth
        )
        self._margins: deque[float] = deque(maxlen=_MARGINS_KEPT)
        self._new_margins = 0
        self._in_nats = in_nats
        self._unit = 1.0 if in_nats else math.nan  # the mean margin of a steady false plot
        self._recent = np.zeros(_MOST_GUST_PLOTS, PLOT)  # those that may be a gust's
        self._n_recent = 0

    def describe(self, plots: Records, elapsed: float) -> None:
        """Fill in each plot's learnt fields, by what the CPIs before this one showed."""
        recent = self._recent[: self._n_recent]
        _describe(self._scales, self._maps, self._unit, recent, elapsed, plots)

    def learn(self, plots: Records) -> None:
        self._n_recent = _learn(self._scales, self._maps, self._recent, self._n_recent, plots)
        self._margins.extend(plots["margin"].tolist())
        self._new_margins += len(plots)
        if self._new_margins >= _MARGINS_A_TIME:
            median = sorted(self._margins)[len(self._margins) // 2]
            self._new_margins = 0
            self._unit = max(median / math.log(2), 1.0 if self._in_nats else 1e-12)


@compiled
def _band(scales: Scales, maps: _Maps, plot: Any) -> int:
    band = int((plot.cell - maps.first_cell) / scales.cells * len(maps.bands))
    return min(max(band, 0), len(maps.bands) - 1)


@compiled
def _bin(maps: _Maps, plot: Any) -> int:
    return int(math.floor(plot.doppler * len(maps.dopplers) + 0.5) % len(maps.dopplers))


@entry_point
def _learn(scales: Scales, maps: _Maps, recent: Records, n_recent: int, plots: Records) -> int:
    """Gives how many of `recent` are now in use."""
    kept = 1 - 1 / scales.tuning.memory_cpis
    for counts in maps.bands, maps.dopplers, maps.totals:
        for index in range(len(counts)):
            counts[index] *= kept
    maps.totals[_CPIS] += 1
    for plot in plots:
        maps.totals[_PLOTS] += 1
        maps.bands[_band(scales, maps, plot)] += 1
        if math.isnan(plot.doppler):
            maps.totals[_LACKING] += 1
        else:
            maps.dopplers[_bin(maps, plot)] += 1
    count = 0
    for index in range(max(n_recent + len(plots) - len(recent), 0), n_recent + len(plots)):
        recent[count] = recent[index] if index < n_recent else plots[index - n_recent]
        recent[count].gusty *= 1 - 1 / scales.tuning.gust_cpis
        count += recent[count].gusty > _FORGOTTEN
    return count


@compiled
def _surely(scales: Scales, count: float) -> float:
    """A count must be surely high, or a new target would be taken for clutter."""
    return count - scales.tuning.surely * (math.sqrt(count) + 1)


@compiled
def _steady_density(scales: Scales, maps: _Maps, plot: Any) -> float:
    """How many a CPI there would be, if all ranges and Dopplers were like this plot's."""
    rate = max(maps.totals[_PLOTS] / maps.totals[_CPIS], scales.tuning.least_rate)
    in_band = _surely(scales, maps.bands[_band(scales, maps, plot)])
    rate = max(in_band * len(maps.bands) / maps.totals[_CPIS], rate)
    total = maps.totals[_PLOTS] + _PRIOR_PLOTS
    lacking = (maps.totals[_LACKING] + _PRIOR_PLOTS / 2) / total
    if math.isnan(plot.doppler):
        return float(rate * lacking)
    crowded = _surely(scales, maps.dopplers[_bin(maps, plot)]) * len(maps.dopplers) / total
    return float(rate * max(1 - lacking, crowded))


@entry_point
def _describe(
    scales: Scales, maps: _Maps, unit: float, recent: Records, elapsed: float, plots: Records
) -> None:
    """Until the `unit` is known, a margin tells nothing."""
    tuning = scales.tuning
    known = not math.isnan(unit)
    for plot in plots:
        plot.unit = unit if known else 1.0
        plot.nats = max(plot.margin, 0.0) / unit
        plot.blur = 1 + tuning.blur / (1 + plot.nats / 2 if known else 1.0)
        as_noise = math.exp(-plot.nats) / lomax(plot.nats, tuning.target_margin, 1) if known else 1
        plot.gusty = 1 / (1 + 10 * as_noise)
        plot.density = _steady_density(scales, maps, plot) * (as_noise + tuning.strong_share)
    # An earlier plot's own target is now anywhere from where it was to where it was heading.
    for other in recent:
        if not math.isnan(other.rate):
            other.cell += elapsed * other.rate / 2
            other.travel += elapsed * other.rate
    add_gusts(scales, recent, plots)


@compiled
def add_gusts(scales: Scales, others: Records, plots: Records) -> None:
    """Add to each plot's density that of the gust which these other plots may be of."""
    tuning = scales.tuning
    width = square(max(tuning.gust_doppler, tuning.doppler_error / scales.pulses))
    for plot in plots:
        count = 0.0
        alike = 0.0
        for other in others:
            # What is beside it may be its own target, now or a moment ago.
            if not is_part(scales, plot, plot.bearing, other.travel, other):
                apart = plot.doppler - other.doppler
                both = 1.0 * (math.isnan(plot.doppler) and math.isnan(other.doppler))
                near = both if math.isnan(apart) else normal(folded(apart, 1.0), width)
                count += other.gusty
                alike += other.gusty * near * as_strong(tuning, plot.nats, other.nats)
        plot.density += max(count, alike) / tuning.gust_cpis
