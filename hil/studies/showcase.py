"""The CPI that the demo draws."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hil.burst import Burst
from hil.config.array import steering
from hil.config.sampling import Sampling
from hil.scan.levels import Levels
from hil.scan.results import Detection, Scan
from hil.studies.score import matches, true_cells


@dataclass(frozen=True)
class Showcase:
    detection: Detection
    beam_power: NDArray[np.float64]  # (pulse, cell), in units of the interference
    true_cells: NDArray[np.float64]  # (pulse)

    @property
    def clarity(self) -> int:
        """How well it shows migration: the pulses in the less visited of its two cells."""
        return min(self.detection.l, self.detection.h)


def showcase(burst: Burst, scan: Scan, sampling: Sampling) -> Showcase | None:
    """The first true detection of a CPI, with the output of the adaptive beam that points at it."""
    for target in burst.truth:
        for detection in scan.detections:
            if matches(detection, target, sampling):
                data = scan.cube.data
                weights = Levels.measure(data, np.ones(data.shape[2], bool), data.shape[1]).whitener
                ray = weights @ steering(sampling.positions_wavelengths, detection.angle_deg or 0.0)
                beam = np.tensordot((ray / np.linalg.norm(ray)).conj() @ weights, data, 1)
                return Showcase(detection, np.abs(beam) ** 2, true_cells(target, sampling))
    return None
