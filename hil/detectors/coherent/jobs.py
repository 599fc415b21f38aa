"""What the search must know of the interference in each block of cells, and in each beam."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from hil.detectors.coherent.beamforming import AdaptiveBeams
from hil.detectors.coherent.hypotheses import LANES_A_CELL, PathGrid
from hil.detectors.coherent.spectrum import colour_of
from hil.detectors.training_cells import TrainingCells
from hil.dsp.doppler import PASSED
from hil.dsp.interference import Mask
from hil.dsp.interpolation import BLOCK, STEPS
from hil.dsp.matched_filter import Data
from hil.dsp.mti import PulseCovariance

LANES = LANES_A_CELL * BLOCK
_MOST_UNEVEN = 0.25  # a level worth fewer than four samples would hide even a target at 40 dB
_CLUTTERED = 30.0  # a spectrum that spans more than this would leak through untapered filters


@dataclass(frozen=True)
class WhiteNoise:
    """What the clutter filter makes of it."""

    energy: float  # over the CPI
    pulses: float  # how many independent ones that is worth
    spectra: NDArray[np.float64]  # (taper, filter), on a path that is still
    powers: NDArray[np.float32]  # (taper, kind of path, filter)
    penalty: NDArray[np.float64]  # (direction): the logarithm of the hypotheses in a test

    @classmethod
    def of(cls, covariance: PulseCovariance, grid: PathGrid, energy_share: float) -> Self:
        energy = float(np.trace(covariance).real)
        spectra = np.array([bank.noise(covariance) for bank in grid.banks])
        powers = grid.noise(spectra, np.arange(2))
        tested = powers[0, grid.kinds] > PASSED
        counts = [np.sum(tested * (grid.directions == way)[:, None]) for way in range(2)]
        penalty = np.log(LANES_A_CELL * np.maximum(counts, 1) / (1 - energy_share))
        pulses = energy**2 / float(np.linalg.norm(covariance)) ** 2
        return cls(energy, pulses, spectra, powers, penalty)

    @cached_property
    def scales(self) -> NDArray[np.float32]:
        """One over each power, and zero in the clutter notch."""
        return np.asarray((self.powers > PASSED) / np.maximum(self.powers, PASSED), np.float32)


@dataclass(frozen=True)
class Blocks:
    """How each block of one cube is tested."""

    first_cell: int
    sharp: Mask
    tapered: Mask
    training: TrainingCells
    independent_cells: float
    beams: AdaptiveBeams
    white: WhiteNoise


@dataclass(frozen=True)
class Jobs:
    """The kernel's work: one job for each block of some beams."""

    beam: NDArray[np.int64]  # among those that are formed
    block: NDArray[np.int64]
    tapered: NDArray[np.int64]
    coloured: Mask
    cluttered: Mask  # strongly coloured
    relative: NDArray[np.float64]  # (job, filter)
    samples: NDArray[np.float64]  # that the noise level is worth
    pulses: NDArray[np.float64]  # that the interference's energy is worth


def plan(grid: PathGrid, beams: Data, blocks: Blocks) -> Jobs:
    """Measure in the training cells how each beam's interference departs from white noise."""
    white, n_blocks = blocks.white, len(blocks.sharp)
    still = np.ascontiguousarray(
        beams[..., grid.margin * BLOCK * STEPS :: STEPS][..., : n_blocks * BLOCK]
    )
    trained = blocks.beams.trained[:, None, None]

    def measured(taper: int) -> tuple[NDArray[np.float32], NDArray[np.float64]]:
        power = grid.banks[taper].power(still)
        return power, blocks.training.mean_of_last(power).transpose(2, 0, 1) / trained

    power, spectra = measured(0)
    colour = colour_of(spectra, white.spectra[0], grid.banks[0], blocks.independent_cells)
    coloured, relative = colour.coloured, colour.relative
    shape = relative * white.spectra[0]
    pulses = white.pulses * _flatness(shape) / _flatness(white.spectra[0])
    cluttered = relative.max(2) > _CLUTTERED * relative.min(2)
    tapered = blocks.tapered[:, None] | cluttered
    if (again := tapered & coloured).any():
        spectra = measured(1)[1][again]
        colour = colour_of(spectra, white.spectra[1], grid.banks[1], blocks.independent_cells)
        relative[again] = colour.relative

    # Cells whose levels differ by more than chance make the estimate worth fewer samples.
    levels = power.mean(axis=1).T.astype(float)
    spread = blocks.training.mean(levels**2) / (blocks.training.mean(levels) ** 2 + 1e-30) - 1
    chance = (1 + 3 * np.sqrt(2 / blocks.independent_cells)) / pulses
    uneven = np.where(spread > chance, np.minimum(spread - 1 / pulses, _MOST_UNEVEN), 0)
    samples = 1 / (white.pulses / pulses / blocks.beams.samples[:, None] + uneven)

    beam, block = np.indices((len(beams), n_blocks)).reshape(2, -1)
    columns: list[NDArray[Any]] = [
        tapered.astype(np.int64),
        coloured,
        cluttered,
        relative,
        samples,
        pulses,
    ]
    return Jobs(beam, block, *(each[block, beam] for each in columns))


def _flatness(spectra: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.asarray(spectra.mean(axis=-1) ** 2 / (np.mean(spectra**2, axis=-1) + 1e-30))
