"""What the `plot` methods of cubes, results, tracks and spectrograms do."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, get_args

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from hil.chain.results import Detection, Result
from hil.config.array import steering
from hil.dsp import maps
from hil.dsp.cube import Cube
from hil.dsp.spectrogram import Spectrogram
from hil.errors import InputError
from hil.jobs import axis_limits
from hil.jobs.even_sample import evenly
from hil.jobs.trails import ANGLE_DEG, Trails
from hil.tracking.results import Kind, Tracks
from hil.views import map_plots, track_plots

_MOST_DETECTIONS = 20_000
_LEAST_BINS = 64  # of Doppler; more than the pulses only smooth the picture
_NO_ANGLE = "the data have one channel, which gives no angle"
_NO_RANGE = "the data have one range cell"
_NO_METRES = "the data have no cell size; give cell_m when you import or process them"


def _chosen(view: str | None, obstacles: Mapping[str, str | None]) -> str:
    """`obstacles` gives each view, by preference, and why it cannot be drawn, if it cannot."""
    possible = [name for name, obstacle in obstacles.items() if not obstacle]
    if view is None:
        return possible[0]
    if not isinstance(view, str) or view not in obstacles:
        hint = "; give axes as ax=" * isinstance(view, Axes)
        raise InputError(f"view must be one of {', '.join(obstacles)}, not {view!r}{hint}")
    if obstacles[view]:
        raise InputError(f"there is no {view} view, since {obstacles[view]}")
    return view


def _axes(given: Axes | None, *, square: bool = False) -> Axes:
    if given is None:
        from matplotlib import pyplot  # it starts a backend, which a user's own axes do not need

        return pyplot.subplots(figsize=(5.5, 5) if square else (7.5, 4), layout="constrained")[1]
    if not isinstance(given, Axes):
        raise InputError(f"ax must be one Matplotlib Axes, not {type(given).__name__}")
    return given


def _annotate(axes: Axes, note: str) -> None:
    if note:
        axes.set_title(note, loc="right", fontsize="small", color="0.4")


def plot_cube(cube: Cube, view: str, given: Axes | None) -> Axes:
    sampling = cube.sampling
    n_channels, n_pulses, n_cells = cube.data.shape
    no_angle = _NO_ANGLE if n_channels == 1 else None
    view = _chosen(view, {"range-doppler": None, "range-angle": no_angle, "range-pulse": None})
    limits = None
    if view == "range-doppler":
        across = maps.doppler_axis(sampling, max(n_pulses, _LEAST_BINS))
        power = maps.range_doppler(cube.data, sampling, len(across.values))
        limits = axis_limits.whole_doppler(sampling) if sampling.is_unsigned else None
    elif view == "range-angle":
        across = maps.angle_axis((-90, 90))
        vectors = steering(sampling.positions_wavelengths, across.values)
        power = maps.range_angle(cube.data, sampling, vectors)
    else:
        across = maps.Axis("pulse", np.arange(n_pulses))
        power = np.mean(np.abs(cube.data) ** 2, axis=0)
    axes = _axes(given)
    if n_cells == 1:
        map_plots.draw_profile(axes, power, across, limits)
    elif cube.range_m is None:
        map_plots.draw_map(axes, power, maps.Axis("range (cells)", np.arange(n_cells)), across)
    else:
        map_plots.draw_map(axes, power, maps.Axis("range (m)", cube.range_m), across)
    return axes


def plot_spectrogram(spectrogram: Spectrogram, given: Axes | None) -> Axes:
    axes = _axes(given)
    map_plots.draw_spectrogram(axes, spectrogram, None)
    axes.set_ylim(axis_limits.fit_doppler(Trails([]), spectrogram.sampling, spectrogram))
    return axes


def _kinds(kinds: Kind | Collection[Kind] | None) -> list[Kind] | None:
    if kinds is None:
        return None
    named: list[Any] = [kinds] if isinstance(kinds, str) else list(kinds)
    if unknown := [each for each in named if each not in get_args(Kind)]:
        raise InputError(f"kinds are among {', '.join(get_args(Kind))}, not {unknown[0]!r}")
    return named


def plot_tracks(
    tracks: Tracks, view: str | None, given: Axes | None, kinds: Kind | Collection[Kind] | None
) -> Axes:
    trails = Trails.of(tracks, _kinds(kinds))
    no_angle = _NO_ANGLE if trails and not trails.angle else None
    no_metres = _NO_METRES if trails and not trails.has("range_m") else None
    obstacles = {
        "plan": no_angle or no_metres,
        "range": None if trails.range else _NO_RANGE,
        "velocity": None,
        "angle": no_angle,
    }
    view = _chosen(view or (None if trails else "range"), obstacles)
    axes = _axes(given, square=view == "plan")
    if view == "plan":
        track_plots.draw_plan(axes, trails, axis_limits.fit_plan(trails))
    else:
        quantity = {"range": trails.range, "velocity": trails.velocity}.get(view) or ANGLE_DEG
        track_plots.draw_over_time(axes, trails, quantity, axis_limits.fit(trails, quantity.key))
    _annotate(axes, trails.note if tracks else "There are no tracks.")
    return axes


def _column(detections: Sequence[Detection], key: str) -> Any:
    return np.array([getattr(each, key) for each in detections], float)


def _some_detections(result: Result) -> tuple[list[Detection], str]:
    """The movers', or else those of fixed returns, and what that leaves out."""
    sample = (result.detections[i] for i in evenly(len(result.detections), _MOST_DETECTIONS))
    shown = [each for each in sample if not (each.fixed and result.n_movers)]
    notes = []
    if len(result.detections) > _MOST_DETECTIONS:
        notes.append(f"An even sample of {result.n_movers or result.n_fixed} detections.")
    if result.n_fixed and result.n_movers:
        notes.append(f"Detections of fixed returns ({result.n_fixed}) are left out.")
    elif result.n_fixed:
        notes.append("There is no mover, so fixed returns are shown.")
    return shown, " ".join(notes) if shown else "There are no detections."


def _against_time(result: Result, found: Sequence[Detection], view: str) -> maps.Axis:
    sampling = result.sampling
    if view == "range":
        return maps.range_axis(sampling, _column(found, "mid_cell"))
    if view == "angle":
        return maps.Axis("angle (degrees)", _column(found, "angle_deg"))
    if sampling.doppler_per_mps or sampling.cells_per_mps:
        return maps.Axis("velocity (m/s)", _column(found, "velocity_mps"))
    label = maps.doppler_axis(sampling, 1).label
    return maps.Axis(label, maps.on_doppler_axis(sampling, _column(found, "doppler")))


def plot_result(result: Result, view: str | None, given: Axes | None) -> Axes:
    no_angle = _NO_ANGLE if result.sampling.channels == 1 else None
    obstacles = {
        "range": _NO_RANGE if len(result.space.cells) == 1 else None,
        "velocity": None,
        "angle": no_angle,
        "plan": no_angle or (None if result.sampling.cell_m else _NO_METRES),
    }
    view = _chosen(view, obstacles)
    axes = _axes(given, square=view == "plan")
    found, note = _some_detections(result)
    found.sort(key=lambda each: each.sinr_db or -np.inf)  # so that the strongest lie on top
    if view == "plan":
        range_m = _against_time(result, found, "range").values
        angle = np.radians(_column(found, "angle_deg"))
        x, y = range_m * [np.sin(angle), np.cos(angle)]
        track_plots.draw_ground(axes, axis_limits.square(x, y))
    else:
        timed = all(each.time_s is not None for each in found)
        height = _against_time(result, found, view)
        x = _column(found, "time_s" if timed else "cpi")
        y = height.values
        axes.set(xlabel="time (s)" if timed else "CPI", ylabel=height.label)
    if found:
        level_db = np.ma.masked_invalid(_column(found, "sinr_db"))
        colours = colormaps["viridis"].with_extremes(bad="0.6")
        dots = axes.scatter(x, y, 12, level_db, cmap=colours, linewidths=0, plotnonfinite=True)
        axes.figure.colorbar(dots, ax=axes, label="SINR of one pulse (dB)", pad=0.015)
    _annotate(axes, note)
    return axes
