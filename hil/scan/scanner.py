"""The scan of one CPI: every adjacent pair of cells, in both directions, in every beam."""

import functools
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from hil.burst import Burst, Setup
from hil.config.array import steering
from hil.config.processing import Processing
from hil.cubes.compression import Data
from hil.cubes.cube import Cube, CubeFormer
from hil.detectors import plugins
from hil.detectors.catalog import Plugin, name_of
from hil.detectors.checks import validate
from hil.detectors.detect import evaluate
from hil.detectors.thresholds import NullModel
from hil.errors import InputError
from hil.scan.beams import Beams
from hil.scan.conditioning import Conditioner
from hil.scan.levels import Levels, Mask
from hil.scan.merge import Group, Hit, Merger
from hil.scan.paths import Path
from hil.scan.results import Detection, Scan
from hil.scan.survey import Survey, between_pulses
from hil.scan.thresholding import State, Thresholds
from hil.scan.training import Cells, Layout

_SAMPLES_PER_BATCH = 1 << 22
_EXCUSED_TARGETS = 4
_STRONG = 100.0


class Scanner:
    """Give it a source's bursts in order: it learns the background from them.

    Args:
        survey: A few bursts from across the source. They are read only if the waveform does not
            give the correlation between range cells, or a plugin depends on the interference.
        thresholds: Known thresholds by their key, such as those of a recording's live run.
        plugin: The user's own detector, if `processing` names one.
    """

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
        self.beams = Beams.plan(np.array(setup.sampling.positions_wavelengths), processing)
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

    @property
    def cells(self) -> range:
        """The cells that are scanned."""
        usable = np.flatnonzero(self._usable)
        return range(usable[0], usable[-1] + 1)

    def prepare(self) -> None:
        """Compile the kernels and find the usual thresholds now, rather than during a run."""
        n_channels = self.sampling.channels
        data = np.eye(n_channels, dtype=np.complex64)
        built_in = "gamf" if callable(self.detector) else self.detector
        for ray in steering(self.beams.positions, self.beams.angles_deg):  # any may be refused
            evaluate(validate(data, data, data, ray, built_in))
        for regime in range(len(self._former.clutter.covariances)):
            self.thresholds(State(tuple(range(n_channels)), regime))

    def __call__(self, burst: Burst, echoes: Data | None = None) -> Scan:
        """`echoes` are injected after range compression."""
        filtered = self._former(burst, echoes)
        cube, (ready, faults) = filtered.cube, self._condition(filtered)
        if ready is None:
            return Scan(cube, faults=tuple(faults))
        if len(ready.channels) < self._least_channels:
            return Scan(cube, faults=(*faults, f"{self.name} needs more channels to scan"))

        data, usable, levels = ready.data, ready.usable, ready.levels
        beams = replace(self.beams, positions=self.beams.positions[ready.channels])
        thresholds = self.thresholds(State(tuple(ready.channels), filtered.regime, ready.cancelled))
        statistics, hits = self._test(
            data, *self._train(usable, usable & levels.quiet), beams, thresholds
        )
        groups = Merger(data, levels, usable, beams, self._former.compressor).merge(hits)
        if _missed_strong_echo(levels, usable, groups):
            faults.append(
                f"a strong echo gave no detection: {self.name} can null an echo that spills "
                "off its path, which gamf does not"
            )
        in_range = sorted(groups, key=lambda group: group.path.cell)
        strong = [group for group in groups if levels.loud[group.path.cell]][:_EXCUSED_TARGETS]
        return Scan(
            cube,
            statistics,
            crossings=len(hits),
            detections=tuple(_detection(cube, group) for group in in_range),
            merged=tuple(len(group.hits) for group in in_range),
            stray_crossings=len(hits) - sum(len(group.hits) for group in strong),
            blanked_cells=tuple(np.flatnonzero(ready.blanked).tolist()),
            pulse_correlation=between_pulses(
                data[:, :, usable], self._former.clutter.covariances[filtered.regime]
            ),
            faults=tuple(faults),
        )

    def _train(self, usable: Mask, quiet: Mask) -> tuple[Cells, Cells]:
        """The lower cell of each pair that can be tested, and its training cells."""
        pairs = np.flatnonzero(usable[:-1] & usable[1:])
        training, enough = self.layout.choose(pairs, quiet)
        crowded = ~enough
        training[crowded], enough[crowded] = self.layout.choose(pairs[crowded], usable)
        return pairs[enough], training[enough]

    def _test(
        self,
        data: Data,
        pairs: Cells,
        training: Cells,
        beams: Beams,
        thresholds: NDArray[np.float64],
    ) -> tuple[NDArray[np.float64], list[Hit]]:
        cells = np.ascontiguousarray(data.transpose(2, 0, 1))
        which, pulse = self.layout.snapshots()
        starts, steps = np.r_[pairs, pairs + 1], np.repeat([1, -1], len(pairs))
        training = np.r_[training, training]
        batch = max(1, _SAMPLES_PER_BATCH // (len(data) * (2 * data.shape[1] + len(pulse))))
        statistics, hits = [np.empty(0)], []
        for first in range(0, len(starts), batch):
            start, step = starts[first : first + batch], steps[first : first + batch]
            z1, z2 = cells[start], cells[start + step]
            r = cells[training[first : first + batch, which], :, pulse].transpose(0, 2, 1).copy()
            for beam, vector in enumerate(steering(beams.positions, beams.angles_deg)):
                values, paths = evaluate(validate(z1, z2, r, vector, self.detector))
                statistics.append(values[np.isfinite(values)])  # singular training is no test
                for i in np.flatnonzero(values > thresholds[beam]):
                    path = Path(int(start[i]), int(step[i]), *paths[i].tolist())
                    hits.append(Hit(path, beam, float(values[i]), float(thresholds[beam])))
        return np.concatenate(statistics), hits


def _missed_strong_echo(levels: Levels, usable: Mask, groups: list[Group]) -> bool:
    contrast = levels.power / levels.floor * usable
    cell = int(contrast.argmax())
    return contrast[cell] > _STRONG and all(abs(group.path.cell - cell) > 3 for group in groups)


def _detection(cube: Cube, group: Group) -> Detection:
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
    )
