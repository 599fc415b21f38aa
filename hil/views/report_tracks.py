"""The report's tracks: gathering them, and drawing them over time."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hil.burst import Burst
from hil.chain.detection_chain import DetectionChain
from hil.chain.results import CpiResult
from hil.dsp import maps
from hil.runtime import following
from hil.runtime.run import Run
from hil.storage.reader import Reader
from hil.studies.footprint import true_cells
from hil.tracking.results import Track, TrackPoint
from hil.views import doppler_time
from hil.views.labels import Labels
from hil.views.thinning import Thinned, evenly
from hil.views.track_tables import main_tracks

MOST_DRAWN = 30
_MOST_COLUMNS, _MOST_DOTS = 400, 4000
_WINDOW_PULSES = 48  # a longer CPI is cut into overlapping windows, to show what moves within it
_WIDTH = 11.0


@dataclass
class Signature:
    """A main track's Doppler spectra, one for each of `times`."""

    track: Track
    times: list[float] = field(default_factory=list)
    spectra: list[maps.Map] = field(default_factory=list)


def _when(time_s: float | None, cpi: int) -> float:
    return cpi if time_s is None else time_s


class TrackData:
    """`chain` has a low threshold, and `indices` are the CPIs to test."""

    def __init__(self, reader: Reader, chain: DetectionChain, indices: Sequence[int]) -> None:
        self._reader, self.chain, self.indices = reader, chain, indices
        self.dots: Thinned[tuple[float, float, float]] = Thinned(_MOST_DOTS)  # time, cell, margin
        self.truth: Thinned[tuple[float, float]] = Thinned(_MOST_DOTS)  # time and cell
        self.timed = False

    def _bursts(self, indices: Iterable[int]) -> Iterable[Burst]:
        return filter(None, map(self._reader.read, indices))

    def gather(self, advance: Callable[[], None]) -> None:
        following.prepare_tracker()
        chain, follower = self.chain, following.Follower(self.chain)

        def watch(burst: Burst, result: CpiResult) -> None:
            time_s = chain.mid_time_s(result.cube)
            when, self.timed = _when(time_s, burst.index), time_s is not None
            for each in result.detections:
                self.dots.add(lambda: (when, each.mid_cell or 0, each.margin))  # noqa: B023
            for target in burst.truth:
                self.truth.add(lambda: (when, true_cells(target, chain.sampling).mean()))  # noqa: B023
            advance()

        Run(chain, follower=follower).over(self._bursts(self.indices), watch)
        self.space, self.tracks = follower.tracking.tracker.space, follower.finish([])
        self.setup = doppler_time.signed(chain.setup, self.space)
        self.signatures = [self._signature(each) for each in main_tracks(self.tracks)]

    def _signature(self, track: Track) -> Signature:
        sampling, points, found = self.chain.sampling, list(track.points), Signature(track)
        size = (
            min(sampling.pulses, _WINDOW_PULSES)
            if len(points) < _MOST_COLUMNS / 2
            else sampling.pulses
        )
        count = min(2 * (sampling.pulses - size) // size + 1, _MOST_COLUMNS // len(points))
        size = size if count > 1 else sampling.pulses
        starts = np.linspace(0, sampling.pulses - size, max(count, 1)).astype(int).tolist()
        chosen = {points[i].cpi: points[i] for i in evenly(len(points), _MOST_COLUMNS)}
        chain, pulse = (
            self.chain.changed(),
            (sampling.prt_s or 0) if self.timed else 1 / sampling.pulses,
        )
        for burst in self._bursts(chosen):
            point = chosen[burst.index]
            if cube := chain.condition(burst, chain.compress(burst)).conditioned:
                for start in starts if pulse else starts[:1]:
                    later = start + (size - sampling.pulses) / 2  # pulses from mid-CPI
                    cell = point.cell + point.cells_per_cpi * later / sampling.pulses
                    pulses = slice(start, start + size)
                    found.times.append(_when(point.time_s, point.cpi) + later * pulse)
                    found.spectra.append(doppler_time.spectrum(cube, self.space, cell, pulses))
        return found

    @property
    def time_label(self) -> str:
        return "time (s)" if self.timed else "CPI"

    def at(self, cpi: int) -> list[tuple[int, TrackPoint]]:
        """The id and the point of each drawn track that has one in this CPI."""
        drawn = self.tracks.strongest(MOST_DRAWN)
        return [(each.id, point) for each in drawn for point in each.points if point.cpi == cpi]


def _column(points: Sequence[TrackPoint], key: str) -> Any:
    return np.array([getattr(each, key) for each in points], float)


def _background(axes: Axes, data: TrackData) -> None:
    sampling, cells = data.chain.sampling, data.chain.cells
    if truth := data.truth.items():
        times, where = np.transpose(truth)
        ranges = maps.range_axis(sampling, where).values
        axes.scatter(times, ranges, 70, "#f6e7b4", linewidths=0, label="truth")
    if dots := data.dots.items():
        times, where, margins = np.transpose(dots)
        sizes = np.clip(2 * margins / (np.median(margins) or 1), 1.5, 14)
        ranges = maps.range_axis(sampling, where).values
        axes.scatter(times, ranges, sizes, "0.65", linewidths=0, label="detections, weak ones too")
    ends = maps.range_axis(sampling, np.array([cells.start - 1, cells.stop]))
    axes.set(xlabel=data.time_label, ylabel=ends.label, ylim=tuple(ends.values))


def over_time(data: TrackData) -> Figure:
    """Range, velocity and angle."""
    sampling, figure = data.chain.sampling, Figure(figsize=(_WIDTH, 3.1), layout="constrained")
    panels = {"velocity_mps": "velocity (m/s)", "angle_deg": "angle (degrees)"}
    if not data.space.unit_mps:
        panels = {"cells_per_cpi": "cells a CPI", "angle_deg": panels["angle_deg"]}
    keys = list(panels)[: 1 + (sampling.channels > 1)]
    grid = figure.subplot_mosaic([["range", key] for key in keys], sharex=True, width_ratios=(3, 2))
    _background(grid["range"], data)
    labels = []
    for rank, track in enumerate(data.tracks.strongest(MOST_DRAWN)):
        points = list(track.points)
        times = [_when(each.time_s, each.cpi) for each in points]
        style: dict[str, Any] = {"color": f"C{rank % 10}", "lw": 1.8, "zorder": 3 - rank / 100}
        ranges = maps.range_axis(sampling, _column(points, "cell")).values
        grid["range"].plot(times, ranges, **style)
        labels.append((str(track.id), (times[0], ranges[0]), style["color"]))
        for key in keys:
            grid[key].plot(times, _column(points, key), **style)
    placer = Labels(grid["range"], width=0.03)
    for text, where, colour in labels:
        placer.add(text, where, (-2, 8), color=colour, weight="bold")
    for key in keys:
        grid[key].set_ylabel(panels[key], fontsize=9)
        grid[key].grid(alpha=0.3)
    grid[keys[0]].axhline(0, color="0.5", lw=0.8)
    grid[keys[-1]].set_xlabel(data.time_label)
    if "angle_deg" in keys:
        grid["angle_deg"].update_datalim([(0, end) for end in data.space.sector_deg], updatex=False)
        grid["angle_deg"].autoscale_view()
    if grid["range"].get_legend_handles_labels()[0]:
        figure.legend(loc="outside upper left", ncols=2, frameon=False, borderpad=0, fontsize=9)
    return figure


def signatures(data: TrackData) -> Figure | None:
    if not (shown := [each for each in data.signatures if len(each.times) > 1]):
        return None
    figure = Figure(figsize=(_WIDTH, 2.5 * len(shown) + 0.2), layout="constrained")
    across = maps.doppler_axis(data.setup, doppler_time.BINS)
    for axes, each in zip(figure.subplots(len(shown), squeeze=False)[:, 0], shown, strict=True):
        order, power = np.argsort(each.times), np.transpose(each.spectra)
        level_db = maps.decibels(power[:, order])
        top_db = max(float(level_db.max()), 6)
        mesh = axes.pcolormesh(
            np.take(each.times, order), across.values, level_db, vmin=-2, vmax=top_db
        )
        figure.colorbar(mesh, label="over the median (dB)", pad=0.01)
        axes.set_title(f"Track {each.track.id}", loc="left", fontsize=10)
        axes.set(xlabel=data.time_label, ylabel=across.label.replace(", modulo", ",\nmodulo"))
    return figure
