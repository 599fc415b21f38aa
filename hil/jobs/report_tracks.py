"""The report's tracks, and the Doppler over time of the main ones."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from hil.burst import Burst
from hil.chain import track_stage
from hil.chain.detection_chain import DetectionChain
from hil.chain.results import CpiResult
from hil.dsp import maps
from hil.jobs import micro_doppler
from hil.jobs.even_sample import Thinned, evenly
from hil.runtime.run import Run
from hil.storage.reader import Reader
from hil.studies.footprint import true_cells
from hil.tracking.points import TrackPoint
from hil.tracking.results import Track, main_tracks

MOST_DRAWN = 30
_MOST_COLUMNS = 400
_MOST_DOTS = 4000
_WINDOW_PULSES = 48  # a longer CPI is cut into overlapping windows, to show what moves within it


@dataclass
class Signature:
    """A main track's Doppler spectra, one for each of `times`."""

    track: Track
    times: list[float] = field(default_factory=list)
    spectra: list[maps.Map] = field(default_factory=list)


def time_or_cpi(time_s: float | None, cpi: int) -> float:
    return cpi if time_s is None else time_s


class TrackData:
    """`chain` has a low threshold, and `indices` are the CPIs to test."""

    def __init__(self, reader: Reader, chain: DetectionChain, indices: Sequence[int]) -> None:
        self._reader = reader
        self.chain = chain
        self.indices = indices
        self.dots: Thinned[tuple[float, float, float]] = Thinned(_MOST_DOTS)  # time, cell, margin
        self.truth: Thinned[tuple[float, float]] = Thinned(_MOST_DOTS)  # time and cell
        self.timed = False

    def _bursts(self, indices: Iterable[int]) -> Iterable[Burst]:
        return filter(None, map(self._reader.read, indices))

    def gather(self, advance: Callable[[], None]) -> None:
        track_stage.prepare_tracker()
        chain = self.chain
        tracker_stage = track_stage.TrackStage(self.chain)

        def watch(burst: Burst, result: CpiResult) -> None:
            time_s = chain.mid_time_s(result.cube)
            when = time_or_cpi(time_s, burst.index)
            self.timed = time_s is not None
            for each in result.detections:
                self.dots.add(lambda: (when, each.mid_cell or 0, each.margin))  # noqa: B023
            for target in burst.truth:
                self.truth.add(lambda: (when, true_cells(target, chain.sampling).mean()))  # noqa: B023
            advance()

        Run(chain, tracker_stage=tracker_stage).over(self._bursts(self.indices), watch)
        self.space = tracker_stage.tracking.tracker.space
        self.tracks = tracker_stage.finish([])
        self.setup = micro_doppler.signed(chain.setup, self.space)
        self.signatures = [self._signature(each) for each in main_tracks(self.tracks)]

    def _signature(self, track: Track) -> Signature:
        sampling = self.chain.sampling
        points = list(track.points)
        found = Signature(track)
        size = (
            min(sampling.pulses, _WINDOW_PULSES)
            if len(points) < _MOST_COLUMNS / 2
            else sampling.pulses
        )
        count = min(2 * (sampling.pulses - size) // size + 1, _MOST_COLUMNS // len(points))
        size = size if count > 1 else sampling.pulses
        starts = np.linspace(0, sampling.pulses - size, max(count, 1)).astype(int).tolist()
        chosen = {points[i].cpi: points[i] for i in evenly(len(points), _MOST_COLUMNS)}
        chain = self.chain.changed()
        pulse = (sampling.prt_s or 0) if self.timed else 1 / sampling.pulses
        for burst in self._bursts(chosen):
            point = chosen[burst.index]
            if cube := chain.condition(burst, chain.compress(burst)).conditioned:
                for start in starts if pulse else starts[:1]:
                    later = start + (size - sampling.pulses) / 2  # pulses from mid-CPI
                    cell = point.cell + point.cells_per_cpi * later / sampling.pulses
                    pulses = slice(start, start + size)
                    found.times.append(time_or_cpi(point.time_s, point.cpi) + later * pulse)
                    found.spectra.append(micro_doppler.spectrum(cube, self.space, cell, pulses))
        return found

    @property
    def time_label(self) -> str:
        return "time (s)" if self.timed else "CPI"

    def at(self, cpi: int) -> list[tuple[int, TrackPoint]]:
        """The id and the point of each drawn track that has one in this CPI."""
        drawn = self.tracks.strongest(MOST_DRAWN)
        return [(each.id, point) for each in drawn for point in each.points if point.cpi == cpi]
