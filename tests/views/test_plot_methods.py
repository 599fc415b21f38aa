"""Cubes, results and tracks from Python: their plots, summaries and micro-Doppler."""

import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot

import hil
from hil.dsp import maps
from hil.jobs.track_samples import linked
from tests.support import noise
from tests.views.by_hand import CELL_M, brightest, new_axes, track_of, tracks_of

NASTY = "<script>alert(1)</script>"


@pytest.fixture(scope="module")
def cube(crossing):
    with hil.open_recording(crossing) as recording:
        return recording[0]


@pytest.fixture(scope="module")
def result(crossing):
    return hil.replay(crossing, pfa=1e-6)


@pytest.fixture(scope="module")
def tracks(result):
    return hil.track(result)


def ridge(signature):
    return signature.velocity_mps[np.argmax(signature, axis=0)]


def test_a_cubes_maps_peak_at_its_strongest_target(cube):
    assert brightest(cube.plot(ax=new_axes())) == pytest.approx((6, 2), abs=0.3)
    assert brightest(cube.plot("range-angle", ax=new_axes())) == pytest.approx((6, 20), abs=2)
    assert brightest(cube.plot("range-pulse", ax=new_axes()))[0] == 6


def test_the_range_angle_map_shows_a_target_that_needs_coherent_gain(cube):
    data = noise(np.random.default_rng(1), *cube.data.shape).astype(np.complex64)
    data[:, :, 80] += 0.3 * np.exp(2j * np.pi * np.arange(96) / 8)  # 10 dB under the noise
    axes = replace(cube, data=data).plot("range-angle", ax=new_axes())
    assert brightest(axes) == pytest.approx((40, 0), abs=8)
    assert axes.collections[0].get_array().max() > 6


def test_a_cube_of_one_cell_gives_its_spectrum(one_cell):
    with hil.open_recording(one_cell) as recording:
        cube = recording[0]
    axes = cube.plot(ax=new_axes())
    speed, level_db = axes.lines[0].get_data()
    assert (abs(speed[level_db.argmax()]), axes.get_xlim()[0]) == pytest.approx((10, 0), abs=0.3)
    with pytest.raises(ValueError, match="one channel"):
        cube.plot("range-angle")


def test_a_long_cpi_has_the_same_spectrum_by_fft_as_by_matrix(cube, monkeypatch):
    by_matrix = maps.range_doppler(cube.data, cube.sampling, 131)
    monkeypatch.setattr(maps, "_FEW_PULSES", 0)
    by_fft = maps.range_doppler(cube.data, cube.sampling, 131)
    np.testing.assert_allclose(by_fft, by_matrix, rtol=1e-3)


def test_a_plot_with_no_axes_makes_a_figure_and_wrong_axes_are_named(cube):
    axes = cube.plot()
    assert axes.figure is pyplot.gcf()
    pyplot.close(axes.figure)
    with pytest.raises(ValueError, match="give axes as ax="):
        cube.plot(axes)
    with pytest.raises(ValueError, match="one Matplotlib Axes, not ndarray"):
        cube.plot(ax=np.array([axes]))


@pytest.mark.parametrize(
    ("view", "place"),
    [
        (None, (0.0475, 6.1)),
        ("velocity", (0.0475, 2)),
        ("angle", (0.0475, 20)),
        ("plan", (2.1, 5.7)),
    ],
)
def test_a_result_plots_each_detection(result, view, place):
    dots = result.plot(view, ax=new_axes()).collections[0].get_offsets()
    assert len(dots) == len(result.detections)
    assert (np.abs(dots - place) < 0.05 * np.abs(place)).all(axis=1).any()


def test_a_result_leaves_out_fixed_returns_unless_it_has_nothing_else(result):
    mover = result.detections[0]
    fixed = replace(mover, fixed=True, mid_cell=2.0)
    for found, range_m, note in ([mover, fixed], 6.1, "(1) are left out"), ([fixed], 1, "no mover"):
        axes = replace(result, detections=found, fixed_cells={2: 1}).plot(ax=new_axes())
        assert axes.collections[0].get_offsets()[:, 1].tolist() == pytest.approx([range_m], abs=0.1)
        assert note in axes.get_title("right")
    assert "no detections" in replace(result, detections=[]).plot("plan", ax=new_axes()).get_title(
        "right"
    )


def test_summaries_give_the_facts_and_text_stays_text(cube, result):
    assert "0 to 63.5 m, in cells of 0.5 m" in cube._repr_html_()
    assert "-25 to 25 m/s" in cube._repr_html_()
    long = replace(result, detector=NASTY, detections=list(result.detections) * 100)._repr_html_()
    assert f"all {100 * len(result.detections)} detections" in long
    assert long.count("<tr>") < 25
    tracks = tracks_of(track_of(3, [4, 9, 5], kind="ghost", ghost_of=1), warnings=[NASTY])
    for html in long, tracks._repr_html_():
        assert ("&lt;script&gt;" in html, "<script" in html) == (True, False)
    assert "Track 3, a ghost of track 1" in tracks[0]._repr_html_()
    assert "<td>4.000</td><td>9.000</td>" in tracks[0]._repr_html_()


@pytest.mark.slow
def test_only_a_plot_loads_matplotlib(crossing):
    code = f"""
import sys, hil
from hil.cli import app
app(["track", {str(crossing)!r}], standalone_mode=False)
tracks = hil.track({str(crossing)!r})
tracks._repr_html_(), tracks[0].micro_doppler()
assert "matplotlib" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", code], check=True, capture_output=True)


def test_each_track_gives_its_own_micro_doppler(tracks):
    receding, approaching = sorted(tracks, key=lambda each: each.points[0].range_m)
    signature = receding.micro_doppler()
    assert np.asarray(signature).shape == (128, 30)  # three windows of 48 pulses in each CPI
    np.testing.assert_allclose(signature.time_s[:4], [0.0235, 0.0475, 0.0715, 0.1195], atol=1e-5)
    np.testing.assert_allclose(signature.cpi[:4], [-0.25, 0, 0.25, 0.75])
    np.testing.assert_allclose(ridge(signature), 2, atol=0.3)
    assert np.median(signature) == pytest.approx(1, abs=0.15)
    finer = approaching.micro_doppler(window_pulses=24)
    assert finer.power.shape == (128, 70)
    np.testing.assert_allclose(ridge(finer), -3, atol=0.5)
    axes = signature.plot(ax=new_axes())
    assert brightest(axes)[1] == pytest.approx(2, abs=0.3)
    assert np.ptp(axes.get_ylim()) < 10


def test_the_micro_doppler_of_an_injected_target_shows_it(crossing):
    target = "{ range_m = 40, velocity_mps = 4, sinr_db = 15, swerling = 0 }"
    Path("scene.toml").write_text(f"targets = [{target}]")
    injected = max(hil.track(crossing, inject="scene.toml"), key=lambda x: x.points[0].range_m)
    np.testing.assert_allclose(ridge(injected.micro_doppler()), 4, atol=0.3)


def test_micro_doppler_learns_the_background_from_before_the_track(crossing):
    track = hil.track(crossing, clutter="background").strongest(1)[0]
    late = replace(track, points=track.points[-3:])
    np.testing.assert_allclose(late.micro_doppler(), track.micro_doppler().power[:, -9:], rtol=0.02)


def test_micro_doppler_is_not_whitened_with_the_moving_clutter():
    rng = np.random.default_rng(0)
    pulses = np.arange(8 * 32)[:, None]
    doppler = rng.normal(-0.25, 0.02, 64)
    swaying = 10 * noise(rng, 8, 64).repeat(32, axis=0) * np.exp(2j * np.pi * doppler * pulses)
    data = swaying + noise(rng, len(pulses), 64)
    data[:, 30] += 3 * np.exp(2j * np.pi * pulses[:, 0] / 4)
    np.save("a.npy", data)
    hil.import_file(
        "a.npy", "a.h5", axes="pulse,sample", domain="range", pulses=32, detector="auto"
    )
    tracks = linked(tracks_of(track_of(1, np.full(8, 30 * CELL_M))), hil.replay("a.h5"))
    signature = tracks[0].micro_doppler()
    (clutter,) = signature.power[signature.doppler == -0.25]
    assert clutter.mean() > 100 * np.median(signature)
    assert (signature.velocity_mps, len(signature.cpi)) == (None, 8)


def test_a_captures_tracks_have_micro_doppler():
    result = hil.capture("phaser-128", "sim:", "a.h5", cpis=4, transmit=True, track=True)
    jogger = min(result.tracks.movers, key=lambda each: each.points[0].range_m)
    np.testing.assert_allclose(ridge(jogger.micro_doppler()), 3, atol=0.3)


def test_micro_doppler_says_why_it_cannot_be_had(crossing, tracks):
    for window in 1, 97, 2.5:
        with pytest.raises(ValueError, match="from 2 to the CPI's 96"):
            tracks[0].micro_doppler(window)
    with pytest.raises(ValueError, match="no recording"):
        track_of(1, [1, 2]).micro_doppler()
    track = hil.track(shutil.copy(crossing, "a.h5"))[0]
    with Path("a.h5").open("ab") as file:
        file.write(b"more")
    with pytest.raises(ValueError, match="has changed"):
        track.micro_doppler()
