"""What a plot would look like if there were no target, learnt from the plots that no track took."""

import math
from collections import deque

import numpy as np
from scipy import special

from hil.tracking.space import Indices, Records, Space, Values

_MEMORY_CPIS = 200
_LEAST_RATE = 0.02  # plots a CPI; no quiet spell proves that there are fewer
_BAND = 3.0  # resolution cells in a band of the map
_MOST_BINS = 64
_PRIOR_PLOTS = 10  # half of them with a Doppler
_BLUR = 4.0  # the variance that a plot at the threshold has beyond a strong one's
_MARGINS_KEPT = 400
_MARGINS_A_TIME = 30


def _surely(counts: Values) -> Values:
    """A count must be surely high, or a new target would be taken for clutter."""
    return np.asarray(counts - 2 * np.sqrt(counts) - 2)


class FalsePlots:
    """They are taken as Poisson, with margins that fall off exponentially.

    Args:
        expected: How many a CPI the detector was designed to give.
        in_nats: Whether its margins are known to have a mean of 1 in noise.

    Attributes:
        margin_scale: Their mean margin, or infinity while that is not known.
    """

    def __init__(self, space: Space, expected: float, *, in_nats: bool) -> None:
        n_bands = max(round(len(space.cells) / (_BAND * space.resolution)), 1)
        self._edges = np.linspace(space.cells.start, space.cells.stop, n_bands + 1)[1:-1]
        self._counts = np.full(n_bands, expected / n_bands)
        self._total = expected
        self._lacking = 0.0  # of the total, those with no Doppler
        # Clutter crowds some Dopplers. One bin is centred on zero.
        self._dopplers = np.zeros(min(2 * space.sampling.pulses, _MOST_BINS))
        self._doppler_edges = (np.arange(len(self._dopplers)) + 0.5) / len(self._dopplers) - 0.5
        self._cpis = 1.0  # the design rate counts as one CPI's worth
        self._margins: deque[float] = deque(maxlen=_MARGINS_KEPT)
        self._new_margins = 0
        self._least_scale = 1.0 if in_nats else 1e-12
        self.margin_scale = 1.0 if in_nats else math.inf

    def _bins(self, doppler: Values) -> Indices:
        return np.asarray(self._doppler_edges.searchsorted(doppler) % len(self._dopplers))

    def learn(self, plots: Records, rows: Indices) -> None:
        kept = 1 - 1 / _MEMORY_CPIS
        self._counts *= kept
        np.add.at(self._counts, self._edges.searchsorted(plots["cell"][rows]), 1.0)
        self._total = kept * self._total + len(rows)
        self._cpis = kept * self._cpis + 1
        doppler = plots["doppler"][rows]
        doppler = doppler[np.isfinite(doppler)]
        self._lacking = kept * self._lacking + len(rows) - len(doppler)
        self._dopplers *= kept
        np.add.at(self._dopplers, self._bins(doppler), 1.0)
        self._margins.extend(plots["margin"][rows].tolist())
        self._new_margins += len(rows)
        if self._new_margins >= _MARGINS_A_TIME:
            median = sorted(self._margins)[len(self._margins) // 2]
            self._new_margins = 0
            self.margin_scale = max(median / math.log(2), self._least_scale)

    def describe(self, plots: Records, n_tracks: int) -> None:
        """Fill in three fields of each plot.

        density: How many false ones a CPI there would be, if all the window were like its band.
        usual: The false ones' density at its Doppler or, if it has none, their share with none.
        blur: How many times a strong plot's variance its range has.
        """
        counts = self._counts[self._edges.searchsorted(plots["cell"])]
        local = _surely(counts) * (len(self._counts) / self._cpis)
        usual = max(self._total / self._cpis, _LEAST_RATE)
        now = len(plots) - n_tracks
        burst = now > max(usual, 4) and special.pdtrc(now - 1, usual) < 1e-3
        plots["density"] = np.maximum(local, now if burst else usual)
        lacking = (self._lacking + _PRIOR_PLOTS / 2) / (self._total + _PRIOR_PLOTS)
        counts = self._dopplers[self._bins(plots["doppler"])]
        crowded = _surely(counts) * len(self._dopplers) / (self._total + _PRIOR_PLOTS)
        steady = np.maximum(1 - lacking, crowded)
        plots["usual"] = np.where(np.isnan(plots["doppler"]), lacking, steady)
        plots["blur"] = 1 + _BLUR / (1 + np.maximum(plots["margin"], 0) / self.margin_scale / 2)
