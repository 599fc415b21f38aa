"""From threshold crossings to one detection a target.

A target crosses in several cell pairs, directions and beams, and a strong one in its sidelobes as
well. The detector's statistic is a poor guide to which crossing fits best: it rests on few
snapshots, and falls where a strong echo spills off the path. So crossings are ranked by the energy
along their path, against a covariance from many cells. Each is either explained by stronger ones or
starts a detection, whose path and angle are then fitted against that same covariance.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special

from hil.config.array import steering
from hil.cubes.compression import Compressor, Data
from hil.scan.beams import Beams
from hil.scan.levels import Levels, Mask, covariance, whitener
from hil.scan.paths import Path, best_path

Matrix = NDArray[np.complex128]

_COVARIANCE_CELLS = 24
_FIT_CELLS = 2  # how far a fitted path may lie from the crossing
_SIDELOBE_MARGIN = 4.0
_LEAST_ENERGY = 10.0  # a crossing is worth this much, in units of the interference, at the least
_ARRAY_ERROR = 0.05  # the share of a target's energy that its steering vector may fail to explain
_SIGNIFICANCE = 1e-6


@dataclass(frozen=True)
class Hit:
    path: Path
    beam: int
    statistic: float
    threshold: float


@dataclass
class Group:
    """A target, and the crossings that it explains."""

    path: Path
    angle_deg: float | None
    energy: float  # along the path, beyond that of the interference and in its units
    hits: list[Hit]


class Merger:
    def __init__(
        self,
        data: Data,
        levels: Levels,
        usable: Mask,
        beams: Beams,
        compressor: Compressor,
    ) -> None:
        self._data, self._levels, self._usable, self._beams = data, levels, usable, beams
        quiet = usable & levels.quiet
        self._reference = np.flatnonzero(quiet if quiet.sum() > usable.sum() / 4 else usable)
        self._sidelobes = compressor.sidelobes
        self._wraps = compressor.wraps
        self._whiteners: dict[int, Matrix] = {}

    def merge(self, hits: list[Hit]) -> list[Group]:
        """The groups, strongest first."""
        alone = [self._group(hit.path, self._beams.angles_deg[hit.beam], hit) for hit in hits]
        groups: list[Group] = []
        for crossing in sorted(alone, key=lambda each: -each.energy):
            parents = self._parents(crossing, groups)
            if self._stands_apart(crossing, parents):
                crossing = self._fit(crossing.hits[0], parents)
                parents = self._parents(crossing, groups)
                if self._stands_apart(crossing, parents):
                    groups.append(crossing)
                    continue
            parents[0].hits += crossing.hits
        return groups

    def _whitener(self, cell: int) -> Matrix:
        if cell not in self._whiteners:
            distance = np.abs(self._reference - cell)
            order = np.argsort(np.where(distance <= _FIT_CELLS, np.inf, distance), kind="stable")
            near = self._reference[order[:_COVARIANCE_CELLS]]
            self._whiteners[cell] = whitener(covariance(self._data[:, :, near]))
        return self._whiteners[cell]

    def _rays(self, cell: int, angles_deg: list[float | None] | NDArray[np.float64]) -> Matrix:
        """Whitened (channel, angle) steering vectors."""
        angles = np.array([angle or 0.0 for angle in angles_deg])
        return np.asarray(self._whitener(cell) @ steering(self._beams.positions, angles).T)

    def _snapshots(self, path: Path) -> Matrix:
        return np.asarray(self._whitener(path.cell) @ path.snapshots(self._data))

    def _known(self, cell: int, parents: list[Group]) -> Matrix:
        """An orthonormal basis for the parents' rays."""
        return np.linalg.qr(self._rays(cell, [group.angle_deg for group in parents])).Q

    def _group(self, path: Path, angle_deg: float | None, hit: Hit) -> Group:
        snapshots = self._snapshots(path)
        energy = _along(self._rays(path.cell, [angle_deg]), snapshots)[0] - snapshots.shape[1]
        return Group(path, angle_deg, float(energy), [hit])

    def _parents(self, other: Group, groups: list[Group]) -> list[Group]:
        return [group for group in groups if self._reaches(group, other)]

    def _reaches(self, group: Group, other: Group) -> bool:
        """Whether the group's echo extends in range to the other, as a sidelobe or as a skirt."""
        (low, high), (start, stop) = group.path.extent, other.path.extent
        gap = max(start - high, low - stop, 0)
        if gap <= 1:
            return True
        if self._wraps:
            gap = min(gap, len(self._usable) - max(high, stop) + min(low, start))
        sidelobe = self._sidelobes[gap] if gap < len(self._sidelobes) else 0.0
        if _SIDELOBE_MARGIN * sidelobe * group.energy >= max(other.energy, _LEAST_ENERGY):
            return True
        power, floor = self._levels.power, self._levels.floor
        between = slice(high + 1, start) if start > high else slice(stop + 1, low)
        valley = np.maximum(power[start : stop + 1].max() / 2, 1.5 * floor[between])
        return bool((power[between] >= valley).all())

    def _stands_apart(self, other: Group, parents: list[Group]) -> bool:
        """Whether its beam holds an echo that the parents' angles cannot account for."""
        if not parents:
            return True
        known, snapshots = self._known(other.path.cell, parents), self._snapshots(other.path)
        ray = self._rays(other.path.cell, [other.angle_deg])
        apart = _without(known, ray)
        if np.linalg.norm(apart) ** 2 < 0.5 * np.linalg.norm(ray) ** 2:
            return False
        noise = special.gammainccinv(snapshots.shape[1], _SIGNIFICANCE)
        # On a poorly calibrated array a parent shows in other beams too, but in step with itself.
        theirs = known.conj().T @ snapshots
        ours = snapshots.conj().T @ apart / np.linalg.norm(apart)
        own = np.linalg.norm(_without(np.linalg.qr(theirs.conj().T).Q, ours)) ** 2
        return bool(own > 1.5 * noise + _ARRAY_ERROR * np.linalg.norm(theirs) ** 2)

    def _fit(self, hit: Hit, parents: list[Group]) -> Group:
        """The most likely angle and path near a crossing, with the parents' echoes nulled."""
        cell = hit.path.cell
        known = self._known(cell, parents)

        def likeliest(angles: NDArray[np.float64], path: Path) -> int:
            rays = self._rays(cell, angles)
            if len(parents) < len(rays) - 1:  # with one dimension left, every angle would fit
                rays = _without(known, rays)
            return int(_along(rays, self._whitener(cell) @ path.snapshots(self._data)).argmax())

        def best_angle(path: Path) -> float | None:
            # A strong echo can null itself in its own beam and cross only in another.
            beam = hit.beam if parents else likeliest(self._beams.angles_deg, path)
            angles = self._beams.around(beam)
            return None if angles is None else float(angles[likeliest(angles, path)])

        ray = _without(known, self._rays(cell, [best_angle(hit.path)]))[:, 0]
        weights = (ray / (np.linalg.norm(ray) or 1.0)).conj() @ self._whitener(cell)
        (low, high), n_cells = hit.path.extent, len(self._usable)
        cells = np.arange(max(low - _FIT_CELLS, 0), min(high + _FIT_CELLS + 1, n_cells))
        power = np.abs(np.tensordot(weights, self._data[:, :, cells], 1)) ** 2
        path = best_path(power, cells, self._usable[cells])
        return self._group(path, best_angle(path), hit)


def _without(basis: Matrix, rays: Matrix) -> Matrix:
    return np.asarray(rays - basis @ (basis.conj().T @ rays))


def _along(rays: Matrix, snapshots: Matrix) -> NDArray[np.float64]:
    """The snapshots' energy along each column of `rays`."""
    norms = np.maximum(np.sum(np.abs(rays) ** 2, axis=0), 1e-300)
    return np.asarray(np.sum(np.abs(rays.conj().T @ snapshots) ** 2, axis=1) / norms)
