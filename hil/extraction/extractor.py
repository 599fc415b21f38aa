"""From any detector's candidates to one plot a target.

Candidates are ranked by their power, and only local maxima in beam, range and Doppler are kept. The
strongest is fitted and measured, and its sidelobes then account for weaker ones. A candidate that
they could account for is still a target if it comes from another angle.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hil.detectors.candidates import Candidates, path_table
from hil.detectors.protocol import Crossings, Design, Thresholds
from hil.detectors.training_cells import uncensored
from hil.dsp.conditioning import ConditionedCube, NoiseState
from hil.dsp.doppler import PASSED, FilterBank, folded, hamming, slow_time
from hil.extraction.angles import (
    Bearing,
    LocalWhiteners,
    Look,
    Matrix,
    beam_weights,
)
from hil.extraction.cell_line import CellLine
from hil.extraction.maxima import local_maxima
from hil.extraction.motion import Guess, Motion, MotionEstimator
from hil.extraction.moving_clutter import MovingClutter
from hil.extraction.paths import Path, path_near, path_of
from hil.extraction.plots import Plot
from hil.extraction.sidelobes import Sidelobes, skirt
from hil.extraction.tones import history_of

Reals = NDArray[np.float64]

_MARGIN = 2.0  # on a sidelobe's amplitude
_NOISE_LIFTS = 0.7  # noise can add this part of the threshold's amplitude to a sidelobe
_LEAST_ENERGY = 10.0  # a crossing is worth this much, in units of the interference, at the least
_SWAMPING = 100.0  # a tone this much stronger has sidelobes that would upset a measurement
_ENVELOPE_TERMS = 4  # of a polynomial; they also take out about that many Doppler bins
_MINOR_PARENT = 0.1  # an echo that leaks less than this share of the most is not nulled
_SAME = 0.25  # cells and bins; two fits that are this near are of one echo
_SAME_BEARING = 0.95  # and so is this correlation of their steering vectors
_ECHO_CELLS = 2  # an echo's main lobe reaches this far, and a fit can move as far


class _Models(NamedTuple):
    """What depends on the clutter filter."""

    estimate: MotionEstimator
    sidelobes: Sidelobes


class Extractor:
    """It may be given several CPIs at once, from several threads."""

    def __init__(self, design: Design) -> None:
        self._design = design
        self._models: dict[tuple[int, bool], _Models] = {}

    def __call__(
        self, cube: ConditionedCube, crossings: Crossings, thresholds: Thresholds
    ) -> list[Plot]:
        """The plots, strongest first."""
        if not len(crossings.candidates):
            return []
        return _Cpi(cube, self._design, self._models_for(cube.state)).plots(crossings, thresholds)

    def _models_for(self, state: NoiseState) -> _Models:
        if (key := (state.regime, state.cancelled)) not in self._models:
            covariance = self._design.noise.pulse_covariance(state)
            bank = FilterBank(np.ones(len(covariance)))
            notch = bank.doppler[bank.noise(covariance) < PASSED]
            self._models[key] = _Models(
                MotionEstimator(self._design, covariance),
                Sidelobes(self._design.interpolator, len(covariance), notch),
            )
        return self._models[key]


@dataclass(frozen=True)
class _Echo:
    """A candidate that has been fitted and measured."""

    candidate: np.void
    bearing: Bearing
    weights: Matrix  # (channel): the adaptive beam at that bearing
    path: Path
    motion: Motion
    power: float  # a pulse's, beyond the interference and in its units
    in_clutter: bool  # moving clutter changes the interference at its Doppler


class _Cpi:
    """The extraction of one CPI's plots."""

    def __init__(self, cube: ConditionedCube, design: Design, models: _Models) -> None:
        self._cube = cube
        self._design = design
        self._estimate = models.estimate
        self._sidelobes = models.sidelobes
        reference = np.flatnonzero(uncensored(cube))
        self._clutter = MovingClutter(cube, reference)
        self._beams = design.beams.of_channels(cube.channels)
        self._whiteners = LocalWhiteners(cube, reference)
        self._n_pulses = cube.data.shape[1]
        self._echoes: list[_Echo] = []
        self._patterns: dict[int, Matrix] = {}

    def plots(self, crossings: Crossings, thresholds: Thresholds) -> list[Plot]:
        candidates = self._with_powers(crossings.candidates)
        rows = local_maxima(candidates, self._beams, self._n_pulses)
        if (sampling := self._design.sampling).is_unsigned:  # so its speed is given as receding
            rows = rows[~(sampling.receding_sign * candidates["doppler"][rows] < 0)]
        if not len(rows):
            return []
        self._merge(candidates[rows])
        counts = self._crossing_counts(crossings.statistics > thresholds[:, None, None])
        statistics = self._statistics(candidates)
        return [
            Plot(
                echo.path,
                echo.motion,
                echo.bearing.angle_deg,
                echo.power,
                statistic,
                float(thresholds[beam]),
                count,
            )
            for echo, (statistic, beam), count in zip(self._echoes, statistics, counts, strict=True)
        ]

    def _merge(self, maxima: Candidates) -> None:
        """Make an echo of each maximum in turn, unless earlier ones account for it."""
        leaks: list[list[float]] = []  # the power that each echo puts into each maximum
        for index, found in enumerate(maxima):
            parents, leaked = self._parents(found, [each[index] for each in leaks])
            if parents and len(self._cube.channels) == 1:
                continue
            look = self._look(found)
            if not self._stands_apart(found, look, parents, leaked):
                continue
            candidate = found
            if found["step"]:
                candidate = self._on_best_path(found, look, parents)
                look = self._look(candidate)
                if not self._is_still_apart(candidate, look, found):
                    continue
            echo = self._measure(candidate, look, parents)
            if any(self._is_repeat(echo, each) for each in self._echoes):
                continue
            self._echoes.append(echo)
            leaks.append([0.0] * (index + 1) + self._leak(echo, maxima[index + 1 :]).tolist())

    def _is_repeat(self, echo: _Echo, earlier: _Echo) -> bool:
        """A limb's fit can slide onto its torso, and would then give the same plot again."""
        own = echo.motion
        other = earlier.motion
        if abs(own.cell - other.cell) > _SAME or own.doppler is None or other.doppler is None:
            return False
        if abs(folded(own.doppler - other.doppler)) * self._n_pulses > _SAME:
            return False
        alike = abs(np.vdot(echo.bearing.steering, earlier.bearing.steering))
        return bool(alike > _SAME_BEARING * len(echo.bearing.steering))

    def _cell(self, candidate: np.void) -> int:
        cell = candidate["start"] if candidate["step"] else round(candidate["cell"])
        return min(int(cell), len(self._cube.usable) - 1)

    def _steering(self, candidate: np.void) -> Matrix:
        return self._beams.steering_matrix.vectors[:, candidate["beam"]]

    def _with_powers(self, candidates: Candidates) -> Candidates:
        """Where the detector gave no power, it is the energy along the path.

        The paper's statistics would be a poor guide to which crossing fits best. They rest on few
        snapshots, and fall where a strong echo spills off the path.
        """
        unknown = np.isnan(candidates["power"])
        if not unknown.any():
            return candidates
        vectors = self._beams.steering_matrix.vectors
        paths = _rows(candidates[unknown], "beam", "start", "step", "l", "h")
        energies = [
            Path(start, *rest).excess(
                self._cube.data, beam_weights(self._whiteners(start), vectors[:, beam])
            )
            for beam, start, *rest in paths
        ]
        candidates = candidates.copy()
        candidates["power"][unknown] = np.maximum(energies, _LEAST_ENERGY)
        return candidates

    def _cube_of(self, candidate: np.void) -> ConditionedCube:
        """The one in which it was found."""
        return self._cube.cleared if candidate["cleared"] else self._cube

    def _line(self, cell: float, walk: float) -> CellLine:
        turns = self._design.interpolator.to_baseband
        return CellLine.through(cell, walk, self._n_pulses, turns, self._cube.usable)

    def _look(self, candidate: np.void) -> Look:
        whitener = self._whiteners(self._cell(candidate))
        if candidate["step"]:
            return Look(whitener, whitener @ _path(candidate).snapshots(self._cube.data))
        cube = self._cube_of(candidate)
        line = self._line(candidate["cell"], candidate["walk"])
        if math.isnan(doppler := candidate["doppler"]):
            return Look(whitener, whitener @ line.samples(cube))
        if look := self._clutter.look(candidate, line, whitener):
            return look
        n = self._n_pulses
        weights = history_of(n, doppler, candidate["drift"]).conj() * n**-0.5
        dim = candidate["sharp"] and not candidate["tapered"]
        weights = weights if dim else weights * hamming(n)
        if (stronger := self._stronger(candidate)) is not None:
            weights = weights - stronger.conj() @ (stronger.T @ weights)
        return Look(whitener, whitener @ (line.samples(cube) @ weights[:, None]))

    def _stronger(self, candidate: np.void) -> Matrix | None:
        """A (pulse, n) basis for the far stronger tones that share a bright candidate's cells.

        Each tone's amplitude may swell or fade over the CPI, as a walk through a cell makes it.
        """
        n = self._n_pulses
        cell, doppler, power = (float(candidate[key]) for key in ("cell", "doppler", "power"))
        if candidate["cleared"] or math.isnan(doppler):
            return None
        tones = [
            history_of(n, each.doppler, each.drift)
            for each in (echo.motion for echo in self._echoes)
            if each.doppler is not None
            and each.tone > _SWAMPING * power
            and abs(each.cell - cell) < 2 * _ECHO_CELLS + abs(each.walk) / 2
            and abs(folded(each.doppler - doppler)) * n > _ENVELOPE_TERMS
        ][: n // (3 * _ENVELOPE_TERMS)]
        if not tones:
            return None
        envelopes = np.vander(slow_time(n), _ENVELOPE_TERMS).T
        # Clutter removal has left each tone with the negative of its own mean.
        columns = [np.ones(n), *(tone * each for tone in tones for each in envelopes)]
        return np.asarray(np.linalg.qr(np.transpose(columns)).Q)

    def _leak(self, echo: _Echo, candidates: Candidates) -> Reals:
        return self._sidelobes.leaks(echo.motion, echo.candidate, candidates)

    def _parents(self, candidate: np.void, leaks: list[float]) -> tuple[list[int], float]:
        """The echoes that could account for a candidate, and the power that they leak into it.

        `leaks` is what each echo's sidelobes put there. An echo wider than a point can put in more.
        """
        if not self._echoes:
            return [], 0.0
        if math.isnan(candidate["doppler"]):
            cell = self._cell(candidate)
            extent = _path(candidate).extent if candidate["step"] else (cell, cell)
            low, high = skirt(self._cube.interference, *extent)
            for index, echo in enumerate(self._echoes):
                if abs(echo.path.cell - cell) <= high - low + 1:
                    first, last = echo.path.extent
                    if first <= high and low <= last:
                        leaks[index] = max(leaks[index], echo.candidate["power"] / _MARGIN**2)
        surplus = max(candidate["power"], 0) ** 0.5 - _NOISE_LIFTS * candidate["least"] ** 0.5
        if _MARGIN**2 * (leaked := sum(leaks)) <= surplus**2:
            return [], 0.0
        minor = _MINOR_PARENT * max(leaks)
        return [index for index, leak in enumerate(leaks) if leak >= minor], leaked

    def _stands_apart(
        self, candidate: np.void, look: Look, parents: list[int], leaked: float
    ) -> bool:
        if not parents:
            return True
        # Clutter at an echo's own Doppler spoils its measured pattern, so the ideal one joins it.
        patterns = [self._pattern(each) for each in parents]
        patterns += self._ideals([each for each in parents if self._echoes[each].in_clutter])
        return look.stands_apart(
            self._steering(candidate), patterns, self._ideals(parents), leaked / _MARGIN**2
        )

    def _is_still_apart(self, candidate: np.void, look: Look, found: np.void) -> bool:
        """A fit can slide from where the candidate was `found` onto a stronger echo."""
        if not self._echoes or _path(candidate).extent == _path(found).extent:
            return True
        leaks = [
            self._leak(echo, np.array([candidate]))[0]
            if abs(echo.motion.cell - candidate["cell"]) <= 2 * _ECHO_CELLS
            else 0.0
            for echo in self._echoes
        ]
        return self._stands_apart(candidate, look, *self._parents(candidate, leaks))

    def _ideals(self, echoes: list[int]) -> list[Matrix]:
        return [self._echoes[each].bearing.steering for each in echoes]

    def _pattern(self, index: int) -> Matrix:
        """An echo's (channel) response, as measured."""
        if index not in self._patterns:
            echo = self._echoes[index]
            samples = self._line(echo.motion.cell, echo.motion.walk).samples(
                self._cube_of(echo.candidate)
            )
            # Its tone keeps out whatever else is in its cell at other Dopplers.
            sequence = echo.weights @ samples
            if (doppler := echo.motion.doppler) is not None:
                n = self._n_pulses
                sequence = history_of(n, doppler, echo.motion.drift) * hamming(n)
            self._patterns[index] = samples @ sequence.conj()
        return self._patterns[index]

    def _on_best_path(self, candidate: np.void, look: Look, parents: list[int]) -> np.void:
        """The candidate, moved to the likeliest beam and path near it."""
        known = self._ideals(parents)
        bearing = look.bearing(self._beams, int(candidate["beam"]), known)
        weights = look.weights(bearing.steering, known)
        path = path_near(_path(candidate), self._cube, weights, _ECHO_CELLS)
        moved: np.void = path_table(
            [bearing.beam], path.cell, path.step, path.l, path.h, candidate["statistic"]
        )[0]
        moved["power"] = max(path.excess(self._cube.data, weights), _LEAST_ENERGY)
        return moved

    def _measure(self, candidate: np.void, look: Look, parents: list[int]) -> _Echo:
        in_clutter = look.in_clutter is not None
        cube = self._clutter.cube if in_clutter else self._cube_of(candidate)
        n = self._n_pulses
        bearing = look.bearing(self._beams, int(candidate["beam"]), self._ideals(parents))
        weights = look.weights(bearing.steering)
        guess = _guess(candidate, n, cluttered=in_clutter)
        motion = self._estimate(cube, weights, replace(guess, stronger=self._stronger(candidate)))
        if cube.map and motion.doppler is not None and not candidate["cleared"]:
            # The survey's taper is heavy enough for any echo, which the estimate's need not be.
            diffuse = cube.map.diffuse(self._cell(candidate))
            motion = replace(motion, diffuse=min(motion.diffuse, diffuse))
        if not candidate["step"]:
            leaning = motion.walk or self._design.sampling.receding_sign * (motion.doppler or 0)
            path = path_of(motion, motion.step or (1 if leaning >= 0 else -1), n, cube.usable)
            energy = motion.energy if motion.doppler is None else motion.tone - 1
            return _Echo(candidate, bearing, weights, path, motion, energy / n, in_clutter)
        path = _path(candidate)
        power = path.excess(cube.data, weights) / (path.l + path.h)
        # A Doppler overrules the path's direction. A walk alone knows no more than the path.
        if motion.step == -path.step and motion.doppler is None:
            motion = replace(motion, velocity_mps=None)
        elif motion.step == -path.step:
            path = path_of(motion, motion.step, n, cube.usable)
        return _Echo(candidate, bearing, weights, path, motion, power, in_clutter)

    def _owners(self, beams: NDArray[np.int64], cells: NDArray[np.number]) -> NDArray[np.int64]:
        """The echo nearest in range to each test. Among echoes in one cell, the beam decides."""
        if len(self._echoes) == 1:
            return np.zeros(len(cells), int)
        gaps = np.abs(cells[:, None] - [each.motion.cell for each in self._echoes])
        turns = np.abs(beams[:, None] - [each.bearing.beam for each in self._echoes])
        return np.asarray((gaps + turns / len(self._beams.angles_deg)).argmin(axis=1))

    def _crossing_counts(self, crossed: NDArray[np.bool_]) -> list[int]:
        """How many of the (beam, direction, cell) tests that crossed belong to each echo."""
        beams, _, cells = np.unravel_index(np.flatnonzero(crossed), crossed.shape)
        return list(np.bincount(self._owners(beams, cells), minlength=len(self._echoes)).tolist())

    def _statistics(self, candidates: Candidates) -> list[tuple[float, int]]:
        """Each echo's statistic, and the beam that gave it.

        An echo with no Doppler takes the largest among the candidates that added its power. A path
        is fitted afresh, so those may lie anywhere in its main lobe.
        """
        best = [(float(e.candidate["statistic"]), int(e.candidate["beam"])) for e in self._echoes]
        by_power = candidates[np.isnan(candidates["doppler"])]
        owners = self._owners(by_power["beam"], by_power["cell"]).tolist()
        columns = _rows(by_power, "statistic", "beam", "cell")
        for owner, (statistic, beam, cell) in zip(owners, columns, strict=True):
            own = self._echoes[owner].candidate
            if statistic <= best[owner][0]:
                continue
            toneless = own["step"] or self._echoes[owner].motion.doppler is None
            if toneless and abs(cell - own["cell"]) <= (_ECHO_CELLS if own["step"] else 0.5):
                best[owner] = statistic, beam
        return best


def _path(candidate: np.void) -> Path:
    return Path(
        int(candidate["start"]), int(candidate["step"]), int(candidate["l"]), int(candidate["h"])
    )


def _rows(candidates: Candidates, *columns: str) -> Iterator[tuple[Any, ...]]:
    """These columns of each row, as Python's own numbers."""
    return zip(*(candidates[each].tolist() for each in columns), strict=True)


def _guess(candidate: np.void, n_pulses: int, *, cluttered: bool) -> Guess:
    """The line and the tone from which a candidate's motion is fitted."""
    if candidate["step"]:  # it may cover only part of the CPI, so its line is carried on
        path = _path(candidate)
        walk = path.step * n_pulses / (path.l + path.h) if path.h else 0.0
        middle = path.cell + (path.step / 2 + walk * (0.5 - path.l / n_pulses) if path.h else 0)
        return Guess(middle, walk, slack=2 * (1 - (path.l + path.h) / n_pulses))
    cell, walk, drift = (float(candidate[key]) for key in ("cell", "walk", "drift"))
    doppler = None if math.isnan(candidate["doppler"]) else float(candidate["doppler"])
    searched = bool(candidate["searched"])
    return Guess(cell, walk, doppler, drift, searched=searched, cluttered=cluttered)
