"""Echoes that stand far out of the range-Doppler map, and all of the map that they spill into.

A bright echo is a target, and it is also interference to any dim one near it. So it is reported
from the map, and then whitened away like clutter before the dim ones are searched for.
"""

import numpy as np
from numpy.typing import NDArray

from hil.dsp.interference import Mask, Powers
from hil.dsp.medians import ranked_in_columns
from hil.dsp.significance import upper_limit
from hil.dsp.survey import Map, MapMask, Survey
from hil.simd.jit import entry_point

# In its own beam, under both tapers. A weaker echo's sidelobes are below any usual threshold.
_BRIGHT = 40.0

_CHANCE = 1e-10  # that noise passes for a bright echo in one bin
_SKIRT_CHANCE = 0.01  # and for the skirt of one
_MARGIN = 2.0  # on the power of an echo, which one CPI's map gives only roughly
_MAIN_LOBE = 0.01  # of a point's peak; the cells that get less hold its sidelobes
_BROAD = 0.7  # of the bins; in a short CPI, a very bright tone's main lobe fills nearly as many
_RISE = 2.5  # over a valley's power; chance seldom gives that, so past it lies another echo
_RIPPLE = 4.0  # the peaks of sidelobes over their mean
_LOOSE = 0.25  # of the envelope; a fit of the sidelobes with this error says nothing of them
_FAINTEST = 0.03  # of the noise; a weaker sidelobe is ignored


def brightness(looks: int) -> float:
    """The least mean power of this many channels that is bright, over the interference."""
    return max(1 + _BRIGHT / looks, upper_limit(looks, _CHANCE))


def bright_bins(contrast: Map, looks: int) -> MapMask:
    return contrast > brightness(looks)


@entry_point
def _flood(seeds: NDArray[np.int64], contrast: Map, level: float, filled: MapMask) -> None:
    """From these flat indices, which are filled already, across all that is over the level."""
    n_bins, n_cells = contrast.shape
    waiting = np.empty(contrast.size, np.int64)
    count = len(seeds)
    for index in range(count):
        waiting[index] = seeds[index]
    while count:
        count -= 1
        row, cell = divmod(waiting[count], n_cells)
        for down, along in (1, 0), (-1, 0), (0, 1), (0, -1):
            at = (row + down) % n_bins, min(max(cell + along, 0), n_cells - 1)
            if not filled[at] and contrast[at] > level:
                filled[at] = True
                waiting[count] = at[0] * n_cells + at[1]
                count += 1


def filled_by(bright: MapMask, contrast: Map, looks: int) -> MapMask:
    """The bright bins, and the skirts that touch them. The last Doppler is next to the first."""
    filled = bright.copy()
    _flood(np.flatnonzero(bright), _plain(contrast), upper_limit(looks, _SKIRT_CHANCE), filled)
    return filled


def strongest_beside(values: Map, *, wraps: bool = False) -> Map:
    """Of each bin and those in the cells on both sides."""
    most = values.copy()
    np.maximum(most[:, 1:], values[:, :-1], out=most[:, 1:])
    np.maximum(most[:, :-1], values[:, 1:], out=most[:, :-1])
    if wraps:
        most[:, [0, -1]] = np.maximum(most[:, [0, -1]], values[:, [-1, 0]])
    return most


@entry_point
def _cast(sources: Map, sidelobes: Powers, nearest: int, wraps: bool, shadow: Map) -> None:
    n_cells = sources.shape[1]
    for row in range(len(sources)):
        for cell in range(n_cells):
            power = sources[row, cell]
            if power <= 0:
                continue
            for distance in range(nearest, len(sidelobes)):
                sidelobe = power * sidelobes[distance]
                if sidelobe < _FAINTEST:
                    break
                for other in cell - distance, cell + distance:
                    if wraps or 0 <= other < n_cells:
                        shadow[row, other % n_cells] = max(shadow[row, other % n_cells], sidelobe)


@entry_point
def _descend(power: Powers, reached: Mask) -> None:
    """Widen the `reached` cells down each slope of the power, as far as a valley."""
    for step in 1, -1:
        lowest = 0.0
        for cell in np.arange(len(power))[::step]:
            if reached[cell]:
                lowest = power[cell]
            elif power[cell] < _RISE * lowest:
                reached[cell] = True
                lowest = min(lowest, power[cell])
            else:
                lowest = 0.0


def _diffuse(contrast: Map, filled: MapMask, looks: int) -> NDArray[np.float32]:
    """(cell): what an echo that does not keep its phase adds to every bin, however low chance
    leaves some. It reaches as far as the cells beside it stay over the interference."""
    cores = filled.sum(axis=0, dtype=np.int16) > _BROAD * len(filled)
    if not cores.any():
        return np.zeros(len(cores), np.float32)
    middles = (ranked_in_columns(contrast, (len(contrast) - n) // 2) for n in (0, 1))
    floor = sum(middles) / np.float32(2 * upper_limit(looks, 0.5))
    stretch = np.cumsum(~(over := cores | (floor > 1)))  # cells that are joined have the same
    reached = over & (np.bincount(stretch, cores)[stretch] > 0)
    return np.asarray(_MARGIN * np.maximum(floor - 1, 0) * reached, np.float32)


def _plain(values: Map) -> Map:
    """Any other type or layout would compile the kernel again, perhaps in a live run."""
    return np.ascontiguousarray(values, np.float32)


class Shadows:
    """`sidelobes` is a point's power at each distance in cells, at most, and never rises."""

    def __init__(self, sidelobes: Powers, *, wraps: bool, mirrors: bool) -> None:
        self._sidelobes = np.ascontiguousarray(sidelobes, float)
        self._main_lobe = int(np.count_nonzero(sidelobes > _MAIN_LOBE))
        self.wraps = wraps
        self._mirrors = mirrors

    def without_sidelobes(self, power: Map, looks: int) -> Map:
        """A map over the noise, less what its peaks' range sidelobes could have put there.

        Those of a very bright echo fill many cells, and would otherwise pass for clutter.
        """
        strong = power * np.float32(_MAIN_LOBE) > 1
        if not strong.any():
            return power
        strong &= power >= strongest_beside(power, wraps=self.wraps)
        peaks = np.float32(_MARGIN) * power * strong
        sidelobes = np.zeros(power.shape, np.float32)
        _cast(_plain(peaks), self._sidelobes, self._main_lobe, self.wraps, sidelobes)
        noise = np.minimum(power, upper_limit(looks, 0.5))
        return np.asarray(np.maximum(power - sidelobes, noise))

    def __call__(self, survey: Survey, level: Map, bright: MapMask, of: MapMask) -> Map:
        """What the bright echoes that peak in `of` add to each bin, at most, in their own beams."""
        power = survey.power
        looks = survey.looks
        shadow = np.zeros(power.shape, np.float32)
        if not (bright := bright & of).any():
            return shadow
        contrast = power / level
        beyond = power - level
        filled = filled_by(bright, contrast, looks)
        excess = np.where(filled, beyond, np.float32(0))
        excess = np.maximum(excess, _diffuse(contrast, filled, looks) * level)
        own = np.asarray(bright.any(axis=0))
        _descend(np.maximum(contrast.mean(axis=0, dtype=float), 1), own)
        excess *= np.float32(_MARGIN * looks) * own
        peaks = of & (excess >= strongest_beside(excess, wraps=self.wraps))
        sources = _plain(excess * peaks)
        far = np.zeros(power.shape, np.float32)
        _cast(sources, self._sidelobes[: self._main_lobe], 0, self.wraps, shadow)
        _cast(sources, self._sidelobes, self._main_lobe, self.wraps, far)
        # The envelope is a worst case, and leakage's sidelobes may have been cancelled already.
        if (reached := far > shadow).any():
            fitted = np.sum(beyond[reached]) / np.sum(far[reached])
            # Faint sidelobes are lost in the noise of that fit, and then the envelope stands.
            error = 1 / np.linalg.norm((far / level)[reached].astype(float))
            seen = looks * _RIPPLE * max(fitted, 0) + (error / _LOOSE) ** 2
            shadow = np.maximum(shadow, far * np.float32(np.clip(seen, 0, 1)))
        if self._mirrors:  # the images lie before cell 0, but their sidelobes reach past it
            n_cells = power.shape[1]
            images = np.pad(sources[survey.taper.opposite, :0:-1], ((0, 0), (0, n_cells)))
            imaged = np.zeros(images.shape, np.float32)
            _cast(_plain(images), self._sidelobes, self._main_lobe, False, imaged)
            shadow += imaged[:, -n_cells:]
        return np.asarray(np.maximum(shadow, excess * of))
