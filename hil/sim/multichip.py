"""Two chips' sample clocks, which part at each retune and are joined by the sync sequence."""

import numpy as np

from hil.sim.chip import Chip, refusal

_SEQUENCE = [(chip, step) for step in range(6) for chip in (1, 0)]  # the first chip sends the pulse


class Multichip:
    def __init__(self, chips: list[Chip], rng: np.random.Generator) -> None:
        self._chips = chips
        self._rng = rng
        self._steps: list[tuple[int, int]] = []
        self._retunes = -1
        self._skew = 0

    @property
    def skew(self) -> int:
        """The samples by which the second chip lags."""
        retunes = sum(chip.retunes for chip in self._chips)
        if len(self._chips) > 1 and retunes != self._retunes:
            self._retunes = retunes
            self._skew = int(self._rng.integers(1, 4))
        return self._skew

    def step(self, chip: int, number: str) -> None:
        if number not in tuple("012345"):
            raise refusal()
        ready = all(
            each.state == "alert" and each.rate_hz == self._chips[0].rate_hz for each in self._chips
        )
        self._steps = [*self._steps, (chip, int(number))][-len(_SEQUENCE) :] if ready else []
        if self._steps == _SEQUENCE:
            self.join()

    def join(self) -> None:
        self._retunes = sum(each.retunes for each in self._chips)
        self._skew = 0
