"""A detection's motion: Doppler from its phase, walk from its envelope, and velocity from both.

Doppler gives velocity precisely, but only up to whole multiples of the PRF. Each multiple would
make the echo walk by a different number of cells, and so the walk chooses among them.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from hil.config.processing import Processing
from hil.config.sampling import Sampling
from hil.detectors.search import Search
from hil.dsp.conditioning import ConditionedCube
from hil.dsp.doppler import FilterBank, folded, hamming, phase_history, slow_time
from hil.dsp.interpolation import RangeInterpolator, sinc_matrix
from hil.dsp.mti import PulseCovariance

Reals = NDArray[np.floating]
Complexes = NDArray[np.complexfloating]

_STEPS = 16  # positions a cell
_SEGMENTS = 16  # of the CPI; a target hardly walks within one
_SHIFTS = np.arange(-12, 13)  # in steps; how far the path's middle may move from a good guess
_BEYOND_SEARCH = 2.0  # cells; a strong target is detected a little outside the search
_FEWEST_WALK, _MOST_WALK = 4.0, 64.0
_PLAUSIBLE = math.log(100)  # a hypothesis this many nats behind the best is ruled out
_PREFERRED = math.log(10)  # a faster target must be this much likelier than a slower one
_MODEL_ERROR = 1 / 500  # a real echo is no point, so its energy counts only up to about 27 dB
_CHANCE = 0.01  # that an echo of random phases is given a Doppler
_PULSE_PAIR = 6.0  # noise passes this squared correlation, times its pulses, once in 400
_MOST_FOLDS = 64


@dataclass(frozen=True)
class Guess:
    """Where a detector saw the echo. Without a Doppler, it is known only by its power."""

    cell: float
    walk: float
    doppler: float | None = None
    drift: float = 0.0
    slack: float = 0.0  # cells by which `cell` may be wrong at mid-CPI


@dataclass(frozen=True)
class Motion:
    """Attributes:
    cell: At mid-CPI.
    walk: In cells a CPI.
    doppler: A fraction of the PRF, or None if the echo does not keep its phase.
    drift: In Doppler bins a CPI.
    step: 1 if it recedes and -1 if it approaches, or 0 where the data cannot tell.
    ambiguous: False only if Doppler and walk together settle the velocity.
    energy: Over the CPI, beyond the interference's and in its units.
    tone: The part of that energy that keeps its phase.
    diffuse: The power in each Doppler bin of the part that does not.
    mirrored: How many nats likelier the walk would be if Doppler had the other sign.
    """

    cell: float
    walk: float
    doppler: float | None
    drift: float
    step: int
    velocity_mps: float | None
    ambiguous: bool
    energy: float
    tone: float
    diffuse: float
    mirrored: float = 0.0


class MotionEstimator:
    def __init__(
        self,
        sampling: Sampling,
        processing: Processing,
        interpolator: RangeInterpolator,
        covariance: PulseCovariance,
    ) -> None:
        search, n = Search.plan(sampling, processing), sampling.pulses
        self._sampling, self._interpolator, self._covariance = sampling, interpolator, covariance
        self._drifts, self._fastest_mps = search.drifts, processing.max_speed_mps
        self._reach = float(np.clip(search.walk + _BEYOND_SEARCH, _FEWEST_WALK, _MOST_WALK))
        self._half = math.ceil(self._reach) + 2  # cells, of the path and the slack in a guess
        self._time, self._noise_energy = slow_time(n), float(np.trace(covariance).real)
        self._starts = np.unique(np.arange(_SEGMENTS) * n // _SEGMENTS)
        self._middles = np.add.reduceat(self._time, self._starts) / np.diff([*self._starts, n])
        self._bank = FilterBank(np.ones(n))

    @cached_property
    def _upsampling(self) -> NDArray[np.complex64]:
        positions = np.arange(2 * self._half * _STEPS + 1) / _STEPS + 2
        weights = sinc_matrix(2 * self._half + 5, positions)
        lags = np.pad(self._interpolator.correlation.real, (0, len(weights)))
        noise = lags[np.abs(np.subtract.outer(*2 * [np.arange(len(weights))]))]
        power = np.sum(weights * (noise @ weights), axis=0)
        return np.asarray(weights / np.sqrt(np.maximum(power, 0.5)), np.complex64)

    @cached_property
    def _passed(self) -> Reals:
        """The share of a tone that the clutter filter keeps, at each filter."""
        return np.maximum(self._bank.noise(self._covariance), 0.05)

    @cached_property
    def _chirps(self) -> NDArray[np.complex64]:
        return phase_history(len(self._time), 0.0, self._drifts).conj().astype(np.complex64)

    @cached_property
    def _nearby(self) -> tuple[Reals, Reals, NDArray[np.complex64]]:
        """Small steps in Doppler and drift, and the (Doppler, drift, pulse) filters for them."""
        n = len(self._time)
        dopplers = np.arange(-5, 6) / (8 * n)
        drifts = np.arange(-3, 4) * 0.6 if n >= 8 else np.zeros(1)
        return (
            dopplers,
            drifts,
            phase_history(n, dopplers[:, None], drifts).conj().astype(np.complex64),
        )

    def __call__(self, cube: ConditionedCube, weights: Complexes, guess: Guess) -> Motion:
        """`weights` form the beam, in which the interference has a power of 1 a pulse."""
        centre = round(guess.cell)
        fine = self._patch(cube, weights, centre)
        middle, walk = round((guess.cell - centre + self._half) * _STEPS), guess.walk
        power = np.add.reduceat(fine.real**2 + fine.imag**2, self._starts)
        doppler, drift = guess.doppler, guess.drift
        if doppler is None:
            shifts = np.arange(
                -round(_STEPS * (1 + guess.slack)), _STEPS * (1 + guess.slack) + 1, 4
            )
            walks = np.arange(-int(self._reach / 0.6), int(self._reach / 0.6) + 1) * 0.6
            scores = self._along(power, middle + shifts.astype(int), walks)
            best_walk, best_shift = np.unravel_index(scores.argmax(), scores.shape)
            paths = (middle + int(shifts[best_shift]), float(walks[best_walk])), (middle, walk)
            index, doppler, drift = self._find_tone([self._sequence(fine, *each) for each in paths])
            middle, walk = paths[index]

        sequence = self._sequence(fine, middle, walk)
        doppler, drift = self._polish(sequence, doppler, drift)
        history = phase_history(len(fine), doppler, drift).conj().astype(np.complex64)
        if steady := self._keeps_phase(sequence * history, sequence, guess.doppler is not None):
            segments = np.add.reduceat(fine * history[:, None], self._starts) / np.sqrt(len(fine))
        else:
            segments = power

        def fit(walks: Reals) -> tuple[Reals, NDArray[np.int64]]:
            scores = self._along(segments, middle + _SHIFTS, walks)
            scores = np.abs(scores) ** 2 if steady else scores
            return scores.max(axis=1).astype(float), middle + _SHIFTS[scores.argmax(axis=1)]

        walks = np.arange(-int(self._reach / 0.15), int(self._reach / 0.15) + 1) * 0.15
        scores, middles = fit(walks)
        best = int(scores.argmax())
        middle, walk = int(middles[best]), float(walks[best])
        sequence = self._sequence(fine, middle, walk)
        if steady:
            doppler, drift = self._polish(sequence, doppler, drift)
            sequence = sequence * phase_history(len(fine), doppler, drift).conj()
        spectrum = np.abs(fft.fft(sequence, norm="ortho")) ** 2
        energy = float(spectrum.sum()) - self._noise_energy
        tone = float(spectrum[0]) if steady else 0.0
        # The lowest two thirds of exponential powers have 0.45 of their mean.
        lowest = np.sort(spectrum)[1 : 2 * len(spectrum) // 3 + 1]
        diffuse = float(lowest.mean()) / 0.45 if steady and len(lowest) else float(spectrum.mean())

        if steady:
            residue = max((float(spectrum.sum()) - tone) / max(self._noise_energy - 1, 1), 1)
            nats = 1 / (residue + _MODEL_ERROR * tone)
        else:
            nats = (
                max(energy, 0)
                / (max(energy, 0) + len(fine))
                / (1 + 4 * _MODEL_ERROR * max(energy, 0))
            )
        lead = nats * (scores[walks > 0].max() - scores[walks < 0].max())
        step = int(np.sign(lead)) if abs(lead) > _PREFERRED else 0
        sampling, velocity_mps, ambiguous, mirrored = self._sampling, None, True, 0.0
        per_mps, cells_per_mps = sampling.doppler_per_mps, sampling.cells_per_mps
        if steady and per_mps and cells_per_mps:
            velocities = self._folds(doppler, per_mps, cells_per_mps)
            both, middles = fit(np.r_[velocities, -velocities] * cells_per_mps)
            own, other = np.split(nats * both, 2)
            best = int(np.argmax(own >= own.max() - _PREFERRED))
            velocity_mps, mirrored = float(velocities[best]), float(other.max() - own.max())
            ambiguous = np.sum(own >= own.max() - _PLAUSIBLE) > 1 or mirrored > _PLAUSIBLE
            middle, walk = int(middles[best]), velocity_mps * cells_per_mps
        elif steady and per_mps:
            velocity_mps = doppler / per_mps
        elif cells_per_mps and step:
            velocity_mps = walk / cells_per_mps
        if steady and not per_mps:
            by_doppler = sampling.receding_sign * (1 if doppler >= 0 else -1)
            mirrored = -by_doppler * float(lead)
            known = sampling.doppler_sign or sampling.domain != "range"
            step = step or (by_doppler if known else 0)
        return Motion(
            cell=centre + middle / _STEPS - self._half,
            walk=walk,
            doppler=doppler if steady else None,
            drift=drift if steady else 0.0,
            step=step if velocity_mps is None else 1 if velocity_mps >= 0 else -1,
            velocity_mps=velocity_mps,
            ambiguous=bool(ambiguous),
            energy=energy,
            tone=tone,
            diffuse=max(diffuse - 1, 0),
            mirrored=mirrored,
        )

    def _patch(
        self, cube: ConditionedCube, weights: Complexes, centre: int
    ) -> NDArray[np.complex64]:
        """The (pulse, position) beam around a cell, finely sampled in range."""
        first = centre - self._half - 2
        cells = slice(max(first, 0), min(first + len(self._upsampling), len(cube.usable)))
        turn = (self._interpolator.to_baseband[cells] * cube.usable[cells]).astype(np.complex64)
        beam = weights.astype(np.complex64) @ cube.data[:, :, cells].transpose(1, 0, 2)
        return np.asarray(
            (beam * turn) @ self._upsampling[cells.start - first : cells.stop - first]
        )

    def _sequence(self, fine: Complexes, middle: int, walk: float) -> Complexes:
        positions = np.rint(middle + _STEPS * walk * self._time).astype(int)
        return np.asarray(fine[np.arange(len(fine)), positions.clip(0, fine.shape[1] - 1)])

    def _along(
        self, segments: NDArray[np.inexact], middles: NDArray[np.int64], walks: Reals
    ) -> NDArray[np.inexact]:
        """(walk, middle) sums of (segment, position) values."""
        offsets = np.rint(_STEPS * np.outer(self._middles, walks)).astype(int)
        positions = (offsets[..., None] + middles).clip(0, segments.shape[1] - 1)
        rows = segments.shape[1] * np.arange(len(segments))[:, None, None]
        return np.asarray(segments.ravel()[positions + rows].sum(axis=0))

    def _find_tone(self, sequences: list[Complexes]) -> tuple[int, float, float]:
        """Which sequence has the strongest tone, and its Doppler and drift."""
        spectra = fft.fft(np.array(sequences)[:, None] * self._chirps, len(self._bank.doppler))
        index, drift, doppler = np.unravel_index(np.abs(spectra).argmax(), spectra.shape)
        return int(index), float(self._bank.doppler[doppler]), float(self._drifts[drift])

    def _polish(self, sequence: Complexes, doppler: float, drift: float) -> tuple[float, float]:
        """The likeliest Doppler and drift near these."""
        n, (dopplers, drifts, filters) = len(sequence), self._nearby
        still = sequence * phase_history(n, doppler, drift).conj()
        total = float(np.vdot(still, still).real)
        # The clutter filter takes more of a slow tone, and would push its peak outward.
        passed = np.asarray(
            np.interp(doppler + dopplers, self._bank.doppler, self._passed, period=1)
        )
        if abs(still.sum()) ** 2 < 0.3 * n * total and total > 3 * n:  # other echoes are near
            still, passed = still * hamming(n), np.ones(len(dopplers))
        power = np.abs(filters @ still.astype(np.complex64)) ** 2 / passed[:, None]
        row, column = np.unravel_index(power.argmax(), power.shape)
        doppler += float(dopplers[row])
        if 0 < row < len(dopplers) - 1:
            below, top, above = power[row - 1 : row + 2, column].astype(float)
            doppler += (above - below) / (2 * (2 * top - below - above) or 1) / (8 * n)
        return float(folded(doppler)), drift + float(drifts[column])

    def _keeps_phase(self, still: Complexes, sequence: Complexes, crossed: bool) -> bool:
        """Whether it has a Doppler. `still` is the sequence with its best one taken out."""
        n, free = len(still), self._noise_energy
        total, tone = float(np.vdot(still, still).real) + 1e-30, abs(still.sum()) ** 2 / n
        if crossed and total - tone < 1.5 * free + 3:  # beside the tone, there is only noise
            return n > 1
        looks = 3 * n * (len(self._drifts) + 1)
        by_tone = looks * max(1 - tone / total, 0) ** max(free - 1, 0) < _CHANCE
        pairs = abs(np.vdot(sequence[:-1], sequence[1:])) / total
        return bool(by_tone or n * pairs**2 > _PULSE_PAIR)

    def _folds(self, doppler: float, per_mps: float, cells_per_mps: float) -> Reals:
        """The velocities that have this Doppler and are within reach, slowest first."""
        velocities = (doppler + np.arange(-_MOST_FOLDS, _MOST_FOLDS + 1.0)) / per_mps
        velocities = velocities[np.argsort(np.abs(velocities))]
        fastest = self._reach / cells_per_mps if self._fastest_mps is None else self._fastest_mps
        return np.asarray(velocities[: max(int(np.sum(np.abs(velocities) <= fastest)), 1)])
