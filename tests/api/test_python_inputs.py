"""What Python's own objects say of the data is heeded, and nothing is misread in silence."""

import multiprocessing
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import hil
from tests.support import noise

CUBE = {"axes": "channel,pulse,sample", "domain": "range"}


@pytest.fixture
def frame():
    data = noise(np.random.default_rng(0), 4, 16, 96)
    data[:, :, 40] += 3 * np.exp(1j * np.arange(16))
    return data


def cells(result):
    return [each.cell for each in result.detections]


@pytest.mark.parametrize("text", ["no", "False", ""])
def test_text_is_no_switch(frame, text):
    np.save("a.npy", frame)
    hil.import_file("a.npy", "a.h5", **CUBE)
    with pytest.raises(ValueError, match="force must be True or False"):
        hil.import_file("a.npy", "a.h5", force=text, **CUBE)


def test_an_edited_detector_is_loaded_again(frame):
    """The two versions have the same length, and are saved within the same second."""
    for version in 1, 2:
        Path("mine.py").write_text(f"def f(cube): raise ValueError('version {version}')\n")
        with pytest.raises(Exception, match=f"version {version}"):
            hil.process(frame, detector="mine.py:f", pfa=0.05, **CUBE)


@pytest.mark.parametrize("wrap", [lambda x: x, list], ids=["array", "list"])
def test_masked_samples_are_left_out(frame, wrap):
    frame[:, :, 70] = 1e4 * np.exp(2j * np.arange(16))
    assert 70 in cells(hil.process(frame, **CUBE))
    result = hil.process(wrap(np.ma.array(frame, mask=abs(frame) > 100)), **CUBE)
    assert cells(result) == [40]
    assert any("not tested" in each for each in result.warnings)


def test_xarray_names_the_axes(frame):
    named = xr.DataArray(frame, dims=("rx", "chirps", "range_bin")).transpose("chirps", "rx", ...)
    assert cells(hil.process(named, domain="range")) == [40]
    assert cells(hil.process(named, axes="pulse,channel,sample", domain="range")) == [40]
    with pytest.raises(ValueError, match="dimensions are chirps, rx, range_bin"):
        hil.process(named, **CUBE)


def test_axes_are_asked_for_where_the_array_does_not_name_them(frame):
    assert cells(hil.process(xr.DataArray(frame), **CUBE)) == [40]
    for array in frame, xr.DataArray(frame):
        with pytest.raises(ValueError, match="name the array's axes"):
            hil.process(array, domain="range")


@pytest.mark.parametrize(
    ("scales", "cause"),
    [
        ({"carrier_hz": 77, "prt_s": 1e-4, "cell_m": 0.05}, "carrier_hz = 77"),
        ({"carrier_hz": 24_000}, "carrier_hz = 24000"),
        ({"sample_rate_hz": 5, "carrier_hz": 77e9}, "sample_rate_hz in Hz"),
        ({"sample_rate_hz": 5e6, "slope_hz_per_s": 30, "domain": "fmcw"}, "slope_hz_per_s"),
        ({"speed_mps": 1.5}, "speed_mps = 1.5"),
        ({"speed_mps": 3e10}, "speed_mps = 3e"),
        ({"carrier_hz": 2.4e6, "cell_m": 0.05}, "far under the wavelength"),
        ({"carrier_hz": 1e6, "prt_s": 1e-7}, "shorter than one cycle"),
        ({"sample_rate_hz": 5e3, "prt_s": 1e-4, "domain": "fmcw"}, "far longer than prt_s"),
    ],
)
def test_scales_that_cannot_be_physical_are_refused(frame, scales, cause):
    with pytest.raises(ValueError, match=f"cannot be physical.*{cause}"):
        hil.process(frame, **CUBE | scales)


@pytest.mark.parametrize(
    "scales",
    [
        {"carrier_hz": 5e6, "cell_m": 3000, "prt_s": 0.25},
        {"carrier_hz": 300, "speed_mps": 1500, "sample_rate_hz": 100, "prt_s": 10},
        {"carrier_hz": 40e3, "speed_mps": 343, "sample_rate_hz": 400e3, "prt_s": 0.02},
        {"carrier_hz": 60.5e9, "cell_m": 0.0005, "prt_s": 1e-4},
        {"carrier_hz": 77e9, "cell_m": 0.01, "sample_rate_hz": 2e5, "prt_s": 1e-4},
    ],
    ids=["surface wave", "deep sonar", "ultrasound", "oversampled", "padded range FFT"],
)
def test_unusual_radars_and_sonars_are_taken(frame, scales):
    (found,) = hil.process(frame, **CUBE | scales).detections
    assert found.mid_cell == pytest.approx(40, abs=5)


def test_antennas_one_above_another_measure_elevation(frame):
    frame[:, :, 40] *= np.exp(0.5j * np.pi * np.arange(4))[:, None]
    level = hil.process(frame, positions_wavelengths=[0, 0.5, 1, 1.5], **CUBE)
    upright = hil.process(frame, positions_wavelengths=[[0, 0, k / 2] for k in range(4)], **CUBE)
    assert list(upright.detections) == list(level.detections)
    assert abs(upright.detections[0].angle_deg) == pytest.approx(30, abs=2)
    assert any("elevation" in each for each in upright.warnings)


def test_heights_that_beams_cannot_use_are_mentioned(frame):
    square = [[0, 0, 0], [0.5, 0, 0], [0, 0, 0.5], [0.5, 0, 0.5]]
    raised = [[k / 2, 0, 7] for k in range(4)]
    for positions, mentioned in (square, True), (raised, False):
        warnings = hil.process(frame, positions_wavelengths=positions, **CUBE).warnings
        assert any("heights differ" in each for each in warnings) == mentioned


def test_one_channel_can_be_chosen_by_its_number(frame):
    alone = hil.process(frame[2:3], **CUBE)
    assert list(hil.process(frame, use_channels=2, **CUBE).detections) == list(alone.detections)


def test_a_barker_code_does_not_inherit_a_chirps_taper():
    keys = {"waveform.kind": "barker", "waveform.chips": 13, "waveform.bandwidth_hz": 15.36e6}
    Path("one.toml").write_text("[[targets]]\nrange_m=400\nvelocity_mps=1\nsnr_db=45\nswerling=0\n")
    with hil.open_radio("pluto-2r2t", "sim:", transmit=True, scene="one.toml", set=keys) as radio:
        power = (abs(next(radio.cubes(1)).data) ** 2).mean((0, 1))
    peak = power.argmax()
    sidelobe = np.delete(power, range(peak - 2, peak + 3)).max()
    assert 10 * np.log10(sidelobe / power[peak]) == pytest.approx(-20 * np.log10(13), abs=1)


def _reads_back(result, expected):
    assert all(list(result.detections) == expected for _ in range(3))


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_forked_workers_share_a_result_that_is_on_disk(monkeypatch):
    monkeypatch.setattr("hil.spool._IN_MEMORY_BYTES", 100)
    data = noise(np.random.default_rng(0), 100, 1, 16, 256)
    result = hil.process(
        data, axes="cpi," + CUBE["axes"], domain="range", detector="cfar", pfa=0.05
    )
    arguments = result, list(result.detections)
    fork = multiprocessing.get_context("fork")
    workers = [fork.Process(target=_reads_back, args=arguments) for _ in range(4)]
    for each in workers:
        each.start()
    for each in workers:
        each.join()
    assert [each.exitcode for each in workers] == [0] * 4


def test_an_absurd_cell_that_nothing_contradicts_gets_a_warning(frame):
    assert any("1.5e+06 m" in x for x in hil.process(frame, sample_rate_hz=100, **CUBE).warnings)
    one_cell = hil.process(frame[..., 40:41], sample_rate_hz=100, carrier_hz=24e9, **CUBE)
    assert not any("range cell" in each for each in one_cell.warnings)


def test_triangular_sweeps_in_an_array_get_a_warning():
    pulse, sample = np.ogrid[:64, :128]
    up = 3 * np.exp(2j * np.pi * (10 * sample / 128 + 0.2 * pulse))
    up += 30 * np.exp(2j * np.pi * 23.4 * sample / 128)
    data = np.c_[up, up[:, ::-1]] + noise(np.random.default_rng(0), 64, 256)
    keys = {"axes": "pulse,sample", "domain": "fmcw", "pulses": 16}
    assert any("triangular" in each for each in hil.process(data, **keys).warnings)
    assert cells(hil.process(data, sweep="down", pfa=1e-6, **keys)) == [10] * 4
