"""From crossings that each have a path, as the paper's detectors give, to one plot a target.

A target crosses in several cell pairs, directions and beams, and a strong one in its sidelobes as
well. The detector's statistic is a poor guide to which crossing fits best: it rests on few
snapshots, and falls where a strong echo spills off the path. So crossings are ranked by the energy
along their path, against a covariance from many cells. Each is either explained by stronger ones or
starts a detection, whose path and angle are then fitted against that same covariance.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from hil.chain.motion import Guess, MotionEstimator
from hil.chain.plots import (
    LocalWhiteners,
    Matrix,
    Plot,
    basis,
    beam_weights,
    energy,
    energy_along,
    path_of,
    without,
)
from hil.config.array import steering
from hil.detectors.paths import Path, best_path
from hil.detectors.protocol import Crossing
from hil.dsp.beams import Beams, SteeringMatrix
from hil.dsp.conditioning import ConditionedCube
from hil.dsp.matched_filter import MatchedFilter

_FIT_CELLS = 2  # how far a fitted path may lie from the crossing
_SIDELOBE_MARGIN = 4.0
_LEAST_ENERGY = 10.0  # a crossing is worth this much, in units of the interference, at the least
_ARRAY_ERROR = 0.05  # the share of a target's energy that its steering vector may fail to explain
_SIGNIFICANCE = 1e-6


@dataclass
class Cluster:
    """A target, and the crossings that it explains."""

    path: Path
    angle_deg: float | None
    steering_vector: Matrix  # (channel, 1): the steering vector at that angle
    energy: float  # along the path, beyond that of the interference and in its units
    crossings: list[Crossing]


class PathExtractor:
    def __init__(
        self,
        cube: ConditionedCube,
        beams: Beams,
        matched_filter: MatchedFilter,
        estimate: MotionEstimator,
    ) -> None:
        self._data, self._interference, self._usable = cube.data, cube.interference, cube.usable
        self._cube, self._beams, self._estimate = cube, beams, estimate
        self._sidelobes, self._wraps = matched_filter.sidelobes, matched_filter.wraps
        self._whitener = LocalWhiteners(cube)

    def extract(self, crossings: Sequence[Crossing]) -> list[Plot]:
        """The plots, strongest first."""
        alone = [
            self._cluster(
                crossing.path, *_pick(self._beams.steering_matrix, crossing.beam), crossing
            )
            for crossing in crossings
        ]
        clusters: list[Cluster] = []
        for candidate in sorted(alone, key=lambda each: -each.energy):
            parents = self._parents(candidate, clusters)
            if self._stands_apart(candidate, parents):
                candidate = self._fit(candidate.crossings[0], parents)
                parents = self._parents(candidate, clusters)
                if self._stands_apart(candidate, parents):
                    clusters.append(candidate)
                    continue
            parents[0].crossings += candidate.crossings
        return [self._plot(each) for each in clusters]

    def _plot(self, cluster: Cluster) -> Plot:
        path, n_pulses = cluster.path, self._data.shape[1]
        weights = beam_weights(self._whitener(path.cell), cluster.steering_vector[:, 0])
        walk = path.step * n_pulses / (path.l + path.h) if path.h else 0.0
        middle = path.cell + (path.step / 2 + walk * (0.5 - path.l / n_pulses) if path.h else 0)
        seen = (path.l + path.h) / n_pulses
        motion = self._estimate(self._cube, weights, Guess(middle, walk, slack=2 * (1 - seen)))
        # A Doppler overrules the path's direction. A walk alone knows no more than the path.
        if motion.step == -path.step and motion.doppler is None:
            motion = replace(motion, velocity_mps=None)
        elif motion.step == -path.step:
            path = path_of(motion, motion.step, n_pulses, self._usable)
        best = max(cluster.crossings, key=lambda each: each.statistic - each.threshold)
        return Plot(
            path,
            motion,
            cluster.angle_deg,
            cluster.energy / (seen * n_pulses),
            best.statistic,
            best.threshold,
            len(cluster.crossings),
        )

    def _snapshots(self, path: Path) -> Matrix:
        return np.asarray(self._whitener(path.cell) @ path.snapshots(self._data))

    def _known(self, cell: int, parents: list[Cluster]) -> Matrix:
        """An orthonormal basis for the parents' steering vectors."""
        if not parents:
            return np.empty((len(self._data), 0), complex)
        return basis(
            self._whitener(cell)
            @ np.concatenate([each.steering_vector for each in parents], axis=1)
        )

    def _cluster(
        self, path: Path, angle_deg: float | None, steering_vector: Matrix, crossing: Crossing
    ) -> Cluster:
        weights = beam_weights(self._whitener(path.cell), steering_vector[:, 0])
        return Cluster(
            path, angle_deg, steering_vector, path.excess(self._data, weights), [crossing]
        )

    def _parents(self, other: Cluster, clusters: list[Cluster]) -> list[Cluster]:
        return [cluster for cluster in clusters if self._reaches(cluster, other)]

    def _reaches(self, cluster: Cluster, other: Cluster) -> bool:
        """Whether the cluster's echo extends in range to the other, as a sidelobe or as a skirt."""
        (low, high), (start, stop) = cluster.path.extent, other.path.extent
        gap = max(start - high, low - stop, 0)
        if gap <= 1:
            return True
        if self._wraps:
            gap = min(gap, len(self._usable) - max(high, stop) + min(low, start))
        sidelobe = self._sidelobes[gap] if gap < len(self._sidelobes) else 0.0
        if _SIDELOBE_MARGIN * sidelobe * cluster.energy >= max(other.energy, _LEAST_ENERGY):
            return True
        power, floor = self._interference.power, self._interference.floor
        between = slice(high + 1, start) if start > high else slice(stop + 1, low)
        middle = (between.start + between.stop) // 2
        if between.start < between.stop and power[middle] < 1.5 * floor[middle]:
            return False  # as it nearly always is, and this spares a pass over the cells
        valley = np.maximum(power[start : stop + 1].max() / 2, 1.5 * floor[between])
        return bool((power[between] >= valley).all())

    def _stands_apart(self, other: Cluster, parents: list[Cluster]) -> bool:
        """Whether its beam holds an echo that the parents' angles cannot account for."""
        if not parents:
            return True
        known = self._known(other.path.cell, parents)
        steering_vector = self._whitener(other.path.cell) @ other.steering_vector
        apart = without(known, steering_vector)
        if energy(apart) < 0.5 * energy(steering_vector):
            return False
        snapshots = self._snapshots(other.path)
        noise = special.gammainccinv(snapshots.shape[1], _SIGNIFICANCE)
        # On a poorly calibrated array a parent shows in other beams too, but in step with itself.
        theirs = known.conj().T @ snapshots
        ours = snapshots.conj().T @ apart / energy(apart) ** 0.5
        own = energy(without(basis(theirs.conj().T), ours))
        return bool(own > 1.5 * noise + _ARRAY_ERROR * energy(theirs))

    def _fit(self, crossing: Crossing, parents: list[Cluster]) -> Cluster:
        """The most likely angle and path near a crossing, with the parents' echoes nulled."""
        cell = crossing.path.cell
        known = self._known(cell, parents)

        def likeliest(steering_matrix: SteeringMatrix, snapshots: Matrix) -> int:
            steering_vectors = self._whitener(cell) @ steering_matrix.vectors
            if (
                0 < len(parents) < len(steering_vectors) - 1
            ):  # with one dimension left, every angle would fit
                steering_vectors = without(known, steering_vectors)
            return int(energy_along(steering_vectors, snapshots).argmax())

        def best_angle(path: Path) -> tuple[float | None, Matrix]:
            snapshots, beams = self._whitener(cell) @ path.snapshots(self._data), self._beams
            # A strong echo can null itself in its own beam and cross only in another.
            choice = not parents and len(beams.angles_deg) > 1
            steering_matrix = beams.around(
                likeliest(beams.steering_matrix, snapshots) if choice else crossing.beam
            )
            if steering_matrix is None:
                return None, steering(beams.positions, [0.0]).T
            return _pick(steering_matrix, likeliest(steering_matrix, snapshots))

        steering_vector = without(known, self._whitener(cell) @ best_angle(crossing.path)[1])[:, 0]
        weights = (
            steering_vector / (energy(steering_vector) ** 0.5 or 1.0)
        ).conj() @ self._whitener(cell)
        (low, high), n_cells = crossing.path.extent, len(self._usable)
        cells = np.arange(max(low - _FIT_CELLS, 0), min(high + _FIT_CELLS + 1, n_cells))
        power = np.abs(weights @ self._data[:, :, cells].transpose(1, 0, 2)) ** 2
        path = best_path(power, cells, self._usable[cells])
        return self._cluster(path, *best_angle(path), crossing)


def _pick(steering_matrix: SteeringMatrix, index: int) -> tuple[float, Matrix]:
    return float(steering_matrix.angles_deg[index]), steering_matrix.vectors[:, index : index + 1]
