"""Where a CPI's pulses lie in the block of samples that the radio takes for it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

# A DMA transfer that ends this many samples before a frame lets the next one start on that frame.
REARMING_SAMPLES = 8


@dataclass(frozen=True)
class BlockLayout:
    samples: int
    period: int
    pulses: int
    transfers: int = 1  # each starts on a frame, and holds an equal share of the block

    @classmethod
    def contiguous(cls, period: int, pulses: int, needed: int) -> "BlockLayout":
        """A layout with `needed` samples of every pulse, wherever in its PRT the first one lies."""
        length = pulses * period + needed
        return cls(length + length % 2, period, pulses)

    @classmethod
    def triggered(cls, period: int, pulses: int, needed: int, most: int) -> "BlockLayout":
        """A layout for pulses that start with the block. One DMA transfer holds `most` samples.

        A longer block is taken in two transfers, which part in the dead time before a frame.
        """
        whole = cls.contiguous(period, pulses, needed)
        if (pulses - 1) * period + needed <= most:
            return cls(min(whole.samples, most), period, pulses)
        half = min(-(-pulses // 2) * period - REARMING_SAMPLES, most)
        return cls(2 * half, period, pulses, transfers=2)

    def starts(self) -> NDArray[np.int64]:
        """Each pulse's sample, counted from the first pulse."""
        transfer, frame = np.divmod(np.arange(self.pulses), -(-self.pulses // self.transfers))
        return np.asarray(transfer * (self.samples // self.transfers) + frame * self.period)
