"""How far a target may walk and accelerate within a CPI, and the grid that covers that."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from hil.config.processing import Processing
from hil.config.sampling import Sampling
from hil.errors import InputError
from hil.simd.singles import TAG_MASK

# A target midway between two hypotheses loses about 0.5 dB to each of these steps.
WALK_STEP = 1.2  # cells a CPI
DRIFT_STEP = 3.0  # Doppler bins a CPI

_USUAL_SPEED_MPS = 50.0  # of road traffic
_USUAL_ACCEL_MPS2 = 30.0  # of small drones
_USUAL_MOST = 8.0, 9.0  # cells and bins; time grows with their product, so more must be asked for
_UNSCALED = 3.0, 4.5  # cells and bins, where the data do not say what a speed comes to
_MOST_WALK = 128.0
_MOST_HYPOTHESES = TAG_MASK + 1


@dataclass(frozen=True)
class Search:
    """Attributes:
    walk: The most cells that a target crosses in a CPI.
    drift: The most bins by which its Doppler changes in a CPI.
    words: The same for the user, in physical units where the data have them.
    """

    walk: float
    drift: float
    words: str

    @classmethod
    def plan(cls, sampling: Sampling, processing: Processing) -> Self:
        cpi_s = sampling.pulses * (sampling.prt_s or 0)
        per_mps = sampling.doppler_per_mps
        cells = sampling.cells_per_mps
        bins = abs(per_mps) * sampling.pulses * cpi_s if per_mps else None
        walk = _reach(processing.max_speed_mps, cells, _USUAL_SPEED_MPS, 0)
        walk = walk if processing.max_walk_cells is None else processing.max_walk_cells
        if sampling.samples == 1:  # a continuous-wave radar has no other cell to walk to
            walk = 0.0
        drift = _reach(processing.max_accel_mps2, bins, _USUAL_ACCEL_MPS2, 1)
        drift = drift if processing.max_drift_bins is None else processing.max_drift_bins
        drift = min(drift, sampling.pulses)  # more than the PRF cannot be told from less
        speed = f"{walk / cells:.3g} m/s" if cells else f"{walk:g} cells a CPI"
        acceleration = f"{drift / bins:.3g} m/s^2" if bins else f"{drift:g} Doppler bins a CPI"
        return cls(walk, drift, f"up to {speed} and {acceleration}")

    def check_size(self) -> None:
        if self.walk > _MOST_WALK or len(self.walks) * len(self.drifts) > _MOST_HYPOTHESES:
            raise InputError(
                f"a search {self.words} walks {self.walk:.0f} cells and drifts {self.drift:.0f} "
                f"Doppler bins in a CPI; the limits are {_MOST_WALK:g} cells and "
                f"{_MOST_HYPOTHESES} paths. Lower --max-speed-mps or --max-accel-mps2, or use "
                "fewer pulses"
            )

    @property
    def walks(self) -> NDArray[np.float64]:
        return grid(self.walk, WALK_STEP)

    @property
    def drifts(self) -> NDArray[np.float64]:
        return grid(self.drift, DRIFT_STEP)


def unit_warnings(sampling: Sampling, processing: Processing) -> Iterator[str]:
    """Limits in physical units that the data have no scales for."""
    speed = processing.max_speed_mps
    acceleration = processing.max_accel_mps2
    walks = sampling.samples > 1 and processing.max_walk_cells is None
    if speed and walks and not sampling.cells_per_mps:
        yield (
            f"the data have no cell size or no PRT, so max_speed_mps = {speed:g} was taken as "
            "cells a CPI; give those scales, or use --max-walk-cells"
        )
    if acceleration and processing.max_drift_bins is None and not sampling.doppler_per_mps:
        yield (
            f"the data have no carrier or no PRT, so max_accel_mps2 = {acceleration:g} was taken "
            "as Doppler bins a CPI; give those scales, or use --max-drift-bins"
        )


def _reach(given: float | None, scale: float | None, usual: float, which: int) -> float:
    if given is not None:
        return given * (scale or 1)
    return min(usual * scale, _USUAL_MOST[which]) if scale else _UNSCALED[which]


def grid(reach: float, step: float) -> NDArray[np.float64]:
    each_side = math.ceil(round(reach / step - 0.5, 6))
    return step * np.arange(-each_side, each_side + 1, dtype=np.float64)
