"""From any detector's crossings to detections, each with its angle and its motion."""

import numpy as np

from hil.chain.motion import MotionEstimator
from hil.chain.path_extraction import PathExtractor
from hil.chain.peak_extraction import PeakExtractor
from hil.chain.plots import Plot
from hil.chain.results import Detection
from hil.chain.sidelobes import Sidelobes
from hil.detectors.peaks import Peaks
from hil.detectors.protocol import Crossings, Design, Thresholds
from hil.dsp.conditioning import ConditionedCube, NoiseState
from hil.dsp.cube import Cube
from hil.dsp.doppler import PASSED, FilterBank
from hil.dsp.matched_filter import MatchedFilter


class Extraction:
    def __init__(self, design: Design, matched_filter: MatchedFilter) -> None:
        self._design, self._matched_filter = design, matched_filter
        self._known: dict[tuple[int, bool], tuple[MotionEstimator, Sidelobes]] = {}

    def __call__(
        self, cube: ConditionedCube, crossings: Crossings, thresholds: Thresholds
    ) -> list[Plot]:
        """The plots, strongest first."""
        design, crossed = self._design, crossings.crossed
        if not len(crossed.table if isinstance(crossed, Peaks) else crossed):
            return []
        estimate, sidelobes = self._models(cube.state)
        if isinstance(crossed, Peaks):
            over = crossings.statistics > thresholds[:, None, None]
            return PeakExtractor(cube, design, estimate, sidelobes).extract(
                crossed, over, thresholds
            )
        beams = design.beams.of_channels(cube.channels)
        return PathExtractor(cube, beams, self._matched_filter, estimate).extract(crossed)

    def _models(self, state: NoiseState) -> tuple[MotionEstimator, Sidelobes]:
        if (key := (state.regime, state.cancelled)) not in self._known:
            design, covariance = self._design, self._design.noise.pulse_covariance(state)
            bank = FilterBank(np.ones(len(covariance)))
            notch = bank.doppler[bank.noise(covariance) < PASSED]
            self._known[key] = (
                MotionEstimator(design, covariance),
                Sidelobes(design.interpolator, len(covariance), notch),
            )
        return self._known[key]


def detection_of(plot: Plot, cube: Cube, time_s: float | None) -> Detection:
    path, motion = plot.path, plot.motion
    return Detection(
        cpi=cube.cpi,
        cell=path.cell,
        direction="receding" if path.step > 0 else "approaching",
        l=path.l,
        h=path.h,
        statistic=plot.statistic,
        threshold=plot.threshold,
        margin=plot.statistic - plot.threshold,
        range_m=None if cube.range_m is None else round(float(cube.range_m[path.cell]), 6),
        angle_deg=_rounded(plot.angle_deg, 2),
        sinr_db=round(10 * float(np.log10(plot.power)), 2) if plot.power > 0 else None,
        flagged=cube.flags.spoilt,
        time_s=_rounded(time_s, 6),
        doppler=_rounded(motion.doppler, 5),
        velocity_mps=_rounded(motion.velocity_mps, 4),
        velocity_ambiguous=motion.ambiguous,
        mid_cell=round(motion.cell, 3),
    )


def _rounded(value: float | None, digits: int) -> float | None:
    return None if value is None else round(float(value), digits)
