"""A board that other programs use too, and boards that are not quite a Pluto."""

import socket

import numpy as np
import pytest

from hil.burst import Flag
from hil.errors import InputError
from tests.support import (
    hil,
    hil_json,
    peaks,
    profile_of,
    scene_of,
    small_profile,
    small_profile_of,
    take,
    wall,
    write_profile,
)

pytestmark = pytest.mark.libiio

TONE = 2**14 * np.exp(2j * np.pi * np.arange(1024) / 8)
LEFT_BEHIND = {
    "RX LO": ("ad9361-phy", "altvoltage0", True, "powerdown", 1),
    "alert": ("ad9361-phy", None, None, "ensm_mode", "alert"),
    "sleep": ("ad9361-phy", None, None, "ensm_mode", "sleep"),
    "RX port": ("ad9361-phy", "voltage0", False, "rf_port_select", "B_BALANCED"),
    "TX port": ("ad9361-phy", "voltage0", True, "rf_port_select", "B"),
    "RX filter": ("cf-ad9361-lpc", "voltage0", False, "sampling_frequency", 3_840_000),
    "TX filter": ("cf-ad9361-dds-core-lpc", "voltage0", True, "sampling_frequency", 3_840_000),
}


def hears_its_tone(uri):
    """What a user's script finds, if it sets only what such scripts do."""
    import adi

    sdr = adi.ad9361(uri)
    sdr.rx_enabled_channels = sdr.tx_enabled_channels = [0]
    sdr.tx_hardwaregain_chan0 = -10
    sdr.tx_cyclic_buffer = True
    try:
        sdr.tx(TONE)
        spectrum = np.abs(np.fft.fft(sdr.rx()))
    finally:
        sdr.rx_destroy_buffer()
        sdr.tx_destroy_buffer()
    return spectrum[128] > 0.5 * spectrum.max() > 20 * np.median(spectrum)


@pytest.mark.parametrize("left", LEFT_BEHIND)
def test_what_another_program_left_behind_is_reset(bench, left):
    import iio

    profile = small_profile()
    board, served = bench(profile, wall(profile))
    board.chip.tune("rx", board.chip.lo_hz["tx"])
    assert hears_its_tone(served.uri)
    device, channel, output, name, value = LEFT_BEHIND[left]
    context = iio.Context(served.uri)
    owner = context.find_device(device)
    (owner.find_channel(channel, output) if channel else owner).attrs[name].value = str(value)
    assert not hears_its_tone(served.uri)
    setup, (burst,) = take(served, profile, 1)
    assert (burst.flags, peaks(setup, burst, 20)) == (Flag.NONE, {40})


def test_the_command_that_is_given_on_exit_hands_the_board_on(bench, tmp_path):
    _, served = bench()
    flags = "--profile", write_profile(tmp_path, small_profile()), "--uri", served.uri
    said = hil("capture", *flags, "--out", tmp_path / "a.h5", "--cpis", 1, "--no-detect").stderr
    assert not hears_its_tone(served.uri)
    hil(*said.partition("run: hil ")[2].splitlines()[0].split())
    assert hears_its_tone(served.uri)
    assert "sim-0" in hil("info", tmp_path / "a.h5").stdout


@pytest.mark.parametrize(("version", "method"), [("v0.37", "leakage"), ("v0.39", "tdd")])
def test_a_clone_is_judged_by_what_it_can_do(bench, tmp_path, version, method):
    _, served = bench(version=version, clone="Analog Devices ANTSDR Rev.C (Z7020-AD9361)")
    assert (
        "pluto-2r2t" in hil("doctor", "--uri", served.uri, "--profile", "fmcomms5", status=1).stdout
    )
    flags = "--uri", served.uri, "--profile", write_profile(tmp_path, small_profile()), "--transmit"
    found = {each["check"]: each for each in hil_json("doctor", *flags)["checks"]}
    assert found["identity"]["status"] == "warn"
    assert found["leakage"]["detail"].endswith(method)


def test_a_clone_can_be_set_up(bench):
    board, served = bench(small_profile_of("pluto-1r1t"), clone="LibreSDR Rev.5 (Z7020-AD9363)")
    assert "not a Pluto by name" in hil("board", "setup", "--port", served.console, "--yes").stderr
    assert board.n_channels == 2


def test_a_refused_connection_suggests_a_reboot():
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        uri = f"ip:127.0.0.1:{unused.getsockname()[1]}"
        assert "hil board reboot" in hil("board", "off", "--uri", uri, status=1).stderr


def test_the_remedy_for_5_8_ghz_on_a_stock_pluto_works(bench, tmp_path):
    with pytest.raises(InputError, match="hil board setup --profile pluto-ad9364"):
        profile_of("pluto-1r1t", radio={"carrier_hz": 5.8e9})
    _, served = bench(small_profile_of("pluto-1r1t"))
    flags = (
        "--uri",
        served.uri,
        "--profile",
        write_profile(tmp_path, small_profile_of("pluto-ad9364")),
    )
    refused = hil_json("doctor", *flags, status=1)["checks"]
    assert any("--profile pluto-ad9364" in (each["remedy"] or "") for each in refused)
    hil("board", "setup", "--port", served.console, "--profile", "pluto-ad9364", "--yes")
    hil("doctor", *flags, "--transmit")


def test_the_remedy_for_fmcw_on_a_bare_pluto_works(bench):
    with pytest.raises(InputError, match='long pulse: kind = "lfm"'):
        profile_of("pluto-2r2t", waveform={"kind": "fmcw"})
    profile = small_profile(waveform={"duration_s": 0.98e-3, "prt_s": 1e-3})
    target = {"range_m": 40 * profile.cell_m, "snr_db": 50, "swerling": 0}
    setup, bursts = take(bench(profile, scene_of(targets=[target]))[1], profile, 2)
    assert all(not burst.flags and peaks(setup, burst, 20) == {40} for burst in bursts)
