"""The report's tracks, and the Doppler over time of the main ones."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from hil.burst import Burst
from hil.chain import track_stage
from hil.chain.detection_chain import DetectionChain
from hil.chain.results import CpiResult, Detection
from hil.dsp.spectrogram import Spectrogram, Windows
from hil.jobs import axis_limits, micro_doppler
from hil.jobs.axis_limits import Interval, Limits
from hil.jobs.even_sample import Thinned, evenly
from hil.jobs.micro_doppler import Place
from hil.jobs.trails import Trail, Trails
from hil.runtime.run import Run
from hil.storage.reader import Reader
from hil.studies.footprint import true_cells
from hil.tracking.space import Space

_MOST_DRAWN = 30
_MOST_CPIS = 400  # of a signature
_MOST_COLUMNS = 1200
_MOST_DOTS = 4000


class TrackData:
    """`chain` has a low threshold, and `indices` are the CPIs to test.

    Attributes:
        dots: The time, cell and margin of detections.
        truth: The time, cell and angle of true targets.
        signatures: Each main track's. Data of one cell have one of the whole run, with no track.
    """

    def __init__(self, reader: Reader, chain: DetectionChain, indices: Sequence[int]) -> None:
        self._reader = reader
        self.chain = chain
        self.indices = indices
        self.dots: Thinned[tuple[float, float, float]] = Thinned(_MOST_DOTS)
        self.truth: Thinned[tuple[float, float, float]] = Thinned(_MOST_DOTS)
        self.signatures: list[tuple[Trail | None, Spectrogram]] = []
        self._tested: Thinned[Place] = Thinned(_MOST_CPIS)
        self.time_label = "CPI"

    def _bursts(self, indices: Iterable[int]) -> Iterable[Burst]:
        return filter(None, map(self._reader.read, indices))

    def gather(self, advance: Callable[[], None]) -> None:
        track_stage.prepare_tracker()
        chain = self.chain
        tracker_stage = track_stage.TrackStage(self.chain)

        def watch(burst: Burst, result: CpiResult) -> None:
            time_s = chain.mid_time_s(result.cube)
            when = burst.index if time_s is None else time_s
            self.time_label = "CPI" if time_s is None else "time (s)"
            self._tested.add(lambda: Place(burst.index, time_s, chain.cells.start))
            for each in result.detections:
                self.dots.add(lambda: (when, each.mid_cell or 0, each.margin))  # noqa: B023
            for target in burst.truth:
                cell = true_cells(target, chain.sampling).mean()
                self.truth.add(lambda: (when, cell, target.angle_deg))  # noqa: B023
            advance()

        Run(chain, tracker_stage=tracker_stage).over(self._bursts(self.indices), watch)
        space = tracker_stage.tracking.tracker.space
        self.space = micro_doppler.signed(space)
        self.tracks = tracker_stage.finish([])
        self.trails = Trails.of(self.tracks, most=_MOST_DRAWN)
        self._measure_signatures(space)

    def _measure_signatures(self, space: Space) -> None:
        owners: Sequence[Trail | None] = [None]
        paths = [self._tested.items()]
        if len(space.cells) > 1:
            points = {each.id: each.points for each in self.tracks}
            owners = self.trails.main
            whole = (micro_doppler.places_of(points[each.id]) for each in self.trails.main)
            paths = [[path[i] for i in evenly(len(path), _MOST_CPIS)] for path in whole]
        if not any(paths):
            return
        windows = Windows.of(space.sampling, most=_MOST_COLUMNS // max(map(len, paths)))
        bursts = self._bursts(sorted({place.cpi for path in paths for place in path}))
        found = micro_doppler.measure(bursts, self.chain.changed(), space, paths, windows)
        self.signatures = [(x, y) for x, y in zip(owners, found, strict=True) if len(y.cpi) > 1]

    def is_on_a_trail(self, detection: Detection) -> bool:
        """Whether it lies on one of the tracks that the axes fit."""
        for trail in axis_limits.lasting(self.trails):
            cpis, cells = (trail[key][np.isfinite(trail["cpi"])] for key in ("cpi", "cell"))
            cell = np.interp(detection.cpi, cpis, cells, left=np.inf, right=np.inf)
            if abs(cell - detection.cell) <= self.space.extent:
                return True
        return False

    def doppler_limits(self, limits: Limits, only: Trail | None = None) -> Interval:
        """For a map of all the tracks, or of one."""
        sampling = self.space.sampling
        chosen = axis_limits.overlap(limits.doppler(sampling), axis_limits.whole_doppler(sampling))
        trails = Trails([only]) if only else self.trails
        # A signature with no track holds every tone and spur of the run, so it is not fitted.
        signatures = (x for trail, x in self.signatures if trail and (trail is only or not only))
        return chosen or axis_limits.fit_doppler(trails, sampling, *signatures)
