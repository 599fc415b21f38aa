"""The chain at rough sites, on scenes made without the simulator."""

import numpy as np
import pytest
from scipy import stats

import hil
from benchmarks.scenes import sites, yardstick
from benchmarks.scenes.yardstick import CELL_M, PRT_S, SENSOR, WAVELENGTH_M
from tests.support import noise

SLOW = {"max_speed_mps": 8, "max_accel_mps2": 0}  # a narrow search keeps these tests quick


def rng_of(seed=0):
    return np.random.default_rng(seed)


def mover(cell, mps, snr_db, angle_deg=10, pulses=32, samples=96):
    t = (np.arange(pulses) - (pulses - 1) / 2) * PRT_S
    return yardstick.echo(cell * CELL_M + mps * t, angle_deg, snr_db, 4, samples)


def background(cpis, pulses=32, samples=96):
    return yardstick.background(rng_of(), cpis, 4, pulses, samples)


def with_clutter(power, spread_prf=0.02, cpis=8, pulses=32):
    """`power` is each cell's, or a function that draws it for each CPI."""
    rng = rng_of(1)
    data = background(cpis, pulses)
    for cpi in data:
        each = power(rng) if callable(power) else power
        cpi += sites.moving_clutter(rng, each, spread_prf, 4, pulses)
    return data


def cpis_with(result, cell, mps):
    return {
        each.cpi
        for each in result.detections
        if abs(each.mid_cell - cell) < 1 and abs((each.velocity_mps or np.inf) - mps) < 0.5
    }


def contest(site, detector, snr_db, cpis=24, learning=8, **shape):
    """The CPIs in which the dim target was found, the false plots, and the result."""
    data, truth = sites.site(rng_of(), site, [-99] * learning + [snr_db] * cpis, **shape)
    result = hil.process(data, detector=detector, **SLOW, **SENSOR)
    plots = [
        (d.cpi - learning, sites.Sighting(d.mid_cell, d.velocity_mps if d.doppler else None))
        for d in result.detections
        if d.cpi >= learning and not d.fixed
    ]
    found, false = sites.score(plots, truth[learning:], data.shape[2])
    return found.sum(), false, result


@pytest.mark.slow
@pytest.mark.parametrize("site", [*sites.SITES, "trees wifi jitter", "sea other-radar same-cell"])
def test_auto_finds_a_dim_target_at_every_site(site):
    found, false, result = contest(site, "auto", -1.5)
    assert found >= stats.binom.ppf(0.01, 24, 0.9)
    assert false <= stats.poisson.ppf(0.99, 24 * 0.2)
    fixed = sum(each.fixed and each.cpi == 31 for each in result.detections)
    assert 4 <= fixed <= 2 * sites.BUSHES if site == "bushes" else not fixed
    bursts = any("bursts of interference" in each for each in result.warnings)
    assert bursts == ("wifi" in site or "other-radar" in site)


@pytest.mark.slow
@pytest.mark.parametrize("detector", ["cfar", "os-cfar", "stap"])
@pytest.mark.parametrize("site", ["trees jitter", "sea", "same-cell crowd"])
def test_the_other_doppler_detectors_lose_nothing_either(detector, site):
    found, false, _ = contest(site, detector, 6 if detector == "stap" else 4, learning=0, pulses=32)
    assert found >= stats.binom.ppf(0.01, 24, 0.9)
    assert false <= stats.poisson.ppf(0.99, 24 * 0.2)


def test_the_papers_detector_sees_through_trees_and_wifi():
    found, false, _ = contest("trees wifi", "m-tsa-1", 18, learning=0, pulses=16)
    assert found >= 20
    assert false <= stats.poisson.ppf(0.99, 24 * 0.2)


def test_in_a_short_cpi_trees_hide_little_more_than_their_own_dopplers():
    """Under the map's taper they fill 3.5 bins each way, and the target is in bin 2.8."""
    data = with_clutter(np.full(96, 1000.0), pulses=16, cpis=12) + mover(40, 2.6, 11, pulses=16)
    assert len(cpis_with(hil.process(data, **SLOW, **SENSOR), 40, 2.6)) >= 10


@pytest.mark.parametrize("detector", ["auto", "cfar", "stap"])
def test_pfa_holds_at_a_clutter_edge(detector):
    data = with_clutter(1000.0 * (np.arange(96) > 40), cpis=16)
    result = hil.process(data, detector=detector, pfa=3e-3, **SLOW, **SENSOR)
    assert 0.3 < result.crossings / result.tests / result.pfa < 1.5


def test_pfa_holds_in_a_faint_colour_that_only_many_cpis_show():
    data = with_clutter(np.full(96, 0.04), spread_prf=0.04, cpis=64)
    result = hil.process(data, pfa=1e-3, **SLOW, **SENSOR)
    assert sum(each.cpi >= 16 and abs(each.doppler or 1) < 0.06 for each in result.detections) < 15


def test_a_gust_gives_no_plots_and_does_not_linger():
    data = background(20) + mover(40, 0.9, 3)
    data[10] += sites.moving_clutter(rng_of(2), np.full(96, 1000.0), 0.04, 4, 32)
    result = hil.process(data, pfa=1e-6, **SLOW, **SENSOR)
    assert cpis_with(result, 40, 0.9) >= set(range(20)) - {10, 11}
    assert len(result.detections) <= 20


@pytest.mark.parametrize("spiky", [False, True])
def test_a_bright_target_is_found_at_the_clutters_own_doppler(spiky):
    data = with_clutter(lambda rng: 100 * (rng.gamma(0.5, 2, 96) if spiky else np.ones(96)), 0.04)
    result = hil.process(data + mover(40, 0.9, 50 if spiky else 40), pfa=1e-6, **SLOW, **SENSOR)
    assert len(cpis_with(result, 40, 0.9)) == 8
    assert sum(abs(each.doppler or 0) < 0.15 for each in result.detections) == 8


@pytest.mark.parametrize(("kind", "snr_db"), [("rain", 22), ("ridge", 10)])
def test_auto_nulls_clutter_that_has_a_direction(kind, snr_db):
    mps = 0.2 * WAVELENGTH_M / 2 / PRT_S
    data = yardstick.moving_clutter(rng_of(), kind, 6) + mover(100, mps, snr_db, -20, samples=256)
    result = hil.process(data, **SLOW, **SENSOR)
    assert len(cpis_with(result, 100, mps)) == 6
    assert len(result.detections) <= 6 + stats.poisson.ppf(0.999, 6 * 0.5)


def test_rain_is_nulled_only_at_its_own_dopplers():
    data = yardstick.moving_clutter(rng_of(), "rain", 6) + mover(100, -4, 3, 25, samples=256)
    assert len(cpis_with(hil.process(data, **SLOW, **SENSOR), 100, -4)) == 6


@pytest.mark.parametrize("detector", ["auto", "cfar", "stap"])
@pytest.mark.parametrize(("cell", "mps", "snr_db"), [(47, -3, 7), (47, -3, 20), (53, -3, 7)])
def test_a_target_is_kept_beside_or_under_one_at_60_db(detector, cell, mps, snr_db):
    data = background(4) + mover(47.3, 4, 60) + mover(cell, mps, snr_db)
    result = hil.process(data, detector=detector, pfa=1e-7, **SLOW, **SENSOR)
    assert cpis_with(result, cell, mps) == cpis_with(result, 47.3, 4) == {0, 1, 2, 3}
    assert len(result.detections) == 8


@pytest.mark.parametrize("detector", ["auto", "cfar", "stap", "m-tsa-1"])
@pytest.mark.parametrize("cell", [18.4, 21.6])
def test_an_echo_in_untested_cells_gives_no_sidelobe_targets(detector, cell):
    data = background(4, 16) + mover(cell, 4, 60, pulses=16) + mover(60, -3, 17, pulses=16)
    result = hil.process(data, detector=detector, pfa=1e-6, cells="24:96", **SLOW, **SENSOR)
    assert [round(each.mid_cell) for each in result.detections] == [60] * 4


def test_a_person_is_not_taken_for_clutter_by_the_echoes_that_trail_one():
    trail = sum(mover(30 + 2 * k, 1.5, 25, angle_deg=37 * k) for k in range(1, 12))
    result = hil.process(background(4) + mover(30, 1.5, 30) + trail, **SLOW, **SENSOR)
    assert cpis_with(result, 30, 1.5) == {0, 1, 2, 3}


@pytest.mark.slow
@pytest.mark.parametrize("detector", ["auto", "coherent", "cfar", "os-cfar"])
@pytest.mark.parametrize(("channels", "cells"), [(1, 1), (2, 1), (1, 5)])
def test_few_cells_keep_the_rate_and_a_dim_target(detector, channels, cells):
    options = {"axes": "cpi,channel,pulse,sample", "domain": "range", "detector": detector}
    data = noise(rng_of(), 300 // cells, channels, 32, cells)
    result = hil.process(data, pfa=0.03, **options)
    assert 0.15 < result.crossings / result.tests / result.pfa < 1.6
    data[..., 0] += (1.6 / channels) ** 0.5 * np.exp(1.3j * np.arange(32))
    found = hil.process(data[:30], **options).detections
    assert len({d.cpi for d in found if abs((d.doppler or 0) - 1.3 / 2 / np.pi) < 0.02}) >= 27


@pytest.mark.parametrize("snr_db", [13, 16, 20])
def test_a_fluctuating_target_that_is_only_just_bright_is_one_plot(snr_db):
    data = noise(rng_of(), 40, 1, 16, 64)
    data[..., 30] += 10 ** (snr_db / 20) * noise(rng_of(1), 40, 1, 16)
    found = hil.process(data, axes=SENSOR["axes"], domain="range", blanking=False).detections
    assert [each.cpi for each in found if abs(each.cell - 30) < 3] == list(range(40))


def test_a_long_record_is_modelled_wherever_it_holds_more_than_noise():
    rng = rng_of()
    data = noise(rng, 3, 2, 16, 5000)
    data[..., 3000:3400] += 30 * noise(rng, 3, 2, 1, 400) * np.exp(-0.8j * np.arange(16))[:, None]
    data[..., 4100] += 300 * np.exp(2j * np.arange(16))
    data[..., 4100] += 6 * np.exp(-1.5j * np.arange(16))
    options = {"axes": SENSOR["axes"], "domain": "range", "detector": "cfar", "pfa": 1e-8}
    assert [each.cell for each in hil.process(data, **options).detections] == [4100] * 6


def test_a_very_bright_echos_sidelobes_are_not_called_clutter():
    data = background(2, 16) + mover(40.5, 4, 70, pulses=16)
    causes = hil.process(data, taper="hamming", detector="cfar", **SENSOR).sensitivity.causes
    assert "echoes" in causes
    assert "clutter" not in causes


def test_a_bright_echo_is_measured_without_a_far_brighter_one_in_its_cell():
    data = background(4) + mover(47.3, 4, 60) + mover(47, 0.9, 15, angle_deg=-30)
    found = hil.process(data, detector="cfar", pfa=1e-7, **SLOW, **SENSOR).detections
    weaker = [each for each in found if each.sinr_db < 40]
    assert [each.angle_deg for each in weaker] == pytest.approx([-30] * 4, abs=2)
    assert [each.velocity_mps for each in weaker] == pytest.approx([0.9] * 4, abs=0.05)
