"""A plot is one target in one CPI. This is what the two ways of extracting plots share."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hil.chain.motion import Motion
from hil.detectors.paths import Path
from hil.detectors.training_cells import uncensored
from hil.dsp.conditioning import ConditionedCube
from hil.dsp.interference import Mask, nearest, whitener
from hil.dsp.moments import covariance_around

Matrix = NDArray[np.complex128]

_COVARIANCE_CELLS = 24  # enough for angles, and few enough to follow the clutter
_GUARD_CELLS = 2  # a target's main lobe reaches this far
_STRONG_TONE = 30.0  # noise gives as much in one filter in 1e13
_STRONG_PULSE, _STRONG_ENERGY = 3.0, 60.0  # and passes both of these about as seldom


@dataclass(frozen=True)
class Plot:
    path: Path
    motion: Motion
    angle_deg: float | None
    power: float  # a pulse's, beyond the interference and in its units
    statistic: float
    threshold: float
    crossings: int  # those that it accounts for

    @property
    def strong(self) -> bool:
        """Whether noise could hardly have given it, whatever the detector and its threshold."""
        motion = self.motion
        return motion.tone > _STRONG_TONE or (
            self.power > _STRONG_PULSE and motion.energy > _STRONG_ENERGY
        )


class LocalWhiteners:
    """Each cell's spatial whitener, from the interference in the cells around it."""

    def __init__(self, cube: ConditionedCube) -> None:
        self._data, self._reference = cube.data, np.flatnonzero(uncensored(cube))
        self._known: dict[int, Matrix] = {}

    def __call__(self, cell: int) -> Matrix:
        if cell not in self._known:
            self._known[cell] = whitener(
                covariance_around(
                    self._data, self._reference, cell, _COVARIANCE_CELLS, _GUARD_CELLS
                )
            )
        return self._known[cell]


def path_of(motion: Motion, step: int, n_pulses: int, usable: Mask) -> Path:
    """The first two cells of a motion that goes the way of `step`."""
    walk = motion.walk if motion.walk * step > 0 else 0.0
    cells = np.rint(motion.cell + walk * (np.arange(n_pulses) - (n_pulses - 1) / 2) / n_pulses)
    (tested,) = np.nonzero(usable)
    first = int(nearest(tested, cells[0], 1)[0])
    beyond = step * (cells - first)
    l = max(int(np.sum(beyond <= 0)), 1)
    follows = 0 <= first + step < len(usable)
    return Path(first, step, l, min(int(np.sum(beyond == 1)), n_pulses - l) if follows else 0)


def energy(values: Matrix) -> float:
    return float(np.vdot(values, values).real)


def beam_weights(whitener: Matrix, steering: Matrix) -> Matrix:
    """The adaptive beam along a steering vector, in which the interference has a power of 1."""
    white = whitener.dot(steering)
    return np.asarray(white.conj().dot(whitener) * energy(white) ** -0.5)


def basis(columns: Matrix) -> Matrix:
    if columns.shape[1] == 1 and (norm := energy(columns) ** 0.5):
        return np.asarray(columns / norm)
    return np.linalg.qr(columns).Q


def without(known: Matrix, vectors: Matrix) -> Matrix:
    """The part of each column that an orthonormal basis does not span."""
    return np.asarray(vectors - known @ (known.conj().T @ vectors))


def energy_along(vectors: Matrix, snapshots: Matrix) -> NDArray[np.float64]:
    """The snapshots' energy along each column."""
    along = vectors.conj().T @ snapshots
    return np.asarray(
        np.vecdot(along, along).real / (np.vecdot(vectors.T, vectors.T).real + 1e-300)
    )
