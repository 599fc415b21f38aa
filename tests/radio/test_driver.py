import itertools
import signal
import sys
import threading

import numpy as np
import pytest

from hil.burst import Flag
from hil.config.profile import load_profile
from hil.dsp.matched_filter import MatchedFilter
from hil.errors import InputError, RunError
from hil.radio.ad936x import libiio
from hil.radio.ad936x.driver import open_radio
from hil.radio.ad936x.link import Link
from hil.radio.ad936x.rig import Address
from hil.sim.chip import refusal
from hil.storage.reader import Reader
from tests.support import scene_of, small_profile, started, wait_until, write_small_profile

PROFILE = small_profile(radio={"range_zero": "leakage"})
WALL = {"range_m": 40 * PROFILE.cell_m, "swerling": 0}
needs_libiio = pytest.mark.libiio


def take(server, count=1, profile=PROFILE, transmit=True):
    with open_radio(Address(server.uri, reconnect_s=0), profile, transmit=transmit) as radio:
        return radio.setup, list(itertools.islice(radio, count))


@pytest.mark.parametrize("uri", ["", "ip:", "ip::30431", "ip: ", "usb:", "127.0.0.1", "xml:a.xml"])
def test_a_uri_that_names_no_radio_is_refused(uri):
    with pytest.raises(InputError, match="names no radio"):
        libiio.check_uri(uri)


def test_missing_libiio_gets_a_remedy(monkeypatch):
    monkeypatch.setitem(sys.modules, "iio", None)
    with pytest.raises(RunError, match="apt install libiio0"):
        libiio.load()


@needs_libiio
def test_the_profile_is_applied_and_read_back(serve):
    server = serve()
    setup, _ = take(server, profile=small_profile(radio={"tx_gain_db": -20.1, "rx_gain_db": 33}))
    settings = setup.radio.model_dump()
    assert settings["tx_gain_db"] == [-20, -89.75]
    assert settings["rx_gain_db"] == server.board.chip.rx_gains_db == [33, 33]
    assert settings["gain_control_mode"] == ["manual", "manual"]
    assert settings["rx_lo_hz"] == settings["tx_lo_hz"] == 2_450_000_000


@pytest.mark.slow
@needs_libiio
@pytest.mark.parametrize("wall_db", [30, 62])
def test_range_zero_is_found_at_any_offset_even_beside_a_stronger_echo(serve, wall_db):
    scene = scene_of(leakage={"snr_db": 50}, targets=[WALL | {"snr_db": wall_db}])
    setup, bursts = take(serve(scene=scene), 25)
    assert len({burst.offset for burst in bursts}) > 20
    for burst in bursts:
        profile = np.abs(MatchedFilter(setup, "hamming")(burst.samples))[0]
        assert set(profile[:, :20].argmax(axis=1)) == {0}
        assert set(profile[:, 20:].argmax(axis=1)) == {20}


@needs_libiio
def test_nothing_is_sent_without_transmit(serve):
    server = serve()
    server.board.transmitter.tones[0].scale = 0.5
    with open_radio(server.uri, PROFILE, transmit=False) as radio:
        burst = next(iter(radio))
        assert server.board.transmitter.quiet
    assert Flag.NO_RANGE_ZERO in burst.flags
    assert burst.samples.std() < 6


@needs_libiio
def test_flags_mark_only_the_cpi_that_earned_them(serve, monkeypatch):
    server = serve(wall_clock=lambda: 0.0)
    with open_radio(server.uri, PROFILE, transmit=True) as radio:
        bursts = iter(radio)
        flags = [next(bursts).flags]
        server.board.rx_status = 4  # left from idling between blocks
        flags.append(next(bursts).flags)
        with monkeypatch.context() as patch:
            patch.setattr("time.sleep", lambda _: setattr(server.board, "rx_status", 4))
            flags.append(next(bursts).flags)
        server.board.faults.inject("clipping")
        flags.append(next(bursts).flags)
    assert flags == [Flag.NONE, Flag.NONE, Flag.OVERFLOW, Flag.CLIPPED]


@needs_libiio
def test_an_error_in_the_caller_leaves_the_transmitter_quiet(serve):
    server = serve()

    def fail():
        with open_radio(server.uri, PROFILE, transmit=True):
            assert server.board.transmitter.emission().pieces
            raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        fail()
    assert server.board.transmitter.quiet


@needs_libiio
def test_after_a_link_error_a_new_connection_silences_it(serve, monkeypatch):
    server = serve()

    def time_out(*_):
        raise refusal(110)

    monkeypatch.setattr(server.board, "read", time_out)
    with pytest.raises(RunError, match=r"cannot read a block.*timed out"):
        take(server)
    assert server.board.transmitter.quiet


@needs_libiio
def test_a_transmitter_that_cannot_be_silenced_is_shouted_about(serve, monkeypatch):
    server = serve()

    def refuse(*_):
        raise RunError("gone")

    with (
        pytest.raises(RunError, match="MAY STILL BE ON"),
        open_radio(server.uri, PROFILE, transmit=True),
    ):
        monkeypatch.setattr(Link, "silence", refuse)


@needs_libiio
def test_a_second_capture_is_refused_and_leaves_the_first_alone(serve):
    server = serve()
    with open_radio(server.uri, PROFILE, transmit=True) as first:
        with pytest.raises(RunError, match="another program"):
            take(server)
        assert Flag.NO_RANGE_ZERO not in next(iter(first)).flags


@needs_libiio
def test_a_board_with_other_channels_is_refused(serve):
    server = serve(load_profile("pluto-1r1t"))
    with pytest.raises(RunError, match=r"1 receive channel.*2r2t"):
        take(server)
    assert server.board.transmitter.quiet


@pytest.mark.slow
@needs_libiio
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_signal_during_a_stalled_read_ends_quiet_with_the_recording_whole(
    serve, tmp_path, monkeypatch, number
):
    server = serve()
    reads = itertools.count(1)
    release = threading.Event()
    stalled = threading.Event()
    read = server.board.read

    def stall_on_the_third(*arguments):
        if next(reads) == 3:
            stalled.set()
            release.wait(60)
        return read(*arguments)

    monkeypatch.setattr(server.board, "read", stall_on_the_third)
    out = tmp_path / "a.h5"
    options = "--profile", write_small_profile(tmp_path), "--uri", server.uri, "--out", out
    with started("capture", *options, "--transmit") as process:
        wait_until(stalled.is_set)
        assert not server.board.transmitter.quiet
        process.send_signal(number)
        _, errors = process.communicate(timeout=60)
        release.set()
    assert process.returncode == 128 + number, errors
    assert server.board.transmitter.quiet
    with Reader(out) as reader:
        assert len(list(reader)) == 2


def test_the_full_size_block_fits_the_board():
    assert load_profile("pluto-2r2t").block_bytes <= 32 << 20
