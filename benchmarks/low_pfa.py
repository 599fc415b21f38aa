"""Check the paper's thresholds by brute force: slide each detector along fresh cubes of noise.

The noise is what the Pluto's matched filter and mean removal leave, unless it is `--white`. Tests
that share samples cross together, so the interval comes from how the cubes' counts differ.
"""

import argparse
import time

import numpy as np

from hil.burst import Setup
from hil.config.processing import Processing
from hil.config.profile import load_profile
from hil.detectors.migration.sliding_window import sliding_window
from hil.detectors.migration.thresholds import NullModel
from hil.detectors.migration.training import TrainingWindow
from hil.detectors.thresholds import tails
from hil.dsp.conditioning import NoiseState
from hil.dsp.correlations import MeasuredCorrelations, NoiseModel
from hil.dsp.matched_filter import MatchedFilter

CUBE_VALUES = 1 << 20
FEWEST_BEAMS = 8  # more tests for the same random numbers


def noise_model(n_pulses: int, *, white: bool) -> NoiseModel:
    pluto = MatchedFilter(Setup.planned(load_profile("pluto-2r2t")), "hamming").correlation
    assert pluto is not None
    correlation = np.ones(1, complex) if white else pluto
    pulses = (np.eye(n_pulses) - (0 if white else 1 / n_pulses)).astype(complex)
    return NoiseModel(correlation, (pulses,), lambda: MeasuredCorrelations(correlation, None))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pfa", type=float, nargs="+", default=[1e-4, 1e-6])
    parser.add_argument("--tests", type=float, default=4e8)
    parser.add_argument(
        "--sizes", type=int, nargs=3, default=[2, 16, 64], metavar=("NA", "NP", "K")
    )
    parser.add_argument("--white", action="store_true")
    parser.add_argument("--detectors", nargs="+", default=["m-tsa-1", "gamf"])
    options = parser.parse_args()
    (n_channels, n_pulses, n_training) = options.sizes
    rng = np.random.default_rng(1)
    noise = noise_model(n_pulses, white=options.white)
    n_cells = CUBE_VALUES // n_channels // n_pulses
    window = TrainingWindow.plan(
        Processing.parse({"training_snapshots": n_training}, "bad option"),
        noise.range_correlation,
        (n_channels, n_pulses, n_cells),
        noise.degrees_of_freedom,
    )
    covariance = window.covariance(noise.range_correlation, noise.pulse_covariances[0])
    model = NullModel(n_channels, n_pulses, n_training, covariance, effort=1)  # as in a replay
    levels = {
        name: [tails.level(model.simulate(name, pfa), pfa) for pfa in options.pfa]
        for name in options.detectors
    }

    everywhere = np.ones(n_cells, bool)
    n_beams = max(n_channels, FEWEST_BEAMS)
    training = window.choose(everywhere, everywhere)
    beams = np.exp(2j * np.pi * np.outer(np.arange(n_beams) / n_beams, np.arange(n_channels)))
    per_cube = 2 * n_beams * (n_cells - 1)
    began = time.process_time()
    counts = np.zeros((round(options.tests / per_cube), len(levels), len(options.pfa)))
    for row in counts:
        cube = noise.draw(rng, NoiseState(tuple(range(n_channels))), n_cells)
        for count, name in zip(row, levels, strict=True):
            values, _ = sliding_window(cube, training, beams, name)
            count[:] = [np.count_nonzero(values > level) for level in levels[name]]
    print(f"{len(counts) * per_cube:.2g} tests in {time.process_time() - began:.0f} s")

    ratios = counts / per_cube / options.pfa
    means = ratios.mean(axis=0)
    margins = 1.96 * ratios.std(axis=0, ddof=1) / len(ratios) ** 0.5
    for (i, j), mean in np.ndenumerate(means):
        print(
            f"{options.detectors[i]} at {options.pfa[j]:g}: {counts[:, i, j].sum():.0f} crossings, "
            f"{mean:.2f} ± {margins[i, j]:.2f} of design"
        )
