"""The report's tracks, and the Doppler over time of the main ones."""

from collections.abc import Iterable

import numpy as np

from hil.chain import track_stage
from hil.chain.detection_chain import DetectionChain
from hil.chain.results import CpiResult, Detection
from hil.dsp.spectrogram import Spectrogram, Windows
from hil.jobs import axis_limits, micro_doppler
from hil.jobs.axis_limits import Interval, Limits
from hil.jobs.even_sample import Thinned, evenly
from hil.jobs.micro_doppler import Place, Spectra
from hil.jobs.trails import Trail, Trails
from hil.studies.footprint import true_cells
from hil.tracking.points import TrackPoint

_MOST_DRAWN = 30
_MOST_CPIS = 400  # of a signature
_MOST_COLUMNS = 1200
_MOST_DOTS = 4000
_FOLLOWED = 6  # live tracks whose spectra are kept
_STARTING = 2  # and further plots


class TrackData:
    """Give a run of `n_cpis` its `stage`, whose chain has a low threshold, and then `finish` it.

    Attributes:
        dots: The time, cell and margin of detections.
        truth: The time, cell and angle of true targets.
        signatures: Each main track's. Data of one cell have one of the whole run, with no track.
    """

    def __init__(self, chain: DetectionChain, n_cpis: int) -> None:
        track_stage.prepare_tracker()
        self.chain = chain
        self.stage = track_stage.TrackStage(chain, watch=self._add)
        self.dots: Thinned[tuple[float, float, float]] = Thinned(_MOST_DOTS)
        self.truth: Thinned[tuple[float, float, float]] = Thinned(_MOST_DOTS)
        self.signatures: list[tuple[Trail | None, Spectrogram]] = []
        self.time_label = "CPI"
        most = _MOST_COLUMNS // min(max(n_cpis, 1), _MOST_CPIS)
        self._windows = Windows.of(chain.sampling, most=most)
        self._spectra: dict[int, list[Spectra]] = {}  # by CPI

    def _add(self, result: CpiResult, time_s: float | None) -> None:
        cpi = result.cube.cpi
        when = cpi if time_s is None else time_s
        self.time_label = "CPI" if time_s is None else "time (s)"
        for each in result.detections:
            self.dots.add(lambda: (when, each.mid_cell or 0, each.margin))  # noqa: B023
        for target in result.cube.truth:
            cell = true_cells(target, self.chain.sampling).mean()
            self.truth.add(lambda: (when, cell, target.angle_deg))  # noqa: B023
        if cube := result.conditioned:
            space = self.stage.tracking.tracker.space
            self._spectra[cpi] = [
                micro_doppler.spectra_at(cube, space, Place(cpi, time_s, *each), self._windows)
                for each in self._likely_places(result)
            ]

    def _likely_places(self, result: CpiResult) -> list[tuple[float, float]]:
        """The cell and range rate of what may turn out to be a main track.

        Those are the strongest tracks so far, and the strongest plots, which may be starting one.
        """
        tracker = self.stage.tracking.tracker
        if len(tracker.space.cells) == 1:
            return [(tracker.space.cells.start, 0.0)]
        present = sorted(tracker.present(), key=lambda each: each.fixed)
        places = [(each.cell, each.cells_per_cpi) for each in present[:_FOLLOWED]]
        plots = sorted((x for x in result.plots if x.strong), key=lambda x: (x.fixed, -x.power))
        for motion in (each.motion for each in plots):
            apart = all(abs(motion.cell - cell) > tracker.space.extent for cell, _ in places)
            if apart and len(places) < _FOLLOWED + _STARTING:
                places.append((motion.cell, motion.walk))
        return places

    def finish(self) -> None:
        space = self.stage.tracking.tracker.space
        self.space = micro_doppler.signed(space)
        self.tracks = self.stage.finish([])
        self.trails = Trails.of(self.tracks, most=_MOST_DRAWN)
        owned: list[tuple[Trail | None, list[Spectra]]]
        if len(space.cells) > 1:
            points = {each.id: each.points for each in self.tracks}
            owned = [(each, self._along(points[each.id])) for each in self.trails.main]
        else:
            owned = [(None, [each[0] for each in self._spectra.values()])]
        for owner, parts in owned:
            some = [parts[index] for index in evenly(len(parts), _MOST_CPIS)]
            if len((signature := micro_doppler.joined(some, space, self._windows)).cpi) > 1:
                self.signatures.append((owner, signature))
        self._spectra = {}

    def _along(self, points: Iterable[TrackPoint]) -> list[Spectra]:
        """The nearest to each point, from the first that has one to the last, with NaN between."""
        nearest: list[tuple[Place, Spectra | None]] = []
        for place in micro_doppler.places_of(points):
            offs = {abs(x.place.cell - place.cell): x for x in self._spectra.get(place.cpi, ())}
            off = min(offs, default=np.inf)
            nearest.append((place, offs[off] if off <= self.space.extent else None))
        known = [index for index, (_, each) in enumerate(nearest) if each]
        blank = np.full((self._windows.n_bins, len(self._windows.starts)), np.nan, np.float32)
        return [
            each or Spectra(place, blank)
            for place, each in (nearest[known[0] : known[-1] + 1] if known else [])
        ]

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
