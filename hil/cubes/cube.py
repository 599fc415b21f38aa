"""The data cube, and the chain that forms one from each burst."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hil.burst import Burst, Flag, Setup
from hil.config.processing import Processing
from hil.cubes.clutter import clutter_filter
from hil.cubes.compression import Compressor, Data


@dataclass(frozen=True)
class Cube:
    """One CPI, resolved in range.

    Attributes:
        cpi: Its index in the recording.
        time_s: The Unix time of its first pulse, or NaN.
        data: (channel, pulse, range cell), complex64. `data[:, :, c]` is cell c's Na x Np matrix.
        range_m: Each cell's range, or None where that is not known.
        slow_time_s: Each pulse's time since the first, or None likewise.
    """

    cpi: int
    time_s: float
    data: Data
    range_m: NDArray[np.float64] | None
    slow_time_s: NDArray[np.float64] | None


@dataclass(frozen=True)
class Filtered:
    """A cube, and what the scan needs to know of the clutter filter's work on it."""

    cube: Cube
    data: Data  # the cube's, with zeros in the spoilt cells
    spoilt: NDArray[np.bool_]  # cells that held NaN or infinity
    static: Data  # (channel, cell): the slow-time mean before filtering
    regime: int  # an index into the filter's covariances


class CubeFormer:
    """Give it a source's bursts in order: the clutter filter may learn from them."""

    def __init__(self, setup: Setup, processing: Processing) -> None:
        sampling = setup.sampling
        self.compressor = Compressor(setup, processing.taper)
        self.clutter = clutter_filter(processing, sampling.pulses)
        self.range_m = self.slow_time_s = None
        if sampling.cell_m is not None:
            cells = np.arange(self.compressor.n_cells, dtype=np.float64)
            self.range_m = sampling.first_cell_m + sampling.cell_m * cells
        if sampling.prt_s is not None:
            self.slow_time_s = sampling.prt_s * np.arange(sampling.pulses, dtype=np.float64)

    def __call__(self, burst: Burst) -> Filtered:
        return self.filter(burst, self.compressor(burst.samples))

    def filter(self, burst: Burst, data: Data) -> Filtered:
        """The second half, which overwrites the burst's compressed `data`."""
        with np.errstate(invalid="ignore", over="ignore"):
            total = data.view(np.float32).sum(axis=1, keepdims=True)  # quicker than as complex
        mean = (total / np.float32(data.shape[1])).view(np.complex64)
        spoilt = np.asarray(~np.isfinite(mean).all(axis=(0, 1)))
        if any_spoilt := spoilt.any():  # one bad sample must not reach a learned background
            data[:, :, spoilt] = mean[:, :, spoilt] = 0
        regime, shown = self.clutter(data, mean), data
        if any_spoilt:
            data[:, :, spoilt] = 0
            shown = np.where(spoilt, np.complex64(np.nan), data)
        range_m = None if Flag.NO_RANGE_ZERO in burst.flags else self.range_m
        cube = Cube(burst.index, burst.time_s, shown, range_m, self.slow_time_s)
        return Filtered(cube, data, spoilt, mean[:, 0], regime)
