"""Cubes from a recording and from a radio."""

from pathlib import Path

import numpy as np
import pytest

import hil

# At 1 m/s its Doppler is unaliased, and it is far over the noise in its bin.
WALKER = "[[targets]]\nrange_m = 488\nvelocity_mps = 1\nsnr_db = 20\nswerling = 0\n"


def recorded(scene=WALKER, **options):
    Path("scene.toml").write_text(scene)
    options = {"cpis": 5, "transmit": True, "scene": "scene.toml", "detect": False} | options
    return hil.open_recording(hil.capture("pluto-2r2t", "sim:", "a.h5", **options).recording)


@pytest.mark.parametrize("clutter", ["mean", "background"])
def test_indexing_gives_what_iterating_does(clutter):
    """The clutter map is learnt afresh, which moves the leakage by far less than the noise of 8."""
    with recorded(clutter=clutter, background_cpis=3, cpis=8) as recording:
        cubes = list(recording)
        for index in 0, 2, np.int64(6), -1:
            assert recording[index].cpi == cubes[index].cpi
            np.testing.assert_allclose(recording[index].data, cubes[index].data, atol=0.5)
        assert [each.cpi for each in recording[1::3]] == [1, 4, 7]
        with pytest.raises(IndexError, match="among the recording's 8"):
            recording[8]
        with pytest.raises(TypeError):
            recording[1.0]
        assert repr(recording) == "<recording a.h5: 8 CPIs of 2 channels x 16 pulses>"


def test_the_range_doppler_map_peaks_at_the_truth():
    with recorded() as recording:
        cube = recording[4]
    power = cube.range_doppler()
    (target,) = cube.truth
    row, cell = np.unravel_index(power.argmax(), power.shape)
    assert target.range_m == pytest.approx(488 + 4 * 16 * 0.0085)
    assert cube.range_m[cell] == pytest.approx(target.range_m, abs=2.5)
    assert cube.velocity_mps[row] == pytest.approx(1, abs=0.23)
    assert not cube.flags


def test_a_cube_names_its_flags():
    with recorded("[faults]\noverflow = 1", cpis=1) as recording:
        assert "OVERFLOW" in [flag.name for flag in recording[0].flags]


def test_the_xarray_form_has_the_scales_that_are_known():
    with recorded() as recording:
        cube = recording[1]
    array = cube.to_xarray()
    assert (array.dims, array.attrs["cpi"]) == (("channel", "pulse", "cell"), 1)
    np.testing.assert_array_equal(array.sel(cell=100), cube.data[:, :, 100])
    assert array.range_m[100] == pytest.approx(487.9, abs=0.1)
    assert array.slow_time_s[2] == pytest.approx(0.017)
    with hil.open_radio("pluto-2r2t", "sim:") as radio:  # it only listens, so has no range zero
        assert "range_m" not in next(radio.cubes()).to_xarray().coords


def test_a_radio_gives_the_cubes_that_a_capture_records():
    with (
        recorded() as recording,
        hil.open_radio("pluto-2r2t", "sim:", transmit=True, scene="scene.toml") as radio,
    ):
        cubes = [*radio.cubes(2), *radio.cubes(3)]
        np.testing.assert_array_equal([x.data for x in cubes], [x.data for x in recording])
        assert repr(radio) == "<radio at sim:, transmitting>"
        with pytest.raises(ValueError, match="clutter must be"):
            radio.cubes(clutter="median")
