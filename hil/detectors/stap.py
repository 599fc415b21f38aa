"""Space-time adaptive processing (STAP), for clutter that moves.

This is PRI-staggered post-Doppler STAP (Ward, Lincoln Laboratory report 1015, 1994). Each Doppler
bin is filtered twice, one pulse apart, so a snapshot x has D = 2 x channels values. Each bin has
its own covariance M, from Tyler's estimator, which a discrete or another target cannot dominate.
With v the steering vector, the statistic is

    |v^H M^-1 x|^2 / (v^H M^-1 v (n + x^H M^-1 x)).

With n = 0 it is the adaptive coherence estimator (ACE), which ignores how strong the clutter is.
That needs many dimensions to work, so n makes them up to 32, as in Kelly's test.
"""

import hashlib
import math
import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hil.detectors import tyler, union
from hil.detectors.candidates import CANDIDATE, candidate_table, doppler_peaks
from hil.detectors.protocol import RECEDING, Crossings, Design, Thresholds, Traits
from hil.detectors.training_cells import TrainingCells, check_room, guard_cells, span
from hil.dsp.conditioning import ConditionedCube, NoiseState
from hil.dsp.doppler import folded, phase_history
from hil.dsp.interference import whitener
from hil.dsp.interpolation import correlation_length
from hil.dsp.matched_filter import Data
from hil.errors import InputError

_SIDELOBES_DB = 50  # of the Chebyshev taper
_LOOKS = np.array([-1, 0, 1]) / 3  # in bins; the steering vectors that share one bin's covariance
_PASSED = 0.15  # a look that keeps less of a target's energy lies in the clutter notch
_DIMENSIONS = 32
_CELLS_A_DIMENSION, _FEWEST_CELLS = 8, 96
_SPARE = 0.85  # of the cells that could train; the rest stand in for any that are blanked
_FEWEST_PULSES, _MOST_PULSES, _MOST_CHANNELS = 4, 1024, 32
_TRAINING_VALUES = 1 << 21  # that are held at once


@dataclass(frozen=True)
class _Filters:
    """Each bin's two filters, mixed so that white noise leaves them independent."""

    weights: Data  # (bin, 2, pulse)
    doppler: NDArray[np.float64]  # (bin, look)
    responses: NDArray[np.complex128]  # (bin, look, 2): to a target at each look's Doppler
    directions: NDArray[np.int64]  # (bin, look), or -1 in the notch


class StapDetector:
    name = "stap"
    traits = Traits()

    def __init__(self, design: Design) -> None:
        self._design, sampling, processing = design, design.sampling, design.processing
        if (
            not _FEWEST_PULSES <= sampling.pulses <= _MOST_PULSES
            or sampling.channels > _MOST_CHANNELS
        ):
            raise InputError(
                f"stap takes {_FEWEST_PULSES} to {_MOST_PULSES} pulses and up to {_MOST_CHANNELS} "
                f"channels, not {sampling.pulses} and {sampling.channels}; try --detector auto"
            )
        self._guard = guard_cells(processing, design.noise.range_correlation)
        self._block = int(np.clip(design.n_usable // 12, 2, 16))
        check_room(self.name, design.n_usable, self._block + 2 * self._guard + 8)
        wanted = max(2 * _CELLS_A_DIMENSION * sampling.channels, _FEWEST_CELLS)
        room = int(_SPARE * (design.n_usable - self._block - 2 * self._guard))
        self._count = min(processing.training_cells or wanted, room)
        self.training = f"{self._count} cells for each Doppler bin, with {self._guard} guard cells"
        self._known: dict[tuple[int, bool], _Filters] = {}

    def _estimator(self, n_channels: int) -> tyler.Estimator:
        correlation = self._design.noise.range_correlation[: self._count]
        independent = self._count / correlation_length(correlation, self._count / 2)
        return tyler.Estimator.for_samples(2 * n_channels, independent)

    def _filters(self, state: NoiseState) -> _Filters:
        if (key := (state.regime, state.cancelled)) not in self._known:
            covariance = self._design.noise.pulse_covariance(state)
            n, window = len(covariance), _window(len(covariance) - 1)
            bins = np.fft.fftfreq(n)
            staggered = np.array([np.r_[window, 0], np.r_[0, window]])
            weights = staggered * phase_history(n, bins).conj()[:, None]
            noise = (weights.reshape(-1, n) @ covariance).reshape(
                n, 2, n
            ) @ weights.conj().swapaxes(1, 2)
            weights = whitener(noise + 1e-7 * np.eye(2)) @ weights
            doppler = folded(bins[:, None] + _LOOKS / n)
            tones = (phase_history(n, doppler.ravel()) @ covariance.T).reshape(n, len(_LOOKS), n)
            responses = tones @ weights.swapaxes(1, 2)
            passed = np.sum(np.abs(responses) ** 2, axis=2) > _PASSED * n
            if not passed.any():
                raise InputError("the clutter filter leaves stap no Doppler to test")
            away = (doppler >= 0) == (self._design.sampling.receding_sign > 0)
            directions = np.where(passed, np.where(away, RECEDING, 1 - RECEDING), -1)
            kept = passed.any(axis=1)
            self._known[key] = _Filters(
                weights[kept].astype(np.complex64), doppler[kept], responses[kept], directions[kept]
            )
        return self._known[key]

    def thresholds(self, state: NoiseState) -> Thresholds:
        design, pfa, n_channels = self._design, self._design.processing.pfa, len(state.channels)
        looks = max(int(np.sum(self._filters(state).directions >= 0)) // 2, 1)
        correlation = design.noise.range_correlation[: self._count]

        def level() -> float:
            n = min(design.sampling.pulses, union.MOST_PULSES)
            window = np.sqrt(n) * _window(n) ** 0.5 / np.linalg.norm(_window(n) ** 0.5)
            one_way = np.arange(len(_LOOKS) * n) < len(_LOOKS) * n / 2
            nats = union.Hypotheses.of_filters(window, one_way, looks).threshold(pfa) + math.log(
                looks
            )
            return self._estimator(n_channels).threshold(
                nats, _extra_dimensions(n_channels), self._count, correlation
            )

        rounded = np.round(20 * np.abs(correlation)).astype(int).tolist()
        facts = repr((n_channels, design.sampling.pulses, looks, self._count, rounded, pfa))
        key = f"stap-{hashlib.sha256(facts.encode()).hexdigest()[:24]}"
        return np.full(len(design.beams.angles_deg), design.thresholds.get(key, level))

    def __call__(self, cube: ConditionedCube, thresholds: Thresholds) -> Crossings:
        design, filters, cells = self._design, self._filters(cube.state), span(cube.usable)
        n_channels, n_cells = len(cube.channels), cells.stop - cells.start
        training = TrainingCells.around(cube.usable[cells], self._block, self._guard, self._count)
        n_blocks, n_bins = len(training.cells), len(filters.weights)

        # Snapshots and steering vectors run over the stagger, and within that over the channels.
        snapshots = np.zeros((n_bins, n_blocks * self._block, 2 * n_channels), np.complex64)
        filtered = np.tensordot(filters.weights, cube.whitened()[:, :, cells], (2, 1))
        snapshots[:, :n_cells] = filtered.reshape(n_bins, -1, n_cells).swapaxes(1, 2)
        spatial = cube.whitened_steering(design.beams.positions, design.beams.angles_deg)
        steering = np.einsum("fls,bc->fsclb", filters.responses, spatial).astype(np.complex64)
        steering = steering.reshape(n_bins, 1, 2 * n_channels, -1)

        statistics = np.full((len(spatial), 2, len(cube.usable)), np.nan)
        peaks = [np.empty(0, CANDIDATE)]
        together = max(_TRAINING_VALUES // (n_bins * training.count * 2 * n_channels), 1)
        for first in range(0, n_blocks, together):
            some = training.cells[first : first + together]
            start, stop = first * self._block, (first + len(some)) * self._block
            whitening = self._estimator(n_channels).whitener(snapshots[:, some])
            tested = snapshots[:, start:stop].reshape(n_bins, len(some), self._block, -1)
            x, v = tested @ whitening.swapaxes(2, 3), whitening @ steering
            power = np.abs(x @ v.conj()) ** 2 / (np.sum(np.abs(v) ** 2, axis=2)[:, :, None] + 1e-30)
            total = _extra_dimensions(n_channels) + np.sum(np.abs(x) ** 2, axis=3) + 1e-30
            # Both become (beam, cell, bin x look).
            shape = n_bins, stop - start, len(_LOOKS), len(spatial)
            ratio, power = (
                each.reshape(shape).transpose(3, 1, 0, 2).reshape(len(spatial), stop - start, -1)
                for each in (power / total[..., None], power)
            )
            ratio = ratio[:, : n_cells - start] * (filters.directions.ravel() >= 0)
            here = slice(cells.start + start, cells.start + start + ratio.shape[1])
            for way in range(2):
                if (looks := filters.directions.ravel() == way).any():
                    statistics[:, way, here] = ratio[..., looks].max(axis=2)

            beam, cell = np.nonzero((ratio.max(axis=2) > thresholds[:, None]) & cube.usable[here])
            test, look = doppler_peaks(ratio[beam, cell], thresholds[beam, None])
            beam, cell = beam[test], cell[test]
            height, statistic = power[beam, cell, look], ratio[beam, cell, look]
            peaks.append(
                candidate_table(
                    beam=beam,
                    cell=here.start + cell,
                    doppler=filters.doppler.ravel()[look],
                    power=height,
                    least=np.minimum(height, thresholds[beam] * (_DIMENSIONS + 2 * n_channels)),
                    statistic=statistic,
                )
            )
        statistics[..., ~cube.usable] = np.nan
        return Crossings(statistics, np.concatenate(peaks))


def _extra_dimensions(n_channels: int) -> int:
    return max(_DIMENSIONS - 2 * n_channels, 0)


def _window(length: int) -> NDArray[np.float64]:
    from scipy.signal.windows import chebwin  # it takes most of a second to import

    with warnings.catch_warnings(action="ignore"):
        window = chebwin(length, _SIDELOBES_DB)
    return np.asarray(window / np.linalg.norm(window))


DETECTORS = {"stap": StapDetector}
