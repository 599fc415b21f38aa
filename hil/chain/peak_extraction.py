"""From a detector's Doppler peaks to one plot a target.

Only local maxima in beam, range and Doppler are candidates. The strongest becomes a plot, and its
sidelobes then account for others. A candidate that they could account for is still a target if it
comes from another angle, since every sidelobe of an echo has that echo's pattern over the channels.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special

from hil.chain.motion import Guess, Motion, MotionEstimator
from hil.chain.plots import (
    LocalWhiteners,
    Matrix,
    Plot,
    basis,
    beam_weights,
    energy_along,
    path_of,
    without,
)
from hil.chain.sidelobes import Sidelobes
from hil.detectors.peaks import Peaks
from hil.detectors.protocol import Design, Thresholds
from hil.dsp.conditioning import ConditionedCube
from hil.dsp.doppler import hamming, phase_history, slow_time

_MARGIN = 2.0  # on a sidelobe's amplitude
_NOISE_LIFTS = 0.7  # noise can add this part of the threshold's amplitude to a sidelobe
_OTHER_BEAM = 10.0  # a peak this far under one in another beam is that one's sidelobe
_APART = 0.3  # of its steering vector's power must lie outside the patterns of stronger echoes
_ARRAY_ERROR = 0.05  # the share of an echo's energy that can stray from its pattern
_POOR_ARRAY_ERROR = 0.3  # and from its steering vector, with phase errors of 30 degrees
_SIGNIFICANCE = 1e-6  # that noise passes for a second echo
_NEIGHBOURS = np.array(list(itertools.product((-1, 0, 1), (-1, 0, 1), range(-2, 3))))


@dataclass(frozen=True)
class _Target:
    peak: np.void
    motion: Motion
    angle_deg: float | None
    steering: Matrix  # (channel), at that angle
    pattern: Matrix  # (channel), as measured
    sidelobes: NDArray[np.float64]  # its amplitude in each candidate


class PeakExtractor:
    def __init__(
        self, cube: ConditionedCube, design: Design, estimate: MotionEstimator, sidelobes: Sidelobes
    ) -> None:
        self._cube, self._design, self._estimate, self._sidelobes = (
            cube,
            design,
            estimate,
            sidelobes,
        )
        self._beams, self._whiteners = design.beams.of_channels(cube.channels), LocalWhiteners(cube)
        self._n_pulses, self._cluttered = cube.data.shape[1], False

    def extract(
        self, peaks: Peaks, crossed: NDArray[np.bool_], thresholds: Thresholds
    ) -> list[Plot]:
        """The plots, strongest first. `crossed` marks each (beam, direction, cell) that did."""
        self._cluttered = peaks.whiteners is not None
        order = _candidates(peaks.table, self._n_pulses)
        table, targets = peaks.table[order], list[_Target]()
        surplus = np.sqrt(np.maximum(table["power"], 0)) - _NOISE_LIFTS * np.sqrt(table["least"])
        explained = np.zeros(len(table))
        for index, peak in enumerate(table):
            covered = _MARGIN**2 * explained[index] > surplus[index] ** 2
            if covered and len(self._cube.channels) == 1:
                continue
            cell = min(round(peak["cell"]), len(self._cube.usable) - 1)
            whitener = (
                self._whiteners(cell) if peaks.whiteners is None else peaks.whiteners[order[index]]
            )
            snapshots = whitener @ self._look(peak)
            if covered:
                parents = sorted(targets, key=lambda each: -each.sidelobes[index])
                parents = [
                    p
                    for p in parents
                    if 10 * p.sidelobes[index] ** 2 >= parents[0].sidelobes[index] ** 2
                ]
                if not self._stands_apart(peak, whitener, snapshots, parents, explained[index]):
                    continue
            targets.append(self._fit(peak, whitener, snapshots, table))
            explained += targets[-1].sidelobes ** 2
        if not targets:
            return []
        (cells,) = np.nonzero(per_cell := crossed.sum(axis=(0, 1)))
        nearest = np.abs(cells[:, None] - [each.motion.cell for each in targets]).argmin(axis=1)
        counts = np.bincount(nearest, per_cell[cells], len(targets)).astype(int).tolist()
        return [
            self._plot(each, peaks.table, thresholds, n)
            for each, n in zip(targets, counts, strict=True)
        ]

    def _along(self, cell: float, walk: float) -> Matrix:
        """The (channel, pulse) samples nearest to a path."""
        cube = self._cube
        cells = (
            np.rint(cell + walk * slow_time(self._n_pulses))
            .astype(int)
            .clip(0, len(cube.usable) - 1)
        )
        turn = self._design.interpolator.to_baseband[cells] * cube.usable[cells]
        return np.asarray(cube.data[:, np.arange(self._n_pulses), cells] * turn)

    def _look(self, peak: np.void) -> Matrix:
        """What the peak's hypothesis gathers in each channel: one snapshot, or one a pulse."""
        n, samples = self._n_pulses, self._along(peak["cell"], peak["walk"])
        if np.isnan(peak["doppler"]):
            return samples
        weights = phase_history(n, peak["doppler"], peak["drift"]).conj() / np.sqrt(n)
        dim = peak["sharp"] and not peak["tapered"]
        return np.asarray(samples @ (weights if dim else weights * hamming(n))[:, None])

    def _stands_apart(
        self,
        peak: np.void,
        whitener: Matrix,
        snapshots: Matrix,
        parents: list[_Target],
        leaked: float,
    ) -> bool:
        """Whether its beam holds an echo that the parents cannot account for.

        A parent's measured pattern allows for a poorly calibrated array. But it would include a
        second echo of the same Doppler, so a strong one is also tried against the ideal patterns.
        """
        steering = whitener @ self._beams.steering_matrix.vectors[:, peak["beam"], None]
        noise = 1.5 * special.gammainccinv(snapshots.shape[1], _SIGNIFICANCE)

        def apart_from(patterns: list[Matrix], stray: float) -> bool:
            known = basis(whitener @ np.stack(patterns, axis=1))
            apart = without(known, steering)
            if np.linalg.norm(apart) ** 2 < _APART * np.linalg.norm(steering) ** 2:
                return False
            theirs = max(np.linalg.norm(known.conj().T @ snapshots) ** 2, leaked / _MARGIN**2)
            return bool(energy_along(apart, snapshots)[0] > noise + stray * theirs)

        return apart_from([each.pattern for each in parents], _ARRAY_ERROR) or apart_from(
            [each.steering for each in parents], _POOR_ARRAY_ERROR
        )

    def _fit(
        self, peak: np.void, whitener: Matrix, snapshots: Matrix, candidates: NDArray[np.void]
    ) -> _Target:
        angle_deg, steering = None, self._beams.steering_matrix.vectors[:, peak["beam"]]
        if grid := self._beams.around(int(peak["beam"])):
            best = int(energy_along(whitener @ grid.vectors, snapshots).argmax())
            angle_deg, steering = float(grid.angles_deg[best]), grid.vectors[:, best]
        weights = beam_weights(whitener, steering)
        doppler = None if np.isnan(peak["doppler"]) else float(peak["doppler"])
        cell, walk, drift = (float(peak[key]) for key in ("cell", "walk", "drift"))
        guess = Guess(
            cell, walk, doppler, drift, searched=bool(peak["searched"]), cluttered=self._cluttered
        )
        motion = self._estimate(self._cube, weights, guess)
        samples = self._along(motion.cell, motion.walk)
        pattern = samples @ (weights @ samples).conj()
        # The detector may have seen more than the estimate, whose beam and taper are not the same.
        seen = motion.tone if motion.doppler is not None else motion.energy
        gain = np.sqrt(max(peak["power"] / max(seen, 1), 1))
        alone = len(candidates) == 1
        sidelobes = np.zeros(1) if alone else gain * self._sidelobes.amplitude(motion, candidates)
        return _Target(peak, motion, angle_deg, steering, pattern, sidelobes)

    def _plot(
        self, target: _Target, peaks: NDArray[np.void], thresholds: Thresholds, crossings: int
    ) -> Plot:
        motion, peak, n = target.motion, target.peak, self._n_pulses
        leaning = motion.walk or self._design.sampling.receding_sign * (motion.doppler or 0)
        path = path_of(motion, motion.step or (1 if leaning >= 0 else -1), n, self._cube.usable)
        same = (peaks["beam"] == peak["beam"]) & (np.abs(peaks["cell"] - peak["cell"]) <= 0.5)
        by_energy = peaks["statistic"][same & np.isnan(peaks["doppler"])]
        statistic = (
            by_energy.max(initial=peak["statistic"])
            if motion.doppler is None
            else peak["statistic"]
        )
        energy = motion.energy if motion.doppler is None else motion.tone - 1
        threshold = float(thresholds[peak["beam"]])
        return Plot(
            path, motion, target.angle_deg, energy / n, float(statistic), threshold, crossings
        )


def _candidates(peaks: NDArray[np.void], n_pulses: int) -> NDArray[np.int64]:
    """The local maxima, strongest first, and those with a Doppler before those without."""
    if len(peaks) < 2:
        return np.arange(len(peaks))
    by_power, size = np.isnan(peaks["doppler"]), 2 * n_pulses
    order = np.lexsort((-peaks["power"], by_power))
    peaks, by_power = peaks[order], by_power[order]
    halves = np.rint(size * np.nan_to_num(peaks["doppler"])).astype(int)
    cells = 2 * peaks["cell"].astype(int) + by_power  # so the two kinds are never neighbours

    def strongest_near(beams: NDArray[np.int64], steps: NDArray[np.int64]) -> NDArray[np.int64]:
        def keys(
            beam: NDArray[np.int64], cell: NDArray[np.int64], half: NDArray[np.int64]
        ) -> NDArray[np.int64]:
            return np.asarray(((beam + 1) * (cells.max() + 5) + cell + 2) * size + half % size)

        own, first = np.unique(keys(beams, cells, halves), return_index=True)
        near = keys(beams + steps[:, :1], cells + 2 * steps[:, 1:2], halves + steps[:, 2:])
        at = np.searchsorted(own, near).clip(max=len(own) - 1)
        return np.asarray(np.where(own[at] == near, first[at], len(peaks)).min(axis=0))

    is_maximum = strongest_near(peaks["beam"], _NEIGHBOURS) == np.arange(len(peaks))
    in_any_beam = strongest_near(0 * cells, _NEIGHBOURS[_NEIGHBOURS[:, 0] == 0])
    return np.asarray(
        order[is_maximum & (_OTHER_BEAM * peaks["power"] >= peaks["power"][in_any_beam])]
    )
