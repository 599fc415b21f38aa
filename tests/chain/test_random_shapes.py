"""Every detector on random shapes, windows, scales and strong echoes."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hil
from hil.detectors.registry import built_in
from hil.errors import InputError
from tests.support import noise

DOPPLER_DETECTORS = "auto", "coherent", "cfar", "os-cfar", "stap"


@st.composite
def scenes(draw, channels, pulses):
    """A few CPIs of noise and strong echoes, often at an end of the tested cells."""
    n_channels = draw(channels)
    n_pulses = draw(pulses)
    n_cells = draw(st.sampled_from([1, 2, 5, 11, 12, 13, 24, 40, 41, 64, 97, 130]))
    start = draw(st.integers(0, n_cells // 3))
    stop = n_cells - draw(st.integers(0, n_cells // 2))
    domain = draw(st.sampled_from(["range", "fmcw"])) if n_cells > 2 else "range"
    rng = np.random.default_rng(draw(st.integers(0, 99)))
    data = noise(rng, 2, n_channels, n_pulses, n_cells)
    pulse, sample = np.ogrid[:n_pulses, :n_cells]
    edges = st.sampled_from([0, start - 1, start, stop - 1, stop - 0.5, stop, n_cells - 1])
    for _ in range(draw(st.integers(1, 3))):
        cell = draw(edges | st.floats(0, n_cells)) + draw(st.floats(-3, 3)) * pulse / n_pulses
        beat = np.exp(2j * np.pi * cell * sample / n_cells) / math.sqrt(n_cells)
        slow = np.exp(2j * np.pi * draw(st.floats(-0.5, 0.5)) * pulse)
        slow = slow * (noise(rng, n_pulses, 1) if draw(st.booleans()) else 1)
        across = np.exp(1j * draw(st.floats(-3, 3)) * np.arange(n_channels))[:, None, None]
        echo = across * slow * (beat if domain == "fmcw" else np.sinc(sample - cell))
        data += 10 ** (draw(st.floats(10, 80)) / 20) * echo
    data *= draw(st.sampled_from([1, 1, 1e-30, 1e-9, 1e9, 1e30]))
    clutter = draw(st.sampled_from(["mean", "mean", "none", "notch", "background"]))
    options = {"domain": domain, "cells": (start, max(stop, start + 1)), "clutter": clutter}
    return data.real if n_cells > 2 and draw(st.integers(0, 4)) == 0 else data, options


def check(detector, data, options):
    try:
        result = hil.process(
            data, axes="cpi,channel,pulse,sample", detector=detector, pfa=0.01, **options
        )
    except InputError:  # too few cells or pulses for this detector, and it says so
        return
    assert result.tests or result.warnings
    assert math.isfinite(result.sensitivity.loss_db)
    for each in result.detections:
        assert options["cells"][0] <= each.cell < options["cells"][1]
        assert each.margin > 0
        assert all(math.isfinite(x) for x in vars(each).values() if isinstance(x, float))


@pytest.mark.slow
@pytest.mark.parametrize("detector", DOPPLER_DETECTORS)
@settings(max_examples=40)
@given(scenes(st.integers(1, 5), st.sampled_from([2, 3, 5, 8, 9, 16, 31, 50, 70])))
def test_a_doppler_detector_takes_any_shape_window_and_echo(detector, scene):
    check(detector, *scene)


@pytest.mark.slow
@pytest.mark.parametrize("detector", sorted(set(built_in()) - set(DOPPLER_DETECTORS)))
@settings(max_examples=8)
@given(scenes(st.just(2), st.just(8)))  # each new size would need a threshold simulated
def test_the_papers_detectors_take_any_window_and_echo(detector, scene):
    check(detector, *scene)
