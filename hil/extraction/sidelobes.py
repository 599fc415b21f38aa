"""How much of a target's echo a detector's other hypotheses can pick up."""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hil.detectors.candidates import Candidates
from hil.dsp.interference import InterferenceEstimate
from hil.dsp.interpolation import STEPS, RangeInterpolator
from hil.extraction.motion import Motion
from hil.extraction.tones import folded
from hil.simd.jit import compiled, entry_point

Reals = NDArray[np.float64]

_TIMES = np.linspace(-0.5, 0.5, 9)
# A distance in bins, and the amplitude there. A brighter echo gets a taper with no far sidelobes.
_TAPERED = (0.0, 1.0), (1.0, 0.5), (1.5, 0.15), (2.2, 0.02), (6.0, 0.0)
_STEPPING = 0.04  # a path that walks in quarter cells puts spurs this far down at any Doppler
_SLACK = 0.25  # in cells and in bins, for the error of the estimate
_PEAKS_OVER_MEAN = 10.0  # of a fluctuating echo's spectrum
# The most that clearing leaves of a bright echo's tone, and of its power in each other bin.
_TONE_LEFT = 2.0
_DIFFUSE_LEFT = 20.0
_NEGLIGIBLE = 0.05  # a leak below this, in units of the interference, covers no candidate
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


class _Shape(NamedTuple):
    """How a point's echo spreads."""

    envelopes: Reals  # (plain or sharp, distance in steps), in amplitude
    ring: float  # the cells after which range wraps round, or infinity
    n_pulses: float
    notch: Reals  # the Dopplers that the clutter filter removes


class _Target(NamedTuple):
    """A `Motion`, with NaN for no Doppler."""

    cell: float
    walk: float
    doppler: float
    drift: float
    energy: float
    tone: float
    diffuse: float


class Sidelobes:
    def __init__(self, interpolator: RangeInterpolator, n_pulses: int, notch: Reals) -> None:
        """`notch` lists the Dopplers that the clutter filter removes."""
        self._interpolator = interpolator
        self._n_pulses = n_pulses
        self._notch = notch

    @cached_property
    def _shape(self) -> _Shape:
        interpolator = self._interpolator
        ring = float(len(interpolator.to_baseband)) if interpolator.wraps else math.inf
        return _Shape(np.sqrt(interpolator.sidelobes), ring, float(self._n_pulses), self._notch)

    def leaks(self, motion: Motion, found: np.void, candidates: Candidates) -> Reals:
        """The most power that an echo, which was `found` so, can put into each candidate."""
        # The detector may have seen more than the estimate, whose beam and taper are not the same.
        seen = motion.tone if motion.doppler is not None else motion.energy
        gain = max(float(found["power"]) / max(seen, 1), 1.0)
        doppler = math.nan if motion.doppler is None else motion.doppler
        place = motion.cell, motion.walk, doppler, motion.drift
        target = _Target(*map(float, (*place, motion.energy, motion.tone, motion.diffuse)))
        leaks = np.empty(len(candidates))
        _leak(self._shape, target, gain, bool(found["cleared"]), candidates, leaks)
        return leaks


@compiled
def _in_range(shape: _Shape, cells: float, sharp: bool) -> float:
    cells = min(abs(cells), abs(shape.ring - abs(cells)))
    step = int(min(max(STEPS * (cells - _SLACK), 0), shape.envelopes.shape[1] - 1))
    return float(shape.envelopes[int(sharp), step])


@compiled
def _in_doppler(shape: _Shape, bins: float, tapered: bool) -> float:
    n = shape.n_pulses
    bins = min(max(bins - _SLACK, 0), n / 2)
    if not tapered:
        return 1 / max(n * math.sin(math.pi * bins / n), 1)
    for index in range(1, len(_TAPERED)):
        start, high = _TAPERED[index - 1]
        end, low = _TAPERED[index]
        if bins < end:
            return high + (low - high) * (bins - start) / (end - start)
    return 0.0


@compiled
def _to_notch(shape: _Shape, doppler: float, drift: float, walk: float) -> float:
    nearest = 1.0
    for each in shape.notch:
        nearest = min(nearest, abs(folded(doppler - each)))
    return shape.n_pulses * nearest - (abs(drift) + abs(walk)) / 2


@compiled
def _ceiling(shape: _Shape, target: _Target, candidate: Any) -> float:
    """A quick bound on the square of `_amplitude`, from the gap in range alone."""
    closest = abs(candidate.cell - target.cell)
    closest = min(closest, abs(shape.ring - closest))
    closest -= (abs(candidate.walk) + abs(target.walk)) / 2
    diffuse = max(target.energy, _PEAKS_OVER_MEAN * target.diffuse, 0.0)
    # A tone can show both at its own Doppler and in the notch.
    amplitude = math.sqrt(diffuse) + 2 * math.sqrt(target.tone)
    return (amplitude * _in_range(shape, max(closest, 0.0), candidate.sharp)) ** 2


@compiled
def _amplitude(shape: _Shape, target: _Target, candidate: Any) -> float:
    """The most that the target can give in the candidate, in units of the interference's."""
    walk = candidate.walk - target.walk
    gap = candidate.cell - target.cell
    toneless = math.isnan(candidate.doppler + target.doppler)
    floor = _STEPPING * (candidate.walk != 0)
    spread = tone = 0.0
    for time in _TIMES:
        in_range = _in_range(shape, gap + walk * time, candidate.sharp)
        spread += in_range**2 / len(_TIMES)
        if not toneless:
            bins = shape.n_pulses * folded(candidate.doppler - target.doppler)
            bins += (candidate.drift - target.drift) * time
            # An echo that crosses the path's cell in part of the CPI is that much wider in Doppler.
            in_doppler = _in_doppler(shape, abs(bins) - abs(walk) / 2, candidate.tapered)
            tone += in_range * max(in_doppler, floor) / len(_TIMES)
    if len(shape.notch) and not toneless:
        # What the clutter filter takes from an echo shows up in its notch.
        own = _to_notch(shape, target.doppler, target.drift, target.walk)
        other = _to_notch(shape, candidate.doppler, candidate.drift, candidate.walk)
        shown = _in_doppler(shape, own, False) * _in_doppler(shape, other, candidate.tapered)
        closest = abs(gap) - (abs(candidate.walk) + abs(target.walk)) / 2
        tone += shown * _in_range(shape, max(closest, 0.0), candidate.sharp)
    by_power = math.isnan(candidate.doppler)
    diffuse = max(target.energy, 0.0) if by_power else _PEAKS_OVER_MEAN * target.diffuse
    return math.sqrt(spread * diffuse) + math.sqrt(target.tone) * tone


@entry_point
def _leak(
    shape: _Shape, target: _Target, gain: float, cleared: bool, candidates: Candidates, leaks: Reals
) -> None:
    # Clearing takes its tone. But an echo that fluctuates can be bright in only a few of its bins.
    tone = min(target.tone, _TONE_LEFT / gain)
    diffuse = min(target.diffuse, _DIFFUSE_LEFT / gain)
    left = _Target(*target[:4], tone + shape.n_pulses * diffuse, tone, diffuse)
    for index, candidate in enumerate(candidates):
        source = left if candidate.cleared and not cleared else target
        matters = gain * _ceiling(shape, source, candidate) > _NEGLIGIBLE
        leaks[index] = gain * _amplitude(shape, source, candidate) ** 2 if matters else 0.0
