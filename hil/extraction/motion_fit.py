"""The kernel that fits a line and a tone to one echo's patch."""

import math
from typing import NamedTuple

import numpy as np

from hil.dsp.matched_filter import Data
from hil.extraction.beam_patch import (
    STEPS,
    Floats,
    Grid,
    Line,
    Positions,
    Reals,
    along,
    amplitudes,
    fit,
    powers,
)
from hil.extraction.tones import (
    Tone,
    Tones,
    diffuse,
    energy,
    folded,
    history,
    keeps_phase,
    refined,
    strongest,
    total_energy,
)
from hil.simd.jit import compiled, entry_point

_SHIFT = 12  # positions; how far the path's middle may move from a good guess
_WORTH_FOLLOWING = 30.0  # a weaker tone is too near the noise to be traced out of its cell


class Walks(NamedTuple):
    """Those that are tried, in cells a CPI."""

    reach: float
    coarse: Reals
    fine: Reals


class Start(NamedTuple):
    """A `Guess`, as the kernel takes it. No Doppler is NaN."""

    middle: int
    walk: float
    doppler: float
    drift: float
    slack: float
    searched: bool


@compiled
def _best(energies: Reals, middles: Positions, walks: Reals) -> Line:
    best = 0
    for index in range(len(walks)):
        best = index if energies[index] > energies[best] else best
    return Line(middles[best], walks[best])


@compiled
def _by_power(grid: Grid, patch: Data, walks: Reals, near: int, cells: float) -> Line:
    quarter = STEPS // 4
    segments = powers(grid, patch, near)
    energies, middles = fit(grid, segments, near, quarter * round(4 * cells), quarter, walks)
    return _best(energies, middles, walks)


@compiled
def _meet(grid: Grid, line: Line, tone: Tone, other: Line, found: Tone) -> bool:
    """Whether the other line and tone pass through this cell and Doppler."""
    cells = (other.middle - line.middle) / STEPS
    bins = len(grid.time) * folded(found.doppler - tone.doppler)
    for time in grid.time:
        near = abs(bins + found.drift * time) < 1.5 + abs(other.walk) / 2
        if near and abs(cells + other.walk * time) < 1:
            return True
    return False


@compiled
def _acquire(
    grid: Grid, tones: Tones, walks: Walks, patch: Data, start: Start
) -> tuple[Line, Tone]:
    """A path and a tone that are near enough to be refined."""
    line = Line(start.middle, start.walk)
    tone = Tone(start.doppler, start.drift)
    toneless = math.isnan(start.doppler)
    samples = along(grid, patch, line)
    seen = math.inf if toneless else energy(samples, tone)
    if not toneless and (start.searched or seen < _WORTH_FOLLOWING):
        return line, tone
    # The detector may have caught a fast target in only the part of the CPI spent in one cell.
    cells = 1 + start.slack if toneless else walks.reach / 2
    other = _by_power(grid, patch, walks.coarse, line.middle, cells)
    others = along(grid, patch, other)
    height, found = strongest(tones, others)
    if toneless:
        own, tone = strongest(tones, samples)
        better = height >= own
    else:
        better = _meet(grid, line, tone, other, found) and energy(others, found) > 1.5 * seen
    return (other, found) if better else (line, tone)


@entry_point
def fit_motion(
    grid: Grid, tones: Tones, walks: Walks, patch: Data, start: Start
) -> tuple[Floats, int, int, float, float, float, float, float, float, float]:
    """Gives, in order:

    The segments, and the middle near which they were fitted.
    The line's middle and walk. The tone's Doppler, or NaN, and its drift.
    The energy along the line, the tone's part of it, and the power in each other bin.
    By how much the best line that recedes has more energy than the best that approaches.
    """
    first, tone = _acquire(grid, tones, walks, patch, start)
    samples = along(grid, patch, first)
    tone = refined(tones, samples, tone)
    steady = keeps_phase(tones, samples, tone, not math.isnan(start.doppler))
    if steady:
        segments = amplitudes(grid, patch, history(len(samples), tone))
    else:
        segments = powers(grid, patch, first.middle)
    energies, middles = fit(grid, segments, first.middle, np.int64(_SHIFT), np.int64(1), walks.fine)
    line = _best(energies, middles, walks.fine)
    receding = approaching = 0.0
    for index, walk in enumerate(walks.fine):
        receding = max(receding, energies[index] * (walk > 0))
        approaching = max(approaching, energies[index] * (walk < 0))

    samples = along(grid, patch, line)
    total = total_energy(samples)
    measured = math.nan, 0.0, total, 0.0, total / len(samples) - 1
    if steady:
        tone = refined(tones, samples, tone)
        spread = diffuse(tones, samples, tone)
        measured = tone.doppler, tone.drift, total, energy(samples, tone), spread
    return segments, first.middle, line.middle, line.walk, *measured, receding - approaching


@entry_point
def fit_walks(grid: Grid, segments: Floats, near: int, walks: Reals) -> tuple[Reals, Positions]:
    """The energy along each of these walks through `fit_motion`'s segments, and its best middle."""
    return fit(grid, segments, near, np.int64(_SHIFT), np.int64(1), walks)
