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
from hil.scan.beams import Beams, Fan
from hil.scan.levels import Levels, Mask, covariance, nearest, whitener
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
    ray: Matrix  # (channel, 1): the steering vector at that angle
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
        alone = [self._group(hit.path, *_pick(self._beams.fan, hit.beam), hit) for hit in hits]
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
            near = nearest(self._reference, cell, _COVARIANCE_CELLS, beyond=_FIT_CELLS)
            self._whiteners[cell] = whitener(covariance(self._data[:, :, near]))
        return self._whiteners[cell]

    def _snapshots(self, path: Path) -> Matrix:
        return np.asarray(self._whitener(path.cell) @ path.snapshots(self._data))

    def _known(self, cell: int, parents: list[Group]) -> Matrix:
        """An orthonormal basis for the parents' rays."""
        if not parents:
            return np.empty((len(self._data), 0), complex)
        return _basis(self._whitener(cell) @ np.concatenate([each.ray for each in parents], axis=1))

    def _group(self, path: Path, angle_deg: float | None, ray: Matrix, hit: Hit) -> Group:
        snapshots = self._snapshots(path)
        energy = _along(self._whitener(path.cell) @ ray, snapshots)[0] - snapshots.shape[1]
        return Group(path, angle_deg, ray, float(energy), [hit])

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
        middle = (between.start + between.stop) // 2
        if between.start < between.stop and power[middle] < 1.5 * floor[middle]:
            return False  # as it nearly always is, and this spares a pass over the cells
        valley = np.maximum(power[start : stop + 1].max() / 2, 1.5 * floor[between])
        return bool((power[between] >= valley).all())

    def _stands_apart(self, other: Group, parents: list[Group]) -> bool:
        """Whether its beam holds an echo that the parents' angles cannot account for."""
        if not parents:
            return True
        known, snapshots = self._known(other.path.cell, parents), self._snapshots(other.path)
        ray = self._whitener(other.path.cell) @ other.ray
        apart = _without(known, ray)
        if np.linalg.norm(apart) ** 2 < 0.5 * np.linalg.norm(ray) ** 2:
            return False
        noise = special.gammainccinv(snapshots.shape[1], _SIGNIFICANCE)
        # On a poorly calibrated array a parent shows in other beams too, but in step with itself.
        theirs = known.conj().T @ snapshots
        ours = snapshots.conj().T @ apart / np.linalg.norm(apart)
        own = np.linalg.norm(_without(_basis(theirs.conj().T), ours)) ** 2
        return bool(own > 1.5 * noise + _ARRAY_ERROR * np.linalg.norm(theirs) ** 2)

    def _fit(self, hit: Hit, parents: list[Group]) -> Group:
        """The most likely angle and path near a crossing, with the parents' echoes nulled."""
        cell = hit.path.cell
        known = self._known(cell, parents)

        def likeliest(fan: Fan, snapshots: Matrix) -> int:
            rays = self._whitener(cell) @ fan.rays
            if 0 < len(parents) < len(rays) - 1:  # with one dimension left, every angle would fit
                rays = _without(known, rays)
            return int(_along(rays, snapshots).argmax())

        def best_angle(path: Path) -> tuple[float | None, Matrix]:
            snapshots, beams = self._whitener(cell) @ path.snapshots(self._data), self._beams
            # A strong echo can null itself in its own beam and cross only in another.
            choice = not parents and len(beams.angles_deg) > 1
            fan = beams.around(likeliest(beams.fan, snapshots) if choice else hit.beam)
            if fan is None:
                return None, steering(beams.positions, [0.0]).T
            return _pick(fan, likeliest(fan, snapshots))

        ray = _without(known, self._whitener(cell) @ best_angle(hit.path)[1])[:, 0]
        weights = (ray / (np.linalg.norm(ray) or 1.0)).conj() @ self._whitener(cell)
        (low, high), n_cells = hit.path.extent, len(self._usable)
        cells = np.arange(max(low - _FIT_CELLS, 0), min(high + _FIT_CELLS + 1, n_cells))
        power = np.abs(weights @ self._data[:, :, cells].transpose(1, 0, 2)) ** 2
        path = best_path(power, cells, self._usable[cells])
        return self._group(path, *best_angle(path), hit)


def _pick(fan: Fan, index: int) -> tuple[float, Matrix]:
    return float(fan.angles_deg[index]), fan.rays[:, index : index + 1]


def _basis(columns: Matrix) -> Matrix:
    if columns.shape[1] == 1 and (norm := np.linalg.norm(columns)):
        return np.asarray(columns / norm)
    return np.linalg.qr(columns).Q


def _without(basis: Matrix, rays: Matrix) -> Matrix:
    return np.asarray(rays - basis @ (basis.conj().T @ rays))


def _along(rays: Matrix, snapshots: Matrix) -> NDArray[np.float64]:
    """The snapshots' energy along each column of `rays`."""
    along = rays.conj().T @ snapshots
    return np.asarray(np.vecdot(along, along).real / (np.vecdot(rays.T, rays.T).real + 1e-300))
