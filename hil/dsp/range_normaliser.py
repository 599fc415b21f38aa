"""Flattening an interference floor that rises or falls with range, so that training cells match.

The floor is a median over recent CPIs, which a passing target does not move, and then a running
median over range, which follows a slope or a step exactly and ignores anything narrow.
"""

from scipy import ndimage

from hil.dsp.interference import FLOOR_CELLS, Mask, Powers, filled_in
from hil.dsp.medians import RecentMedian, median, running_median

_HISTORY = 15
_FLAT = 1.5  # a floor that varies by less does no harm, and is left exactly as it is
_SLOPING = 1.3


class RangeNormaliser:
    def __init__(self, sidelobes: Powers) -> None:
        self._lasting = RecentMedian(_HISTORY)
        self._skirt = 4 * float(sidelobes[4]) if len(sidelobes) > 4 else 0.0

    def _slopes(self, power: Powers) -> bool:
        """Whether the first cells differ from later ones farther in than an echo reaches."""
        if len(power) < 24:
            return False
        near, far = median(power[3:8]), median(power[12:24])
        return bool(near - self._skirt * power[:3].max() > _SLOPING * far or far > _SLOPING * near)

    def __call__(self, power: Powers, usable: Mask) -> Powers | None:
        """Each cell's floor relative to the typical one, or None if it is flat."""
        if not usable.any():
            return None
        kept = power[usable]
        lasting = self._lasting(filled_in(kept / median(kept), usable))[usable]
        size = min(FLOOR_CELLS, len(lasting))
        floor = running_median(lasting, size)
        for step in 1, -1:
            if self._slopes(lasting[::step]):
                # Repeating the last cell follows a slope to the end, but swallows a target there.
                followed = ndimage.median_filter(
                    lasting[::step][: 2 * size][::step], size, mode="nearest"
                )
                floor[::step][: size // 2] = followed[::step][: size // 2]
        if floor.max() < _FLAT * floor.min():
            return None
        return filled_in(floor / median(floor), usable)
