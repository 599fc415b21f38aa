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
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from hil.detectors import clutter_edges, tyler
from hil.detectors.bright_first import BrightFirst
from hil.detectors.candidates import CANDIDATE, candidate_table, doppler_peaks
from hil.detectors.protocol import RECEDING, Crossings, Design, Detector, Thresholds, Traits
from hil.detectors.thresholds import union
from hil.detectors.training_cells import TrainingCells, guard_cells, span
from hil.dsp import significance
from hil.dsp.conditioning import ConditionedCube, NoiseState
from hil.dsp.doppler import folded, phase_history
from hil.dsp.interference import Mask, whitener
from hil.dsp.interpolation import correlation_length
from hil.dsp.matched_filter import Data
from hil.errors import InputError

Reals = NDArray[np.float64]

_HIGHEST = 1 - 1e-7  # statistic that single precision can tell from 1
_SIDELOBES_DB = 50  # of the Chebyshev taper
_LOOKS = np.array([-1, 0, 1]) / 3  # in bins; the steering vectors that share one bin's covariance
_PASSED = 0.15  # a look that keeps less of a target's energy lies in the clutter notch
_DIMENSIONS = 32
_CELLS_A_DIMENSION = 8
_FEWEST_CELLS = 96
_SPARE = 0.85  # of the cells that could train; the rest stand in for any that hold an echo
_FEWEST_PULSES = 4
_MOST_PULSES = 1024
_MOST_CHANNELS = 32
_TRAINING_VALUES = 1 << 21  # that are held at once


@dataclass(frozen=True)
class _Filters:
    """Each bin's two filters, mixed so that white noise leaves them independent."""

    bins: NDArray[np.int64]  # of the DFT
    weights: Data  # (bin, 2, pulse)
    doppler: NDArray[np.float64]  # (bin, look)
    responses: NDArray[np.complex128]  # (bin, look, 2): to a target at each look's Doppler
    directions: NDArray[np.int64]  # (bin, look), or -1 in the notch

    def of_bins(self, wanted: Mask) -> "_Filters":
        """Those of the DFT bins that are marked, or else just the first."""
        kept = wanted[self.bins] if wanted[self.bins].any() else self.bins == self.bins[0]
        return _Filters(*(each[kept] for each in vars(self).values()))


class StapDetector:
    name = "stap"
    traits = Traits()

    def __init__(self, design: Design) -> None:
        self._design = design
        sampling = design.sampling
        processing = design.processing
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
        if design.n_usable < (least := self._block + 2 * self._guard + 8):
            raise InputError(
                f"stap needs at least {least} range cells, but has {design.n_usable}; "
                "try --detector auto"
            )
        wanted = max(2 * _CELLS_A_DIMENSION * sampling.channels, _FEWEST_CELLS)
        room = int(_SPARE * (design.n_usable - self._block - 2 * self._guard))
        self._count = min(processing.training_cells or wanted, room)
        self.training = f"{self._count} cells for each Doppler bin, with {self._guard} guard cells"
        self._known: dict[tuple[int, bool], _Filters] = {}
        self._union: float | None = None
        self.design_nats = -math.log(processing.pfa)

    def _estimator(self, n_channels: int) -> tyler.Estimator:
        correlation = self._design.noise.range_correlation[: self._count]
        independent = self._count / correlation_length(correlation, self._count / 2)
        return tyler.Estimator.for_samples(2 * n_channels, independent)

    def _filters(self, state: NoiseState) -> _Filters:
        if (key := (state.regime, state.cancelled)) not in self._known:
            covariance = self._design.noise.pulse_covariance(state)
            n = len(covariance)
            window = _window(len(covariance) - 1)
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
            every = _Filters(
                np.arange(n), weights.astype(np.complex64), doppler, responses, directions
            )
            self._known[key] = every.of_bins(passed.any(axis=1))
        return self._known[key]

    def _looks(self, state: NoiseState) -> int:
        """In one test."""
        return max(int(np.sum(self._filters(state).directions >= 0)) // 2, 1)

    def _nats_a_look(self, state: NoiseState) -> float:
        """How unlikely each look's crossing must be, for a test to have the design Pfa."""
        if self._union is None:
            n = min(self._design.sampling.pulses, union.MOST_PULSES)
            window = np.sqrt(n) * _window(n) ** 0.5 / np.linalg.norm(_window(n) ** 0.5)
            one_way = np.arange(len(_LOOKS) * n) < len(_LOOKS) * n / 2
            test = union.Hypotheses.of_filters(window, one_way, self._looks(state))
            self._union = test.threshold(self._design.processing.pfa)
        return self._union + math.log(self._looks(state))

    def thresholds(self, state: NoiseState) -> Thresholds:
        design = self._design
        pfa = self._design.processing.pfa
        n_channels = len(state.channels)
        looks = self._looks(state)
        correlation = design.noise.range_correlation[: self._count]

        def level() -> float:
            nats = self._nats_a_look(state)
            return self._estimator(n_channels).threshold(
                nats, _extra_dimensions(n_channels), self._count, correlation
            )

        rounded = np.round(20 * np.abs(correlation)).astype(int).tolist()
        facts = repr((n_channels, design.sampling.pulses, looks, self._count, rounded, pfa))
        key = f"stap-{hashlib.sha256(facts.encode()).hexdigest()[:24]}"
        return np.full(len(design.beams.angles_deg), design.thresholds.get(key, level))

    def to_nats(self, statistics: Reals, state: NoiseState) -> Reals:
        """Roughly minus the logarithm of a test's Pfa. For ACE that is linear in ln(1 - t)."""
        return np.asarray(np.log1p(-np.minimum(statistics, _HIGHEST)) / self._slope(state))

    def from_nats(self, nats: Reals, state: NoiseState) -> Reals:
        return np.asarray(-np.expm1(np.maximum(nats, 0) * self._slope(state)))

    def _slope(self, state: NoiseState) -> float:
        return math.log1p(-self.thresholds(state)[0]) / self.design_nats

    def __call__(
        self, cube: ConditionedCube, thresholds: Thresholds, only: Mask | None = None
    ) -> Crossings:
        """`only` marks the (DFT bin, cell) pairs to test, if not all."""
        design = self._design
        filters = self._filters(cube.state)
        cells = span(cube.usable)
        if only is not None:
            filters = filters.of_bins(np.asarray(only[:, cube.usable].any(axis=1)))
        n_channels = len(cube.channels)
        n_cells = cells.stop - cells.start
        reference = cube.usable & ~cube.map.occupied if cube.map else cube.usable
        if reference.sum() < self._count + self._block + 2 * self._guard:
            reference = cube.usable  # the threshold holds only for the full count
        training = TrainingCells.around(reference[cells], self._block, self._guard, self._count)
        n_blocks = len(training.cells)
        n_bins = len(filters.weights)

        def filtered(data: Data) -> Data:
            """(bin, cell, dimension). Dimensions run over the stagger, then over the channels."""
            white = replace(cube, data=data).whitened()[:, :, cells]
            outputs = np.tensordot(filters.weights, white, (2, 1)).reshape(n_bins, -1, n_cells)
            padding = (0, 0), (0, n_blocks * self._block - n_cells), (0, 0)
            return np.pad(outputs.swapaxes(1, 2), padding)

        snapshots = whitened = filtered(cube.data)
        if (level := clutter_edges.levels(cube, filters.weights)) is not None:
            snapshots = filtered(cube.unwhitened)
        spatial = cube.whitened_steering(design.beams.positions, design.beams.angles_deg)
        steering = np.einsum("fls,bc->fsclb", filters.responses, spatial).astype(np.complex64)
        steering = steering.reshape(n_bins, 1, 2 * n_channels, -1)

        statistics = np.full((len(spatial), 2, len(cube.usable)), np.nan)
        peaks = [np.empty(0, CANDIDATE)]
        together = max(_TRAINING_VALUES // (n_bins * training.count * 2 * n_channels), 1)
        for first in range(0, n_blocks, together):
            some = training.cells[first : first + together]
            start = first * self._block
            stop = (first + len(some)) * self._block
            whitening = self._estimator(n_channels).whitener(snapshots[:, some])
            tested = snapshots[:, start:stop].reshape(n_bins, len(some), self._block, -1)
            power, total = _whitened_powers(tested, steering, whitening)
            ratio = power / (total[..., None] + _extra_dimensions(n_channels) + 1e-30)
            if level is not None:
                own = np.minimum(np.arange(start, stop), n_cells - 1).reshape(len(some), -1)
                unlike = clutter_edges.unlike(level[:, cells], some, own)[..., None]
                known = self._against_noise(
                    cube, whitened[:, start:stop].reshape(tested.shape), steering
                )
                power = np.where(unlike, known[0], power)
                ratio = np.where(unlike, known[1], ratio)
            # Both become (beam, cell, bin x look).
            shape = n_bins, stop - start, len(_LOOKS), len(spatial)
            ratio, power = (
                each.reshape(shape).transpose(3, 1, 0, 2).reshape(len(spatial), stop - start, -1)
                for each in (ratio, power)
            )
            ratio = ratio[:, : n_cells - start] * (filters.directions.ravel() >= 0)
            here = slice(cells.start + start, cells.start + start + ratio.shape[1])
            if only is not None:
                ratio *= np.repeat(only[filters.bins, here].T, len(_LOOKS), axis=1)
            for way in range(2):
                if (looks := filters.directions.ravel() == way).any():
                    statistics[:, way, here] = ratio[..., looks].max(axis=2)

            beam, cell = np.nonzero((ratio.max(axis=2) > thresholds[:, None]) & cube.usable[here])
            test, look = doppler_peaks(ratio[beam, cell], thresholds[beam, None])
            beam = beam[test]
            cell = cell[test]
            height = power[beam, cell, look]
            statistic = ratio[beam, cell, look]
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

    def _against_noise(
        self, cube: ConditionedCube, tested: Data, steering: Data
    ) -> tuple[Reals, Reals]:
        """The power in each look of whitened data, and the statistic that is as unlikely."""
        assert cube.map
        n_pulses = cube.data.shape[1]
        whitening = np.eye(tested.shape[3]) * math.sqrt(cube.degrees_of_freedom / n_pulses)
        power, _ = _whitened_powers(tested, steering, whitening.astype(np.complex64))
        nats = significance.of_power(power, cube.map.samples)
        return power, self.from_nats(
            nats - self._nats_a_look(cube.state) + self.design_nats, cube.state
        )


def _whitened_powers(tested: Data, steering: Data, whitening: Data) -> tuple[Reals, Reals]:
    """|v^H M^-1 x|^2 / v^H M^-1 v for each steering vector, and x^H M^-1 x."""
    x = tested @ whitening.swapaxes(-1, -2)
    v = whitening @ steering
    power = np.abs(x @ v.conj()) ** 2 / (np.sum(np.abs(v) ** 2, axis=2)[:, :, None] + 1e-30)
    return power, np.vecdot(x, x).real


def _extra_dimensions(n_channels: int) -> int:
    return max(_DIMENSIONS - 2 * n_channels, 0)


def _window(length: int) -> NDArray[np.float64]:
    from scipy.signal.windows import chebwin  # it takes most of a second to import

    with warnings.catch_warnings(action="ignore"):
        window = chebwin(length, _SIDELOBES_DB)
    return np.asarray(window / np.linalg.norm(window))


def _build(design: Design) -> Detector:
    detector = StapDetector(design)
    return BrightFirst(detector, design, detector.from_nats)


DETECTORS = {"stap": _build}
