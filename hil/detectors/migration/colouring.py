"""How the snapshots of one test correlate, and how to draw noise that does so.

The covariance is that between cells times that between pulses. So only small matrices are
diagonalised: the two test cells, the pulses, and the part of the training data that is its own.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

Matrix = NDArray[np.complex128]
Rows = NDArray[np.complex64]
Powers = NDArray[np.float64]

_EMPTY = 1e-9  # a mode with less of the strongest one's power is a clutter filter's null


@dataclass(frozen=True)
class SnapshotCovariance:
    """Training snapshot k is pulse `pulse[k]` of cell `2 + slot[k]`."""

    cells: Matrix  # among the two test cells, then the training cells
    pulses: Matrix
    slot: NDArray[np.int64]
    pulse: NDArray[np.int64]

    @classmethod
    def independent(cls, n_pulses: int, n_training: int) -> Self:
        slot, pulse = np.divmod(np.arange(n_training), n_pulses)
        cells, pulses = (np.eye(n, dtype=complex) for n in (slot[-1] + 3, n_pulses))
        return cls(cells, pulses, slot, pulse)

    def dense(self) -> Matrix:
        """E[z_i conj(z_j)] for one channel of the columns of [Z1 Z2 R]."""
        n_pulses = len(self.pulses)
        cell = np.r_[np.repeat([0, 1], n_pulses), 2 + self.slot]
        pulse = np.r_[np.tile(np.arange(n_pulses), 2), self.pulse]
        return np.asarray(self.cells[np.ix_(cell, cell)] * self.pulses[np.ix_(pulse, pulse)])


def _modes(covariance: Matrix) -> tuple[Powers, Rows]:
    """The eigenvalues that are not zero, and F such that white rows times F have the covariance."""
    powers, vectors = np.linalg.eigh(covariance)
    kept = powers > _EMPTY * powers[-1]
    return powers[kept], np.ascontiguousarray(
        (vectors[:, kept] * powers[kept] ** 0.5).T, np.complex64
    )


class Colouring:
    """Turns independent modes of unit power into snapshots. A row is one channel of one trial.

    Attributes:
        test: (mode, snapshot of [Z1 Z2]).
        test_powers: What each of those modes adds to the test cells' energy.
        training: (mode, snapshot of R), for the part of R that the test cells do not explain.
    """

    def __init__(self, covariance: SnapshotCovariance) -> None:
        cells = covariance.cells
        pulses = covariance.pulses
        slot = covariance.slot
        self._pulse = covariance.pulse
        (cell_powers, by_cell) = _modes(cells[:2, :2])
        (pulse_powers, by_pulse) = _modes(pulses)
        self.test_powers = np.outer(cell_powers, pulse_powers).ravel()
        self.test = np.kron(by_cell, by_pulse)

        regression = cells[2:, :2] @ np.linalg.pinv(cells[:2, :2], _EMPTY, hermitian=True)
        unexplained = cells[2:, 2:] - regression @ cells[:2, 2:]
        self._regression = regression[slot].T.astype(np.complex64)
        _, self.training = _modes(
            unexplained[np.ix_(slot, slot)] * pulses[np.ix_(self._pulse, self._pulse)]
        )

    def explained(self, test: Rows) -> Rows:
        """The rest of R, from (..., snapshot of [Z1 Z2])."""
        first, second = (cell.take(self._pulse, axis=-1) for cell in np.split(test, 2, axis=-1))
        return np.asarray(first * self._regression[0] + second * self._regression[1])

    def draw(self, rng: np.random.Generator, n_rows: int) -> Rows:
        """(row, snapshot of [Z1 Z2 R])."""
        test = white_noise(rng, n_rows, len(self.test)) @ self.test
        training = white_noise(rng, n_rows, len(self.training)) @ self.training
        if self._regression.any():
            training += self.explained(test)
        return np.hstack([test, training])


def white_noise(rng: np.random.Generator, n_rows: int, n_columns: int) -> Rows:
    """Of unit power."""
    parts = rng.standard_normal((n_rows, 2 * n_columns), np.float32)
    parts *= 0.5**0.5
    return parts.view(np.complex64)
