"""Which way a target goes, when the data have only some of their scales."""

import numpy as np
import pytest

import hil
from tests.support import noise

DOPPLER_SCALES = {"carrier_hz": 10e9, "prt_s": 1e-3}
MPS_A_PRF = 14.99


def moving(walk, doppler, **options):
    """Compressed data, whose echo goes `walk` cells in each CPI."""
    pulses = np.arange(12 * 32)[:, None]
    echo = np.sinc(np.arange(64) - 32 - walk * (pulses / 32 - 6))
    data = noise(np.random.default_rng(0), len(pulses), 64)
    data += 10 * echo * np.exp(2j * np.pi * doppler * pulses)
    return hil.process(data, axes="pulse,sample", domain="range", pulses=32, **options)


def strongest(result):
    """Each CPI's strongest detection."""
    return list({x.cpi: x for x in sorted(result.detections, key=lambda x: x.margin)}.values())


@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize(("stated", "sign"), [("positive", 1), ("negative", -1)])
def test_with_no_cell_size_a_stated_sign_gives_the_velocity(way, stated, sign):
    result = moving(0.1 * way, 0.2 * way * sign, doppler_sign=stated, **DOPPLER_SCALES)
    (track,) = hil.track(result)
    for each in (*strongest(result), *track.points):
        assert each.velocity_mps == pytest.approx(0.2 * way * MPS_A_PRF, rel=0.03)


@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize("doppler", [0.2, -0.2])
def test_with_no_stated_sign_a_clear_walk_gives_the_way(way, doppler):
    for each in strongest(moving(2 * way, doppler, **DOPPLER_SCALES)):
        assert each.velocity_mps == pytest.approx(0.2 * way * MPS_A_PRF, rel=0.03)


@pytest.mark.parametrize(("way", "direction"), [(1, "receding"), (-1, "approaching")])
@pytest.mark.parametrize(("walk", "doppler"), [(0, 0.2), (2, -0.2)], ids=["doppler", "walk"])
def test_with_no_scales_the_doppler_gives_the_way_unless_a_clear_walk_does(
    way, direction, walk, doppler
):
    found = strongest(moving(walk * way, doppler * way, doppler_sign="positive"))
    assert {each.velocity_mps for each in found} == {None}
    assert sum(each.direction == direction for each in found) >= 10


@pytest.mark.parametrize("way", [1, -1])
def test_a_track_gives_no_velocity_that_its_range_rate_contradicts(way):
    result = moving(2 * way, -0.2 * way, doppler_sign="positive", **DOPPLER_SCALES)
    for each in strongest(result):  # one CPI can only give the alias
        assert each.velocity_mps == pytest.approx(-0.2 * way * MPS_A_PRF, rel=0.03)
        assert each.velocity_ambiguous
    (track,) = hil.track(result)
    assert {each.velocity_mps for each in track.points} == {None}
    assert [x.cells_per_cpi for x in track.points] == pytest.approx([2 * way] * 12, abs=0.2)


@pytest.mark.parametrize("way", [1, -1])
def test_with_no_carrier_the_range_rate_gives_the_velocity(way):
    (track,) = hil.track(moving(way, -0.2, cell_m=0.32, prt_s=1e-3))
    assert [each.velocity_mps for each in track.points] == pytest.approx([10 * way] * 12, rel=0.1)
