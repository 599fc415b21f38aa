"""Which pulses a burst of interference has struck, so that each counts for what it is worth."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Values = NDArray[np.float64]
Pulses = NDArray[np.intp]

NOISE_REACH = 4.0  # times its RMS amplitude; noise passes this once in ten million pulses
_OVER_USUAL = 3.0  # the checks' own margins take in a smaller rise of the noise


def highest_quiet(powers: NDArray[Any]) -> float:
    """The most that noise alone explains of these powers. A quarter of them must be quiet."""
    return _OVER_USUAL * float(np.sort(powers)[len(powers) // 4])


def quiet_in(powers: NDArray[Any]) -> NDArray[np.bool_]:
    """Which of these noise powers no burst has raised."""
    return np.asarray(powers <= highest_quiet(powers))


@dataclass(frozen=True)
class Steps:
    """The pairs of pulses to compare, in the search for a step.

    Each pulse is paired with the next. Each quiet pulse is also paired with the next quiet one, so
    that a step cannot hide under a burst.
    """

    earlier: Pulses
    later: Pulses
    noise: Values  # the power in both pulses together
    quiet: NDArray[np.bool_]  # whether both are

    @classmethod
    def between(cls, noise: Values) -> "Steps":
        """From each pulse's own noise power."""
        quiet = quiet_in(noise)
        neighbours = np.arange(len(noise) - 1)
        kept = np.flatnonzero(quiet)
        apart = np.diff(kept) > 1
        earlier = np.r_[neighbours, kept[:-1][apart]]
        later = np.r_[neighbours + 1, kept[1:][apart]]
        return cls(earlier, later, noise[earlier] + noise[later], quiet[earlier] & quiet[later])

    @property
    def spans(self) -> Pulses:
        return self.later - self.earlier

    def quietest(self, fewest: int) -> NDArray[np.bool_]:
        """The pairs of quiet neighbours, made up to this many with the next quietest."""
        neighbours = self.spans == 1
        enough = self.noise <= np.sort(self.noise[neighbours])[fewest - 1]
        return np.asarray(neighbours & (self.quiet | enough))
