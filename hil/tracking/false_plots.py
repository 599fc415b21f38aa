"""What a plot would look like if there were no target, learnt from the plots that no track took.

False plots are of two kinds. Steady ones are Poisson, with margins that fall off exponentially, and
slow maps hold their density in range and in Doppler. Those of a gust or a burst are as strong as a
target's. They come together, at many ranges, and often with much the same Doppler.
"""

import math
from collections import deque

import numpy as np

from hil.simd.jit import entry_point
from hil.tracking.formulas import as_strong, folded, lomax, normal, square
from hil.tracking.parts import is_part
from hil.tracking.space import PLOT, Indices, Records, Scales, Space, Values

_BAND = 3.0  # widths in a band of the range map
_MOST_BINS = 64  # of the Doppler map
_PRIOR_PLOTS = 10  # half of them with a Doppler
_MARGINS_KEPT = 400
_MARGINS_A_TIME = 30
_MOST_GUST_PLOTS = 200


class FalsePlots:
    """Args:
    expected: How many a CPI the detector was designed to give.
    in_nats: Whether its margins are known to have a mean of 1 in noise.
    """

    def __init__(self, space: Space, expected: float, *, in_nats: bool) -> None:
        self._space = space
        n_bands = max(round(len(space.cells) / (_BAND * space.resolution)), 1)
        self._edges = np.linspace(space.cells.start, space.cells.stop, n_bands + 1)[1:-1]
        self._counts = np.full(n_bands, expected / n_bands)
        self._total = expected
        self._lacking = 0.0  # of the total, those with no Doppler
        # One bin is centred on zero.
        self._dopplers = np.zeros(min(2 * space.sampling.pulses, _MOST_BINS))
        self._doppler_edges = (np.arange(len(self._dopplers)) + 0.5) / len(self._dopplers) - 0.5
        self._cpis = 1.0  # the design rate counts as one CPI's worth
        self._margins: deque[float] = deque(maxlen=_MARGINS_KEPT)
        self._new_margins = 0
        self._in_nats = in_nats
        self._unit = 1.0 if in_nats else math.nan  # the mean margin of a steady false plot
        self._recent = np.empty(0, PLOT)  # those that may be a gust's

    def _bins(self, doppler: Values) -> Indices:
        return np.asarray(self._doppler_edges.searchsorted(doppler) % len(self._dopplers))

    def _surely(self, counts: Values) -> Values:
        """A count must be surely high, or a new target would be taken for clutter."""
        return np.asarray(counts - self._space.tuning.surely * (np.sqrt(counts) + 1))

    def learn(self, plots: Records) -> None:
        tuning = self._space.tuning
        kept = 1 - 1 / tuning.memory_cpis
        self._counts *= kept
        np.add.at(self._counts, self._edges.searchsorted(plots["cell"]), 1.0)
        self._total = kept * self._total + len(plots)
        self._cpis = kept * self._cpis + 1
        doppler = plots["doppler"][np.isfinite(plots["doppler"])]
        self._lacking = kept * self._lacking + len(plots) - len(doppler)
        self._dopplers *= kept
        np.add.at(self._dopplers, self._bins(doppler), 1.0)

        recent = np.frombuffer(bytearray(self._recent.tobytes() + plots.tobytes()), PLOT)
        recent["gusty"] *= 1 - 1 / tuning.gust_cpis
        self._recent = recent.compress(recent["gusty"] > 0.02)[-_MOST_GUST_PLOTS:]

        self._margins.extend(plots["margin"].tolist())
        self._new_margins += len(plots)
        if self._new_margins >= _MARGINS_A_TIME:
            median = sorted(self._margins)[len(self._margins) // 2]
            self._new_margins = 0
            self._unit = max(median / math.log(2), 1.0 if self._in_nats else 1e-12)

    def describe(self, plots: Records, elapsed: float) -> None:
        """Fill in each plot's learnt fields, by what the CPIs before this one showed."""
        tuning = self._space.tuning
        counts = self._counts[self._edges.searchsorted(plots["cell"])]
        rate = max(self._total / self._cpis, tuning.least_rate)
        local = np.maximum(self._surely(counts) * (len(self._counts) / self._cpis), rate)
        lacking = (self._lacking + _PRIOR_PLOTS / 2) / (self._total + _PRIOR_PLOTS)
        counts = self._dopplers[self._bins(plots["doppler"])]
        crowded = self._surely(counts) * len(self._dopplers) / (self._total + _PRIOR_PLOTS)
        usual = np.where(np.isnan(plots["doppler"]), lacking, np.maximum(1 - lacking, crowded))
        plots["density"] = local * usual
        _weigh_margins(self._space.scales, self._unit, plots)
        # An earlier plot's own target is now anywhere from where it was to where it was heading.
        travel = elapsed * np.nan_to_num(self._recent["rate"])
        self._recent["cell"] += travel / 2
        self._recent["travel"] += travel
        add_gusts(self._space.scales, self._recent, plots)


@entry_point
def _weigh_margins(scales: Scales, unit: float, plots: Records) -> None:
    """Until the `unit` is known, a margin tells nothing."""
    tuning = scales.tuning
    known = not math.isnan(unit)
    for plot in plots:
        plot.unit = unit if known else 1.0
        plot.nats = max(plot.margin, 0.0) / unit
        plot.blur = 1 + tuning.blur / (1 + plot.nats / 2 if known else 1.0)
        as_noise = math.exp(-plot.nats) / lomax(plot.nats, tuning.target_margin, 1) if known else 1
        plot.gusty = 1 / (1 + 10 * as_noise)
        plot.density *= as_noise + tuning.strong_share


@entry_point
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
