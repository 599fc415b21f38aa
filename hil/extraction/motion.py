"""A detection's motion: Doppler from its phase, walk from its envelope, and velocity from both.

Doppler gives velocity precisely, but only up to whole multiples of the PRF. Each multiple would
make the echo walk by a different number of cells, and so the walk chooses among them.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from hil.detectors.protocol import Design
from hil.detectors.search import Search
from hil.dsp.conditioning import ConditionedCube
from hil.dsp.mti import PulseCovariance
from hil.extraction.beam_patch import STEPS, Complexes, PatchCutter, Reals, without_clutter
from hil.extraction.motion_fit import Start, Walks, fit_motion, fit_walks
from hil.extraction.tones import Tones

_BEYOND_SEARCH = 2.0  # cells; a strong target is detected a little outside the search
_FEWEST_WALK = 4.0  # cells
_MOST_WALK = 64.0  # the fit's time grows with the square of its reach
_COARSE_WALK = 0.6  # cells a CPI; this step loses 0.1 dB at the most
_FINE_WALK = 0.15
_PLAUSIBLE = math.log(100)  # a hypothesis this many nats behind the best is ruled out
_PREFERRED = math.log(10)  # an alias must be this much likelier than the slowest velocity
_MODEL_ERROR = 1 / 500  # a real echo is no point, so its energy counts only up to about 27 dB
_MOST_FOLDS = 64  # of the PRF, each way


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
        self._tones = Tones.of(covariance, search.drifts)
        coarse, fine = (
            step * np.arange(-int(self._reach / step), int(self._reach / step) + 1.0)
            for step in (_COARSE_WALK, _FINE_WALK)
        )
        self._walks = Walks(self._reach, coarse, fine)
        # Data that someone else resolved in range could turn their phase either way.
        self._sign_known = bool(self._sampling.doppler_sign) or self._sampling.domain != "range"
        self._sign_known |= self._sampling.samples == 1  # and with one cell, no walk can say which

    def __call__(self, cube: ConditionedCube, weights: Complexes, guess: Guess) -> Motion:
        """`weights` form the beam, in which the interference has a power of 1 a pulse."""
        patch, first_cell = self._cut(cube, weights, guess.cell)
        if guess.cluttered:
            patch = without_clutter(patch, cube, weights, guess.cell)
        if guess.stronger is not None:
            patch -= patch @ guess.stronger.conj() @ guess.stronger.T
        start = Start(
            round((guess.cell - first_cell) * STEPS),
            float(guess.walk),
            math.nan if guess.doppler is None else guess.doppler,
            float(guess.drift),
            float(guess.slack),
            guess.searched,
        )
        grid = self._cut.grid
        segments, near, middle, walk, doppler, drift, total, tone, diffuse, lead = fit_motion(
            grid, self._tones, self._walks, patch, start
        )
        energy = total - self._tones.noise_energy
        nats = self._nats_an_energy(energy, None if math.isnan(doppler) else tone)
        motion = Motion(
            cell=first_cell + middle / STEPS,
            walk=walk,
            doppler=None if math.isnan(doppler) else doppler,
            drift=drift,
            step=_sign(lead) if abs(nats * lead) > _PREFERRED else 0,
            energy=energy,
            tone=tone,
            diffuse=max(diffuse, 0),
        )
        per_mps = self._sampling.doppler_per_mps
        cells_per_mps = self._sampling.cells_per_mps
        if motion.doppler is None:
            known = cells_per_mps and motion.step
            return replace(motion, velocity_mps=walk / (cells_per_mps or 1) if known else None)
        if per_mps and cells_per_mps:
            velocities = self._aliases(motion.doppler, per_mps, cells_per_mps)
            both = np.concatenate([velocities, -velocities])
            energies, middles = fit_walks(grid, segments, near, both * cells_per_mps)
            return self._unalias(motion, both, nats * energies, first_cell + middles / STEPS)
        by_doppler = self._sampling.receding_sign * _sign(motion.doppler)
        if not per_mps:  # the Doppler may be aliased, so a clear walk has the last word
            return replace(motion, step=motion.step or by_doppler * self._sign_known)
        step = by_doppler if self._sign_known else motion.step or by_doppler
        return replace(motion, step=step, velocity_mps=step * abs(motion.doppler / per_mps))

    def _nats_an_energy(self, energy: float, tone: float | None) -> float:
        """The log-likelihood that a path gains with each unit of energy along it."""
        free = self._tones.noise_energy
        if tone is None:
            energy = max(energy, 0)
            return energy / (energy + self._sampling.pulses) / (1 + 4 * _MODEL_ERROR * energy)
        residue = max((energy + free - tone) / max(free - 1, 1), 1)
        return 1 / (residue + _MODEL_ERROR * tone)

    def _aliases(self, doppler: float, per_mps: float, cells_per_mps: float) -> Reals:
        """The velocities that have this Doppler and are within reach, slowest first."""
        fastest = self._reach / cells_per_mps if self._fastest_mps is None else self._fastest_mps
        most = int(min(fastest * abs(per_mps) + 1, _MOST_FOLDS))
        velocities = sorted(((doppler + n) / per_mps for n in range(-most, most + 1)), key=abs)
        return np.array([velocities[0], *(x for x in velocities[1:] if abs(x) <= fastest)])

    def _unalias(
        self, motion: Motion, velocities: Reals, likelihoods: Reals, cells: Reals
    ) -> Motion:
        """The second half of the candidates are those that the other sign of Doppler would give."""
        nats: list[float] = likelihoods.tolist()
        half = len(nats) // 2
        lead = max(nats[:half]) - max(nats[half:])
        allowed = nats[:half] if self._sign_known else nats
        favoured = [
            each + _PREFERRED * ((index % half == 0) + (index < half) / 2)
            for index, each in enumerate(allowed)
        ]
        best = favoured.index(max(favoured))
        velocity = float(velocities[best])
        plausible = max(allowed) - _PLAUSIBLE
        return replace(
            motion,
            cell=float(cells[best]),
            walk=velocity * (self._sampling.cells_per_mps or 0),
            step=_sign(velocity),
            velocity_mps=velocity,
            ambiguous=sum(each >= plausible for each in allowed) > 1
            or nats[best] < max(nats) - _PLAUSIBLE,
            sign_agrees=lead > 0 if abs(lead) > _PLAUSIBLE else None,
        )


def _sign(value: float) -> int:
    return 1 if value >= 0 else -1
