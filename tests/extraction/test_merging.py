"""The extractor's rules, on candidates that are given by hand."""

import numpy as np
import pytest

from hil.burst import Burst, Setup
from hil.chain.detection_chain import DetectionChain
from hil.config.processing import Processing
from hil.config.sensor import Sensor
from hil.detectors.candidates import path_table
from hil.detectors.protocol import Crossings, Traits
from tests.support import noise

PULSES = 16
CELLS = 80


def plots_of(echo, crossings, channels=1):
    """`echo` is (channel, cell) amplitudes, and each crossing is (beam, cell, statistic)."""
    rng = np.random.default_rng(0)
    cube = noise(rng, channels, PULSES, CELLS) + echo[:, None] * noise(rng, PULSES, 1)
    samples = np.stack([cube.real, cube.imag], axis=-1)
    sampling = Sensor().sampling("range", samples.shape, "test")

    class Given:
        name = "given"
        training = "given"
        traits = Traits()

        def __init__(self, design):
            self.levels = np.zeros(len(design.beams.angles_deg))

        def thresholds(self, state):
            return self.levels

        def __call__(self, cube, thresholds):
            beam, cell, statistic = np.transpose(crossings)
            statistics = np.full((len(thresholds), 2, CELLS), -1.0)
            statistics[beam, 0, cell] = statistic
            return Crossings(statistics, path_table(beam, cell, 1, PULSES, 0, statistic))

    burst = Burst(0, np.nan, samples)
    setup = Setup(sampling, Processing(), dtype=samples.dtype)
    return DetectionChain(setup, setup.processing, [burst], build=Given)(burst).plots


def in_cells(amplitudes):
    echo = np.zeros((1, CELLS))
    echo[0, 30 : 30 + len(amplitudes)] = amplitudes
    return echo


@pytest.mark.parametrize(("between", "cells"), [(5, [30]), (0, [30, 37])])
def test_only_a_valley_parts_two_echoes_with_no_doppler(between, cells):
    plots = plots_of(in_cells([7, *[between] * 6, 6]), [(0, 30, 9), (0, 37, 8)])
    assert sorted(each.path.cell for each in plots) == cells
    assert sum(each.crossings for each in plots) == 2


def test_a_fit_that_slides_onto_a_stronger_echo_is_no_second_target():
    (plot,) = plots_of(in_cells([1.3]), [(0, 30, 9), (0, 32, 8)])
    assert plot.motion.cell == pytest.approx(30, abs=0.3)


def test_a_plot_has_the_largest_statistic_of_its_main_lobe_and_the_path_with_most_energy():
    (plot,) = plots_of(in_cells([9, 3]), [(0, 30, 5), (0, 31, 8)])
    assert (plot.path.cell, plot.statistic) == (30, 8)


def test_an_echo_that_crossed_only_in_a_far_beam_has_its_own_angle():
    steering = np.exp(1j * np.pi * np.sin(np.radians(25)) * np.arange(8))
    (plot,) = plots_of(steering[:, None] * in_cells([10]), [(1, 30, 5)], channels=8)
    assert plot.angle_deg == pytest.approx(25, abs=1)
