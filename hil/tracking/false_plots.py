"""What a plot would look like if there were no target, learnt from the plots that no track took."""

import math
from collections import deque

import numpy as np
from scipy import special

from hil.tracking.space import Indices, Records, Space

_MEMORY_CPIS = 200
_LEAST_RATE = 0.02  # plots a CPI; no quiet spell proves that there are fewer
_BAND = 3.0  # resolution cells in a band of the map
_PRIOR_PLOTS = 10  # half of them with a Doppler
_BLUR = 4.0  # the variance that a plot at the threshold has beyond a strong one's
_MARGINS_KEPT, _MARGINS_A_TIME = 400, 30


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
        self._counts, self._total = np.full(n_bands, expected / n_bands), expected
        self._lacking = 0.0  # of the total, those with no Doppler
        self._cpis = 1.0  # the design rate counts as one CPI's worth
        self._margins: deque[float] = deque(maxlen=_MARGINS_KEPT)
        self._new_margins, self._least_scale = 0, 1.0 if in_nats else 1e-12
        self.margin_scale = 1.0 if in_nats else math.inf

    def learn(self, plots: Records, rows: Indices) -> None:
        kept = 1 - 1 / _MEMORY_CPIS
        self._counts *= kept
        np.add.at(self._counts, self._edges.searchsorted(plots["cell"][rows]), 1.0)
        self._total, self._cpis = kept * self._total + len(rows), kept * self._cpis + 1
        self._lacking = kept * self._lacking + np.isnan(plots["doppler"][rows]).sum()
        self._margins.extend(plots["margin"][rows].tolist())
        self._new_margins += len(rows)
        if self._new_margins >= _MARGINS_A_TIME:
            median, self._new_margins = sorted(self._margins)[len(self._margins) // 2], 0
            self.margin_scale = max(median / math.log(2), self._least_scale)

    def describe(self, plots: Records, n_tracks: int) -> None:
        """Fill in three fields of each plot.

        density: How many false ones a CPI there would be, if all the window were like its band.
        usual: The share of false ones that, like it, have a Doppler or lack one.
        blur: How many times a strong plot's variance its range has.
        """
        counts = self._counts[self._edges.searchsorted(plots["cell"])]
        # A band's count must be surely high, or a new target would be taken for clutter.
        local = (counts - 2 * np.sqrt(counts) - 2) * (len(self._counts) / self._cpis)
        usual, now = max(self._total / self._cpis, _LEAST_RATE), len(plots) - n_tracks
        burst = now > max(usual, 4) and special.pdtrc(now - 1, usual) < 1e-3
        plots["density"] = np.maximum(local, now if burst else usual)
        lacking = (self._lacking + _PRIOR_PLOTS / 2) / (self._total + _PRIOR_PLOTS)
        plots["usual"] = np.where(np.isnan(plots["doppler"]), lacking, 1 - lacking)
        plots["blur"] = 1 + _BLUR / (1 + np.maximum(plots["margin"], 0) / self.margin_scale / 2)
