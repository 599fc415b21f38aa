"""The Doppler detectors and velocity through the chain, on scenes made without the simulator."""

import numpy as np
import pytest

import hil
from benchmarks.scenes import yardstick
from benchmarks.scenes.yardstick import CELL_M, PRT_S, SENSOR, WAVELENGTH_M
from tests.support import assert_binomial, noise

DETECTORS = "cfar", "os-cfar", "coherent", "auto", "stap"
RESOLVED = {"axes": "cpi,channel,pulse,sample", "domain": "range"}


def rng_of(seed=0):
    return np.random.default_rng(seed)


def mover(cell, mps, snr_db, angle_deg=10, pulses=32, accel=0):
    t = (np.arange(pulses) - (pulses - 1) / 2) * PRT_S
    return yardstick.echo(cell * CELL_M + mps * t + accel * t**2 / 2, angle_deg, snr_db, 4, 96)


def background(cpis, pulses=32):
    return yardstick.background(rng_of(), cpis, 4, pulses, 96)


def strongest(result):
    best = {}
    for each in sorted(result.detections, key=lambda each: each.sinr_db or -99):
        best[each.cpi] = each
    return list(best.values())


def assert_design_rate(result):
    """A false alarm crosses in about four neighbouring tests."""
    assert_binomial(result.crossings, result.tests, result.pfa, cluster=4)


@pytest.mark.slow
@pytest.mark.parametrize("detector", DETECTORS)
@pytest.mark.parametrize("clutter", ["mean", "notch"])
def test_pfa_holds_in_static_clutter(detector, clutter):
    options = {"detector": detector, "pfa": 3e-3, "clutter": clutter}
    result = hil.process(background(50, 16), **options, **SENSOR)
    assert_design_rate(result)
    assert not result.warnings


@pytest.mark.parametrize("detector", ["auto", "stap"])
def test_a_jammer_is_nulled(detector):
    jammer = 30 * np.exp(-2j * np.arange(4))[:, None, None] * noise(rng_of(1), 50, 1, 16, 96)
    data = background(50, 16) + jammer
    assert_design_rate(hil.process(data, detector=detector, pfa=3e-3, **SENSOR))
    found = hil.process(data[:8] + mover(40, 4, 10, pulses=16), detector=detector, **SENSOR)
    assert [abs(each.cell - 40) <= 1 for each in strongest(found)] == [True] * 8


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "snr_db"), [("wind", 10), ("rain", 22), ("ridge", 10)])
def test_stap_holds_pfa_in_moving_clutter_and_finds_a_target(kind, snr_db):
    data = yardstick.moving_clutter(rng_of(), kind, 8)
    result = hil.process(data, detector="stap", pfa=3e-3, **SENSOR)
    assert 0.5 < result.crossings / result.tests / result.pfa < 2
    range_m = 100 * CELL_M + 0.2 * WAVELENGTH_M / 2 * np.arange(32)
    found = hil.process(
        data + yardstick.echo(range_m, -20, snr_db, 4, 256), detector="stap", **SENSOR
    )
    hits = [each for each in found.detections if abs(each.cell - 100) <= 1]
    assert [each.cpi for each in hits] == list(range(8))
    assert all(each.doppler == pytest.approx(0.2, abs=0.02) for each in hits)
    # Nulling rain leaves four channels about one dimension, which gives no more than the side.
    assert all(
        each.angle_deg < 0 if kind == "rain" else abs(each.angle_deg + 20) < 8 for each in hits
    )


@pytest.mark.slow
@pytest.mark.parametrize("detector", ["stap", "auto"])
def test_angles_in_rain_are_within_twice_the_cramer_rao_bound(detector):
    """The bound is from the whole space-time covariance, with the echo's amplitude unknown."""
    rng = rng_of()
    channel = np.arange(4).repeat(32)
    pulse = np.tile(np.arange(32), 4)
    sines = np.linspace(0.1, 0.8, 181)
    dopplers = rng.normal(0.2, 0.04, 181)
    rain = np.exp(1j * np.pi * (np.outer(channel, sines) + 2 * np.outer(pulse, dopplers)))
    covariance = np.eye(128) + rain @ rain.conj().T * 1000 / 181
    echo = np.exp(1j * np.pi * (np.sin(np.radians(-20)) * channel + 0.4 * pulse))
    amplitude = np.sqrt(10**2.2 / 4 / 1.5)  # in one channel, after the Hann taper
    per_degree = 1j * np.pi * channel * np.cos(np.radians(20)) * np.radians(1)
    slopes = np.transpose([amplitude * per_degree * echo, echo, 1j * echo])
    fisher = 2 * (slopes.conj().T @ np.linalg.solve(covariance, slopes)).real
    bound_deg = np.sqrt(np.linalg.inv(fisher)[0, 0])
    assert 5.5 < bound_deg < 7.5

    range_m = 100 * CELL_M + 0.2 * WAVELENGTH_M / 2 * np.arange(32)
    data = yardstick.moving_clutter(rng, "rain", 40) + yardstick.echo(range_m, -20, 22, 4, 256)
    found = hil.process(data, detector=detector, blanking=False, **SENSOR).detections
    hits = [x for x in found if abs(x.cell - 100) <= 1 and abs((x.doppler or 0) - 0.2) < 0.02]
    errors = [each.angle_deg + 20 for each in hits]
    assert len(errors) >= 38
    assert np.sqrt(np.mean(np.square(errors))) < 2 * bound_deg


@pytest.mark.parametrize(("kind", "snr_db"), [("rain", 32), ("wind", 20)])
def test_a_bright_echo_in_moving_clutter_is_one_plot_at_its_angle(kind, snr_db):
    range_m = 100 * CELL_M + 0.2 * WAVELENGTH_M / 2 * np.arange(32)
    data = yardstick.moving_clutter(rng_of(7), kind, 30)
    data += yardstick.echo(range_m, -20, snr_db, 4, 256)
    found = hil.process(data, blanking=False, **SENSOR).detections
    angles = [each.angle_deg for each in found if abs(each.cell - 100) <= 1]
    assert angles == pytest.approx([-20] * 30, abs=12)


@pytest.mark.parametrize("detector", ["cfar", "os-cfar", "auto"])
@pytest.mark.parametrize("kind", ["wind", "ridge"])
def test_the_others_keep_pfa_in_moving_clutter_too(detector, kind):
    data = yardstick.moving_clutter(rng_of(), kind, 4)
    result = hil.process(data, detector=detector, pfa=0.01, **SENSOR)
    assert 0.2 < result.crossings / result.tests / result.pfa < 2


@pytest.mark.parametrize("detector", DETECTORS)
@pytest.mark.parametrize("mps", [0.9, 4.3, -21.0])
def test_a_60_db_target_gives_one_detection(detector, mps):
    data = background(3) + mover(47.4, mps, 60)
    found = hil.process(data, detector=detector, pfa=1e-7, **SENSOR).detections
    assert [each.cpi for each in found] == [0, 1, 2]
    for each in found:
        assert each.velocity_mps == pytest.approx(mps, abs=0.05)
        assert each.mid_cell == pytest.approx(47.4, abs=0.2)
        assert each.angle_deg == pytest.approx(10, abs=1)


@pytest.mark.parametrize("other", [(47, -3, 15, 10), (47, 4, 23, -35), (53, 4, 15, 10)])
def test_two_targets_are_told_apart_by_doppler_angle_or_range(other):
    found = hil.process(background(2) + mover(47, 4, 25) + mover(*other), pfa=1e-7, **SENSOR)
    seen = [(round(d.mid_cell), round(d.velocity_mps), d.angle_deg) for d in found.detections]
    assert len(seen) == 4
    assert sum(each[:2] == other[:2] and abs(each[2] - other[3]) < 5 for each in seen) == 2


def test_auto_finds_a_manoeuvring_target_that_cfar_misses_and_unaliases_it():
    data, truth = yardstick.scene(rng_of(), "manoeuvring-64", np.full(20, -1.5))

    def errors(detector):
        found = hil.process(data, detector=detector, **SENSOR).detections
        near = [each for each in found if abs(each.mid_cell - truth[each.cpi, 0]) < 3]
        return [abs((each.velocity_mps or np.inf) - truth[each.cpi, 1]) for each in near]

    assert len(errors("cfar")) <= 10
    assert len(found := errors("auto")) >= 17
    assert np.median(found) < 0.05


def test_auto_finds_a_fluctuating_target_and_gives_it_no_doppler():
    data, truth = yardstick.scene(rng_of(), "fluctuating-16", np.full(30, 12))
    found = strongest(hil.process(data, **SENSOR))
    assert all(abs(each.mid_cell - truth[each.cpi, 0]) < 1 for each in found)
    assert len(found) == 30
    assert sum(each.doppler is None and each.velocity_ambiguous for each in found) >= 27


@pytest.mark.parametrize("detector", ["m-tsa-1", "auto"])
def test_direction_follows_the_velocity(detector):
    data, truth = yardstick.scene(rng_of(), "steady-16", np.full(20, 15))
    found = strongest(hil.process(data, detector=detector, **SENSOR))
    assert len(found) == 20
    for each in found:
        assert each.velocity_mps == pytest.approx(truth[each.cpi, 1], abs=0.1)
        assert each.doppler == pytest.approx(2 * each.velocity_mps * PRT_S / WAVELENGTH_M, abs=1e-4)
        assert each.direction == ("receding" if each.velocity_mps > 0 else "approaching")
        assert each.time_s == pytest.approx((16 * each.cpi + 7.5) * PRT_S)


def test_a_velocity_is_ambiguous_where_the_aliases_walk_alike():
    data = background(2, 16) + mover(40, 4, 20, pulses=16)
    assert not any(each.velocity_ambiguous for each in strongest(hil.process(data, **SENSOR)))
    coarse = strongest(hil.process(data, **SENSOR | {"cell_m": 30}))
    assert [each.velocity_ambiguous for each in coarse] == [True, True]
    bounded = strongest(hil.process(data, max_speed_mps=7, **SENSOR | {"cell_m": 30}))
    assert [each.velocity_ambiguous for each in bounded] == [False, False]


def test_data_with_no_scales_have_a_doppler_but_no_velocity_or_time():
    data = background(1) + mover(40, 3, 15)
    (found,) = strongest(hil.process(data, axes=SENSOR["axes"], domain="fmcw"))
    assert found.doppler == pytest.approx(6 * PRT_S / WAVELENGTH_M, abs=2e-3)
    assert (found.velocity_mps, found.time_s, found.direction) == (None, None, "receding")


def test_the_walk_corrects_a_doppler_sign_that_was_not_stated():
    resolved = np.fft.fft((background(4) + mover(40, 3, 20)) * np.hanning(96))
    for sign, warned in (None, True), ("positive", False), ("negative", True):
        result = hil.process(resolved, doppler_sign=sign, **SENSOR | RESOLVED)
        assert any("--doppler-sign positive" in each for each in result.warnings) == warned
        if sign != "negative":
            assert [round(each.velocity_mps) for each in strongest(result)] == [3] * 4


def test_time_multiplexed_mimo_keeps_a_movers_angle():
    doppler = 2 * 6 * PRT_S / WAVELENGTH_M
    late = np.exp(2j * np.pi * doppler * np.array([0, 0, 0.5, 0.5]))[:, None, None]
    data = background(1) + mover(40, 6, 25) * late
    angles = [strongest(hil.process(data, transmitters=n, **SENSOR))[0].angle_deg for n in (1, 2)]
    assert abs(angles[0] - 10) > 5
    assert angles[1] == pytest.approx(10, abs=1)


@pytest.mark.parametrize("detector", ["m-tsa-1", "auto"])
def test_a_slow_mover_on_strong_static_returns_is_not_blanked(detector):
    pulse, sample = np.ogrid[:336, :882]
    cell = np.interp(pulse, [0, 170, 335], [5, 2, 4.3])
    static = sum(1000 * np.cos(2 * np.pi * k * sample / 882 + k * k) for k in range(1, 7))
    echo = 100 * np.cos(2 * np.pi * (cell * sample / 882 + 0.3 * pulse))
    data = static + echo + rng_of().standard_normal((336, 882))
    result = hil.process(data, axes="pulse,sample", domain="fmcw", pulses=16, detector=detector)
    assert {each.cpi for each in result.detections if 2 <= each.cell <= 5} == set(range(21))
    assert not [each for each in result.detections if 6 < each.cell < 15]


@pytest.mark.slow
@pytest.mark.parametrize("detector", ["m-tsa-1", "auto"])
@pytest.mark.parametrize("cells", ["46:64", "49:64", "38:54", "30:46"])
def test_pfa_holds_wherever_a_window_cuts_a_sloping_floor(detector, cells):
    data = noise(rng_of(), 250, 1, 16, 64) * 10 ** (-np.clip(np.arange(64) - 40, 0, 12) / 20)
    assert_design_rate(hil.process(data, detector=detector, cells=cells, pfa=0.01, **RESOLVED))


def test_steady_echoes_under_a_noncoherent_detector_say_what_auto_would_gain():
    def advice(case, detector):
        data, _ = yardstick.scene(rng_of(), case, np.full(6, 15))
        return [w for w in hil.process(data, detector=detector, **SENSOR).warnings if "auto" in w]

    assert "at least 3 dB dimmer" in advice("steady-16", "m-tsa-1")[0]
    assert not advice("fluctuating-16", "m-tsa-1")
    assert not advice("steady-16", "cfar")


def test_a_dim_targets_crossings_are_not_called_false_alarms():
    data = background(150, 16) + mover(40, 4, 5, pulses=16)
    result = hil.process(data, **SENSOR)
    assert result.crossings > 20 * result.pfa * result.tests
    assert not result.warnings


def spoilt(kind):
    shapes = {"two pulses": (2, 2, 40), "odd": (3, 5, 23), "one channel": (1, 16, 17)}
    data = noise(rng_of(), 3, *shapes.get(kind, (3, 16, 40)))
    data[..., 12] += 30 * np.exp(2j * np.pi * 0.4 * np.arange(data.shape[2]))
    if kind == "dead channel":
        data[:, 1] = 0
    if kind == "nan":
        data[..., 3, 20:33] = np.nan
    if kind == "zero cells":
        data[..., 22:] = 0
    return data * {"tiny": 1e-12, "huge": 1e12}.get(kind, 1)


@pytest.mark.parametrize("detector", DETECTORS)
@pytest.mark.parametrize(
    "kind",
    ["two pulses", "odd", "one channel", "dead channel", "nan", "zero cells", "tiny", "huge"],
)
def test_a_mover_is_found_in_awkward_data(detector, kind):
    if (detector, kind) == ("stap", "two pulses"):
        with pytest.raises(hil.errors.InputError, match="stap takes 4 to"):
            hil.process(spoilt(kind), detector=detector, **RESOLVED)
        return
    found = strongest(hil.process(spoilt(kind), detector=detector, pfa=0.01, **RESOLVED))
    assert [each.cell for each in found] == [12] * 3


def test_data_with_no_noise_are_told_why_nothing_is_found():
    frame = np.zeros((16, 64), complex)
    frame[:, 30] = np.exp(1j * np.arange(16))
    result = hil.process(frame, axes="pulse,sample", domain="range")
    assert not result.detections
    assert "simulated data need some noise" in result.warnings[0]
