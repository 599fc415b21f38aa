"""cfar, os-cfar, coherent, auto and stap against their equations, and their parts."""

import math

import numpy as np
import pytest

from hil.burst import Burst, Setup
from hil.chain.detection_chain import DetectionChain
from hil.config.array import Array
from hil.config.processing import Processing
from hil.config.sampling import Sampling
from hil.detectors import reference, tyler
from hil.detectors.protocol import APPROACHING, RECEDING
from hil.detectors.search import Search
from hil.detectors.thresholds import union
from hil.dsp.conditioning import ConditionedCube, NoiseState
from hil.dsp.correlations import MeasuredCorrelations
from hil.dsp.doppler import FilterBank, hamming
from hil.dsp.interference import InterferenceEstimate
from hil.errors import InputError
from tests.support import assert_binomial, noise

CHANNELS = 3
PULSES = 16
CELLS = 64
GUARD = 2
COUNT = 24
WAYS = (RECEDING, True), (APPROACHING, False)


def sampling_of(pulses=PULSES, **keys):
    positions = Array(channels=CHANNELS).in_wavelengths(1)
    shape = {"channels": CHANNELS, "pulses": pulses, "samples": CELLS}
    keys = {"domain": "range", "doppler_sign": "positive"} | keys
    return Sampling(**shape, positions_wavelengths=positions, **keys)


def run(detector, clutter, jammer=0.0):
    """A cube with a dim mover in cell 30, its steering vector, noise model and statistics."""
    rng = np.random.default_rng(7)
    data = noise(rng, CHANNELS, PULSES, CELLS)
    data += jammer * np.exp(-2j * np.arange(CHANNELS))[:, None, None] * noise(rng, PULSES, CELLS)
    data[:, :, 30] += 0.35 * np.exp(2j * np.pi * 0.27 * np.arange(PULSES))
    training = {"guard_cells": GUARD, "training_cells": COUNT, "beams_deg": (12,)}
    processing = Processing(detector=detector, clutter=clutter, **training)
    white = MeasuredCorrelations(np.ones(1, complex), None)
    chain = DetectionChain(Setup(sampling_of(), processing), processing, measured=lambda: white)
    covariance = chain.noise.pulse_covariances[0]
    data = (covariance @ data).astype(np.complex64)
    level = np.ones(CELLS)
    every = np.ones(CELLS, bool)
    estimate = InterferenceEstimate(np.eye(CHANNELS, dtype=complex), level, level, ~every, every)
    cube = ConditionedCube.plain(data, NoiseState(tuple(range(CHANNELS))), estimate)
    statistics = chain.detector(cube, np.array([np.inf])).statistics[0]
    return data.astype(complex), chain.beams.steering_matrix.vectors[:, 0], covariance, statistics


def training_of(cell, block):
    start = cell - cell % block
    return reference.training_cells(range(start, start + block), CELLS, GUARD, COUNT)


@pytest.mark.parametrize("clutter", ["none", "mean", "notch"])
@pytest.mark.parametrize(("detector", "block"), [("cfar", 1), ("os-cfar", 4)])
def test_cfar_matches_its_equations(detector, block, clutter):
    data, steering, covariance, found = run(detector, clutter)
    for cell in 0, 9, 30, 63:
        for way, away in WAYS:
            arguments = data, steering, covariance, cell, training_of(cell, block)
            expected = reference.cfar(*arguments, away=away, ordered=block > 1)
            assert found[way, cell] == pytest.approx(expected, rel=2e-3, abs=2e-3)


@pytest.mark.parametrize("jammer", [0, 30])
@pytest.mark.parametrize(("detector", "share"), [("coherent", 0), ("auto", 0.25)])
def test_the_path_search_matches_its_equations(detector, share, jammer):
    data, steering, _, found = run(detector, "none", jammer)
    search = Search.plan(sampling_of(), Processing())
    training = [training_of(start, 8) for start in range(0, CELLS, 8)]
    for cell in 3, 15, 30, 56:
        for way, away in WAYS:
            arguments = data, steering, cell, training, search.walks, search.drifts
            expected = reference.path_search(*arguments, away=away, energy_share=share)
            assert found[way, cell] == pytest.approx(expected, abs=0.03)


@pytest.mark.parametrize(("clutter", "jammer"), [("none", 0), ("mean", 0), ("mean", 30)])
def test_stap_matches_its_equations(clutter, jammer):
    data, steering, covariance, found = run("stap", clutter, jammer)
    for cell in 0, 30:
        for way, away in WAYS:
            training = training_of(cell, CELLS // 12)
            expected = reference.stap(data, steering, covariance, cell, training, away=away)
            assert found[way, cell] == pytest.approx(expected, rel=5e-3)


@pytest.mark.parametrize("pulses", [1, 3, 8, 13, 16, 33, 64, 100, 256])
def test_the_filter_bank_is_the_dft(pulses):
    data = noise(np.random.default_rng(0), 2, pulses, 21)
    bank = FilterBank(hamming(pulses))
    weighted = data * bank.window[:, None] / math.sqrt(pulses)
    expected = np.abs(np.fft.fft(weighted, len(bank.doppler), axis=1)) ** 2
    np.testing.assert_allclose(bank.power(data.astype(np.complex64)), expected, 1e-3, 1e-4)


def test_a_discrete_does_not_move_tylers_estimate():
    snapshots = noise(np.random.default_rng(1), 200, 4).astype(np.complex64)
    estimator = tyler.Estimator(4, 0.0)
    before = estimator.whitener(snapshots)
    snapshots[:3] *= 1e4
    np.testing.assert_allclose(estimator.whitener(snapshots), before, atol=0.03)


def test_the_threshold_of_overlapping_filters_holds_by_brute_force():
    bank = FilterBank(hamming(16))
    pfa = 2e-3
    trials = 200_000
    tested = bank.doppler >= 0
    level = union.Hypotheses.of_filters(bank.window, tested, 16).threshold(pfa)
    power = bank.power(noise(np.random.default_rng(2), 1, 16, trials).astype(np.complex64))[0]
    assert_binomial(np.sum(power[tested].max(axis=0) - math.log(16) > level), trials, pfa)


def test_the_search_is_in_cells_and_bins_without_scales():
    asked = Processing(max_speed_mps=6, max_accel_mps2=3)
    assert Search.plan(sampling_of(), asked) == Search(
        6, 3, "up to 6 cells a CPI and 3 Doppler bins a CPI"
    )
    scaled = Search.plan(sampling_of(64, cell_m=0.3, prt_s=1e-3, carrier_hz=10e9), asked)
    assert scaled.walk == pytest.approx(6 * 0.064 / 0.3)
    assert scaled.drift == pytest.approx(2 * 3 * 0.064**2 / 0.02998, rel=1e-3)


def test_too_wide_a_search_is_refused_with_the_flags_that_narrow_it():
    processing = Processing(detector="auto", max_speed_mps=1000)
    burst = Burst(0, 0.0, np.zeros(sampling_of().shape, np.int16))
    with pytest.raises(InputError, match="Lower --max-speed-mps"):
        DetectionChain(Setup(sampling_of(), processing), processing, [burst])
