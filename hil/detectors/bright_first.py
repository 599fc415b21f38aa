"""Bright echoes first, and then the dim ones that they would have hidden.

A bright echo needs no search, but its sidelobes need a taper. So it is taken from the tapered map
that conditioning has made. The detector proper is then given a cube from which such echoes have
been whitened, and needs neither a taper nor care for targets among its training cells.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from hil.detectors.candidates import Candidates, candidate_table, doppler_peaks
from hil.detectors.protocol import APPROACHING, RECEDING, Crossings, Design, Detector, Thresholds
from hil.dsp import significance
from hil.dsp.conditioning import ConditionedCube, NoiseState
from hil.dsp.doppler import folded
from hil.dsp.interference_map import STRADDLE, InterferenceMap

Reals = NDArray[np.float64]
Scale = Callable[[Reals, NoiseState], Reals]


class BrightFirst:
    """`from_nats` puts a bright echo's significance on the scale of the detector's statistic."""

    def __init__(
        self, dim: Detector, design: Design, from_nats: Scale = lambda nats, _: nats
    ) -> None:
        self.name = dim.name
        self.training = dim.training
        self.traits = dim.traits
        self._dim = dim
        self._design = design
        self._from_nats = from_nats

    def thresholds(self, state: NoiseState) -> Thresholds:
        return self._dim.thresholds(state)

    def __call__(self, cube: ConditionedCube, thresholds: Thresholds) -> Crossings:
        dim = self._dim(cube.cleared, thresholds)
        if not cube.map or cube.cleared is cube:
            return dim
        dim.candidates["cleared"] = True
        return self._bright(cube, cube.map, thresholds).joined(dim)

    def _bright(
        self, cube: ConditionedCube, found: InterferenceMap, thresholds: Thresholds
    ) -> Crossings:
        design = self._design
        doppler = found.survey.doppler
        (cells,) = np.nonzero(found.bright.any(axis=0))
        steering = cube.whitened_steering(design.beams.positions, design.beams.angles_deg)
        steering /= np.linalg.norm(steering, axis=1, keepdims=True)
        spectra = found.survey.of_cells(cells).spectra.swapaxes(1, 2)
        power = np.abs(np.tensordot(steering.conj().astype(np.complex64), spectra, 1)) ** 2
        contrast = power * (found.bright[:, cells] / found.bright_level[:, cells]).T
        penalty = math.log(design.sampling.pulses)
        nats = significance.of_power(contrast.astype(float), found.samples) - penalty
        values = np.where(contrast > 0, self._from_nats(nats, cube.state), np.nan)

        statistics = np.full((len(steering), 2, len(cube.usable)), np.nan)
        away = (doppler >= 0) == (design.sampling.receding_sign > 0)
        for way, bins in (RECEDING, away), (APPROACHING, ~away):
            statistics[:, way, cells] = np.fmax.reduce(values[..., bins], axis=2, initial=np.nan)
        crossed = np.where(values > thresholds[:, None, None], power, 0)
        test, bins = doppler_peaks(crossed.reshape(-1, len(doppler)), 0)
        beam, which = np.divmod(test, len(cells))
        table = candidate_table(
            beam=beam,
            cell=cells[which],
            doppler=_between_bins(power[beam, which], bins, doppler, design.sampling.pulses),
            power=contrast[beam, which, bins],
            least=significance.power_for(penalty - math.log(design.processing.pfa), found.samples),
            statistic=values[beam, which, bins],
            tapered=True,
        )
        return Crossings(statistics, table[_peaks_inside(table, bins, found, cube)])


def _between_bins(
    spectra: NDArray[np.float32], bins: NDArray[np.int64], doppler: Reals, n_pulses: int
) -> Reals:
    """The Doppler of each row's peak, from a parabola through it and its neighbours in dB."""
    around = (bins[:, None] + np.arange(-1, 2)) % len(doppler)
    below, top, above = np.log(np.take_along_axis(spectra, around, axis=1) + 1e-20).T
    offset = np.clip((above - below) / (2 * np.maximum(2 * top - below - above, 1e-6)), -0.5, 0.5)
    return np.asarray(folded(doppler[bins] + offset / n_pulses))


def _peaks_inside(
    table: Candidates, bins: NDArray[np.int64], found: InterferenceMap, cube: ConditionedCube
) -> NDArray[np.bool_]:
    """False for a candidate on the flank of an echo that peaks in an untested cell."""
    cells = table["cell"].astype(int)
    power = found.survey.power
    beside = (cells[:, None] + [-1, 1]).clip(0, len(cube.usable) - 1)
    untested = power[bins[:, None], beside] * ~cube.usable[beside]
    return np.asarray(power[bins, cells] >= STRADDLE * untested.max(axis=1, initial=0))
