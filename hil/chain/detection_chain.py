"""The stages in order: compress, remove clutter, condition, detect, extract plots, mark fixed."""

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hil import progress
from hil.burst import Burst, Setup
from hil.chain.results import CpiResult, detection_of
from hil.chain.sensitivity import Sensitivity, SensitivityMeter
from hil.config.processing import Processing
from hil.detectors import registry
from hil.detectors.protocol import Builder, Crossings, Design, Thresholds
from hil.detectors.thresholds.store import NotPreparedError, ThresholdStore
from hil.dsp.beams import Beams
from hil.dsp.conditioning import ConditionedCube, Conditioner, FirstLook, NoiseState
from hil.dsp.correlations import MeasuredCorrelations, NoiseModel
from hil.dsp.cube import Cube, CubeFormer, Filtered
from hil.dsp.interference import Mask
from hil.dsp.interpolation import RangeInterpolator
from hil.dsp.matched_filter import Data
from hil.dsp.mti import independent_pulses
from hil.dsp.repair import Compressor, Repairs
from hil.errors import InputError
from hil.extraction.extractor import Extractor
from hil.extraction.fixed_returns import FixedReturns
from hil.extraction.plots import Plot

_STRONG = 100.0  # an echo this far over the floor should never be missed
_FEW_CHANNELS = 4  # up to here, a live run prepares for any number of them to fail
_REHEARSED_CELLS = 512  # of noise; enough for any detector's training window
_REHEARSED_ECHO = 100.0  # its amplitude


class Compressed(NamedTuple):
    data: Data  # (channel, pulse, cell), with the static returns still in
    repairs: Repairs


class Prepared(NamedTuple):
    filtered: Filtered
    conditioned: ConditionedCube | None  # None if nothing can be tested
    thresholds: Thresholds
    faults: list[str]
    sensitivity: Sensitivity | None = None


class DetectionChain:
    """Give it a source's bursts in order: it learns the background from them.

    Args:
        sample: A few bursts from across the source. They are read only if the waveform does not
            give the correlation between range cells, or a user's detector needs the interference.
        thresholds: Where thresholds are kept, such as those of a recording's live run.
        build: Makes the detector. By default it is the built-in one that `processing` names.
        fixed_threshold: Replaces every threshold that the detector would work out.
        measured: Serves in place of `sample`.
    """

    def __init__(
        self,
        setup: Setup,
        processing: Processing,
        sample: Iterable[Burst] = (),
        *,
        thresholds: ThresholdStore | None = None,
        build: Builder | None = None,
        fixed_threshold: float | None = None,
        measured: Callable[[], MeasuredCorrelations] | None = None,
    ) -> None:
        self._build = build or registry.builder_for(processing.detector)
        self.setup = setup
        self.processing = processing
        self.sampling = setup.sampling
        self._former = CubeFormer(setup, processing)
        self._fixed_threshold = fixed_threshold
        self._usable = self._usable_cells()
        usable = np.flatnonzero(self._usable)
        self.cells = range(usable[0], usable[-1] + 1) if len(usable) else range(0)  # as tested
        self._compress = Compressor(setup, self._former.matched_filter, self._usable)

        @functools.cache
        def measure() -> MeasuredCorrelations:
            if measured:
                return measured()
            former = CubeFormer(setup, processing)
            cubes = (former(burst).data for burst in sample)
            degrees = independent_pulses(former.clutter.covariances[0])
            return MeasuredCorrelations.of(cubes, self._usable, degrees)

        known = self._former.matched_filter.correlation
        self.noise = NoiseModel(
            measure().correlation if known is None else known,
            self._former.clutter.covariances,
            measure,
        )
        self._condition = self.new_conditioner()
        positions = np.array(self.sampling.positions_wavelengths)
        self.beams = Beams.plan(positions, processing, self.sampling.look_deg)
        self._meter = SensitivityMeter(self.beams)
        self.thresholds = thresholds or ThresholdStore()
        self._design = Design(
            self.sampling,
            processing,
            self.beams,
            len(usable),
            self.noise,
            self.thresholds,
            RangeInterpolator(self._former.matched_filter, self.noise.range_correlation),
        )
        self._extract = Extractor(self._design)
        self._fixed_returns = FixedReturns(self.sampling, len(usable), self.resolution)
        self._first_pulse_s: float | None = None
        self.detector = self._build(self._design)
        self._by_state: dict[NoiseState, Thresholds] = {}

    @property
    def name(self) -> str:
        return self.detector.name

    @property
    def resolution(self) -> float:
        """The half-power width of an echo, in cells, and at least one."""
        likeness = np.r_[np.abs(self.noise.range_correlation), 0]
        lag = int(np.argmax(likeness < 0.5))  # the noise's correlation halves over about that width
        return max(float(np.interp(0.5, likeness[[lag, lag - 1]], [lag, lag - 1])), 1.0)

    @property
    def _cpi_s(self) -> float:
        return self.sampling.pulses * (self.sampling.prt_s or 0)

    def mid_time_s(self, cube: Cube) -> float | None:
        """From the source's first pulse. CPIs with no times of their own follow without a gap."""
        half_s = (self._cpi_s - (self.sampling.prt_s or 0)) / 2
        if self._first_pulse_s is not None and math.isfinite(cube.time_s):
            return cube.time_s - self._first_pulse_s + half_s
        return cube.cpi * self._cpi_s + half_s if self._cpi_s else None

    def with_threshold(self, level: float, setup: Setup | None = None) -> "DetectionChain":
        """A fresh chain with this detector and a fixed threshold, perhaps for another source."""
        return DetectionChain(
            replace(setup, sampling=self.sampling) if setup else self.setup,
            self.processing,
            build=self._build,
            fixed_threshold=level,
            measured=self.noise.measured,
        )

    def changed(self, *, detector: str | None = None, pfa: float | None = None) -> "DetectionChain":
        """A fresh chain for this source, with another built-in detector or another Pfa."""
        return DetectionChain(
            self.setup,
            self.processing.changed({"detector": detector, "pfa": pfa}, "bad option"),
            thresholds=self.thresholds,
            build=self._build if detector in (None, self.name) else None,
            measured=self.noise.measured,
        )

    def retest(self, prepared: Prepared) -> CpiResult:
        """Test a cube that another chain conditioned. Only that chain knows its time."""
        return self.test(self._adopted(prepared))

    def test_with(self, weak: "DetectionChain", prepared: Prepared) -> tuple[CpiResult, CpiResult]:
        """This chain's result, and that of one from `changed` with a higher Pfa.

        If they have the same detector it runs once, and this chain keeps the higher crossings.
        """
        theirs = weak._adopted(prepared)
        same = weak._build is self._build and self._fixed_threshold is None
        if not (same and theirs.conditioned and np.all(theirs.thresholds <= prepared.thresholds)):
            return self.test(prepared), weak.test(theirs)
        crossings = weak.detector(theirs.conditioned, theirs.thresholds)
        ours = self.test(prepared, crossings.over(prepared.thresholds, theirs.thresholds))
        return ours, weak.test(theirs, crossings)

    def _adopted(self, prepared: Prepared) -> Prepared:
        cube = prepared.conditioned
        if cube and len(cube.channels) >= self.detector.traits.least_channels:
            with suppress(NotPreparedError):
                return prepared._replace(thresholds=self._thresholds(cube.state), faults=[])
        return Prepared(prepared.filtered, None, np.empty(0), [])

    def _usable_cells(self) -> Mask:
        n_cells = self._former.matched_filter.n_cells
        range_m = self._former.range_m
        start, stop = self.processing.cells or (0, n_cells)
        if start >= n_cells:
            raise InputError(f"--cells starts at {start}, but the data has cells 0:{n_cells}")
        usable = np.zeros(n_cells, bool)
        usable[start:stop] = True
        if self.processing.blind_m:
            if range_m is None:
                raise InputError("blind_m needs to know the cell size; use --cells instead")
            usable &= range_m >= self.processing.blind_m
        return usable

    def new_conditioner(self) -> Conditioner:
        return self._conditioner_for(self._usable)

    def _conditioner_for(self, tested: Mask) -> Conditioner:
        correlation = self.noise.range_correlation
        cancel = self.processing.blanking
        return Conditioner(tested, self._former, correlation, cancel=cancel)

    def prepare(self, *, live: bool = False) -> None:
        """Compile the kernels and find the thresholds now, rather than during a run.

        A `live` run cannot stop to find one later, so it also prepares for unsteady leakage and
        for dead channels.
        """
        states = list(self._likely_states(live=live))
        with progress.counting("Thresholds", len(states), hidden=len(states) == 1) as advance:
            for state in states:
                self._thresholds(state)
                advance()
        if self.detector.traits.thread_safe:  # a user's function has no kernels of ours to compile
            self._rehearse()

    def _likely_states(self, *, live: bool) -> Iterator[NoiseState]:
        n_channels = self.sampling.channels
        fewest = 1 if n_channels <= _FEW_CHANNELS else n_channels - 1
        counts = range(max(fewest, self.detector.traits.least_channels), n_channels + 1)
        can_cancel = live and self.processing.blanking and self.noise.degrees_of_freedom > 2
        for count, regime, cancelled in itertools.product(
            counts if live else [n_channels],
            range(len(self.noise.pulse_covariances)),
            {False, can_cancel},
        ):
            yield NoiseState(tuple(range(count)), regime, cancelled)

    def _rehearse(self) -> None:
        """Run each kernel once, on noise and a bright echo."""
        self.compress(Burst(0, 0.0, np.zeros(self.sampling.shape, np.int16)))
        self._compress.rehearse()
        state = NoiseState(tuple(range(self.sampling.channels)))
        n_cells = min(len(self.cells), _REHEARSED_CELLS)
        noise = self.noise.draw(np.random.default_rng(0), state, n_cells)
        noise[:, :, n_cells // 2] += _REHEARSED_ECHO * np.exp(2j * np.arange(noise.shape[1]))
        cube = self._conditioner_for(np.ones(n_cells, bool)).condition(noise, 0 * noise[:, 0], 0)[0]
        if cube is None:
            return
        levels = np.full(len(self.beams.angles_deg), np.inf)
        statistics = self.detector(cube, levels).statistics
        largest = statistics.max(initial=-np.inf, where=np.isfinite(statistics))
        levels[:] = largest - abs(largest) / 100  # so that there is a plot to extract
        self._extract(cube, self.detector(cube, levels), levels)

    def _thresholds(self, state: NoiseState) -> Thresholds:
        if self._fixed_threshold is not None:
            return np.full(len(self.beams.angles_deg), self._fixed_threshold)
        if state not in self._by_state:
            self._by_state[state] = self.detector.thresholds(state)
        return self._by_state[state]

    def __call__(self, burst: Burst) -> CpiResult:
        result = self.test(self.condition(burst, self.compress(burst)))
        return self.mark_fixed(result, self.mid_time_s(result.cube))

    def compress(self, burst: Burst) -> Compressed:
        """The first step. It, `look` and `test` may run on several CPIs at once."""
        return Compressed(*self._compress(burst.samples))

    def condition(self, burst: Burst, compressed: Compressed) -> Prepared:
        """The next three steps together."""
        filtered = self.filter(burst, compressed)
        return self.model(filtered, self.look(filtered), compressed.repairs)

    def filter(self, burst: Burst, compressed: Compressed) -> Filtered:
        """A step that learns, and so must see the CPIs in order. It overwrites `compressed`."""
        if self._first_pulse_s is None and math.isfinite(burst.time_s):
            self._first_pulse_s = burst.time_s - burst.index * self._cpi_s
        return self._former.filter(burst, compressed.data)

    def look(self, filtered: Filtered) -> FirstLook:
        return self._condition.look(filtered)

    def model(self, filtered: Filtered, first: FirstLook, repairs: Repairs) -> Prepared:
        """Another step that learns."""
        cube, faults = self._condition.finish(first)
        cube = cube and replace(cube, kept=repairs.kept)
        if cube and len(cube.channels) < self.detector.traits.least_channels:
            faults.append(f"{self.name} needs more working channels")
        elif cube:
            try:
                thresholds = self._thresholds(cube.state)
                sensitivity = self._meter(cube, filtered.static[cube.channels], repairs)
                return Prepared(filtered, cube, thresholds, faults, sensitivity)
            except NotPreparedError:
                faults.append("too many channels failed for the live run; 'hil replay' tests them")
        return Prepared(filtered, None, np.empty(0), faults)

    def test(self, prepared: Prepared, crossings: Crossings | None = None) -> CpiResult:
        """The detector's `crossings` may be known already."""
        filtered, cube, thresholds, faults, sensitivity = prepared
        if cube is None:
            return CpiResult(filtered.cube, faults=tuple(faults))
        crossings = crossings or self.detector(cube, thresholds)
        plots = self._extract(cube, crossings, thresholds)
        if self.detector.traits.can_null_echoes and _missed_strong_echo(cube, plots):
            faults.append(
                f"a strong echo gave no detection: {self.name} can null an echo that spills "
                "off its path, which gamf does not"
            )
        in_range = sorted(plots, key=lambda each: each.path.cell)
        count = int(np.count_nonzero(crossings.statistics > thresholds[:, None, None]))
        time_s = self.mid_time_s(filtered.cube)
        return CpiResult(
            filtered.cube,
            crossings.statistics,
            crossings=count,
            detections=tuple(detection_of(each, filtered.cube, time_s) for each in in_range),
            plots=tuple(in_range),
            sensitivity=sensitivity,
            faults=tuple(faults),
            thresholds=thresholds,
            conditioned=cube,
        )

    def mark_fixed(self, result: CpiResult, time_s: float | None) -> CpiResult:
        """The last step, which must also see the CPIs in order. `time_s` is at mid-CPI."""
        if not (self.processing.blanking and result.has_ranges):
            return result
        plots = self._fixed_returns(result.plots, result.cube.cpi, time_s)
        if not any(each.fixed for each in plots):
            return result
        plots.sort(key=lambda each: (each.fixed, each.path.cell))
        detections = tuple(detection_of(each, result.cube, time_s) for each in plots)
        return replace(result, detections=detections, plots=tuple(plots))


def _missed_strong_echo(cube: ConditionedCube, plots: list[Plot]) -> bool:
    contrast = cube.interference.power / cube.interference.floor * cube.usable
    cell = int(contrast.argmax())
    return contrast[cell] > _STRONG and all(abs(each.path.cell - cell) > 3 for each in plots)
