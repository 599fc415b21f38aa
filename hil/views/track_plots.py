"""Tracks on Matplotlib axes: from above, and over time."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.markers import MarkerStyle
from matplotlib.patches import Circle
from matplotlib.path import Path
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from hil.jobs.axis_limits import Interval
from hil.jobs.trails import ANGLE_DEG, CPI, Quantity, Trail, Trails
from hil.views.labels import Labels

_DART = Path([(1, 0), (-0.8, 0.7), (-0.35, 0), (-0.8, -0.7), (1, 0)], closed=True)
_DASHES = 0, (2.5, 1.5)
_HEADING = 0.04  # of the plan's width; over less than this, a trail's direction is mostly noise
_HALO = [withStroke(linewidth=2.5, foreground="white")]
_GUIDE: dict[str, Any] = {"color": "0.88", "lw": 0.7, "zorder": 0}


def _colour(rank: int) -> str:
    """Matplotlib's cycle, without the grey that detections have."""
    return f"C{(0, 1, 2, 3, 4, 5, 6, 8, 9)[rank % 9]}"


def _beside(mask: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Whether either neighbour is set."""
    padded = np.pad(mask, 1)
    return np.asarray(padded[:-2] | padded[2:])


def _line(axes: Axes, trail: Trail, rank: int, keys: tuple[str, str]) -> None:
    """It is dashed where it rests on an angle that may be an alias."""
    x, y = (trail[key] for key in keys)
    doubtful = (trail["angle_ambiguous"] == 1) & (keys[1] in ("angle_deg", "y_m"))
    name = f"track {trail.id}" + f" ({trail.kind})" * (trail.kind != "mover")
    for part, dashes in (~doubtful, "solid"), (doubtful | _beside(doubtful), _DASHES):
        if (drawn := part & np.isfinite(y)).any():
            alone = drawn & ~_beside(drawn)  # a line would not show such a point
            style: dict[str, Any] = {"marker": ".", "markevery": alone} if alone.any() else {}
            style |= {"color": _colour(rank), "ls": dashes, "zorder": 3 - rank / 1e4}
            axes.plot(x, np.where(drawn, y, np.nan), lw=1.7, label=name, **style)
            name = "_nolegend_"


def _number(axes: Axes, trails: Trails, keys: tuple[str, str], which: int, rise: float) -> None:
    """Each trail's id, by the first (0) or the last (-1) of its points that are in view."""
    labels = Labels(axes)
    left, right, bottom, top = axes.axis()
    for rank, trail in enumerate(trails):
        x, y = (trail[key] for key in keys)
        (inside,) = np.nonzero((left <= x) & (x <= right) & (bottom <= y) & (y <= top))
        if len(inside):
            where = x[inside[which]], y[inside[which]]
            style = {"color": _colour(rank), "weight": "bold", "path_effects": _HALO}
            labels.add(str(trail.id), where, rise, **style)


def _explain_dashes(axes: Axes, trails: Trails) -> None:
    if any(each.may_be_aliased for each in trails):
        key = Line2D([], [], color="0.3", lw=1.7, ls=_DASHES, label="angle may be an alias")
        axes.legend(handles=[key], fontsize="small", framealpha=0.8, edgecolor="none")


def draw_over_time(
    axes: Axes,
    trails: Trails,
    quantity: Quantity,
    limits: Interval | None,
    *,
    numbered: bool = True,
) -> None:
    keys = trails.time.key, quantity.key
    for rank, trail in enumerate(trails):
        _line(axes, trail, rank, keys)
    axes.set(xlabel=trails.time.label, ylabel=quantity.label, ylim=limits)
    axes.grid(True, **_GUIDE)
    axes.set_axisbelow(True)
    if trails.time == CPI:
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    if quantity == trails.velocity:
        axes.axhline(0, color="0.6", lw=0.8, zorder=1)
    if quantity == ANGLE_DEG:
        _explain_dashes(axes, trails)
    if numbered:
        _number(axes, trails, keys, 0, rise=9)


def draw_ground(axes: Axes, box: tuple[Interval, Interval] | None) -> None:
    """A plan's axes, with the radar, rings of range and spokes of angle."""
    axes.set(xlabel="x, along the array (m)", ylabel="y, toward boresight (m)", aspect="equal")
    if box:
        axes.set(xlim=box[0], ylim=box[1])
    x, y = np.reshape(axes.axis(), (2, 2))
    nearest = float(np.hypot(np.clip(0, *x), np.clip(0, *y)))
    farthest = float(np.hypot(np.abs(x).max(), np.abs(y).max()))
    for radius in MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(nearest, farthest):
        axes.add_artist(Circle((0, 0), radius, fill=False, in_layout=False, **_GUIDE))
    for angle in np.radians(np.arange(0, 360, 15)):
        ends = np.outer([np.sin(angle), np.cos(angle)], [0, farthest])
        axes.add_artist(Line2D(ends[0], ends[1], in_layout=False, **_GUIDE))
    axes.add_artist(Line2D([0], [0], marker="^", ms=8, color="0.15", in_layout=False))


def _head(axes: Axes, trail: Trail, rank: int) -> None:
    """An arrow where it ends, or a dot if it went nowhere."""
    places = trail["x_m"] + 1j * trail["y_m"]
    if not len(places := places[np.isfinite(places)]):
        return
    came = places[-1] - places
    came = came[np.abs(came) > _HEADING * np.ptp(axes.get_xlim())]
    marker = MarkerStyle(_DART).rotated(rad=np.angle(came[-1])) if len(came) else MarkerStyle(".")
    axes.plot(places[-1].real, places[-1].imag, marker=marker, ms=11, mew=0, color=_colour(rank))


def draw_plan(axes: Axes, trails: Trails, box: tuple[Interval, Interval] | None) -> None:
    """The view from above, in metres."""
    keys = "x_m", "y_m"
    draw_ground(axes, box)
    for rank, trail in enumerate(trails):
        _line(axes, trail, rank, keys)
        _head(axes, trail, rank)
    _explain_dashes(axes, trails)
    _number(axes, trails, keys, -1, rise=0)
