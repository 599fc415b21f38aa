"""Clutter that fills many cells, such as trees, rain or sea: its level at each Doppler and range.

The level is a running median over range, which ignores a target and keeps an edge. With too few
cells for that, the median runs over Doppler. It is averaged over time for as long as each new CPI
agrees with the average, so a faint colour is learned and a gust is followed at once.
"""

import math
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from hil.dsp.bright_echoes import bright_bins, filled_by
from hil.dsp.interference import Mask, beside_in_doppler, widen
from hil.dsp.medians import median, ranked_in_columns, running_medians
from hil.dsp.significance import power_for, upper_limit
from hil.dsp.survey import Map
from hil.simd.jit import entry_point

FEWEST_CELLS = 12  # with fewer, one echo could fill half of them

_ECHOES_FILL = 24  # cells: a person, with their ghosts and a mixer's images
_HALF_WINDOW = 30  # cells, which is more than that
_LOWEST_SHARE = 0.25
_CHANCE = 1e-6  # that noise passes for clutter in one bin
_HISTORY = 16  # CPIs
_EFFICIENCY = 0.5  # a median is worth about this share of its samples
_MODEL_ERROR = 1 / 2500  # a variance; it keeps a long history from chasing colour of under 10%
_TYPICAL_NATS = 14.0  # the threshold at which the estimate's own error is allowed for
_FEWEST_BINS = 17  # in a median over Doppler; a target fills about six
_MOST_BINS = 65
_QUIETEST = 5  # one bin in this many is taken to be clear
_EDGE_ERROR = 8  # a median can misplace an edge by this part of its window
_LIFTED = 1.3  # over the typical median; a lower one is not worth measuring again
_STRONG = 4.0  # over the noise; from here a bin shows the clutter's own fluctuation
_TAIL_POWER = 3  # takes the upper quartile of K-distributed spikes past the highest in a long run
_FEWEST_SPIKES = 5  # fewer peaks along range are one or two echoes, and show no tail
_OVER_THIRD = 5.0  # one that is this far over the third highest is no spike, whatever their spread
_SPECKLE = 2.5  # what one bin can have over its cell's texture
_TEXTURE_MARGIN = 1.5  # a cell's few clutter bins fix its texture only this well


@dataclass(frozen=True)
class Colour:
    """Each is (bin, cell), over the level of the clear Dopplers, and 1 where there is only noise.

    Attributes:
        typical: The clutter's median level.
        local: The same, but right up to the clutter's edges.
        bound: That, with a margin for the estimate's error.
    """

    typical: Map
    local: Map
    bound: Map

    @property
    def raised(self) -> NDArray[np.bool_]:
        return self.bound > 1


class AreaClutter:
    """Give it a source's maps in order. Noise correlates over `cells_a_sample` cells."""

    def __init__(self, cells_a_sample: float, *, wraps: bool) -> None:
        self._ends: Literal["wrap", "nearest"] = "wrap" if wraps else "nearest"
        self._cells_a_sample = cells_a_sample
        # An echo is wider in finely sampled data, and must still fill under half of the window.
        self._width = 2 * round(_HALF_WINDOW * max(cells_a_sample / 2, 1)) + 1
        self._average: Map = np.empty((0, 0), np.float32)  # of the logarithm
        self._count = 0

    def forget(self) -> None:
        self._count = 0

    def measure(self, power: Map, usable: Mask, looks: int, bins_a_sample: float) -> Colour:
        """The colour of one map whose floor is roughly flat, from that map alone."""
        level, samples = self._level(power, usable, looks, bins_a_sample)
        return self._colour(level, samples, samples, usable)

    def learn(self, power: Map, usable: Mask, looks: int, bins_a_sample: float) -> Colour:
        """The same, with the help of the earlier maps."""
        level, samples = self._level(power, usable, looks, bins_a_sample)
        if self._average.shape != level.shape:
            self._average = np.zeros(level.shape, np.float32)
            self._count = 0
        self._count = min(self._count + 1, _HISTORY)
        now = np.log(level)
        below, above = (math.log(upper_limit(samples, x)) for x in (_CHANCE, 1 - _CHANCE))
        risen = np.empty(level.shape, bool)
        _average_in(now.ravel(), self._count, below, above, self._average.ravel(), risen.ravel())
        pooled = 1 / (1 / (samples * self._count) + _MODEL_ERROR)
        learnt = _over_clear_bins(np.exp(self._average), pooled)
        if not risen.any():
            return self._colour(learnt, pooled, pooled, usable)
        self._average[risen] = now[risen]
        worth = np.where(risen, np.float32(samples), np.float32(pooled))
        return self._colour(np.where(risen, level, learnt), worth, pooled, usable)

    def _level(
        self, power: Map, usable: Mask, looks: int, bins_a_sample: float
    ) -> tuple[Map, float]:
        """The running median over the clear Dopplers' level, and the samples that it is worth."""
        n_bins = len(power)
        (cells,) = np.nonzero(usable)
        tested = power if len(cells) == len(usable) else power.take(cells, axis=1)
        if FEWEST_CELLS <= len(cells) < 2 * _ECHOES_FILL:
            # One person's echoes could fill half of these, so a lower rank stands for the median.
            share = max(1 - _ECHOES_FILL / len(cells), _LOWEST_SHARE)
            rank = int(share * len(cells))
            level = np.partition(tested, rank, axis=1)[:, [rank]].repeat(len(cells), axis=1)
            independent = 2 * share * len(cells) / self._cells_a_sample
        elif len(cells) >= FEWEST_CELLS:
            width = min(self._width, len(cells))
            level = _without_echoes(tested, width, looks)
            independent = width / self._cells_a_sample
        elif (width := min(n_bins // 4 | 1, _MOST_BINS)) >= _FEWEST_BINS:
            ring = np.pad(tested.T, ((0, 0), (width, width)), "wrap")
            level = running_medians(ring, width)[:, width:-width].T
            independent = width / bins_a_sample
        else:
            return np.ones_like(power), 1.0
        # With few bins, the clear Dopplers' level has much of an error too.
        independent /= 1 + _QUIETEST * bins_a_sample / n_bins
        samples = max(_EFFICIENCY * looks * independent, 1.0)
        level = _over_clear_bins(np.add(level, np.float32(1e-20), order="C"), samples)
        if len(cells) < len(usable):
            level = level.take(np.searchsorted(cells, np.arange(len(usable))), axis=1, mode="clip")
        return level, samples

    def _colour(self, level: Map, worth: Map | float, samples: float, usable: Mask) -> Colour:
        raised = level > upper_limit(samples, _CHANCE)
        if not raised.any():
            return Colour(*3 * [np.ones_like(level)])
        # A spectrum's skirts are too faint to be significant, but they lie beside its core.
        raised = beside_in_doppler(raised) & (level > 1)
        typical = np.where(raised, level, np.float32(1))
        if np.count_nonzero(usable) >= FEWEST_CELLS:
            # At an edge the median is among the clutter's weakest cells, so look further in.
            near, inner = (
                ndimage.maximum_filter1d(typical, self._width // part | 1, axis=1, mode=self._ends)
                for part in (_EDGE_ERROR, 2)
            )
            level = np.where(near > _STRONG, inner, near)
            raised = level > 1
        margin = power_for(_TYPICAL_NATS, worth) / _TYPICAL_NATS
        local = np.where(raised, level, np.float32(1))
        return Colour(typical, local, np.where(raised, level * np.float32(margin), np.float32(1)))


@entry_point
def _average_in(
    now: Map, count: int, below: float, above: float, average: Map, risen: Mask
) -> None:
    """What this map rules out is forgotten at once, so that a gust neither hides nor lingers."""
    share = np.float32(1 / count)
    for index in range(len(now)):
        mean = average[index] + share * (now[index] - average[index])
        lowest = now[index] - np.float32(below)
        risen[index] = mean < lowest
        average[index] = min(max(mean, lowest), now[index] - np.float32(above))


def _without_echoes(power: Map, width: int, looks: int) -> Map:
    """The running median over range, of what is not a bright echo. A few people would raise it."""
    level = running_medians(power, width)
    contrast = power * np.float32(upper_limit(looks, 0.5)) / (level + np.float32(1e-20))
    bright = bright_bins(contrast, looks)
    if not bright.any():
        return level
    lifted = level.max(axis=1) > _LIFTED * median(level.ravel())
    (rows,) = np.nonzero(bright.any(axis=1) & lifted)
    if len(rows):
        echoes = widen(filled_by(bright, contrast, looks)[rows])
        level[rows] = running_medians(power[rows], width, ~echoes)
    return level


@entry_point
def _divide_by_clear(level: Map, limit: float, base: Map) -> None:
    sums = np.empty_like(base)
    counts = np.empty_like(base)
    for _ in range(2):
        sums[:] = 0
        counts[:] = 0
        for row in level:
            for cell in range(len(base)):
                clear = np.float32(row[cell] <= base[cell] * np.float32(limit))
                sums[cell] += clear * row[cell]
                counts[cell] += clear
        for cell in range(len(base)):
            base[cell] = sums[cell] / counts[cell]
    for row in level:
        for cell in range(len(base)):
            row[cell] /= base[cell]


def _over_clear_bins(level: Map, samples: float) -> Map:
    """Each cell's spectrum over the mean of its bins that hold no more than its quietest do.

    It overwrites `level`.
    """
    base = ranked_in_columns(level, len(level) // _QUIETEST)
    _divide_by_clear(level, upper_limit(samples, 0.01), base)
    return level


@dataclass(frozen=True)
class Spikes:
    """Spiky clutter is Gaussian in each cell, with a power, its texture, that varies among cells.

    Attributes:
        textures: (cell), over the colour's bound, from each cell's own clutter bins. A slow target
            raises them as a spike does.
        highest: The most, over the typical level, that a spike could well reach in one bin.
    """

    textures: NDArray[np.float32]
    highest: float

    @classmethod
    def of(cls, colour: Colour, power: Map, usable: Mask) -> Self:
        def over(level: Map, least: float) -> NDArray[np.float32]:
            strong = (level > least) & usable
            ratios = np.sum(power / level * strong, axis=0)
            return np.asarray(ratios / np.maximum(strong.sum(axis=0), 1), np.float32)

        # In a few cells, the colour is each one's own already, and only a target could raise it.
        if colour.typical.max() <= _STRONG or np.count_nonzero(usable) < FEWEST_CELLS:
            return cls(np.ones(len(usable), np.float32), 0.0)
        own = over(colour.typical, _STRONG)
        peaks = np.sort(own[(own > 0) & (own >= ndimage.maximum_filter1d(own, 3))])
        if len(peaks) < _FEWEST_SPIKES:
            return cls(np.ones(len(usable), np.float32), 0.0)
        # Near its edge, spiky clutter has a far lower median than further in.
        textures = np.maximum(_TEXTURE_MARGIN * over(colour.bound, _STRONG / 2), 1)
        by_spread = peaks[3 * len(peaks) // 4 - 1] ** _TAIL_POWER
        highest = _SPECKLE * min(by_spread, _OVER_THIRD * peaks[-3])
        return cls(textures, float(highest))
