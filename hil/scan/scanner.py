"""The scan of one CPI: every adjacent pair of cells, in both directions, in every beam."""

import functools
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hil.burst import Burst, Setup
from hil.config.processing import Processing
from hil.cubes.compression import Data
from hil.cubes.cube import Cube, CubeFormer, Filtered
from hil.detectors import plugins
from hil.detectors.catalog import Plugin, name_of
from hil.detectors.sweep import sweep
from hil.detectors.thresholds import NullModel
from hil.errors import InputError
from hil.scan.beams import Beams
from hil.scan.conditioning import Conditioned, Conditioner
from hil.scan.levels import Levels, Mask
from hil.scan.medians import RecentMedian
from hil.scan.merge import Group, Hit, Merger
from hil.scan.paths import Path
from hil.scan.results import Detection, Scan
from hil.scan.survey import Survey, between_pulses
from hil.scan.thresholding import State, Thresholds
from hil.scan.training import Layout

_EXCUSED_TARGETS = 4
_STRONG = 100.0


class Prepared(NamedTuple):
    filtered: Filtered
    ready: Conditioned | None  # None if nothing can be scanned
    thresholds: NDArray[np.float64]
    faults: list[str]
    spoilt: bool


class Scanner:
    """Give it a source's bursts in order: it learns the background from them.

    Args:
        survey: A few bursts from across the source. They are read only if the waveform does not
            give the correlation between range cells, or a plugin depends on the interference.
        thresholds: Known thresholds by their key, such as those of a recording's live run.
        plugin: The user's own detector, if `processing` names one.
    """

    _sweep = staticmethod(sweep)  # the benchmark's baseline has its own

    def __init__(
        self,
        setup: Setup,
        processing: Processing,
        survey: Iterable[Burst] = (),
        thresholds: Mapping[str, float] | None = None,
        plugin: Plugin | None = None,
    ) -> None:
        if plugins.is_reference(processing.detector) and plugin is None:
            raise InputError(
                f"the file names the detector {processing.detector}, which is code; to run it, "
                "give it with --detector, or choose another"
            )
        self.processing, self.sampling = processing, setup.sampling
        self._former = CubeFormer(setup, processing)
        self._usable = self._usable_cells()
        usable = np.flatnonzero(self._usable)
        self.cells = range(usable[0], usable[-1] + 1) if len(usable) else range(0)  # as scanned
        self._condition = self.new_conditioner()
        free_pulses = self._condition.free_pulses
        n_channels, n_pulses = setup.sampling.channels, setup.sampling.pulses

        @functools.cache
        def surveyed() -> Survey:
            former = CubeFormer(setup, processing)
            cubes = (former(burst).data for burst in survey)
            return Survey.of(cubes, self._usable, free_pulses)

        known = self._former.compressor.correlation
        self.correlation = surveyed().correlation if known is None else known
        shape = n_channels, n_pulses, int(self._usable.sum())
        self.layout = Layout.plan(processing, self.correlation, shape, free_pulses)
        positions = np.array(setup.sampling.positions_wavelengths)
        self.beams = Beams.plan(positions, processing, setup.sampling.look_deg)
        sizes = n_channels, n_pulses, self.layout.n_snapshots
        self.detector = NullModel(*sizes).check(plugin or processing.detector, processing.pfa)
        self.name = name_of(self.detector)
        self._least_channels = {"gasd": 2, "path-sum-persymmetric": n_channels}.get(self.name, 1)
        self.thresholds = Thresholds(
            self.detector,
            processing.pfa,
            self.layout,
            self.beams,
            self.correlation,
            self._former.clutter.covariances,
            thresholds or {},
        )
        if plugin and not plugins.is_invariant(plugin, *sizes):
            self.thresholds.interference = surveyed().interference
            if self.thresholds.interference is None:
                raise InputError(
                    f"{self.name}'s threshold depends on the interference, which only a recording "
                    "can show; capture first, then use it in 'hil replay'"
                )

    def _usable_cells(self) -> Mask:
        n_cells, range_m = self._former.compressor.n_cells, self._former.range_m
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
        return Conditioner(self._usable, self._former, blanking=self.processing.blanking)

    def prepare(self) -> None:
        """Compile the kernels and find the usual thresholds now, rather than during a run."""
        n_channels, n_pulses = self.sampling.channels, self.sampling.pulses
        layout, built_in = self.layout, "gamf" if callable(self.detector) else self.detector
        usable = np.ones(2 * layout.guard + 3 + layout.n_cells * layout.stride, bool)
        rng = np.random.default_rng(0)
        data = rng.standard_normal((n_channels, n_pulses, 2 * len(usable)), np.float32).view(
            np.complex64
        )
        rays = self.beams.fan.rays.T  # any may be refused
        sweep(data, layout.choose(usable, usable), rays, built_in)
        Levels.measure(data, usable, n_pulses)
        RecentMedian(1)(np.ones(1))
        self.compress(Burst(0, 0.0, np.zeros(self.sampling.shape, np.int16)))
        for regime in range(len(self._former.clutter.covariances)):
            self.thresholds(State(tuple(range(n_channels)), regime))

    def __call__(self, burst: Burst) -> Scan:
        return self.test(self.condition(burst, self.compress(burst)))

    def compress(self, burst: Burst) -> Data:
        """The first of three steps. It and the last may run on several CPIs at once."""
        return self._former.compressor(burst.samples)

    def condition(self, burst: Burst, compressed: Data) -> Prepared:
        """The step that learns, and so must see the CPIs in order. It overwrites `compressed`."""
        filtered = self._former.filter(burst, compressed)
        ready, faults = self._condition(filtered)
        if ready and len(ready.channels) < self._least_channels:
            ready, faults = None, [*faults, f"{self.name} needs more channels to scan"]
        thresholds = np.empty(0)
        if ready:
            thresholds = self.thresholds(
                State(tuple(ready.channels), filtered.regime, ready.cancelled)
            )
        return Prepared(filtered, ready, thresholds, faults, burst.flags.spoilt)

    def test(self, prepared: Prepared) -> Scan:
        filtered, ready, thresholds, faults, spoilt = prepared
        if ready is None:
            return Scan(filtered.cube, faults=tuple(faults))
        cube, data, usable, levels = filtered.cube, ready.data, ready.usable, ready.levels
        beams = self.beams
        if len(ready.channels) < len(beams.positions):
            beams = replace(beams, positions=beams.positions[ready.channels])
        training = self.layout.choose(usable, levels.quiet)
        statistics, paths = self._sweep(data, training, beams.fan.rays.T, self.detector)
        crossed = np.flatnonzero(statistics > thresholds[:, None, None])
        hits = [
            Hit(
                Path(pair + back, 1 - 2 * back, *paths[beam, back, pair].tolist()),
                beam,
                float(statistics[beam, back, pair]),
                float(thresholds[beam]),
            )
            for beam, back, pair in np.transpose(
                np.unravel_index(crossed, statistics.shape)
            ).tolist()
        ]
        groups = Merger(data, levels, usable, beams, self._former.compressor).merge(hits)
        if _missed_strong_echo(levels, usable, groups):
            faults.append(
                f"a strong echo gave no detection: {self.name} can null an echo that spills "
                "off its path, which gamf does not"
            )
        in_range = sorted(groups, key=lambda group: group.path.cell)
        strong = [group for group in groups if levels.loud[group.path.cell]][:_EXCUSED_TARGETS]
        expected = self._former.clutter.covariances[filtered.regime]
        return Scan(
            cube,
            statistics,
            crossings=len(hits),
            detections=tuple(_detection(cube, group, spoilt) for group in in_range),
            merged=tuple(len(group.hits) for group in in_range),
            stray_crossings=len(hits) - sum(len(group.hits) for group in strong),
            blanked_cells=tuple(np.flatnonzero(ready.blanked).tolist()),
            pulse_correlation=between_pulses(data, usable, expected),
            faults=tuple(faults),
            thresholds=thresholds,
            conditioned=ready,
        )


def _missed_strong_echo(levels: Levels, usable: Mask, groups: list[Group]) -> bool:
    contrast = levels.power / levels.floor * usable
    cell = int(contrast.argmax())
    return contrast[cell] > _STRONG and all(abs(group.path.cell - cell) > 3 for group in groups)


def _detection(cube: Cube, group: Group, flagged: bool) -> Detection:
    path, best = group.path, max(group.hits, key=lambda hit: hit.statistic - hit.threshold)
    per_pulse = group.energy / (path.l + path.h)
    return Detection(
        cpi=cube.cpi,
        cell=path.cell,
        direction="receding" if path.step > 0 else "approaching",
        l=path.l,
        h=path.h,
        statistic=best.statistic,
        threshold=best.threshold,
        margin=best.statistic - best.threshold,
        range_m=None if cube.range_m is None else round(float(cube.range_m[path.cell]), 6),
        angle_deg=None if group.angle_deg is None else round(group.angle_deg, 2),
        sinr_db=round(10 * float(np.log10(per_pulse)), 2) if per_pulse > 0 else None,
        flagged=flagged,
    )
