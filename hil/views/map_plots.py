"""Maps of power on Matplotlib axes. Every colour map is perceptually uniform."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from hil.dsp import maps
from hil.dsp.spectrogram import Spectrogram, axes_of
from hil.jobs.axis_limits import Interval

_MOST_PIXELS = 1200  # along each axis
_LEAST_TOP_DB = 10.0  # or a map of noise alone would look full of targets
_POWER = "power over the median (dB)"


def _edges(values: NDArray[Any]) -> NDArray[np.float64]:
    """Halfway between neighbours."""
    if len(values) == 1:
        return np.asarray(values + np.array([-0.5, 0.5]))
    padded = np.pad(values.astype(float), 1, "reflect", reflect_type="odd")
    return np.asarray((padded[:-1] + padded[1:]) / 2)


def _in_view(
    level_db: maps.Map, axis: maps.Axis, limits: Interval | None
) -> tuple[maps.Map, NDArray[np.float64]]:
    """The columns within the limits, each pixel the largest of its own, and their edges."""
    edges = _edges(axis.values)
    low, high = limits or (-np.inf, np.inf)
    (inside,) = np.nonzero((edges[1:] > low) & (edges[:-1] < high))
    first, last = inside[[0, -1]] if len(inside) else (0, len(axis.values) - 1)
    starts = np.arange(first, last + 1, (last - first) // _MOST_PIXELS + 1)
    return np.fmax.reduceat(level_db[:, : last + 1], starts, axis=1), edges[[*starts, last + 1]]


def draw_map(
    axes: Axes,
    power: NDArray[Any],
    x: maps.Axis,
    y: maps.Axis,
    xlim: Interval | None = None,
    ylim: Interval | None = None,
) -> None:
    """`power` is (y, x). The colours run from its median to its peak within the limits."""
    level_db, x_edges = _in_view(maps.decibels(power), x, xlim)
    level_db, y_edges = _in_view(level_db.T, y, ylim)
    top_db = float(np.nanmax(level_db, initial=_LEAST_TOP_DB))
    # As vectors, its cells would make a huge file with seams between them.
    mesh = axes.pcolormesh(
        x_edges, y_edges, level_db.T, vmin=0, vmax=top_db, cmap="viridis", rasterized=True
    )
    axes.figure.colorbar(mesh, ax=axes, label=_POWER, pad=0.015)
    axes.set_facecolor(mesh.cmap(0.0))
    axes.set(xlabel=x.label, ylabel=y.label.replace(", modulo", ",\nmodulo"))
    axes.set(xlim=xlim or x_edges[[0, -1]], ylim=ylim or y_edges[[0, -1]])


def draw_profile(
    axes: Axes, power: NDArray[Any], axis: maps.Axis, limits: Interval | None = None
) -> None:
    """What a map becomes for data of one range cell."""
    axes.plot(axis.values, maps.decibels(power.ravel()), lw=1)
    axes.set(xlabel=axis.label, ylabel=_POWER, xlim=limits)
    axes.set_ylim(bottom=max(axes.get_ylim()[0], -10))
    axes.margins(x=0)
    axes.grid(True, color="0.88", lw=0.7)


def draw_spectrogram(axes: Axes, spectrogram: Spectrogram, limits: Interval | None) -> None:
    """`limits` are those of Doppler."""
    time, doppler = axes_of(spectrogram)
    order = np.argsort(time.values)  # a clock may have stepped back
    time = maps.Axis(time.label, time.values[order])
    draw_map(axes, spectrogram.power[:, order], time, doppler, ylim=limits)
