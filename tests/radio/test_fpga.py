"""What ADI's FPGA source says of a Pluto: the simulator must do it, and the driver must cope."""

import numpy as np
import pytest

from hil.burst import Flag
from hil.config.boards import MAX_TRANSFER_BYTES, OVERFLOW_BIT, OVERFLOW_REGISTER
from hil.config.profile import load_profile
from hil.radio.ad936x.driver import open_radio
from hil.sim import tdd
from tests.support import (
    hil,
    peaks,
    profile_of,
    scene_of,
    small_profile,
    small_profile_of,
    take,
    wall,
)

pytestmark = pytest.mark.libiio

PERIOD = 1024
CLICK = np.r_[2**14, np.zeros(PERIOD - 1)]


@pytest.fixture
def script(bench):
    """A user's own pyadi-iio objects, on a cabled board."""
    import adi

    radios = []

    def start(name="pluto-1r1t", **firmware):
        board, served = bench(small_profile_of(name), scene_of().cabled("splitter"), **firmware)
        sdr = (adi.Pluto if board.n_channels == 1 else adi.ad9361)(served.uri)
        engine = type("Engine", (adi.tddn,), {"channel": []})(served.uri)
        sdr.rx_lo = 2_450_000_000
        sdr.tx_lo = 2_450_000_000
        sdr.gain_control_mode_chan0 = "manual"
        sdr.rx_hardwaregain_chan0 = 20
        sdr.rx_enabled_channels = sdr.tx_enabled_channels = [0]
        sdr.tx_cyclic_buffer = True
        sdr.rx_buffer_size = 8 * PERIOD
        sdr._ctx.set_timeout(400)
        radios.append(sdr)
        return sdr, engine, served

    yield start
    for sdr in radios:
        sdr.rx_destroy_buffer()
        sdr.tx_destroy_buffer()


def arm(engine, raw, outputs=(tdd.RX, tdd.TX), frames=0):
    engine.frame_length_raw = raw
    engine.burst_count = frames
    for index in outputs:
        engine.channel[index].enable = True
        engine.channel[index].off_raw = 10
    engine.enable = True


def clicks(samples):
    return np.flatnonzero(np.abs(samples) > 100)


@pytest.mark.parametrize(("name", "ticks"), [("pluto-1r1t", 1), ("pluto-2r2t", 2)])
@pytest.mark.parametrize("extra", [-1, 0])
def test_a_frame_lasts_one_tick_more_than_its_register(script, name, ticks, extra):
    sdr, engine, _ = script(name)
    arm(engine, ticks * PERIOD + extra)
    sdr.tx(CLICK)
    engine.sync_soft = True
    found = clicks(sdr.rx())
    assert found[6] - found[0] == 6 * (PERIOD + (extra + 1) / ticks)


@pytest.mark.parametrize(("version", "bit"), [("v0.39", OVERFLOW_BIT), ("v0.38", 0)])
def test_the_overflow_bit_while_a_buffer_waits_for_its_trigger(script, version, bit):
    sdr, engine, _ = script(version=version)
    arm(engine, PERIOD - 1, [tdd.RX])
    sdr._rx_init_channels()
    sdr._rxadc.reg_write(OVERFLOW_REGISTER, OVERFLOW_BIT)
    assert sdr._rxadc.reg_read(OVERFLOW_REGISTER) == bit


@pytest.mark.parametrize(("version", "free"), [("v0.39", True), ("v0.38", False)])
@pytest.mark.parametrize("polarity", [False, True])
def test_output_2_stops_a_buffer_at_the_wrong_idle_level(script, version, free, polarity):
    sdr, engine, _ = script(version=version)
    assert [each.polarity for each in engine.channel] == [False] * 3  # whatever the wires hold
    sdr.tx(CLICK)
    assert len(clicks(sdr.rx())) == 8
    sdr.rx_destroy_buffer()
    engine.channel[tdd.RX].polarity = True
    engine.channel[tdd.TX].polarity = polarity
    engine.enable = True
    engine.enable = False
    assert len(clicks(sdr.rx())) == (8 if polarity == free else 0)


@pytest.mark.parametrize("version", ["v0.39", "v0.38"])
@pytest.mark.parametrize("clone", [None, "LibreSDR Rev.5 (Z7020-AD9361)"])
def test_the_driver_frees_both_streams_that_adis_example_left_gated(script, version, clone):
    sdr, engine, served = script(version=version, clone=clone)
    engine.channel[tdd.TX].polarity = version == "v0.38"
    engine.enable = True
    engine.enable = False
    with pytest.raises(TimeoutError):
        sdr.rx()
    sdr.rx_destroy_buffer()
    setup, bursts = take(served, small_profile_of("pluto-1r1t"), 2)
    assert not any(burst.flags for burst in bursts)
    assert setup.radio.range_zero == ("tdd" if version == "v0.39" else "leakage")
    hil("board", "restore", "--uri", served.uri)
    sdr.tx_hardwaregain_chan0 = -10
    sdr.rx_hardwaregain_chan0 = 20
    sdr.tx(CLICK)
    assert len(clicks(sdr.rx())) == 8


def test_a_triggered_block_over_16_mib_has_a_gap(script):
    sdr, engine, _ = script()
    sdr._ctx.set_timeout(60_000)
    sdr.rx_buffer_size = MAX_TRANSFER_BYTES // 4 + 512
    arm(engine, 64 * PERIOD - 1)
    sdr.tx(CLICK)
    engine.sync_soft = True
    assert sorted(set(np.diff(clicks(sdr.rx())))) == [256, 64 * PERIOD]


@pytest.mark.parametrize("range_zero", ["auto", "tdd"])
def test_a_block_too_large_to_trigger_runs_free(bench, range_zero):
    profile = small_profile(radio={"range_zero": range_zero}, waveform={"prt_s": 4.3e-3})
    assert MAX_TRANSFER_BYTES < profile.block_bytes < load_profile("pluto-2r2t").block_bytes
    with open_radio(bench(profile, wall(profile))[1].uri, profile, transmit=True) as radio:
        burst = next(iter(radio))
    assert radio.setup.radio.range_zero == "leakage"
    assert (burst.flags, peaks(radio.setup, burst, 20)) == (Flag.NONE, {40})
    assert ["one triggered transfer" in note for note in radio.notes] == [True] * (
        range_zero == "tdd"
    )


def test_a_phasers_large_block_parts_between_two_ramps(bench):
    profile = profile_of("phaser", waveform={"prt_s": 0.1, "pulses": 9})
    assert profile.layout.transfers == 1
    profile = profile_of("phaser", waveform={"prt_s": 0.11, "pulses": 9})
    assert profile.layout.transfers == 2
    setup, (burst,) = take(bench(profile, wall(profile))[1], profile, 1)
    assert (burst.flags, peaks(setup, burst, 20)) == (Flag.NONE, {40})


def test_the_latency_varies_by_a_sample_and_is_measured_in_each_cpi(bench):
    profile = small_profile_of("pluto-1r1t")
    setup, bursts = take(bench(profile, wall(profile))[1], profile, 12)
    assert np.ptp([burst.offset for burst in bursts]) == 1
    assert all(not burst.flags and peaks(setup, burst, 20) == {40} for burst in bursts)


@pytest.mark.parametrize("version", ["v0.38", "v0.39"])
def test_a_phaser_sends_its_tone_on_either_firmware(bench, version):
    profile = small_profile_of("phaser")
    setup, (burst,) = take(bench(profile, wall(profile), version=version)[1], profile, 1)
    assert (burst.flags, peaks(setup, burst), peaks(setup, burst, 20)) == (Flag.NONE, {0}, {40})


def test_a_refill_clears_the_overflow_bit_so_a_stream_reads_it_first(bench):
    slow = {"sample_rate_hz": 2e6, "rf_bandwidth_hz": 2e6, "stream": True, "range_zero": "leakage"}
    waveform = {"bandwidth_hz": 1.6e6, "duration_s": 64e-6, "prt_s": 5e-4}
    profile = small_profile(radio=slow, waveform=waveform)
    board, served = bench(profile)
    with open_radio(served.uri, profile, transmit=True) as radio:
        bursts = iter(radio)
        assert not next(bursts).flags
        board.rx_status = OVERFLOW_BIT
        assert [next(bursts).flags for _ in range(2)] == [Flag.OVERFLOW, Flag.NONE]
