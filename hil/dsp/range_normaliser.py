"""Flattening an interference floor that rises or falls with range, so that training cells match.

The floor is a median over recent CPIs, which a passing target does not move, and then a running
median over range, which follows a slope or a step exactly and ignores anything narrow.

At an end of the tested cells, a rise could be a slope or a target. It is followed if it reaches
further in than an echo does, or if it carries on beyond the end.
"""

import numpy as np
from scipy import ndimage

from hil.dsp.interference import FLOOR_CELLS, Mask, Powers, filled_in
from hil.dsp.medians import RecentMedian, median, running_median

_HISTORY = 15  # CPIs; they fix a cell's floor within 8% on one channel of 16 pulses
_FLAT = 1.5  # a floor that varies by less over many cells does no harm, and is left as it is
_SLOPING = 1.3  # over 3 standard deviations of that estimate
_CARRIED_ON = 1.1  # two estimates agree on it, and in a short window one such cell matters
_HALF = FLOOR_CELLS // 2


class RangeNormaliser:
    def __init__(self, sidelobes: Powers) -> None:
        self._lasting = RecentMedian(_HISTORY)
        self._skirt = 4 * float(sidelobes[4]) if len(sidelobes) > 4 else 0.0

    def __call__(self, power: Powers, usable: Mask, outside: Mask) -> Powers | None:
        """Each cell's floor relative to the typical one, or None if it is flat.

        The cells `outside` the tested window only confirm a slope that shows inside it.
        """
        if not usable.any():
            return None
        known = usable | outside & (power > 0)
        lasting = self._lasting(filled_in(power[known] / median(power[usable]), known))
        inside = lasting[usable]
        floor = self._floor(inside)
        slopes = False
        if np.count_nonzero(known) > len(inside):
            ends = self._ends(lasting[known], usable[known])
            for step, beyond in zip((1, -1), ends, strict=True):
                end = floor[::step][: len(beyond)]
                if not _differ(beyond, end):
                    continue  # and so neither would the median of the three
                agreed = np.median([end, _followed(inside[::step]), beyond], axis=0)
                if _differ(agreed, end):
                    end[:] = agreed
                    slopes = True
        if not slopes and floor.max() < _FLAT * floor.min():
            return None
        return filled_in(floor / median(floor), usable)

    def _floor(self, power: Powers) -> Powers:
        floor = running_median(power, FLOOR_CELLS)
        for step in 1, -1:
            if self._slopes(power[::step]):
                followed = _followed(power[::step])
                floor[::step][: len(followed)] = followed
        return floor

    def _ends(self, power: Powers, usable: Mask) -> tuple[Powers, Powers]:
        """The floor inward from each end of the usable cells, if all these cells were usable."""
        (cells,) = np.nonzero(usable)
        near = np.zeros(len(power), bool)
        for end in cells[0], cells[-1]:
            near[max(end - 2 * FLOOR_CELLS, 0) : end + 2 * FLOOR_CELLS + 1] = True
        floor = self._floor(power[near])[usable[near]]
        count = min(_HALF, len(cells) // 2)
        return floor[:count], floor[::-1][:count]

    def _slopes(self, power: Powers) -> bool:
        """Whether the first cells differ from later ones farther in than an echo reaches."""
        if len(power) < 24:
            return False
        near = median(power[3:8])
        far = median(power[12:24])
        return bool(near - self._skirt * power[:3].max() > _SLOPING * far or far > _SLOPING * near)


def _differ(one: Powers, other: Powers) -> bool:
    return bool(np.count_nonzero((one > _CARRIED_ON * other) | (other > _CARRIED_ON * one)))


def _followed(power: Powers) -> Powers:
    """The first cells' floor, which follows a slope to the end but swallows a target there."""
    size = min(FLOOR_CELLS, len(power))
    return np.asarray(ndimage.median_filter(power[: 2 * size], size, mode="nearest")[: size // 2])
