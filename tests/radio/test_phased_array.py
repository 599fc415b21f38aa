"""The Phaser's eight elements: steered, tapered, calibrated, and driven as ADI's labs do."""

import numpy as np
import pytest

from hil.config.calibration import load_calibration
from hil.dsp.matched_filter import MatchedFilter
from hil.errors import InputError
from hil.sim.front_end import Element
from tests.support import hil, hil_json, scene_of, simulate, small_profile_of, write_profile

needs_libiio = pytest.mark.libiio
ERRORS = {"element_gain_error_db": 1.5, "element_phase_error_deg": 60, "phase_error_deg": 90}


def phaser(**beamformer):
    return small_profile_of("phaser", beamformer=beamformer)


def gain_db(profile, angle_deg):
    """Of both channels' sum, against a boresight target on the plain array."""
    target = {"range_m": 40 * profile.cell_m, "angle_deg": angle_deg, "snr_db": 60, "swerling": 0}
    setup, (burst,) = simulate(profile, scene_of(targets=[target]), 1)
    echo = MatchedFilter(setup, "none")(burst.samples)[:, :, 40].mean(axis=1)
    return 10 * np.log10(np.mean(np.abs(echo) ** 2) / 8**2) - 60


@pytest.mark.parametrize(
    ("steer_deg", "angle_deg"), [(0, 0), (0, 20), (0, 45), (30, 30), (-40, -20)]
)
def test_a_subarray_has_the_textbook_pattern(steer_deg, angle_deg):
    profile = phaser(steer_deg=steer_deg)
    turns = 0.014 / profile.wavelength_m * np.diff(np.sin(np.radians([steer_deg, angle_deg])))[0]
    expected = (np.sinc(4 * turns) / np.sinc(turns)) ** 2 * np.cos(np.radians(angle_deg))
    assert gain_db(profile, angle_deg) == pytest.approx(10 * np.log10(expected), abs=0.4)


def test_a_taper_fills_the_null_and_costs_gain():
    plain = phaser()
    tapered = phaser(taper=[8, 34, 84, 127, 127, 84, 34, 8])
    assert gain_db(tapered, 0) == pytest.approx(20 * np.log10(253 / 508), abs=0.2)
    assert gain_db(plain, 30) < -24 < -14 < gain_db(tapered, 30)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"taper": [1, 2, 3]}, "or 8 gains"),
        ({"taper": [1, 2, 3, 4, 5, 6, 7, 8]}, "symmetric"),
        ({"taper": "kaiser"}, "give none, hann"),
        ({"steer_deg": 100}, "at most 90"),
    ],
)
def test_a_bad_beamformer_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        phaser(**keys)
    with pytest.raises(InputError, match="has none"):
        small_profile_of("pluto-2r2t", beamformer={"steer_deg": 5})


def reported_angle(flags, tmp_path):
    found = hil_json("capture", *flags, "--out", tmp_path / "a.h5", "--force", "--cpis", 4)
    assert found["score"]["found"] == 4
    assert hil_json("replay", tmp_path / "a.h5")["detections"] == found["detections"]
    return np.median([each["angle_deg"] for each in found["detections"] if each["cell"] == 40])


@pytest.mark.slow
@needs_libiio
@pytest.mark.parametrize(
    ("steer_deg", "angle_deg", "taper"), [(30, 30, "none"), (25, 30, "hann"), (-30, -36, "none")]
)
def test_a_steered_phaser_reports_the_true_angle(bench, tmp_path, steer_deg, angle_deg, taper):
    profile = phaser(steer_deg=steer_deg, taper=taper)
    target = {"range_m": 40 * profile.cell_m, "angle_deg": angle_deg, "snr_db": 22}
    _, served = bench(profile, scene_of(targets=[target]))
    flags = "--uri", served.uri, "--phaser-uri", served.phaser_uri, "--transmit"
    flags += "--profile", write_profile(tmp_path, profile)
    assert reported_angle(flags, tmp_path) == pytest.approx(angle_deg, abs=1)


@pytest.mark.slow
@needs_libiio
@pytest.mark.parametrize("shifters_delay", [False, True])
def test_each_element_is_measured_and_its_error_undone(
    bench, tmp_path, monkeypatch, shifters_delay
):
    if shifters_delay:
        advancing = Element.weight.fget
        monkeypatch.setattr(Element, "weight", property(lambda self: advancing(self).conjugate()))
    profile = phaser(steer_deg=30)
    reflector = {"range_m": 6, "angle_deg": 4, "snr_db": 45, "swerling": 0}
    board, served = bench(profile, scene_of(seed=3, receiver=ERRORS, targets=[reflector]))
    flags = "--uri", served.uri, "--phaser-uri", served.phaser_uri, "--transmit"
    flags += "--profile", write_profile(tmp_path, profile)
    table = tmp_path / "cal.toml"
    hil("calibrate", *flags, "--angle-deg", 4, "--elements", "--cpis", 2, "--out", table)
    elements = load_calibration(table).elements
    assert elements.shifters_delay == shifters_delay
    left = (board.world.element_errors / [each.value for each in elements.errors]).reshape(2, 4)
    assert np.abs(left / left.mean(axis=1, keepdims=True) - 1).max() < 0.04
    assert np.ptp(np.angle(board.world.element_errors)) > 1

    target = {"range_m": 40 * profile.cell_m, "angle_deg": 30, "snr_db": 22}
    board.show(scene_of(seed=3, receiver=ERRORS, targets=[target]))
    assert reported_angle((*flags, "--calibration", table), tmp_path) == pytest.approx(30, abs=1)


@needs_libiio
@pytest.mark.parametrize(("version", "gates_tx"), [("v0.39", True), ("v0.38", False)])
def test_a_script_that_triggers_before_its_first_rx_runs(bench, monkeypatch, version, gates_tx):
    import adi

    monkeypatch.setattr("adi.cn0566.sleep", lambda _: None)
    scene = scene_of(targets=[{"range_m": 9, "angle_deg": 30, "snr_db": 40, "swerling": 0}])
    _, served = bench(small_profile_of("phaser"), scene, version=version)
    sdr = adi.ad9361(served.uri)
    array = adi.CN0566(served.phaser_uri, sdr=sdr)
    array.configure("rx")
    sdr.sample_rate, sdr.rx_lo, sdr.tx_lo, sdr.rx_buffer_size = (
        2_000_000,
        *[2_100_000_000] * 2,
        8192,
    )
    sdr.gain_control_mode_chan0 = "manual"
    sdr.gain_control_mode_chan1 = "manual"
    sdr.rx_hardwaregain_chan0 = 30
    sdr.rx_hardwaregain_chan1 = 30
    array.frequency = 3_025_000_000
    array.freq_dev_range = 125_000_000
    array.freq_dev_time = 500
    array.ramp_mode = "single_sawtooth_burst"
    array.tx_trig_en = 1
    array.enable = 0
    adi.one_bit_adc_dac(served.uri).gpio_phaser_enable = True
    engine = type("Engine", (adi.tddn,), {"channel": []})(served.uri)
    engine.sync_external = True
    engine.frame_length_ms = 1
    engine.burst_count = 4
    for output in engine.channel[: 2 + gates_tx]:
        output.enable = True
        output.polarity = False
        output.on_raw = 0
        output.off_raw = 10
    engine.enable = True
    sdr.tx_cyclic_buffer = True

    def echo(steer_deg):
        array.set_beam_phase_diff(360 * 0.014 / 0.02925 * np.sin(np.radians(steer_deg)))
        for level in 0, 1, 0:
            array._gpios.gpio_burst = level
        return np.abs(np.fft.fft(np.sum(sdr.rx(), axis=0)[100:1000] * np.hanning(900)))[45 + 27]

    try:
        sdr.tx([2**14 * np.exp(2j * np.pi * np.arange(20_000) / 20)] * 2)
        assert echo(30) > 8 * echo(0)
    finally:
        sdr.rx_destroy_buffer()
        sdr.tx_destroy_buffer()
