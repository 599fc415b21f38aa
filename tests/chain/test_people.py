"""Faults that real recordings of people and cars showed, in small scenes and in the originals."""

from pathlib import Path

import numpy as np
import pytest

import hil
from benchmarks.scenes.tracked import LIGHT_MPS, Fmcw
from tests.support import noise


def test_a_person_who_shuffles_before_a_wall_is_a_mover_though_the_sweeps_start_unevenly():
    scene = Fmcw((16, 16, 256), 1.8, 2.45e9, 0.054)
    late = scene.rng.uniform(-0.5, 0.5, scene.t.shape) / 840
    for cell in 3.2, 4.6:
        scene.add(cell * (scene.ramp + late) + scene.rng.random(), 45)
    range_m = 5.5 + 0.3 * scene.t
    scene.echo(range_m, 20, noise(scene.rng, *scene.t.shape))  # limbs change its phase each sweep
    movers = [each for each in scene.process(real=True).detections if not each.fixed]
    assert len({d.cpi for d in movers if abs(d.cell - range_m[d.cpi].mean() / 1.8) < 2}) >= 14


@pytest.mark.parametrize(("weak", "weak_db", "least"), [(24.3, 10, 16), (23.8, 12, 8)])
def test_a_fluctuating_echo_is_found_and_placed_beside_a_far_brighter_one(weak, weak_db, least):
    scene = Fmcw((20, 16, 128), 1.8, 2.45e9, 0.054)
    for cell, db in (20.2, 30), (weak, weak_db):
        scene.echo(1.8 * cell + 0 * scene.t, db, noise(scene.rng, *scene.t.shape))
    cells = [x.mid_cell for x in scene.process().detections if 21.5 < x.mid_cell < 27]
    assert len(cells) >= least
    assert np.mean(np.abs(np.subtract(cells, weak)) < 0.5) > 0.85


def test_a_mover_that_straddles_the_last_tested_cell():
    scene = Fmcw((2, 16, 128), 0.5, 24e9, 1e-3)
    scene.echo(0.5 * 63.5 + scene.t, 25)
    result = scene.process(cells="0:64", pfa=1e-6)
    assert result.tests == 2 * 2 * 64
    assert [each.mid_cell for each in result.detections] == pytest.approx([63.5] * 2, abs=1)


def test_a_mover_beside_unsteady_leakage_at_the_end_of_the_window():
    scene = Fmcw((8, 16, 130), 0.3, 10e9, 2e-3)
    scene.echo(0.3 * 129.3 + 0 * scene.t, 50, 1 + 0.1 * scene.rng.normal(size=scene.t.shape))
    scene.echo(0.3 * 125.5 + scene.t, 30)
    found = scene.process().detections
    assert {d.cpi for d in found if abs((d.velocity_mps or 0) - 1) < 0.1} == set(range(8))


def test_a_continuous_wave_radar_sees_a_car():
    turns = 2 * 9.5 * 24e9 / LIGHT_MPS * np.arange(4096) / 8e3
    data = noise(np.random.default_rng(0), 4096) + np.exp(2j * np.pi * turns)
    scales = {"carrier_hz": 24e9, "prt_s": 1 / 8e3, "pulses": 1024}
    for samples, mps in (data, -9.5), (data.real, 9.5):  # real samples give a speed and no sign
        found = hil.process(samples[:, None], axes="pulse,sample", domain="range", **scales)
        assert [each.velocity_mps for each in found.detections] == pytest.approx([mps] * 4, abs=0.1)


def test_a_walker_in_the_blind_zone_gives_no_sidelobe_targets():
    walker = '{range_m = 20, velocity_mps = -1, snr_db = 30, kind = "walker"}'
    Path("scene.toml").write_text(f"targets = [{walker}]")
    options = {"cpis": 12, "transmit": True, "scene": "scene.toml", "detector": "auto"}
    result = hil.capture("pluto-1r1t", "sim:", "a.h5", **options)
    assert result.tests
    assert sum(each.range_m > 36 for each in result.detections) <= 2


@pytest.mark.parametrize("detector", ["auto", "cfar", "os-cfar", "stap", "m-tsa-1"])
def test_the_scale_of_the_data_changes_no_statistic(detector):
    frame = noise(np.random.default_rng(0), 4, 16, 96)
    frame[:, :, 40] += 3 * np.exp(1j * np.arange(16))
    options = {"axes": "channel,pulse,sample", "domain": "range", "detector": detector}
    tops = [
        max(each.statistic for each in hil.process(frame * scale, **options).detections)
        for scale in (1, 1e-30, 1e30)
    ]
    assert tops == pytest.approx([tops[0]] * 3, rel=0.01)


@pytest.mark.slow
def test_both_cars_are_found_at_their_speeds_in_the_original_file(public_data):
    source = public_data("cw-two-cars/two-cars.wav")
    hil.import_file(source, "cw.h5", domain="range", samples=1, pulses=4096, carrier_hz=24e9)
    found = hil.replay("cw.h5").detections
    for (start_s, stop_s), (low, high) in ((2, 10), (9.2, 10)), ((7, 14), (7.4, 8.2)):
        during = [each for each in found if start_s < each.time_s < stop_s and not each.fixed]
        cpis = {each.cpi for each in during if low < (each.velocity_mps or 0) < high}
        assert len(cpis) > 0.7 * (stop_s - start_s) * 44100 / 4096
    # The sound card's spurs claim 50 m/s and more, and never leave.
    spurs = [d.fixed for d in found if d.time_s > 12 and (d.velocity_mps or 0) > 45]
    assert np.mean(spurs) > 0.8


@pytest.mark.slow
def test_a_limb_does_not_give_its_torsos_plot_again():
    scene = Path("walker.toml")
    scene.write_text('targets = [{range_m = 6, velocity_mps = 1.3, kind = "walker", snr_db = 20}]')
    result = hil.capture("phaser-128", "sim:", "a.h5", scene=scene, cpis=20, transmit=True)
    places = [(x.cpi, round(x.mid_cell, 1), round(x.doppler or 9, 3)) for x in result.detections]
    assert len(set(places)) == len(places) >= 20
