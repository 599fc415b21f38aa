"""What the tracker measures in. Its units suit data with or without physical scales.

Range is in cells, time in CPI lengths, Doppler in turns a pulse, and bearing in beamwidths.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from operator import attrgetter
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from hil.config.processing import Processing
from hil.config.sampling import Sampling

Values = NDArray[np.float64]
Indices = NDArray[np.intp]
Records = NDArray[Any]  # a structured array, whose fields a kernel reads as attributes

# In resolution cells and CPI lengths. A CPI is chosen so that its targets move little within it.
_ACCELERATION = 1.5
_SPEED = 1.2
# A very short CPI must not make the tracker expect the absurd.
_MOST_MPS2 = 50.0
_MOST_MPS = 300.0
# No hard manoeuvre lasts. Over a long gap, one that did would lead a track to any other target.
_MOST_SWERVE_MPS = 20.0
_EXTENT = 2.5  # resolution cells
_STRIDE_M = 0.6  # how far a walker's limbs reach from the torso, with some to spare
_LIMBS_MPS = 4.0  # from a planted foot to a swinging one


def wrapped(turns: Values) -> Values:
    return turns - np.rint(turns)


class Plot(Protocol):
    """What the tracker reads of a detection."""

    @property
    def mid_cell(self) -> float | None: ...
    @property
    def doppler(self) -> float | None: ...
    @property
    def angle_deg(self) -> float | None: ...
    @property
    def velocity_mps(self) -> float | None: ...
    @property
    def velocity_ambiguous(self) -> bool: ...
    @property
    def margin(self) -> float: ...
    @property
    def sinr_db(self) -> float | None: ...
    @property
    def fixed(self) -> bool: ...


# What the detector did not give is NaN. The rate is its own idea of the range rate.
_KEYS = "cell", "doppler", "bearing", "rate", "ambiguous", "margin", "sinr_db", "fixed"
# `FalsePlots.describe` fills in these.
_LEARNT = "density", "usual", "blur"
PLOT = np.dtype([(key, float) for key in _KEYS + _LEARNT])
_read = attrgetter(
    "mid_cell",
    "doppler",
    "angle_deg",
    "velocity_mps",
    "velocity_ambiguous",
    "margin",
    "sinr_db",
    "fixed",
)


@dataclass(frozen=True)
class Space:
    """Where targets can be, and how they are expected to move.

    Attributes:
        cells: Those that are tested.
        sector_deg: The angles that are scanned, from first to last.
        resolution: The width of an echo, in cells.
        acceleration: The RMS of the hardest manoeuvre that is expected.
        speed: The RMS error of a range rate that nothing is known of.
        extent: Plots this near to a track may be parts of its target.
        sustained: The acceleration that the user said to expect, which no gap makes less likely.
        sign_assumed: True if nothing says which sign a receding echo's Doppler has.
        mirrored: True if that sign is the opposite of the one that the detector took.
    """

    sampling: Sampling
    cells: range
    sector_deg: tuple[float, float]
    resolution: float
    acceleration: float
    speed: float
    extent: float
    sustained: float = 0.0
    sign_assumed: bool = False
    mirrored: bool = False
    beams: int = 1

    @classmethod
    def of(
        cls,
        sampling: Sampling,
        processing: Processing,
        cells: range,
        resolution: float = 1.0,
        *,
        beams: int = 1,
        sign_assumed: bool = False,
    ) -> Self:
        acceleration = _ACCELERATION * resolution
        speed = _SPEED * resolution
        sustained = 0.0
        if per_mps := sampling.cells_per_mps:
            per_mps2 = per_mps * sampling.pulses * (sampling.prt_s or 0)
            sustained = (processing.max_accel_mps2 or 0) * per_mps2 / 2
            acceleration = max(min(acceleration, _MOST_MPS2 * per_mps2), sustained)
            speed = min(speed, _MOST_MPS * per_mps)
        fastest = processing.max_walk_cells or (processing.max_speed_mps or 0) * (per_mps or 1)
        speed = max(speed, fastest / 2)
        stride = min(_STRIDE_M / (sampling.cell_m or np.inf), len(cells) / 10)
        half_deg = min(processing.sector_deg, 180)
        angles = processing.beams_deg or (
            sampling.look_deg - half_deg,
            sampling.look_deg + half_deg,
        )
        sector = (min(angles), max(angles))
        extent = max(_EXTENT * resolution, stride)
        motion = acceleration, speed, extent, sustained
        return cls(sampling, cells, sector, resolution, *motion, sign_assumed, beams=beams)

    def hardest(self, elapsed: float) -> float:
        """The RMS acceleration of the hardest manoeuvre that lasts this many CPI lengths."""
        most = _MOST_SWERVE_MPS / self.unit_mps / elapsed if self.unit_mps else np.inf
        return float(max(min(self.acceleration, most), self.sustained))

    def mirror(self) -> Self:
        return replace(self, mirrored=not self.mirrored)

    @cached_property
    def doppler_per_mps(self) -> float:
        """Or 0 where the scales do not give it."""
        return (self.sampling.doppler_per_mps or 0) * (-1 if self.mirrored else 1)

    @cached_property
    def limb_doppler(self) -> float:
        """How far apart in Doppler the parts of one target may be."""
        span = abs(self.doppler_per_mps) * _LIMBS_MPS or 1.0
        return max(span, 3 / self.sampling.pulses)

    @cached_property
    def cpi_s(self) -> float | None:
        return self.sampling.prt_s and self.sampling.pulses * self.sampling.prt_s

    @cached_property
    def unit_mps(self) -> float | None:
        """One cell in one CPI length."""
        cell_m = self.sampling.cell_m
        cpi_s = self.cpi_s
        return cell_m / cpi_s if cell_m and cpi_s else None

    @cached_property
    def coupling(self) -> float:
        """The Doppler of a unit range rate, or 0 where the scales do not give it."""
        return (self.unit_mps or 0) * self.doppler_per_mps

    @cached_property
    def aperture(self) -> float:
        """In wavelengths, which is also how many beamwidths make a radian at boresight."""
        positions = np.array(self.sampling.positions_wavelengths)
        span = float(np.linalg.norm(np.ptp(positions, axis=0)))
        return span * len(positions) / max(len(positions) - 1, 1)

    @cached_property
    def is_line(self) -> bool:
        """A line's beams are evenly wide in sine, and any other array's about so in angle."""
        return bool(np.ptp(np.array(self.sampling.positions_wavelengths)[:, 1]) < 1e-3)

    @cached_property
    def beamwidths(self) -> float:
        """How many the scanned sector spans."""
        angles = np.clip(self.sector_deg, -90, 90) if self.is_line else np.array(self.sector_deg)
        return max(float(np.ptp(self.bearing(angles))), 1.0)

    def bearing(self, angle_deg: Values) -> Values:
        angle = np.radians(angle_deg)
        return np.asarray(self.aperture * (np.sin(angle) if self.is_line else angle))

    def angle_deg(self, bearing: Values) -> Values:
        along = bearing / (self.aperture or np.nan)
        if self.is_line:
            return np.asarray(np.degrees(np.arcsin(along.clip(-1, 1))))
        return np.asarray(360 * wrapped(along / (2 * np.pi)))

    @cached_property
    def circle(self) -> float:
        """The bearing of a full turn, or 0 for a line, which has none."""
        return 0.0 if self.is_line else 2 * np.pi * self.aperture

    def plots(self, detections: Sequence[Plot]) -> Records:
        plots = np.array([_read(each) + (0,) * len(_LEARNT) for each in detections], float)
        plots = plots.reshape(-1).view(PLOT)
        plots["bearing"] = self.bearing(plots["bearing"])
        plots["rate"] /= self.unit_mps or np.nan
        return plots

    def signed(self, plots: Records) -> Records:
        """The plots as they would be had the detector known the Doppler's sign."""
        if self.mirrored:
            plots = plots.copy()
            plots["rate"][np.isfinite(plots["doppler"]) & (plots["ambiguous"] == 1)] *= -1
        return plots
