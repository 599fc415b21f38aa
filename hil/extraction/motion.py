"""A detection's motion: Doppler from its phase, walk from its envelope, and velocity from both.

Doppler gives velocity precisely, but only up to whole multiples of the PRF. Each multiple would
make the echo walk by a different number of cells, and so the walk chooses among them.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from hil.detectors.protocol import Design
from hil.detectors.search import Search
from hil.dsp.conditioning import ConditionedCube
from hil.dsp.doppler import folded
from hil.dsp.mti import PulseCovariance
from hil.extraction.beam_patch import STEPS, BeamPatch, Complexes, Line, PatchCutter, Reals
from hil.extraction.tones import Tone, ToneFinder

_SHIFTS = np.arange(-12, 13)  # in steps; how far the path's middle may move from a good guess
_BEYOND_SEARCH = 2.0  # cells; a strong target is detected a little outside the search
_FEWEST_WALK = 4.0  # cells
_MOST_WALK = 64.0  # the fit's time grows with the square of its reach
_COARSE_WALK = 0.6  # cells a CPI; this step loses 0.1 dB at the most
_FINE_WALK = 0.15
_PLAUSIBLE = math.log(100)  # a hypothesis this many nats behind the best is ruled out
_PREFERRED = math.log(10)  # an alias must be this much likelier than the slowest velocity
_MODEL_ERROR = 1 / 500  # a real echo is no point, so its energy counts only up to about 27 dB
_MOST_FOLDS = 64  # of the PRF, each way
_WORTH_FOLLOWING = 30.0  # a weaker tone is too near the noise to be traced out of its cell


@dataclass(frozen=True)
class Guess:
    """Where a detector saw the echo. Without a Doppler, it is known only by its power."""

    cell: float
    walk: float
    doppler: float | None = None
    drift: float = 0.0
    slack: float = 0.0  # cells by which `cell` may be wrong at mid-CPI
    searched: bool = True  # False if the detector tried no walk and no drift
    cluttered: bool = False  # True if moving clutter may outshine the echo at other Dopplers
    stronger: Complexes | None = None  # (pulse, n): orthonormal columns that span its neighbours


@dataclass(frozen=True)
class Motion:
    """Attributes:
    cell: At mid-CPI.
    walk: In cells a CPI.
    doppler: A fraction of the PRF, or None if the echo does not keep its phase.
    drift: In Doppler bins a CPI.
    step: 1 if it recedes and -1 if it approaches, or 0 where the data cannot tell.
    energy: Over the CPI, beyond the interference's and in its units.
    tone: The part of that energy that keeps its phase.
    diffuse: The power in each Doppler bin of the part that does not.
    ambiguous: False only if Doppler and walk together settle the velocity.
    sign_agrees: Whether the walk bears out the sign taken for Doppler, or None if it cannot say.
    """

    cell: float
    walk: float
    doppler: float | None
    drift: float
    step: int
    energy: float
    tone: float
    diffuse: float
    velocity_mps: float | None = None
    ambiguous: bool = True
    sign_agrees: bool | None = None


class MotionEstimator:
    def __init__(self, design: Design, covariance: PulseCovariance) -> None:
        self._sampling = design.sampling
        by_speed = design.processing.max_walk_cells is None
        self._fastest_mps = design.processing.max_speed_mps if by_speed else None
        search = Search.plan(design.sampling, design.processing)
        self._reach = float(np.clip(search.walk + _BEYOND_SEARCH, _FEWEST_WALK, _MOST_WALK))
        self._cut = PatchCutter(design.interpolator, len(covariance), math.ceil(self._reach) + 2)
        self._tones = ToneFinder(covariance, search.drifts)
        self._coarse, self._fine = (
            step * np.arange(-int(self._reach / step), int(self._reach / step) + 1.0)
            for step in (_COARSE_WALK, _FINE_WALK)
        )
        # Data that someone else resolved in range could turn their phase either way.
        self._sign_known = bool(self._sampling.doppler_sign) or self._sampling.domain != "range"
        self._sign_known |= self._sampling.samples == 1  # and with one cell, no walk can say which

    def __call__(self, cube: ConditionedCube, weights: Complexes, guess: Guess) -> Motion:
        """`weights` form the beam, in which the interference has a power of 1 a pulse."""
        patch = self._cut(cube, weights, guess.cell)
        tones = self._tones
        if guess.cluttered:
            patch = patch.without_clutter(cube, weights, guess.cell)
        if guess.stronger is not None:
            left = patch.beam - patch.beam @ guess.stronger.conj() @ guess.stronger.T
            patch = replace(patch, beam=np.ascontiguousarray(left, np.complex64))
        line, tone = self._acquire(patch, guess)
        samples = patch.along(line)
        tone = tones.refined(samples, tone)
        steady = tones.keeps_phase(samples, tone, crossed=guess.doppler is not None)
        segments = patch.amplitudes(tones.history(tone)) if steady else patch.powers(line.middle)
        middles = line.middle + _SHIFTS
        energies, best_middles = patch.fit(segments, middles, self._fine)
        line = Line(int(best_middles[energies.argmax()]), float(self._fine[energies.argmax()]))
        samples = patch.along(line)
        motion = self._measure(
            samples, patch, line, tones.refined(samples, tone) if steady else None
        )

        nats = self._nats_an_energy(motion, len(samples))
        away = nats * float(energies[self._fine > 0].max() - energies[self._fine < 0].max())
        motion = replace(motion, step=_sign(away) if abs(away) > _PREFERRED else 0)
        per_mps = self._sampling.doppler_per_mps
        cells_per_mps = self._sampling.cells_per_mps
        if motion.doppler is None:
            known = cells_per_mps and motion.step
            return replace(motion, velocity_mps=line.walk / (cells_per_mps or 1) if known else None)
        if per_mps and cells_per_mps:
            velocities = self._aliases(motion.doppler, per_mps, cells_per_mps)
            both = np.concatenate([velocities, -velocities])
            energies, middles = patch.fit(segments, middles, both * cells_per_mps)
            return self._unalias(motion, both, nats * energies, patch, middles)
        by_doppler = self._sampling.receding_sign * _sign(motion.doppler)
        if not per_mps:  # the Doppler may be aliased, so a clear walk has the last word
            return replace(motion, step=motion.step or by_doppler * self._sign_known)
        step = by_doppler if self._sign_known else motion.step or by_doppler
        return replace(motion, step=step, velocity_mps=step * abs(motion.doppler / per_mps))

    def _acquire(self, patch: BeamPatch, guess: Guess) -> tuple[Line, Tone]:
        """A path and a tone that are near enough to be refined."""
        tones = self._tones
        line = Line(patch.position(guess.cell), guess.walk)
        if guess.doppler is None:
            lines = self._by_power(patch, line, 1 + guess.slack), line
            index, tone = tones.strongest([patch.along(each) for each in lines])
            return lines[index], tone
        tone = Tone(guess.doppler, guess.drift)
        if guess.searched or (seen := tones.energy(patch.along(line), tone)) < _WORTH_FOLLOWING:
            return line, tone
        # The detector may have caught a fast target in only the part of the CPI spent in one cell.
        other = self._by_power(patch, line, self._reach / 2)
        samples = patch.along(other)
        time = self._cut.time
        _, found = tones.strongest([samples])
        cells = np.abs((other.middle - line.middle) / STEPS + other.walk * time)
        bins = np.abs(len(time) * folded(found.doppler - tone.doppler) + found.drift * time)
        passes_through = np.any((cells < 1) & (bins < 1.5 + abs(other.walk) / 2))
        better = passes_through and tones.energy(samples, found) > 1.5 * seen
        return (other, found) if better else (line, tone)

    def _by_power(self, patch: BeamPatch, near: Line, cells: float) -> Line:
        quarters = round(4 * cells)
        middles = near.middle + STEPS // 4 * np.arange(-quarters, quarters + 1)
        energies, middles = patch.fit(patch.powers(near.middle), middles, self._coarse)
        return Line(int(middles[energies.argmax()]), float(self._coarse[energies.argmax()]))

    def _measure(
        self, samples: Complexes, patch: BeamPatch, line: Line, tone: Tone | None
    ) -> Motion:
        total = float(np.vdot(samples, samples).real)
        energy = 0.0
        diffuse = total / len(samples) - 1
        if tone:
            energy = self._tones.energy(samples, tone)
            diffuse = self._tones.diffuse(samples, tone)
        return Motion(
            cell=patch.cell(line),
            walk=line.walk,
            doppler=tone.doppler if tone else None,
            drift=tone.drift if tone else 0.0,
            step=0,
            energy=total - self._tones.noise_energy,
            tone=energy,
            diffuse=max(diffuse, 0),
        )

    def _nats_an_energy(self, motion: Motion, n_pulses: int) -> float:
        """The log-likelihood that a path gains with each unit of energy along it."""
        energy = max(motion.energy, 0)
        free = self._tones.noise_energy
        if motion.doppler is None:
            return energy / (energy + n_pulses) / (1 + 4 * _MODEL_ERROR * energy)
        residue = max((motion.energy + free - motion.tone) / max(free - 1, 1), 1)
        return 1 / (residue + _MODEL_ERROR * motion.tone)

    def _aliases(self, doppler: float, per_mps: float, cells_per_mps: float) -> Reals:
        """The velocities that have this Doppler and are within reach, slowest first."""
        velocities = (doppler + np.arange(-_MOST_FOLDS, _MOST_FOLDS + 1.0)) / per_mps
        velocities = velocities[np.argsort(np.abs(velocities))]
        fastest = self._reach / cells_per_mps if self._fastest_mps is None else self._fastest_mps
        return np.asarray(velocities[: max(int(np.sum(np.abs(velocities) <= fastest)), 1)])

    def _unalias(
        self,
        motion: Motion,
        velocities: Reals,
        nats: Reals,
        patch: BeamPatch,
        middles: NDArray[np.int64],
    ) -> Motion:
        """The second half of the candidates are those that the other sign of Doppler would give."""
        half = len(nats) // 2
        lead = float(nats[:half].max() - nats[half:].max())
        allowed = nats[:half] if self._sign_known else nats
        prior = np.where(np.arange(len(allowed)) % half == 0, _PREFERRED, 0.0)
        prior[:half] += _PREFERRED / 2
        best = int(np.argmax(allowed + prior))
        velocity = float(velocities[best])
        line = Line(int(middles[best]), velocity * (self._sampling.cells_per_mps or 0))
        return replace(
            motion,
            cell=patch.cell(line),
            walk=line.walk,
            step=_sign(velocity),
            velocity_mps=velocity,
            ambiguous=int(np.sum(allowed >= allowed.max() - _PLAUSIBLE)) > 1
            or bool(nats[best] < nats.max() - _PLAUSIBLE),
            sign_agrees=lead > 0 if abs(lead) > _PLAUSIBLE else None,
        )


def _sign(value: float) -> int:
    return 1 if value >= 0 else -1
