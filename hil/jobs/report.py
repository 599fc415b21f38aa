"""All that a report draws, gathered in bounded time and memory however long the recording is."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.burst import Burst, Flag
from hil.chain import track_stage
from hil.chain.choices import Choices
from hil.chain.results import CpiResult, Detection
from hil.config.sampling import Sampling
from hil.detectors import plugins
from hil.detectors.registry import canonical_name
from hil.errors import DetectorError, InputError
from hil.jobs.axis_limits import Limits
from hil.jobs.even_sample import Thinned, evenly
from hil.jobs.report_cpi import Showable
from hil.jobs.report_tracks import TrackData
from hil.runtime.run import Run
from hil.storage.reader import Reader
from hil.studies.footprint import Footprint, true_cells

_MOST_CPIS = 300
_MOST_SAMPLES = 6e7
_TRACKED = 3  # times as many CPIs as are tested, since a track needs them close together
_MOST_POINTS = 4000
_TIMELINE_BINS = 400
_CELLS_AROUND = 5


@dataclass(frozen=True)
class Patch:
    """The adaptive beam that points at a detection."""

    detection: Detection
    cells: NDArray[np.int64]
    power: NDArray[np.float64]  # (pulse, cell), in units of the interference
    true_cells: NDArray[np.float64] | None  # (pulse)

    @classmethod
    def of(
        cls, detection: Detection, burst: Burst, result: CpiResult, sampling: Sampling
    ) -> "Patch":
        ready = result.conditioned
        assert ready
        low, high = sorted((detection.cell, detection.next_cell))
        cells = np.arange(
            max(low - _CELLS_AROUND, 0), min(high + _CELLS_AROUND + 1, len(ready.usable))
        )
        whitener = ready.interference.whitener
        steering_vector = ready.whitened_steering(
            sampling.positions_wavelengths, detection.angle_deg or 0.0
        )
        beam = np.tensordot(
            (steering_vector / np.linalg.norm(steering_vector)).conj() @ whitener,
            ready.data[:, :, cells],
            1,
        )
        truth = [
            true_cells(each, sampling)
            for each in burst.truth
            if Footprint.of(each, sampling).holds(detection)
        ]
        return cls(
            detection,
            cells,
            np.abs(beam) ** 2 / ready.interference.floor[cells],
            truth[0] if truth else None,
        )


@dataclass
class Outcome:
    """One detector on the tested CPIs."""

    totals: Mapping[str, Any] = field(default_factory=dict)
    n_detections: int = 0  # of movers, as are the detections and the counts of CPIs
    detections: Thinned[Detection] = field(default_factory=lambda: Thinned(_MOST_POINTS))
    cpis_with_any: int = 0
    shared: int = 0  # its detections that pair off with the first detector's
    n_fixed: int = 0
    fixed_cells: Mapping[int, int] = field(default_factory=dict)


def count_pairs(ours: Iterable[int], theirs: Iterable[int]) -> int:
    """The most pairs of detections, given by their cells, that lie within a cell of each other.

    A detection is in one pair at most, so the count exceeds neither detector's.
    """
    unpaired = deque(sorted(theirs))
    count = 0
    for cell in sorted(ours):
        while unpaired and unpaired[0] < cell - 1:
            unpaired.popleft()
        if unpaired and unpaired[0] <= cell + 1:
            unpaired.popleft()
            count += 1
    return count


class ReportData:
    """Making one checks the options and prepares the detectors. `gather` then does the scanning."""

    def __init__(
        self,
        reader: Reader,
        choices: Choices,
        rivals: Sequence[str] = (),
        *,
        most_cpis: int | None = None,
        shown_cpi: int | None = None,
        most_patches: int = 24,
        limits: Limits | None = None,
    ) -> None:
        self.limits = limits or Limits()
        self.reader = reader
        self.sampling = reader.setup.sampling
        self._shown_cpi = shown_cpi
        if shown_cpi is not None and shown_cpi >= len(reader):
            raise InputError(f"--cpi {shown_cpi} is past the recording's {len(reader)} CPIs")
        affordable = max(int(_MOST_SAMPLES / math.prod(self.sampling.shape[:3])), 4)
        most_cpis = most_cpis or min(affordable, _MOST_CPIS)
        asked = [] if shown_cpi is None else [shown_cpi]
        tracked = evenly(len(reader), _TRACKED * most_cpis)
        self.indices = sorted({*(tracked[x] for x in evenly(len(tracked), most_cpis)), *asked})
        self.tracked = sorted({*tracked, *asked})
        self.notes: list[str] = []
        self.chains = [choices.chain_for(reader)]
        self.limits.check(track_stage.space_of(self.chains[0]))
        self.chains[0].prepare()
        for name in rivals:
            name = name if plugins.is_reference(name) else canonical_name(name)
            if all(name != each.name for each in self.chains):
                self._add_rival(name, choices)
        weak = track_stage.weakened(self.chains[0])
        if not choices.changes.get("detector"):
            with suppress(InputError):  # the recording's own detector then serves
                usual = track_stage.weakened(self.chains[0], track_stage.DETECTOR)
                usual.prepare()
                weak = usual
        self.tracking = TrackData(weak, len(self.tracked))
        self.steps = len(self.tracked) + len(self.indices) * (len(self.chains) - 1)
        self.outcomes: list[Outcome] = []
        self.truth: Thinned[tuple[int, float]] = Thinned(_MOST_POINTS)  # CPI and cell
        self.patches: Thinned[Patch] = Thinned(most_patches)
        self.shown: CpiResult | None = None
        self._showable = Showable(shown_cpi)
        self._cells: dict[int, list[int]] = {}  # of the first detector's detections, by CPI

    @property
    def has_range(self) -> bool:
        """False for data of one cell, as a continuous-wave radar gives."""
        return len(self.chains[0].cells) > 1

    def _add_rival(self, name: str, choices: Choices) -> None:
        try:
            chain = Choices.of_user({**choices.changes, "detector": name}).chain_for(self.reader)
            chain.prepare()
        except DetectorError as error:
            self.notes.append(f"{name} is not compared: {error}")
        else:
            self.chains.append(chain)

    def _bursts(
        self, indices: Iterable[int], damaged: list[int], advance: Callable[[], None]
    ) -> Iterator[Burst]:
        for index in indices:
            advance()
            if burst := self.reader.read(index):
                yield burst
            elif index in self.indices:
                damaged.append(index)

    def gather(self, advance: Callable[[], None]) -> None:
        """One pass over the recording gives all but the rivals' detections."""
        own = Run(self.chains[0], tracker_stage=self.tracking.stage)
        self.outcomes = [self._test(own, self.tracked, advance)]
        self.shown = self._showable.best(self.tracking.is_on_a_trail)
        for chain in self.chains[1:]:
            self.outcomes.append(self._test(Run(chain), self.indices, advance))

    def warnings(self) -> list[str]:
        found = [*self.outcomes[0].totals["warnings"], *self.tracking.tracks.warnings, *self.notes]
        if self._shown_cpi not in (None, self.shown and self.shown.cube.cpi):
            found.append(
                f"CPI {self._shown_cpi} could not be read or tested, so it is not the one mapped"
            )
        return found

    def _test(self, run: Run, indices: Sequence[int], advance: Callable[[], None]) -> Outcome:
        outcome = Outcome()
        damaged: list[int] = []

        def watch(burst: Burst, result: CpiResult) -> None:
            movers = [each for each in result.detections if not each.fixed]
            cells = [each.cell for each in movers]
            if run.tracker_stage:
                self._keep(burst, result, movers)
            for each in movers:
                outcome.detections.add(lambda: each)  # noqa: B023
            outcome.cpis_with_any += bool(cells)
            outcome.shared += count_pairs(cells, self._cells[burst.index])

        others = {*indices} - {*self.indices}
        bursts = self._bursts(indices, damaged, advance)
        run.over(bursts, watch, at_hand=lambda: True, only_tracked=others)
        if run.tracker_stage:
            self.tracking.finish()
            run.tracker_stage = None  # its warnings are given with the tracks
        whole = run.result(damaged)
        outcome.totals = whole.totals()
        outcome.n_detections = whole.n_movers
        outcome.n_fixed = whole.n_fixed
        outcome.fixed_cells = whole.fixed_cells
        return outcome

    def _keep(self, burst: Burst, result: CpiResult, movers: list[Detection]) -> None:
        self._cells[burst.index] = [each.cell for each in movers]
        for target in burst.truth:
            self.truth.add(lambda: (burst.index, true_cells(target, self.sampling)[0]))  # noqa: B023
        for each in movers:
            self.patches.add(lambda: Patch.of(each, burst, result, self.sampling))  # noqa: B023
        self._showable.add(result, self.tracking.stage.tracking.tracker)

    def timeline(self) -> tuple[NDArray[np.int64], dict[Flag, NDArray[np.int64]]]:
        """Edges of bins of CPIs, and each flag's count in them. This covers every CPI."""
        edges = np.unique(np.linspace(0, len(self.reader), _TIMELINE_BINS + 1).round().astype(int))
        counts = {flag: np.zeros(len(edges) - 1, int) for flag in Flag}
        for index in range(len(edges) - 1):
            flags = self.reader.rows(edges[index], edges[index + 1])["flags"]
            for flag, count in counts.items():
                count[index] = np.count_nonzero(flags & int(flag))
        return edges, counts
