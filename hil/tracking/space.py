"""What the tracker measures in. Its units suit data with or without physical scales.

Range is in cells, time in CPI lengths, Doppler in turns a pulse, and bearing in beamwidths.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from operator import attrgetter
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from hil.config.array import steering
from hil.config.processing import Processing
from hil.config.sampling import Sampling
from hil.tracking.tuning import Tuning

Values = NDArray[np.float64]
Indices = NDArray[np.intp]
Records = NDArray[Any]  # a structured array, whose fields a kernel reads as attributes

_ALIKE = 0.97  # the correlation of two steering vectors that noise does not let one tell apart


def wrapped(turns: Values) -> Values:
    return turns - np.rint(turns)


@lru_cache
def _aliased(positions: tuple[tuple[float, float], ...], is_line: bool) -> tuple[Values, Values]:
    """A grid of angles, and 1 at each whose response comes again beyond its main lobe."""
    angles_deg = np.linspace(-1, 1, 721) * (90 if is_line else 180)
    vectors = steering(positions, angles_deg).astype(np.complex64)
    alike = np.abs(vectors.conj() @ vectors.T) > _ALIKE * len(positions)
    lobes = np.sum(alike & ~np.roll(alike, 1, axis=1), axis=1)
    if is_line:  # whose two ends are no neighbours
        lobes += alike[:, 0] & alike[:, -1]
    return angles_deg, 1.0 * (lobes > 1)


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
_LEARNT = (
    "density",  # of false plots like it, over that of one target's plot that could be anywhere
    "unit",  # the mean margin of a false plot
    "nats",  # its margin in those units
    "blur",  # how many times a strong plot's variance its range has
    "travel",  # how far its rate would have carried it since
    "gusty",  # the chance that it is too strong for noise, which fades as it ages
)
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


class Scales(NamedTuple):
    """What the kernels need to know of a `Space`."""

    cells: float
    pulses: float
    resolution: float
    extent: float
    limb_doppler: float
    beamwidths: float
    circle: float
    acceleration: float
    speed: float
    cell_noise: float
    doppler_noise: float
    tuning: Tuning


@dataclass(frozen=True)
class Space:
    """Where targets can be, and how they are expected to move.

    Attributes:
        cells: Those that are tested.
        sector_deg: The angles that are scanned, from first to last.
        resolution: The width of an echo, in cells.
        fastest: The range rate that the user said to expect, or 0.
        sustained: The acceleration that the user said to expect, which no gap makes less likely.
        extent_cells: The user's `extent`, if one was given.
        sign_assumed: True if nothing says which sign a receding echo's Doppler has.
        mirrored: True if that sign is the opposite of the one that the detector took.
    """

    sampling: Sampling
    cells: range
    sector_deg: tuple[float, float]
    resolution: float
    beams: int
    fastest: float
    sustained: float
    sign_assumed: bool
    extent_cells: float | None = None
    mirrored: bool = False
    tuning: Tuning = field(default_factory=Tuning)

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
        per_mps = sampling.cells_per_mps
        per_mps2 = (per_mps or 0) * sampling.pulses * (sampling.prt_s or 0)
        sustained = (processing.max_accel_mps2 or 0) * per_mps2 / 2
        fastest = processing.max_walk_cells or (processing.max_speed_mps or 0) * (per_mps or 1)
        half_deg = min(processing.sector_deg, 180)
        angles = processing.beams_deg or (
            sampling.look_deg - half_deg,
            sampling.look_deg + half_deg,
        )
        sector = (min(angles), max(angles))
        return cls(sampling, cells, sector, resolution, beams, fastest, sustained, sign_assumed)

    @cached_property
    def scales(self) -> Scales:
        tuning = self.tuning
        sizes = len(self.cells), self.sampling.pulses, self.resolution, self.extent
        spans = self.limb_doppler, self.beamwidths, self.circle
        speed = max(tuning.speed_widths * self.resolution, self.fastest / 2)
        errors = tuning.range_error * self.resolution, tuning.doppler_error / self.sampling.pulses
        values = *sizes, *spans, self.hardest(1e-9), speed, *np.square(errors)
        return Scales._make([*map(float, values), tuning])

    @cached_property
    def extent(self) -> float:
        """Plots this near to a track may be parts of its target."""
        if self.extent_cells is not None:
            return self.extent_cells
        stride = min(self.tuning.stride_m / (self.sampling.cell_m or np.inf), len(self.cells) / 10)
        return max(self.tuning.extent_widths * self.resolution, stride)

    def hardest(self, elapsed: float) -> float:
        """The RMS acceleration of the hardest manoeuvre that lasts this many CPI lengths."""
        tuning = self.tuning
        most = tuning.hardest_widths * self.resolution
        if self.unit_mps and self.cpi_s:
            change_mps = min(tuning.hardest_mps2 * self.cpi_s, tuning.swerve_mps / elapsed)
            most = min(most, change_mps / self.unit_mps)
        return max(most, self.sustained)

    @cached_property
    def running(self) -> float:
        """The range rate beyond which targets are rare."""
        usual = self.tuning.running_mps / self.unit_mps if self.unit_mps else self.resolution
        return max(usual, self.fastest / 3)

    @cached_property
    def doppler_wander(self) -> float:
        """How far the hardest manoeuvre moves the Doppler, beyond what the range rate explains."""
        tuning = self.tuning
        if self.coupling:
            return tuning.stray_wander
        hardest = tuning.hardest_mps2 * (self.cpi_s or 0) * abs(self.doppler_per_mps)
        return min(tuning.doppler_wander, hardest or np.inf)

    def mirror(self) -> Self:
        return replace(self, mirrored=not self.mirrored)

    @cached_property
    def doppler_per_mps(self) -> float:
        """Or 0 where the scales do not give it."""
        return (self.sampling.doppler_per_mps or 0) * (-1 if self.mirrored else 1)

    @cached_property
    def limb_doppler(self) -> float:
        """How far apart in Doppler the parts of one target may be."""
        span = abs(self.doppler_per_mps) * self.tuning.limbs_mps or 0.5
        return min(max(span, 3 / self.sampling.pulses), 0.5)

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
        """Of a bearing's aliases, the one that is nearest to the middle of the sector."""
        if not self.is_line:
            return np.asarray(360 * wrapped(bearing / self.circle))
        if self.circle:
            middle = self.bearing(np.mean(self.sector_deg, keepdims=True))
            bearing = middle + self.circle * wrapped((bearing - middle) / self.circle)
        return np.asarray(np.degrees(np.arcsin((bearing / (self.aperture or np.nan)).clip(-1, 1))))

    @cached_property
    def circle(self) -> float:
        """The bearing after which the array's response repeats, or 0 if it never does."""
        if not self.is_line:
            return 2 * np.pi * self.aperture
        gaps = np.diff(np.unique(np.array(self.sampling.positions_wavelengths)[:, 0].round(4)))
        is_even = len(gaps) and np.ptp(gaps) < 0.01 * gaps[0]
        return float(self.aperture / gaps.mean()) if is_even else 0.0

    def are_apart(self, bearing: float, other: float) -> bool:
        """Whether they are surely of two targets. An unknown bearing is apart from none."""
        off = bearing - other
        off = math.remainder(off, self.circle) if self.circle else off
        return bool(abs(off) > self.tuning.same_bearing)

    def may_be_alias(self, angle_deg: Values) -> NDArray[np.bool_]:
        if not self.aperture:
            return np.zeros(len(angle_deg), bool)
        aliased = _aliased(self.sampling.positions_wavelengths, self.is_line)
        return np.asarray(np.interp(angle_deg, *aliased) > 0.5)

    def plots(self, detections: Sequence[Plot]) -> Records:
        plots = np.array([_read(each) + (0,) * len(_LEARNT) for each in detections], float)
        plots = plots.reshape(-1).view(PLOT)
        plots["bearing"] = self.bearing(plots["bearing"])
        plots["rate"] /= self.unit_mps or np.nan
        return plots

    def signed(self, plots: Records) -> Records:
        """The plots as they would be had the detector known the Doppler's sign."""
        plots = plots.copy()
        if self.mirrored:
            plots["rate"][np.isfinite(plots["doppler"]) & (plots["ambiguous"] == 1)] *= -1
        return plots
