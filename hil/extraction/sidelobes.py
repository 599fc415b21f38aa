"""How much of a target's echo a detector's other hypotheses can pick up."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.detectors.candidates import Candidates
from hil.dsp.doppler import folded
from hil.dsp.interference import InterferenceEstimate
from hil.dsp.interpolation import STEPS, RangeInterpolator
from hil.extraction.motion import Motion

_TIMES = np.linspace(-0.5, 0.5, 9)
# Amplitude against distance in bins. A brighter echo gets a taper with no far sidelobes.
_TAPERED = (0, 1, 1.5, 2.2, 6), (1, 0.5, 0.15, 0.02, 0)
_STEPPING = 0.04  # a path that walks in quarter cells puts spurs this far down at any Doppler
_SLACK = 0.25  # in cells and in bins, for the error of the estimate
_PEAKS_OVER_MEAN = 10.0  # of a fluctuating echo's spectrum
_OVER_FLOOR = 1.5  # a cell with less power than this, over the floor, is a valley between echoes


def skirt(interference: InterferenceEstimate, low: int, high: int) -> tuple[int, int]:
    """The first valley on each side of these cells. No valley parts them from an echo within that.

    A valley has under half of their power, or little more than the floor.
    """
    power = interference.power
    half = power[low : high + 1].max() / 2

    def valley(cell: int, step: int) -> int:
        while 0 <= cell < len(power):
            if power[cell] < max(half, _OVER_FLOOR * interference.floor[cell]):
                break
            cell += step
        return cell

    return valley(low - 1, -1), valley(high + 1, 1)


class Sidelobes:
    def __init__(
        self, interpolator: RangeInterpolator, n_pulses: int, notch: NDArray[np.float64]
    ) -> None:
        """`notch` lists the Dopplers that the clutter filter removes."""
        self._interpolator = interpolator
        self._n_pulses = n_pulses
        self._notch = notch

    def ceiling(self, target: Motion, candidates: Candidates) -> NDArray[np.float64]:
        """A quick bound on the square of `amplitude`, from the gap in range alone."""
        closest = np.abs(candidates["cell"] - target.cell)
        if self._interpolator.wraps:
            closest = np.minimum(closest, np.abs(len(self._interpolator.to_baseband) - closest))
        closest -= (np.abs(candidates["walk"]) + abs(target.walk)) / 2
        diffuse = max(target.energy, _PEAKS_OVER_MEAN * target.diffuse, 0)
        # A tone can show both at its own Doppler and in the notch.
        power = (diffuse**0.5 + 2 * target.tone**0.5) ** 2
        return np.asarray(power * self._in_range(np.maximum(closest, 0), candidates["sharp"]) ** 2)

    def amplitude(self, target: Motion, candidates: Candidates) -> NDArray[np.float64]:
        """The most that the target can give in each candidate, in units of the interference's."""
        n = self._n_pulses
        walk = candidates["walk"] - target.walk
        gap = candidates["cell"] - target.cell
        in_range = self._in_range(
            gap[:, None] + np.outer(walk, _TIMES), candidates["sharp"][:, None]
        )
        spread = np.mean(in_range**2, axis=1)
        by_power = np.isnan(candidates["doppler"])
        amplitude = np.sqrt(
            spread * np.where(by_power, max(target.energy, 0), _PEAKS_OVER_MEAN * target.diffuse)
        )
        if target.doppler is None or by_power.all():
            return np.asarray(amplitude)

        # An echo that crosses the path's cell in part of the CPI is that much wider in Doppler.
        doppler = np.nan_to_num(candidates["doppler"])
        bins = n * folded(doppler - target.doppler)[:, None] + np.outer(
            candidates["drift"] - target.drift, _TIMES
        )
        in_doppler = self._in_doppler(
            np.abs(bins) - np.abs(walk)[:, None] / 2, candidates["tapered"][:, None]
        )
        floor = _STEPPING * (candidates["walk"] != 0)[:, None]
        tone = np.mean(in_range * np.maximum(in_doppler, floor), axis=1)
        if len(self._notch):  # what the clutter filter takes from an echo shows up in its notch
            taken = self._in_doppler(
                self._to_notch(target.doppler, target.drift, target.walk), False
            )
            shown = self._in_doppler(
                self._to_notch(doppler, candidates["drift"], candidates["walk"]),
                candidates["tapered"],
            )
            closest = np.abs(gap) - (np.abs(candidates["walk"]) + abs(target.walk)) / 2
            tone += taken * shown * self._in_range(np.maximum(closest, 0), candidates["sharp"])
        return np.asarray(amplitude + np.sqrt(target.tone) * tone * ~by_power)

    def _in_range(self, cells: Any, sharp: Any) -> NDArray[np.float64]:
        envelopes = self._interpolator.sidelobes
        cells = np.abs(cells)
        if self._interpolator.wraps:
            cells = np.minimum(cells, np.abs(len(self._interpolator.to_baseband) - cells))
        steps = (STEPS * (cells - _SLACK)).clip(0, envelopes.shape[1] - 1).astype(int)
        return np.asarray(np.sqrt(envelopes[sharp.astype(int), steps]))

    def _in_doppler(self, bins: Any, tapered: Any) -> NDArray[np.float64]:
        n = self._n_pulses
        bins = np.clip(bins - _SLACK, 0, n / 2)
        dirichlet = 1 / np.maximum(n * np.sin(np.pi * bins / n), 1)
        return np.asarray(np.where(tapered, np.interp(bins, *_TAPERED), dirichlet))

    def _to_notch(self, doppler: Any, drift: Any, walk: Any) -> Any:
        nearest = np.abs(folded(np.subtract.outer(doppler, self._notch))).min(axis=-1)
        return self._n_pulses * nearest - (np.abs(drift) + np.abs(walk)) / 2
