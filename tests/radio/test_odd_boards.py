"""Other programs' filters, firmware that takes none, clones, and spare channels."""

import numpy as np
import pytest
from scipy import signal

from hil.burst import Flag
from hil.dsp.matched_filter import MatchedFilter
from hil.errors import RunError
from hil.radio.ad936x.fir import Fir
from hil.sim.fir import Fir as Loaded
from tests.support import (
    hil,
    hil_json,
    peaks,
    simulate,
    small_profile,
    small_profile_of,
    take,
    wall,
    write_profile,
)

pytestmark = pytest.mark.libiio


def sidelobe_db(setup, burst):
    power = np.abs(MatchedFilter(setup, "hamming")(burst.samples).mean(axis=1)[0]) ** 2
    return 10 * np.log10(power[4:30].max() / power[0])


def test_another_programs_filter_is_replaced_though_the_rate_matches(bench, tmp_path):
    import adi

    board, served = bench()
    taps = np.rint(2**16 * signal.firwin(128, 9e6, fs=61.44e6)).astype(int)  # as narrow as LTE20's
    rows = "".join(f"{tap},{tap}\n" for tap in taps)
    (tmp_path / "lte.ftr").write_text(f"TX 3 GAIN 0 INT 2\nRX 3 GAIN -6 DEC 2\n{rows}")
    sdr = adi.ad9361(served.uri)
    sdr.filter = str(tmp_path / "lte.ftr")
    board.chip.set_rate(30.72e6)
    assert board.chip.gains().fir
    setup, (burst,) = take(served, small_profile(), 1)
    assert sidelobe_db(setup, burst) < -38


@pytest.mark.parametrize("name", ["pluto-2r2t", "fmcomms5"])
def test_our_own_is_not_loaded_twice_since_that_restarts_the_clocks(bench, name):
    profile = small_profile_of(name)
    board, served = bench(profile)
    first = take(served, profile, 1)[0].radio
    loaded = board.chip.fir
    retunes = board.chip.retunes
    assert take(served, profile, 1)[0].radio.tuning == first.tuning
    assert (board.chip.fir is loaded, board.chip.retunes, first.fir) == (True, retunes, True)


@pytest.mark.parametrize("rate_hz", [600_000, 20_000_000, 30_720_000, 50_000_000, 61_440_000])
def test_it_has_the_vendors_gain_and_a_shape_of_its_own(bench, rate_hz):
    import adi

    board, served = bench(small_profile_of("pluto-1r1t"))
    sdr = adi.Pluto(served.uri)
    sdr.sample_rate = rate_hz
    theirs = board.chip.fir
    ours = Loaded.parse(Fir.for_rate(rate_hz).file())
    assert (ours.decimation, len(ours.taps)) == (theirs.decimation, len(theirs.taps) - 16)
    assert sum(ours.taps) == pytest.approx(sum(theirs.taps), rel=2e-3)
    assert max(ours.taps) < 2**15
    np.testing.assert_allclose(ours.response(np.linspace(0, 0.4, 50)), 1, atol=0.03)
    assert ours.response(np.linspace(0.6, ours.decimation / 2, 200)).max() < 10 ** (-58 / 20)


def slow(rate_hz):
    radio = {"sample_rate_hz": rate_hz, "rf_bandwidth_hz": rate_hz}
    waveform = {"bandwidth_hz": 0.8 * rate_hz, "duration_s": 128 / rate_hz, "prt_s": 1000 / rate_hz}
    return small_profile(radio=radio, waveform=waveform)


def test_rates_that_need_the_filter_are_entered_and_left(bench):
    _, served = bench()
    for rate_hz in 600e3, 30.72e6, 2e6, 20e6, 1e6:
        settings = take(served, slow(rate_hz), 1)[0].radio
        assert (settings.sample_rate_hz, settings.fir) == (rate_hz, True)


def test_firmware_that_refuses_a_filter_runs_without_where_the_rate_allows(bench, tmp_path):
    profile = small_profile()
    board, served = bench(profile, wall(profile))
    board.firmware.refuses_fir = True
    flags = "--uri", served.uri, "--profile", write_profile(tmp_path, profile), "--transmit"
    found = hil_json("capture", *flags, "--out", "a.h5", "--cpis", 1, "--no-detect")
    assert ["refuses a FIR" in each for each in found["warnings"]] == [True]
    retunes = board.chip.retunes
    checks = {x["check"]: x["status"] for x in hil_json("doctor", *flags)["checks"]}
    assert (checks["filter"], checks["timing"], board.chip.retunes) == ("warn", "ok", retunes)
    with pytest.raises(RunError, match=r"refuses a FIR.*Raise radio\.sample_rate_hz"):
        take(served, slow(2e6), 1)
    assert board.quiet


@pytest.mark.slow
@pytest.mark.parametrize(("revision", "status", "channels"), [("C", 0, 2), ("A", 1, 1)])
def test_a_clones_second_channel_is_tried_whatever_its_name(bench, revision, status, channels):
    name = "FISH Ball PlutoSDR Rev.A (Z7020-AD9361)"
    board, served = bench(small_profile_of("pluto-1r1t"), revision=revision, clone=name)
    hil("board", "setup", "--port", served.console, "--yes", status=status)
    assert (board.n_channels, board.boots) == (channels, 2)


@pytest.mark.parametrize("range_zero", ["tdd", "leakage"])
@pytest.mark.parametrize(
    ("name", "array"), [("pluto-1r1t", {}), ("pluto-2r2t", {"channels": 1})], ids=["1r1t", "2r2t"]
)
def test_a_one_channel_profile_runs_on_a_two_channel_board(bench, name, array, range_zero):
    profile = small_profile_of(name, array=array, radio={"range_zero": range_zero})
    board, served = bench(small_profile(), wall(profile))
    for setup, bursts in take(served, profile, 3), simulate(profile, wall(profile), 3):
        assert len(setup.radio.rx_gain_db) == 1
        for burst in bursts:
            assert (burst.samples.shape, burst.flags) == (setup.sampling.shape, Flag.NONE)
            assert peaks(setup, burst, 20) == {40}
    assert board.quiet


def test_but_not_past_that_boards_top_rate(bench):
    profile = small_profile_of("pluto-1r1t", radio={"sample_rate_hz": 40e6})
    with pytest.raises(RunError, match=r"2-channel board.*3\.072e\+07"):
        take(bench()[1], profile, 1)


def test_a_host_that_is_held_up_does_not_flag_a_sound_block(bench, monkeypatch):
    """The queue fills meanwhile, which raises the overflow bit after the first block is safe."""
    profile = small_profile_of("fmcomms5")
    clock = [0.0]
    board, served = bench(profile, wall(profile))
    board._wall_clock = lambda: clock[0]
    pauses = [0.0, 1.0]

    class Host:
        monotonic = staticmethod(lambda: clock[0])
        time = perf_counter = monotonic

        @staticmethod
        def sleep(_):
            clock[0] += pauses.pop(0) if pauses else 0

    monkeypatch.setattr("hil.radio.ad936x.blocks.time", Host)
    assert [burst.flags for burst in take(served, profile, 3)[1]] == [Flag.NONE] * 3
    assert not pauses
