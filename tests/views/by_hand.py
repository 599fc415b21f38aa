"""Tracks made by hand, and what a test needs to read a plot."""

import numpy as np
from matplotlib.figure import Figure

from hil import Track, TrackPoint, Tracks

CELL_M = 0.5
CPI_S = 0.1


def track_of(number, ranges_m, angle_deg=10.0, *, coasted=(), aliased=(), score=100.0, **kind):
    """`coasted` and `aliased` are CPIs. No angle is data of one channel."""
    velocities = np.gradient(ranges_m, CPI_S).tolist()
    angle = np.radians(angle_deg or 0)
    points = [
        TrackPoint(
            cpi=cpi,
            time_s=CPI_S * cpi,
            cell=range_m / CELL_M,
            range_m=range_m,
            velocity_mps=velocities[cpi],
            angle_deg=angle_deg,
            cells_per_cpi=velocities[cpi] * CPI_S / CELL_M,
            doppler=None,
            sinr_db=None,
            coasted=cpi in coasted,
            x_m=angle_deg and range_m * np.sin(angle),
            y_m=angle_deg and range_m * np.cos(angle),
            angle_ambiguous=cpi in aliased,
        )
        for cpi, range_m in enumerate(map(float, ranges_m))
    ]
    return Track(number, points, len(points) - len(coasted), score, **kind)


def tracks_of(*tracks, warnings=()):
    return Tracks("auto", 0.01, 0.5, 100, list(warnings), list(tracks))


def new_axes():
    return Figure().subplots()


def drawn(axes):
    """Each named track's (point, x or y), by its label."""
    named = (line for line in axes.lines if line.get_label().startswith("track"))
    return {line.get_label(): line.get_xydata() for line in named}


def brightest(axes):
    """The x and y of a map's brightest pixel."""
    mesh = axes.collections[0]
    row, column = np.unravel_index(np.ma.argmax(mesh.get_array()), mesh.get_array().shape)
    return tuple(mesh.get_coordinates()[row : row + 2, column : column + 2].mean(axis=(0, 1)))
