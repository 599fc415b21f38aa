"""The data cube, and the steps that form one from each burst."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import NDArray

from hil.burst import Burst, Flag, Setup
from hil.config.processing import Processing
from hil.config.sampling import Sampling
from hil.config.scene import Target
from hil.dsp import maps
from hil.dsp.matched_filter import Data, MatchedFilter
from hil.dsp.mti import clutter_filter
from hil.extras import import_extra

if TYPE_CHECKING:
    import xarray
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Cube:
    """One coherent processing interval (CPI), resolved in range.

    Attributes:
        cpi: Its index in the recording.
        time_s: The Unix time of its first pulse, or NaN.
        data: (channel, pulse, range cell), complex64. `data[:, :, c]` is cell c's Na x Np matrix.
        range_m: Each cell's range, or None where that is not known.
        slow_time_s: Each pulse's time since the first, or None where that is not known.
        flags: Why it may not be trusted. It is false if there is no reason, and iterating over it
            gives each reason, whose `name` is such as "OVERFLOW".
        truth: The simulated targets as they are at the first pulse, each with `range_m`,
            `velocity_mps`, `acceleration_mps2`, `angle_deg`, `snr_db` and `swerling`.
    """

    cpi: int
    time_s: float
    data: Data
    range_m: NDArray[np.float64] | None
    slow_time_s: NDArray[np.float64] | None
    flags: Flag
    truth: tuple[Target, ...]
    sampling: Sampling = field(repr=False)

    @property
    def doppler(self) -> NDArray[np.float64]:
        """Each row of `range_doppler`, as a fraction of the pulse repetition frequency (PRF)."""
        return maps.doppler_bins(self.sampling, self.sampling.pulses)

    @property
    def velocity_mps(self) -> NDArray[np.float64] | None:
        """The same as radial velocities, positive away, or None without a carrier and a PRT."""
        scale = self.sampling.doppler_per_mps
        return self.doppler / scale if scale else None

    def range_doppler(self) -> NDArray[np.float32]:
        """The (Doppler bin, range cell) power, averaged over the channels.

        The pulses are Hann weighted, and white noise keeps its power.
        """
        return maps.range_doppler(self.data, self.sampling, self.sampling.pulses)

    def plot(
        self,
        view: Literal["range-doppler", "range-angle", "range-pulse"] = "range-doppler",
        *,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw its power, in dB over the median, and give the Matplotlib axes.

        Args:
            view: What to draw against range. A cube of one cell gives a line in place of a map.
            ax: Where to draw; by default in a new figure.
        """
        from hil.views import plot_methods

        return plot_methods.plot_cube(self, view, ax)

    def _repr_html_(self) -> str:
        from hil.views import notebook

        return notebook.cube_html(self)

    def to_xarray(self) -> "xarray.DataArray":
        """`data`, with the dimensions channel, pulse and cell, and its scales as coordinates."""
        scales = {"range_m": ("cell", self.range_m), "slow_time_s": ("pulse", self.slow_time_s)}
        dimensions = "channel", "pulse", "cell"
        coordinates: dict[str, Any] = {
            name: np.arange(size) for name, size in zip(dimensions, self.data.shape, strict=True)
        }
        coordinates |= {name: each for name, each in scales.items() if each[1] is not None}
        attributes = {"cpi": self.cpi, "time_s": self.time_s, "flags": int(self.flags)}
        array: xarray.DataArray = import_extra("xarray").DataArray(
            self.data, coordinates, dimensions, name="cube", attrs=attributes
        )
        return array


@dataclass(frozen=True)
class Filtered:
    """A cube, and what the later stages need to know of the clutter filter's work on it."""

    cube: Cube
    data: Data  # the cube's, with zeros in the spoilt cells
    spoilt: NDArray[np.bool_]  # cells that held NaN or infinity
    static: Data  # (channel, cell): the slow-time mean before filtering
    regime: int  # an index into the filter's covariances


class CubeFormer:
    """Give it a source's bursts in order: the clutter filter may learn from them."""

    def __init__(self, setup: Setup, processing: Processing) -> None:
        self._sampling = sampling = setup.sampling
        self.matched_filter = MatchedFilter(setup, processing.taper)
        self.clutter = clutter_filter(processing, sampling.pulses)
        self.range_m = None
        self.slow_time_s = None
        if sampling.cell_m is not None:
            cells = np.arange(self.matched_filter.n_cells, dtype=np.float64)
            self.range_m = sampling.first_cell_m + sampling.cell_m * cells
        if sampling.prt_s is not None:
            self.slow_time_s = sampling.prt_s * np.arange(sampling.pulses, dtype=np.float64)

    def __call__(self, burst: Burst) -> Filtered:
        return self.filter(burst, self.matched_filter(burst.samples))

    def filter(self, burst: Burst, data: Data) -> Filtered:
        """Remove the clutter from the burst's compressed `data`, which are overwritten."""
        with np.errstate(invalid="ignore", over="ignore"):
            total = data.view(np.float32).sum(axis=1, keepdims=True)  # quicker than as complex
        mean = (total / np.float32(data.shape[1])).view(np.complex64)
        spoilt = np.asarray(~np.isfinite(mean).all(axis=(0, 1)))
        if any_spoilt := spoilt.any():  # one bad sample must not reach a learned clutter map
            data[:, :, spoilt] = 0
            mean[:, :, spoilt] = 0
        regime = self.clutter(data, mean)
        shown = data
        if any_spoilt:
            data[:, :, spoilt] = 0
            shown = np.where(spoilt, np.complex64(np.nan), data)
        range_m = None if Flag.NO_RANGE_ZERO in burst.flags else self.range_m
        described = range_m, self.slow_time_s, burst.flags, burst.truth, self._sampling
        cube = Cube(burst.index, burst.time_s, shown, *described)
        return Filtered(cube, data, spoilt, mean[:, 0], regime)
