"""Each board, over iiod and through unmodified pyadi-iio."""

import sys

import numpy as np
import pytest

from hil.burst import Flag
from hil.config.profile import load_profile
from hil.config.scene import scene_for
from hil.errors import RunError
from hil.radio.ad936x.driver import open_radio
from hil.radio.ad936x.link import Link
from tests.support import (
    hil,
    hil_json,
    peaks,
    scene_of,
    small_profile,
    small_profile_of,
    take,
    wall,
    write_profile,
)

pytestmark = pytest.mark.libiio


# tests/bench/test_whole_day.py has the Plutos and the Phaser.
@pytest.mark.slow
@pytest.mark.parametrize(("name", "channels"), [("fmcomms3", 2), ("fmcomms5", 4)])
def test_each_shipped_profile_finds_its_target(bench, tmp_path, name, channels):
    profile = load_profile(name)
    board, served = bench(profile, scene_for(profile))
    flags = ["--profile", name, "--uri", served.uri, "--out", tmp_path / "a.h5", "--transmit"]
    result = hil_json("capture", *flags, "--cpis", 3, "--pfa", 0.01)
    assert result["score"]["found"] == 3
    assert board.quiet
    info = hil_json("info", tmp_path / "a.h5")
    assert info["sampling"]["channels"] == channels
    assert info["provenance"]["settings"]["range_zero"] == "leakage"
    assert not any(info["flags"].values())


@pytest.mark.parametrize(
    ("version", "method", "offsets"), [("v0.39", "tdd", 2), ("v0.38", "leakage", 6)]
)
def test_the_tdd_engine_holds_range_zero_still_where_there_is_one(bench, version, method, offsets):
    profile = small_profile()
    board, served = bench(profile, wall(profile), version=version)
    board.chip.retunes += 1  # the clock's phase in which the latency varies
    setup, bursts = take(served, profile, 3)
    bursts += take(served, profile, 3)[1]  # the second run must not retune
    assert setup.radio.range_zero == method
    assert len({burst.offset for burst in bursts}) == offsets
    assert all(peaks(setup, burst, 20) == {40} for burst in bursts)
    assert not (board.tdd and board.tdd.enabled)


def test_under_tdd_a_transmitter_that_dies_is_still_noticed(bench):
    profile = small_profile()
    board, served = bench(profile, wall(profile))
    with open_radio(served.uri, profile, transmit=True) as radio:
        bursts = iter(radio)
        assert not next(bursts).flags
        board.show(scene_of(leakage={"snr_db": -100}))
        assert next(bursts).flags == Flag.NO_RANGE_ZERO


@pytest.mark.parametrize("transmit", [True, False])
def test_a_capture_stops_when_another_program_takes_the_board(bench, monkeypatch, transmit):
    monkeypatch.setattr("hil.radio.ad936x.driver._CHECK_S", 0)
    _, served = bench()
    with open_radio(served.uri, small_profile(), transmit=transmit) as radio:
        next(bursts := iter(radio))
        if transmit:
            assert "still has a buffer open" in hil("board", "off", "--uri", served.uri).stderr
        else:
            take(served, small_profile(radio={"rx_gain_db": 30}), 1, transmit=False)
        with pytest.raises(RunError, match="another program has retuned or silenced"):
            next(bursts)


def test_tdd_is_not_dropped_silently_where_it_was_asked_for(bench):
    profile = small_profile(radio={"range_zero": "tdd"})
    with pytest.raises(RunError, match=r"no TDD engine.*0\.39"):
        take(bench(profile, version="v0.37")[1], profile, 1)


def test_an_engine_that_is_never_triggered_times_out(bench):
    import adi

    _, served = bench()
    sdr = adi.ad9361(served.uri)
    engine = adi.tddn(served.uri)
    receive = engine.channel[-2]
    engine.frame_length_ms = 1
    receive.enable = True
    receive.off_raw = 10
    engine.enable = True
    engine.frame_length_ms = 2  # ignored while it runs
    assert engine.frame_length_raw == 2 * 30720
    sdr._ctx.set_timeout(400)
    with pytest.raises(TimeoutError):
        sdr.rx()
    engine.sync_soft = True
    assert len(sdr.rx()[0]) == 1024
    sdr.rx_destroy_buffer()


@pytest.mark.parametrize("range_zero", ["tdd", "leakage"])
def test_streaming_takes_block_after_block(bench, range_zero):
    slow = {"sample_rate_hz": 2e6, "rf_bandwidth_hz": 2e6, "stream": True, "range_zero": range_zero}
    waveform = {"bandwidth_hz": 1.6e6, "duration_s": 64e-6, "prt_s": 5e-4}
    profile = small_profile(radio=slow, waveform=waveform)
    board, served = bench(profile, wall(profile))
    setup, bursts = take(served, profile, 6)
    assert not any(burst.flags for burst in bursts)
    assert all(peaks(setup, burst, 20) == {40} for burst in bursts)
    pulses = np.diff([burst.time_s for burst in bursts]) / 5e-4
    np.testing.assert_allclose(pulses, np.clip(np.round(pulses), 16, 17), atol=0.01)
    assert board.quiet


class TestFmcomms5:
    PROFILE = small_profile_of("fmcomms5")

    def test_the_chips_are_synchronised_again_after_a_retune(self, bench):
        import adi

        board, served = bench(self.PROFILE, wall(self.PROFILE))
        for carrier_hz in 2.45e9, 915e6:
            profile = small_profile_of("fmcomms5", radio={"carrier_hz": carrier_hz})
            setup, (burst,) = take(served, profile, 1)
            assert peaks(setup, burst, 20) == {40}
        sdr = adi.FMComms5(served.uri)
        assert board.multichip.skew == 0
        sdr.rx_lo = 900_000_000  # pyadi-iio alone leaves them apart
        assert board.multichip.skew > 0

    def test_chips_that_are_not_synchronised_disagree_on_range(self, bench, monkeypatch):
        monkeypatch.setattr("ad9361.fmcomms5_multichip_sync", lambda *_: 0)
        setup, (burst,) = take(bench(self.PROFILE, wall(self.PROFILE))[1], self.PROFILE, 1)
        assert len(peaks(setup, burst, 20)) == 2

    def test_without_libad9361_it_is_refused(self, bench, monkeypatch, tmp_path):
        board, served = bench(self.PROFILE)
        monkeypatch.setitem(sys.modules, "ad9361", None)
        flags = "--profile", "fmcomms5", "--uri", served.uri, "--out", tmp_path / "a.h5"
        assert "apt install libad9361-0" in hil("capture", *flags, "--transmit", status=1).stderr
        assert board.chip.retunes == 0


class TestPhaser:
    PROFILE = small_profile_of("phaser", window={"start_m": 5})

    def test_range_and_angle_come_out_with_their_signs(self, bench):
        target = {"range_m": 55 * self.PROFILE.cell_m, "angle_deg": 6, "snr_db": 50, "swerling": 0}
        _, served = bench(self.PROFILE, scene_of(targets=[target]))
        setup, (burst,) = take(served, self.PROFILE, 1)
        (cell,) = peaks(setup, burst)
        assert setup.sampling.range_m(cell) == pytest.approx(target["range_m"])
        assert setup.radio.sweep_hz == 500e6

    def test_listening_keeps_the_transmit_path_shut(self, bench, monkeypatch):
        board, served = bench(self.PROFILE)
        sending = []
        read = board.read
        monkeypatch.setattr(board, "read", lambda *a: sending.append(not board.quiet) or read(*a))
        _, (burst,) = take(served, self.PROFILE, 1, transmit=False)
        assert sending == [False]
        assert Flag.NO_RANGE_ZERO in burst.flags

    def test_pyadis_own_class_runs_on_it_and_board_off_silences_that(self, bench, monkeypatch):
        import adi

        monkeypatch.setattr("adi.cn0566.sleep", lambda _: None)
        board, served = bench(self.PROFILE)
        phaser = adi.CN0566(served.phaser_uri)
        phaser.configure("rx")
        assert board.front_end.weights.tolist() == [1] * 8
        assert board.front_end.sending
        board.pins["phaser_enable"] = 1
        assert "add --phaser-uri" in hil("board", "off", "--uri", served.uri, status=1).stderr
        hil("board", "off", "--uri", served.uri, "--phaser-uri", served.phaser_uri)
        assert board.quiet

    def test_its_second_address_is_asked_for(self, bench, tmp_path):
        _, served = bench(self.PROFILE)
        flags = "capture", "--profile", "phaser", "--uri", served.uri, "--out", tmp_path / "a.h5"
        assert "--phaser-uri" in hil(*flags, status=2).stderr
        with pytest.raises(RunError, match="not a Phaser's Raspberry Pi"):
            take(type(served)(served.uri, served.uri, None), self.PROFILE, 1)


@pytest.mark.parametrize("chips", [7, 13])
@pytest.mark.parametrize("range_zero", ["tdd", "leakage"])
def test_a_barker_codes_sidelobes_are_not_taken_for_leakage(bench, chips, range_zero):
    waveform = {"kind": "barker", "chips": chips, "bandwidth_hz": 15.36e6, "duration_s": None}
    profile = small_profile(
        radio={"range_zero": range_zero}, waveform=waveform, processing={"taper": "none"}
    )
    setup, bursts = take(bench(profile, wall(profile, leakage={"snr_db": 50}))[1], profile, 4)
    assert all(peaks(setup, burst) == {0} and peaks(setup, burst, 30) == {40} for burst in bursts)


def test_a_pulse_from_a_file_is_what_is_sent(bench, tmp_path):
    code = np.exp(2j * np.pi * np.random.default_rng(0).integers(4, size=200) / 4)
    np.save(tmp_path / "code.npy", code)
    waveform = {"kind": "file", "file": str(tmp_path / "code.npy")}
    profile = small_profile(waveform=waveform | {"bandwidth_hz": None, "duration_s": None})
    setup, (burst,) = take(bench(profile, wall(profile, 220))[1], profile, 1)
    np.testing.assert_allclose(setup.replica, 2**14 * code, atol=1)
    assert peaks(setup, burst, 200) == {220}


def test_with_an_external_transmitter_it_only_receives(bench, tmp_path, monkeypatch):
    profile = small_profile(radio={"transmitter": "external"})
    board, served = bench(profile, wall(profile))
    monkeypatch.setattr(board, "open_transmitter", None)
    setup, bursts = take(served, profile, 3, transmit=False)
    assert setup.radio.range_zero == "direct signal"
    assert all(peaks(setup, burst, 20) == {40} and not burst.flags for burst in bursts)
    flags = (
        "--profile",
        write_profile(tmp_path, profile),
        "--uri",
        served.uri,
        "--out",
        tmp_path / "a",
    )
    assert "must not transmit" in hil("capture", *flags, "--transmit", status=2).stderr


@pytest.mark.parametrize(
    ("radio", "message"),
    [
        ({"carrier_hz": 5.8e9}, r"3\.8e\+09; the nearest legal value is 3\.8e\+09"),
        ({"rf_bandwidth_hz": 40e6}, r"the nearest legal value is 2e\+07"),
    ],
)
@pytest.mark.parametrize("says_what_it_is", [True, False])
def test_a_stock_pluto_refuses_a_wider_profile_before_it_transmits(
    bench, monkeypatch, radio, message, says_what_it_is
):
    board, served = bench(small_profile_of("pluto-1r1t"))
    monkeypatch.setattr(board, "open_transmitter", None)
    if not says_what_it_is:
        monkeypatch.setattr(Link, "chipset", None)
    with pytest.raises(RunError, match=message):
        take(served, small_profile_of("pluto-1r1t", radio=radio | {"board": "pluto-ad9364"}), 1)
    assert board.quiet
