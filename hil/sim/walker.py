"""A walking person, as a few points that swing about the torso.

Each part's velocity is v (1 + swing cos(2 pi cycles d / stride + phase)), where v is the walker's
velocity and d the distance walked. So a foot moves between rest and 2 v, and every limb stops when
the walker does. The shares of the echo are plausible round numbers, not measurements.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hil.config.scene import Target

Times = NDArray[np.float64]

STRIDE_M = 1.5  # two steps of an adult


@dataclass(frozen=True)
class Part:
    """One scatterer of a target. With the defaults it is the whole of a point target."""

    share: float = 1.0  # of the target's power
    swing: float = 0.0
    phase_turns: float = 0.0
    cycles: int = 1  # in a stride
    behind_m: float = 0.0  # unequal depths keep the parts from adding in phase

    def motion(self, target: Target, times_s: Times) -> tuple[Times, Times]:
        """Its range and velocity at these times."""
        range_m = target.range_at(times_s)
        rad_per_m = 2 * np.pi * self.cycles / STRIDE_M
        angle = rad_per_m * (range_m - target.range_m) + 2 * np.pi * self.phase_turns
        return (
            range_m + self.behind_m + self.swing / rad_per_m * np.sin(angle),
            target.velocity_at(times_s) * (1 + self.swing * np.cos(angle)),
        )


_WALKER = (
    Part(0.50, 0.12, cycles=2),  # the torso surges at each step
    Part(0.09, 0.40, 0.0, behind_m=0.021),  # thighs
    Part(0.09, 0.40, 0.5, behind_m=0.034),
    Part(0.08, 1.00, 0.95, behind_m=0.013),  # shins and feet, which lag their thighs
    Part(0.08, 1.00, 0.45, behind_m=0.055),
    Part(0.08, 0.65, 0.5, behind_m=-0.008),  # arms, each against the leg on its side
    Part(0.08, 0.65, 0.0, behind_m=-0.029),
)


def parts_of(target: Target) -> tuple[Part, ...]:
    return _WALKER if target.kind == "walker" else (Part(),)
