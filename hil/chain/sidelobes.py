"""How much of a target's echo a detector's other hypotheses can pick up."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.chain.motion import Motion
from hil.dsp.doppler import folded
from hil.dsp.interpolation import STEPS, RangeInterpolator

_TIMES = np.linspace(-0.5, 0.5, 9)
_HAMMING = (0, 1, 1.5, 2.2), (1, 0.5, 0.15, 0.01)  # amplitude against distance in bins
_STEPPING = 0.04  # a path that walks in quarter cells puts spurs this far down at any Doppler
_SLACK = 0.25  # in cells and in bins, for the error of the estimate
_PEAKS_OVER_MEAN = 10.0  # of a fluctuating echo's spectrum


class Sidelobes:
    def __init__(
        self, interpolator: RangeInterpolator, n_pulses: int, notch: NDArray[np.float64]
    ) -> None:
        """`notch` lists the Dopplers that the clutter filter removes."""
        self._interpolator, self._n_pulses, self._notch = interpolator, n_pulses, notch

    def amplitude(self, target: Motion, peaks: NDArray[np.void]) -> NDArray[np.float64]:
        """At most, in each peak's hypothesis, if they share a beam."""
        n, walk = self._n_pulses, peaks["walk"] - target.walk
        gap = peaks["cell"] - target.cell
        in_range = self._in_range(gap[:, None] + np.outer(walk, _TIMES), peaks["sharp"][:, None])
        spread = np.mean(in_range**2, axis=1)
        by_power = np.isnan(peaks["doppler"])
        amplitude = np.sqrt(
            spread * np.where(by_power, max(target.energy, 0), _PEAKS_OVER_MEAN * target.diffuse)
        )
        if target.doppler is None:
            return np.asarray(amplitude)

        # An echo that crosses the path's cell in part of the CPI is that much wider in Doppler.
        doppler = np.nan_to_num(peaks["doppler"])
        bins = n * folded(doppler - target.doppler)[:, None] + np.outer(
            peaks["drift"] - target.drift, _TIMES
        )
        in_doppler = self._in_doppler(
            np.abs(bins) - np.abs(walk)[:, None] / 2, peaks["tapered"][:, None]
        )
        floor = _STEPPING * (peaks["walk"] != 0)[:, None]
        tone = np.mean(in_range * np.maximum(in_doppler, floor), axis=1)
        if len(self._notch):  # what the clutter filter takes from an echo shows up in its notch
            taken = self._in_doppler(
                self._to_notch(target.doppler, target.drift, target.walk), False
            )
            shown = self._in_doppler(
                self._to_notch(doppler, peaks["drift"], peaks["walk"]), peaks["tapered"]
            )
            closest = np.abs(gap) - (np.abs(peaks["walk"]) + abs(target.walk)) / 2
            tone += taken * shown * self._in_range(np.maximum(closest, 0), peaks["sharp"])
        return np.asarray(amplitude + np.sqrt(target.tone) * tone * ~by_power)

    def _in_range(self, cells: Any, sharp: Any) -> NDArray[np.float64]:
        envelopes, cells = self._interpolator.sidelobes, np.abs(cells)
        if self._interpolator.wraps:
            cells = np.minimum(cells, np.abs(len(self._interpolator.to_baseband) - cells))
        steps = (STEPS * (cells - _SLACK)).clip(0, envelopes.shape[1] - 1).astype(int)
        return np.asarray(np.sqrt(envelopes[sharp.astype(int), steps]))

    def _in_doppler(self, bins: Any, tapered: Any) -> NDArray[np.float64]:
        n = self._n_pulses
        bins = np.clip(bins - _SLACK, 0, n / 2)
        dirichlet = 1 / np.maximum(n * np.sin(np.pi * bins / n), 1)
        hamming = np.maximum(np.interp(bins, *_HAMMING), 0.16 / n)
        return np.asarray(np.where(tapered, hamming, dirichlet))

    def _to_notch(self, doppler: Any, drift: Any, walk: Any) -> Any:
        nearest = np.abs(folded(np.subtract.outer(doppler, self._notch))).min(axis=-1)
        return self._n_pulses * nearest - (np.abs(drift) + np.abs(walk)) / 2
