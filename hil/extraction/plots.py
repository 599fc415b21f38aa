"""A plot is one target in one CPI."""

from dataclasses import dataclass

from hil.extraction.motion import Motion
from hil.extraction.paths import Path

_STRONG_TONE = 30.0  # noise gives as much in one filter in 1e13
_STRONG_PULSE = 3.0  # noise passes both this and the next about as seldom
_STRONG_ENERGY = 60.0


@dataclass(frozen=True)
class Plot:
    path: Path
    motion: Motion
    angle_deg: float | None
    power: float  # a pulse's, beyond the interference and in its units
    statistic: float
    threshold: float
    crossings: int  # those that it accounts for
    fixed: bool = False  # it has stayed in one place

    @property
    def strong(self) -> bool:
        """Whether noise could hardly have given it, whatever the detector and its threshold."""
        motion = self.motion
        return motion.tone > _STRONG_TONE or (
            self.power > _STRONG_PULSE and motion.energy > _STRONG_ENERGY
        )
