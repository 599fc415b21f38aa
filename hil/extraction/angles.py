"""An echo's angle, and whether it is another angle than those of stronger echoes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from hil.dsp.beams import Beams
from hil.dsp.conditioning import ConditionedCube
from hil.dsp.interference import whitener
from hil.dsp.moments import covariance_around

Matrix = NDArray[np.complex128]

ARRAY_ERROR = 0.05  # the share of an echo's energy that can stray from its measured pattern
_POOR_ARRAY_ERROR = 0.3  # and from its steering vector, with phase errors of 30 degrees
_APART = 0.3  # of a steering vector's power must lie outside the patterns of stronger echoes
_SIGNIFICANCE = 1e-6  # that noise passes for a second echo
_BRIGHTER = 2.0  # a beam with less of a lead may hold a second echo, and not this one's main lobe
_COVARIANCE_CELLS = 24  # enough for angles, and few enough to follow the clutter
_GUARD_CELLS = 2  # a target's main lobe reaches this far


class Bearing(NamedTuple):
    angle_deg: float | None  # None if the array cannot tell angles
    steering: Matrix  # (channel)
    beam: int  # the nearest


class LocalWhiteners:
    """Each cell's spatial whitener, from the interference in the `reference` cells around it."""

    def __init__(self, cube: ConditionedCube, reference: NDArray[np.int64]) -> None:
        self._data = cube.data
        self._only = cube.interference.whitener if cube.has_few_cells else None
        self._reference = reference
        self._known: dict[int, Matrix] = {}

    def __call__(self, cell: int) -> Matrix:
        if self._only is not None:  # an echo would be among the cells around it
            return self._only
        if cell not in self._known:
            self._known[cell] = whitener(
                covariance_around(
                    self._data, self._reference, cell, _COVARIANCE_CELLS, _GUARD_CELLS
                )
            )
        return self._known[cell]


@dataclass(frozen=True)
class Look:
    """What a candidate's hypothesis gathers in each channel.

    Attributes:
        whitener: (dimension, channel). It takes a steering vector to where the interference in
            that hypothesis is white. There is a dimension for each channel of each Doppler filter.
        snapshots: (dimension, snapshot), whitened. A hypothesis with a Doppler gives one snapshot,
            and any other gives one a pulse.
        in_clutter: The (channel, channel) whitener at its Doppler, if it lies in moving clutter.
    """

    whitener: Matrix
    snapshots: Matrix
    in_clutter: Matrix | None = None

    def bearing(self, beams: Beams, beam: int, known: Sequence[Matrix] = ()) -> Bearing:
        """The likeliest one, with the `known` steering vectors of stronger echoes nulled.

        A strong echo can null itself in its own beam, and cross only in another. So a much brighter
        beam takes the place of `beam`, unless a stronger echo is there to be mistaken for this one.
        """

        def energies(vectors: Matrix) -> NDArray[np.float64]:
            white = self.whitener @ vectors
            if 0 < len(known) < len(vectors) - 1:  # with one dimension left, every angle would fit
                white = _without(self._basis(known), white)
            return _energy_along(white, self.snapshots)

        if not known and len(beams.angles_deg) > 1:
            in_beams = energies(beams.steering_matrix.vectors)
            # Nulling clutter broadens the peak in angle over many beams, so any lead counts there.
            lead = _BRIGHTER if self.in_clutter is None else 1
            if in_beams[brightest := int(in_beams.argmax())] > lead * in_beams[beam]:
                beam = brightest
        if grid := beams.around(beam):
            best = int(energies(grid.vectors).argmax())
            return Bearing(float(grid.angles_deg[best]), grid.vectors[:, best], beam)
        return Bearing(None, beams.steering_matrix.vectors[:, beam], beam)

    def weights(self, steering: Matrix, known: Sequence[Matrix] = ()) -> Matrix:
        """The adaptive beam along a steering vector, with nulls on the `known` ones."""
        if not known:
            return beam_weights(
                self.whitener if self.in_clutter is None else self.in_clutter, steering
            )
        white = _without(self._basis(known), self.whitener @ steering)
        return np.asarray(white.conj() @ self.whitener / (_energy(white) ** 0.5 or 1.0))

    def stands_apart(
        self, steering: Matrix, patterns: Sequence[Matrix], ideals: Sequence[Matrix], leaked: float
    ) -> bool:
        """Whether this beam holds an echo that stronger ones cannot account for.

        Every sidelobe of an echo has that echo's measured pattern over the channels, however poorly
        the array is calibrated. But the pattern would include a second echo of the same Doppler, so
        a strong one in a single snapshot is also tried against the ideal steering vectors.

        Args:
            steering: (channel), of the candidate's beam.
            patterns: Each stronger echo's (channel) pattern, as measured.
            ideals: Each one's steering vector.
            leaked: The energy that they are expected to put into this look.
        """
        white = self.whitener @ steering[:, None]
        n_snapshots = self.snapshots.shape[1]
        noise = 1.5 * special.gammainccinv(n_snapshots, _SIGNIFICANCE)

        def apart_from(vectors: Sequence[Matrix], stray: float) -> bool:
            known = self._basis(vectors)
            apart = _without(known, white)
            if _energy(apart) < _APART * _energy(white):
                return False
            theirs = max(_energy(known.conj().T @ self.snapshots), leaked)
            return bool(_energy_along(apart, self.snapshots)[0] > noise + stray * theirs)

        return apart_from(patterns, ARRAY_ERROR) or (
            n_snapshots == 1 and apart_from(ideals, _POOR_ARRAY_ERROR)
        )

    def _basis(self, vectors: Sequence[Matrix]) -> Matrix:
        """Orthonormal columns that span these vectors, once they are whitened."""
        columns = self.whitener @ np.transpose(vectors)
        if len(vectors) == 1 and (norm := _energy(columns) ** 0.5):
            return np.asarray(columns / norm)
        return np.asarray(np.linalg.qr(columns).Q)


def beam_weights(whitener: Matrix, steering: Matrix) -> Matrix:
    """The adaptive beam along a steering vector, in which the interference has a power of 1."""
    white = whitener.dot(steering)
    return np.asarray(white.conj().dot(whitener) * _energy(white) ** -0.5)


def _energy(values: Matrix) -> float:
    return float(np.vdot(values, values).real)


def _without(known: Matrix, vectors: Matrix) -> Matrix:
    """The part of each column that an orthonormal basis does not span."""
    return np.asarray(vectors - known @ (known.conj().T @ vectors))


def _energy_along(vectors: Matrix, snapshots: Matrix) -> NDArray[np.float64]:
    """The snapshots' energy along each column."""
    along = vectors.conj().T @ snapshots
    return np.asarray(
        np.vecdot(along, along).real / (np.vecdot(vectors.T, vectors.T).real + 1e-300)
    )
