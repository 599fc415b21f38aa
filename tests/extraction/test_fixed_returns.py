"""The model of fixed returns, on plots drawn directly. Dopplers are fractions of the PRF."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

from hil.config.sensor import Sensor
from hil.extraction.fixed_returns import FixedReturns
from hil.extraction.motion import Motion
from hil.extraction.paths import Path
from hil.extraction.plots import Plot
from tests.support import assert_binomial

X_BAND = {"cell_m": 0.3, "carrier_hz": 10e9, "prt_s": 1e-3}  # 1 m/s is 0.067 of the PRF
PLUTO = {"cell_m": 4.9, "carrier_hz": 2.45e9, "prt_s": 8.5e-3, "pulses": 16}  # and here 0.139
FINE = {"cell_m": 0.06, "carrier_hz": 60e9, "prt_s": 3e-3, "pulses": 16, "cells": 21}


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def plot(cell, doppler=None, power=10.0, angle_deg=0.0):
    motion = Motion(cell, 0, doppler, 0, 0, energy=0, tone=0, diffuse=0)
    return Plot(Path(round(cell), 1, 1, 0), motion, angle_deg, power, 1, 0, crossings=1)


def model(pulses=64, cells=96, **scales):
    sampling = Sensor(**scales).sampling("range", (4, pulses, max(cells, 2), 2), "test")
    return FixedReturns(sampling, cells, 1.35)


def marked(cpis, **radar):
    """Each CPI's plots, once they have been through the model."""
    mark = model(**radar)
    cpi_s = radar.get("pulses", 64) * radar.get("prt_s", 0)
    return [mark(plots, cpi, cpi * cpi_s or None) for cpi, plots in enumerate(cpis)]


def flags(cpis, **radar):
    return [each.fixed for plots in marked(cpis, **radar) for each in plots]


def bush(rng, cell, count=3, spread=0.03):
    return [
        plot(
            rng.normal(cell, 0.2), rng.normal(0, spread), rng.exponential(50), rng.uniform(-60, 60)
        )
        for _ in range(count)
    ]


@pytest.mark.parametrize("radar", [X_BAND, {}], ids=["scaled", "unscaled"])
def test_a_bush_is_soon_one_fixed_plot_with_all_its_crossings(rng, radar):
    found = [
        each for _ in range(20) for each in marked([bush(rng, 40) for _ in range(24)], **radar)[8:]
    ]
    assert all(sum(each.fixed for each in plots) <= 1 for plots in found)
    assert sum(each.crossings for plots in found for each in plots if each.fixed) >= 0.98 * 3 * len(
        found
    )


def test_weak_bushes_that_are_seen_in_half_of_the_cpis_are_fixed(rng):
    def cpi():
        return [x for cell in range(6, 96, 12) for x in bush(rng, cell, rng.integers(2), 0.02)]

    found = [marked([cpi() for _ in range(64)], **X_BAND)[16:] for _ in range(10)]
    assert np.mean([each.fixed for run in found for plots in run for each in plots]) >= 0.98


def test_a_bush_that_sways_slowly_is_fixed():
    cpis = [[plot(40, 0.02 * np.sin(cpi / 4 + 0.3))] for cpi in range(100)]
    assert all(flags(cpis, **X_BAND)[42:])


@pytest.mark.parametrize("mover", [plot(40, 0.17, 5), plot(40, None, 5000)], ids=["tone", "bright"])
def test_a_mover_in_a_bush_is_itself(rng, mover):
    cpis = [bush(rng, 40, spread=0.045) for _ in range(30)]
    last = marked([*cpis, [mover, *bush(rng, 40)]], **X_BAND)[-1]
    assert [each.fixed for each in last] == [False, True]
    assert last[0] is mover


def test_no_place_grows_to_take_in_every_doppler():
    edges = np.minimum(0.02 + np.arange(80) / 300, 0.11)
    cpis = [[plot(40, edge), plot(40, -edge)] for edge in edges]
    assert flags(cpis, **X_BAND)[-1]
    assert not flags([*cpis, [plot(40, 0.22)]], **X_BAND)[-1]


def test_a_bush_takes_in_its_own_plots_that_have_no_doppler(rng):
    cpis = [*(bush(rng, 40) for _ in range(30)), [plot(40, None, 80)]]
    assert flags(cpis, **X_BAND)[-1]


@pytest.mark.parametrize(
    ("other", "is_leakage"),
    [
        (plot(40, 0.3, 0.5), True),
        (plot(40, 0.3, 20), False),
        (plot(40, None, 10, angle_deg=40), False),
        (plot(42, None), False),
    ],
    ids=["a peak of its spectrum", "a tone over it", "another angle", "beside it"],
)
def test_what_leakage_takes_in(other, is_leakage):
    last = marked([*[[plot(40)]] * 30, [plot(40), other]], **FINE | {"cells": 96})[-1]
    assert [each.fixed for each in last] == ([True] if is_leakage else [False, True])


def test_two_fluctuating_returns_at_one_range_are_two_places():
    cpis = [[plot(40, angle_deg=-25), plot(40, angle_deg=25)]] * 30
    assert [each.fixed for each in marked(cpis, **X_BAND)[-1]] == [True, True]


def test_a_fans_lines_are_fixed_once_they_would_have_left_and_are_then_one_plot():
    found = marked([[plot(40, 0.067), plot(40, -0.25)]] * 40, **X_BAND)  # 0.21 and 0.8 cells a CPI
    assert not any(each.fixed for plots in found[:5] for each in plots)
    assert [[(each.fixed, each.crossings) for each in plots] for plots in found[23:]] == [
        [(True, 2)]
    ] * 17


def test_a_person_who_sits_is_fixed_though_deep_and_seldom_seen(rng):
    cpis = [[plot(rng.uniform(4.3, 7.7))] * (rng.random() < 0.35) for _ in range(600)]
    assert np.mean(flags(cpis, **FINE)[20:]) > 0.95


def test_a_person_who_shuffles_in_and_stays_becomes_fixed(rng):
    cells = np.minimum(np.arange(200) * 0.05, 2) + rng.normal(40, 0.03, 200)
    found = flags([[plot(cell)] for cell in cells], **X_BAND | {"cell_m": 1.2})
    assert not any(found[:40])
    assert all(found[160:])


def test_a_place_is_forgotten(rng):
    cpis = [*(bush(rng, 40) for _ in range(200)), *[[]] * 55, [plot(40, 0.01)]]
    assert not flags(cpis, **X_BAND)[-1]


def walker(rng, k):
    """At 1 m/s, with limbs."""
    return [plot(rng.normal(20 + k / 36, 0.05), rng.normal(0.139, 0.06))]


def with_dopplers(*bins):
    """Its ranges are too rough to show how it moves."""
    return lambda rng, k: [plot(40 + 0.3 * (-1) ** k, each / 64) for each in bins[k : k + 1]]


def swinging_limb(rng, k):
    return [plot(20 + 0.3 * (-1) ** k, 0.06), plot(20, -0.06, power=1)]


def stop_and_go(rng, k):
    """Its Doppler has either sign while it stands."""
    return [plot(rng.normal(40 + k / 200, 0.3), -0.01 if k % 10 == 9 else 0.02)]


def out_and_back(rng, k):
    return [plot(rng.normal(40 - ((k - 30) / 25) ** 2, 0.02))] * (k < 70)


def pacing(rng, k):
    return [plot(rng.normal(40 + np.sin(k / 4), 0.05), 0.03 * np.cos(k / 4))]


MOVERS = {
    "a walker in coarse cells": (walker, PLUTO),
    "one whose limb swings back": (swinging_limb, PLUTO),
    "one that hesitates as it turns": (with_dopplers(1, 1, 1, -1, -1, -1, 1, 1, 1), {}),
    "one that turns slowly": (with_dopplers(1.3, 1, 0.7, 0.4, 0, -0.4, -0.7, -1, -1.3), X_BAND),
    "one that creeps": (with_dopplers(*[0.7, 0.6, 0.8] * 5), X_BAND),
    "one that creeps and halts, in fine bins": (
        with_dopplers(*[0.8, 0] * 8),
        X_BAND | {"carrier_hz": 24e9},
    ),
    "one that is too slow to show a trend": (with_dopplers(*[0.6] * 100), X_BAND | {"cell_m": 0.4}),
    "one that stops and goes": (stop_and_go, {}),
    "one that turns and has no Doppler": (out_and_back, X_BAND | {"cell_m": 0.6}),
    "one that paces to and fro": (pacing, X_BAND),
    "a shuffle with no Doppler": (lambda rng, k: [plot(rng.normal(20 + k / 120, 0.3))], PLUTO),
    "a car in 2 ms CPIs": (
        lambda rng, k: [plot(rng.normal(20 + k / 54, 0.2))],
        PLUTO | {"prt_s": 1.25e-4},
    ),
    "a dim one, whose Doppler is noise": (
        lambda rng, k: [plot(rng.normal(20 + k / 54, 0.3), rng.normal(0, 0.06))],
        PLUTO | {"prt_s": 1.25e-4},
    ),
    "a Doppler that folds": (lambda rng, k: [plot(40, 0.495 * (-1) ** (k // 2))], {"pulses": 4}),
    "a fluctuating one that now and then seems to have a Doppler": (
        lambda rng, k: (
            [
                plot(
                    40 + 0.6 * (-1) ** k,
                    None if k % 3 < 2 else 0.02 * (-1) ** k,
                    10 if k % 3 < 2 else 1,
                )
            ]
            * (k < 30)
        ),
        PLUTO,
    ),
    "a Doppler too small to have a sign": (
        lambda rng, k: [plot(rng.normal(40, 0.3), 0.02 if k % 3 == 0 else -0.001)],
        {},
    ),
    "a car on a continuous wave": (lambda *_: [plot(0, 0.3), plot(0, -0.3)], X_BAND | {"cells": 1}),
    "a fluctuating one": (lambda *_: [plot(0)], X_BAND | {"cells": 1}),
    "one after another": (lambda rng, k: [plot(rng.uniform(0, 20))], FINE),
}


@pytest.mark.parametrize("name", MOVERS)
def test_a_mover_is_never_fixed(rng, name):
    draw, radar = MOVERS[name]
    for _ in range(3):
        found = flags([draw(rng, k) for k in range(300)], **radar)
        assert found
        assert not any(found)


def test_memory_is_flat_and_false_plots_stay_what_they_are(rng):
    mark = model(**X_BAND)
    sizes = []
    count = 0
    for cpi in range(1000):
        false = [plot(rng.uniform(0, 96), rng.uniform(-0.5, 0.5))] * (rng.random() < 0.5)
        found = mark([*bush(rng, 40, 1, 0.015), *false], cpi, cpi * 0.064)
        count += sum(not each.fixed for each in found) * (cpi >= 100)
        if cpi in (99, 999):
            sizes.append(len(pickle.dumps(mark)))
    assert_binomial(count, 900, 0.5)
    assert sizes[1] < 3 * sizes[0]


@pytest.mark.parametrize(("walk", "fixed"), [(0.0, True), (1.5, False)])
def test_a_plot_that_is_seen_to_cross_a_cell_is_not_a_bushs(rng, walk, fixed):
    last = plot(40, 0.01, power=50)
    last = replace(last, motion=replace(last.motion, walk=walk, sign_agrees=True))
    cpis = [*(bush(rng, 40) for _ in range(20)), [last]]
    assert flags(cpis, **X_BAND)[-1] == fixed
