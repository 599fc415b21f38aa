"""The served board, as raw sockets and as unmodified libiio and pyadi-iio see it."""

import errno
import socket
import subprocess
import sys
from contextlib import ExitStack, contextmanager, suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hil.errors import InputError
from hil.sim.iiod import MAX_CLIENTS, IiodServer
from tests.support import wait_until

TONE = 2**14 * np.exp(2j * np.pi * np.arange(1024) / 8)


@contextmanager
def dialogue(server):
    with (
        socket.create_connection(server.server_address, 10) as link,
        link.makefile("rb") as replies,
    ):

        def ask(request):
            link.sendall(request)
            return replies.readline()

        yield ask


@pytest.mark.parametrize(
    ("request_", "code"),
    [
        (b"BINARY", errno.EINVAL),
        (b"\xff\x00 junk", errno.EINVAL),
        (b"READ iio:device9 x", errno.ENODEV),
        (b"READ iio:device0 nothing", errno.ENOENT),
        (b"READ iio:device0 dcxo_tune_coarse", errno.EINVAL),
        (b"WRITE iio:device0 OUTPUT altvoltage0 frequency 5\r\nnan", errno.EINVAL),
        (b"OPEN iio:device3 -1 0000000f", errno.EINVAL),
        (b"OPEN iio:device3 16 00000000", errno.EINVAL),
        (b"OPEN iio:device3 16 000000ff", errno.EINVAL),
        (b"OPEN iio:device3 8388610 0000000f", errno.ENOMEM),
        (b"READBUF iio:device3 64", errno.EBADF),
        (b"SET iio:device3 BUFFERS_COUNT 0", errno.EINVAL),
    ],
)
def test_a_bad_request_is_refused_and_the_connection_lives(serve, request_, code):
    with dialogue(serve()) as ask:
        assert ask(request_ + b"\r\n") == b"-%d\n" % code
        assert ask(b"VERSION\r\n") == b"0.24.hil-sim\n"


@pytest.mark.parametrize("request_", [b"A" * 1024, b"WRITE iio:device0 calib_mode 99999999999\r\n"])
def test_an_oversized_request_ends_only_its_own_connection(serve, request_):
    server = serve()
    with dialogue(server) as ask:
        assert ask(request_) == b"-22\n"
    with dialogue(server) as ask:
        assert ask(b"TIMEOUT 2500\r\n") == b"0\n"


@pytest.mark.slow
def test_no_jumble_of_requests_brings_it_down(serve, monkeypatch):
    server = serve()
    crashes = []
    monkeypatch.setattr(server, "handle_error", lambda *_: crashes.append(sys.exception()))
    device = st.sampled_from([f"iio:device{i}" for i in range(7)])
    number = st.sampled_from(
        ["0", "1", "16", "-1", "1e308", "0000000f", "9" * 30, "nan", "0x", "é"]
    )
    attribute = st.sampled_from(
        [
            *("enable", "frame_length_raw", "frame_length_ms", "burst_count", "sync_soft"),
            *("multichip_sync", "DEBUG direct_reg_access", "DEBUG loopback"),
            *("OUTPUT channel1 off_raw", "OUTPUT channel1 enable", "OUTPUT altvoltage0 scale"),
        ]
    )
    request = st.one_of(
        st.builds(
            lambda d, a, v: f"WRITE {d} {a} {len(v.encode())}\r\n{v}", device, attribute, number
        ),
        st.builds("READ {} {}\r\n".format, device, attribute),
        st.builds("OPEN {} {} {}\r\n".format, device, number, number),
        st.builds("{} {} {}\r\n".format, st.sampled_from(["READBUF", "WRITEBUF"]), device, number),
        st.text(max_size=20),
    )

    @settings(max_examples=150)
    @given(st.lists(request, max_size=12))
    def send(requests):
        with socket.create_connection(server.server_address, 10) as link, suppress(ConnectionError):
            link.sendall("".join(requests).encode())
            with suppress(OSError):
                link.shutdown(socket.SHUT_WR)
            while link.recv(1 << 16):
                pass

    send()
    assert not crashes
    with dialogue(server) as ask:
        assert ask(b"VERSION\r\n") == b"0.24.hil-sim\n"


def test_a_crowd_of_clients_is_turned_away(serve):
    server = serve()
    with ExitStack() as stack:
        for _ in range(MAX_CLIENTS):
            first = stack.enter_context(dialogue(server))
            assert first(b"TIMEOUT 1\r\n") == b"0\n"
        assert stack.enter_context(dialogue(server))(b"") == b""
        assert first(b"TIMEOUT 1\r\n") == b"0\n"


def test_a_cyclic_buffer_is_exclusive_and_dies_with_its_client(serve):
    server = serve()
    with dialogue(server) as first, dialogue(server) as second:
        assert first(b"OPEN iio:device2 16 00000003 CYCLIC\r\n") == b"0\n"
        assert second(b"OPEN iio:device2 16 00000003 CYCLIC\r\n") == b"-16\n"
        assert first(b"OPEN iio:device3 16 00000003\r\n") == b"0\n"
        assert second(b"OPEN iio:device3 16 00000003\r\n") == b"0\n"
        assert second(b"SET iio:device3 BUFFERS_COUNT 2\r\n") == b"-16\n"
    wait_until(lambda: not server.board.transmitter.owners and not server.board.receivers)


def test_a_taken_port_is_named(serve):
    server = serve()
    with pytest.raises(InputError, match=f"127.0.0.1:{server.server_address[1]}"):
        IiodServer(server.board, server.server_address[1])


@pytest.mark.libiio
def test_the_libiio_tools(serve):
    uri = serve().uri
    info = subprocess.run(["iio_info", "-u", uri], capture_output=True, text=True, check=True)
    assert "cf-ad9361-lpc (buffer capable)" in info.stdout
    assert "hardwaregain value: 71.000000 dB" in info.stdout
    assert "validity" not in info.stderr
    read = ["iio_readdev", "-u", uri, "-b", "256", "-s", "1024", "cf-ad9361-lpc"]
    samples = np.frombuffer(subprocess.check_output(read), "<i2")
    assert len(samples) == 4096
    assert samples.std() > 10


class Clock:
    now = 0.0

    def __call__(self):
        return self.now


@pytest.fixture
def pyadi(serve):
    """A user's own pyadi object, and the wall clock of its board."""
    import adi

    clock = Clock()
    sdr = adi.ad9361(serve(wall_clock=clock).uri)
    sdr.rx_lo = 915_000_000
    sdr.tx_lo = 915_000_000
    sdr.gain_control_mode_chan0 = "manual"
    sdr.rx_hardwaregain_chan0 = 30
    sdr.rx_enabled_channels = sdr.tx_enabled_channels = [0]
    sdr.tx_cyclic_buffer = True
    yield sdr, clock
    sdr.rx_destroy_buffer()
    sdr.tx_destroy_buffer()


def peak(samples):
    spectrum = np.abs(np.fft.fft(samples)) / len(samples)
    return spectrum.argmax(), spectrum.max()


@pytest.mark.libiio
class TestPyadi:
    def test_a_tone_comes_back_and_follows_the_gains(self, pyadi):
        sdr, _ = pyadi
        sdr.tx(TONE)
        where, loud = peak(sdr.rx())
        sdr.rx_destroy_buffer()
        sdr.tx_hardwaregain_chan0 = -30
        assert where == 128
        assert peak(sdr.rx()) == (128, pytest.approx(loud / 10, rel=0.02))

    def test_detuning_shifts_the_tone(self, pyadi):
        sdr, _ = pyadi
        sdr.rx_lo += 300_000
        sdr.tx(TONE)
        assert peak(sdr.rx())[0] == 118

    def test_four_stale_blocks_follow_a_change(self, pyadi):
        sdr, clock = pyadi
        sdr.rx()
        clock.now += 1
        sdr.rx_hardwaregain_chan0 = 60
        assert [bool(sdr.rx().std() > 20) for _ in range(6)] == [False] * 4 + [True] * 2

    def test_blocks_join_until_a_pause_overflows_the_queue(self, pyadi):
        sdr, clock = pyadi
        sdr.sample_rate = 1_000_000
        sdr.tx(TONE)
        joined = np.concatenate([sdr.rx() for _ in range(8)])
        np.testing.assert_allclose(joined[1:] / joined[:-1], TONE[1] / TONE[0], atol=0.1)
        assert sdr._rxadc.reg_read(0x80000088) == 0
        clock.now += 0.1
        assert sdr._rxadc.reg_read(0x80000088) == 4
        sdr.rx_destroy_buffer()
        assert sdr._rxadc.reg_read(0x80000088) == 4
        sdr._rxadc.reg_write(0x80000088, 4)
        assert sdr._rxadc.reg_read(0x80000088) == 0

    def test_each_buffer_starts_at_a_new_offset(self, pyadi):
        sdr, _ = pyadi
        sdr.tx(np.r_[2**14, np.zeros(1023)])
        offsets = set()
        for _ in range(5):
            offsets.add(np.abs(sdr.rx()).argmax())
            sdr.rx_destroy_buffer()
        assert len(offsets) == 5

    def test_a_closed_buffer_is_not_silence(self, pyadi):
        sdr, _ = pyadi
        sdr.dds_single_tone(960_000, 0.25)
        assert peak(sdr.rx())[0] == 32

    def test_digital_loopback_keeps_the_top_twelve_bits(self, pyadi):
        sdr, _ = pyadi
        sdr.loopback = 1
        sdr.tx(np.full(64, 1000 - 32768j))
        assert set(sdr.rx()) == {62 - 2048j}

    def test_agc_keeps_a_loud_signal_in_range(self, pyadi):
        sdr, _ = pyadi
        sdr.gain_control_mode_chan0 = "slow_attack"
        sdr.tx(TONE)
        assert 800 < np.abs(sdr.rx()).max() < 1100
        assert sdr.rx_hardwaregain_chan0 > 30

    @pytest.mark.parametrize(
        ("name", "value"),
        [
            ("rx_lo", 69_000_000),
            ("tx_lo", 6_000_000_001),
            ("sample_rate", 61_440_000),
            ("rx_hardwaregain_chan0", 74),
            ("tx_hardwaregain_chan0", 1),
            ("gain_control_mode_chan0", "auto"),
        ],
    )
    def test_illegal_values_are_refused(self, pyadi, name, value):
        with pytest.raises(OSError, match="Invalid argument"):
            setattr(pyadi[0], name, value)

    def test_other_values_are_silently_changed(self, pyadi):
        sdr, _ = pyadi
        sdr.rx_rf_bandwidth = 90_000_000
        sdr.tx_hardwaregain_chan0 = -10.2
        assert (sdr.rx_rf_bandwidth, sdr.tx_hardwaregain_chan0) == (56_000_000, -10.25)
