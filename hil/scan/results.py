"""What a scan finds."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from hil.cubes.cube import Cube
from hil.scan.conditioning import Conditioned

Direction = Literal["receding", "approaching"]


@dataclass(frozen=True)
class Detection:
    """One target in one CPI. It is in `cell` for l pulses, then in the next for h."""

    cpi: int
    cell: int
    direction: Direction
    l: int
    h: int
    statistic: float
    threshold: float
    margin: float  # statistic - threshold
    range_m: float | None
    angle_deg: float | None
    sinr_db: float | None  # a pulse's, along the path
    flagged: bool = False  # its CPI has a flag that spoils its samples

    @property
    def next_cell(self) -> int:
        return self.cell + (1 if self.direction == "receding" else -1)


@dataclass(frozen=True)
class Scan:
    """One CPI's results."""

    cube: Cube
    # (beam, receding or approaching, the pair's lower cell), with NaN where no test was made
    along_range: NDArray[np.float64] = field(default_factory=lambda: np.empty((0, 2, 0)))
    crossings: int = 0
    detections: tuple[Detection, ...] = ()
    merged: tuple[int, ...] = ()  # the crossings that went into each
    stray_crossings: int = 0  # those that the few strongest detections do not account for
    blanked_cells: tuple[int, ...] = ()
    pulse_correlation: float = 0.0  # between successive pulses, beyond the clutter filter's own
    faults: tuple[str, ...] = ()
    thresholds: NDArray[np.float64] = field(default_factory=lambda: np.empty(0))  # one a beam
    conditioned: Conditioned | None = None  # what the detector was given

    @property
    def statistics(self) -> NDArray[np.float64]:
        """One a test."""
        return np.asarray(self.along_range[np.isfinite(self.along_range)])

    @property
    def tests(self) -> int:
        return int(np.count_nonzero(np.isfinite(self.along_range)))
