"""Every fault, in each way of taking blocks."""

import itertools
import time

import numpy as np
import pytest

from hil.burst import Flag
from hil.errors import RunError
from hil.radio.ad936x.driver import open_radio
from hil.radio.ad936x.rig import Address
from hil.radio.phase import phase_jumped
from hil.sim import faults
from hil.sources import open_source
from hil.storage.reader import Reader
from tests.support import (
    assert_binomial,
    hil,
    hil_process,
    noise,
    peaks,
    scene_of,
    simulate,
    small_profile,
    small_profile_of,
    take,
    wall,
    write_small_profile,
)

MARKS = {
    "overflow": Flag.OVERFLOW,
    "clipping": Flag.CLIPPED,
    "phase_jump": Flag.PHASE_JUMP,
    "silent_loss": Flag.OVERFLOW,
    "repeated_block": Flag.REPEATED,
    **dict.fromkeys(faults.OF_THE_LINK, Flag.GAP),
}
KINDS = [kind for kind in faults.KINDS if kind != "frame_length"]  # test_timing.py has that
needs_libiio = pytest.mark.libiio


@needs_libiio
@pytest.mark.parametrize("fault", KINDS)
@pytest.mark.parametrize(
    ("name", "usb"),
    [("pluto-2r2t", False), ("pluto-2r2t", True), ("fmcomms5", False), ("phaser", True)],
)
def test_a_fault_marks_one_cpi_and_the_capture_goes_on(bench, monkeypatch, name, usb, fault):
    monkeypatch.setattr(
        "hil.radio.ad936x.driver._CHECK_S", 0
    )  # a late reply needs a request to answer
    profile = small_profile_of(name)
    board, served = bench(profile, wall(profile, snr_db=40), usb=usb)
    board.faults.inject(fault, after=2)
    setup, bursts = take(served, profile, 6, timeout_s=0.25)
    marked = [burst for burst in bursts if burst.flags & ~Flag.GAP] or [
        burst for burst in bursts if burst.flags
    ]
    assert [(burst.index, burst.flags) for burst in marked[:1]] == [(2, MARKS[fault])]
    for burst in bursts:
        assert burst.flags & ~Flag.GAP or peaks(setup, burst, 20) == {40}
    assert sum(bool(burst.flags & ~Flag.GAP) for burst in bursts) == (MARKS[fault] != Flag.GAP)
    assert board.quiet


@needs_libiio
@pytest.mark.parametrize("check_s", [0, 1e9], ids=["settings time out", "truth times out"])
def test_a_block_that_was_lost_with_the_link_is_stale_when_it_comes_again(
    bench, monkeypatch, check_s
):
    monkeypatch.setattr("hil.radio.ad936x.driver._CHECK_S", check_s)
    board, served = bench()
    board.faults.inject("late_reply", after=1)
    board.faults.inject("repeated_block")
    address = Address(served.uri, timeout_s=0.5)
    with open_source(address, small_profile(), scene_of(), transmit=True) as radio:
        flags = [burst.flags for burst in itertools.islice(radio, 3)]
    assert flags == [Flag.NONE, Flag.GAP | Flag.REPEATED, Flag.NONE]


@pytest.mark.slow
@needs_libiio
def test_a_block_with_a_gap_does_not_move_tdds_range_zero(bench):
    board, served = bench()
    board.chip.retunes += 1  # the clock's phase in which the latency varies
    for _ in range(100):
        board.faults.inject("overflow", after=1)
    _, bursts = take(served, small_profile(), 200)
    assert np.ptp([burst.offset for burst in bursts if not burst.flags]) == 1  # the FPGA's own
    assert [bool(burst.flags) for burst in bursts] == [False, True] * 100


@pytest.mark.slow
@needs_libiio
def test_all_of_them_in_one_process_lose_nothing_and_never_crash_it(bench, tmp_path):
    board, served = bench(usb=True)
    for fault in KINDS:
        board.faults.inject(fault, after=1)
    out = tmp_path / "a.h5"
    flags = "--profile", write_small_profile(tmp_path), "--uri", served.uri, "--out", out
    result = hil_process("capture", *flags, "--transmit", "--cpis", 18, "--timeout", 0.4)
    assert "reconnecting for up to 30 s" in result.stderr
    with Reader(out) as reader:
        seen = [burst.flags for burst in reader]
    assert len(seen) == 18
    assert [each for each in seen if each] == [MARKS[fault] for fault in KINDS]
    assert board.quiet


@pytest.mark.slow
@needs_libiio
@pytest.mark.parametrize("usb", [False, True])
@pytest.mark.parametrize("fault", ["stall", "short_read", "drop"])
def test_a_link_that_stays_bad_ends_the_capture_quiet_with_its_file(bench, tmp_path, fault, usb):
    board, served = bench(usb=usb)
    board.faults.inject(fault, after=3)
    for _ in range(1000):
        board.faults.inject(fault)
    out = tmp_path / "a.h5"
    flags = "--profile", write_small_profile(tmp_path), "--uri", served.uri, "--out", out
    result = hil("capture", *flags, "--transmit", "--timeout", 0.3, "--reconnect", 0.3, status=1)
    assert "0.3 s of retries failed" in result.stderr
    assert board.faults.counts[fault] < 10
    with Reader(out) as reader:
        assert len(list(reader)) == 3
    assert board.quiet


@needs_libiio
def test_a_board_that_never_comes_back_is_shouted_about(bench):
    board, served = bench()
    with (  # noqa: PT012
        pytest.raises(RunError, match=r"retries failed.*MAY STILL BE ON"),
        open_radio(Address(served.uri, None, 1, 0.1), small_profile(), transmit=True) as radio,
    ):
        board.reboot()
        board._up_at = time.monotonic() + 1000
        next(iter(radio))


@needs_libiio
def test_a_late_reply_puts_plain_pyadi_out_of_step(bench):
    import adi

    board, served = bench()
    sdr = adi.ad9361(served.uri)
    board.faults.inject("late-reply")
    sdr.rx()
    sdr.rx_destroy_buffer()
    sdr._ctx.set_timeout(100)
    with pytest.raises(OSError, match=r"Broken pipe|timed out"):
        sdr.rx_lo  # noqa: B018
    assert sdr.tx_lo == 2_400_000_000  # the answer to the request before


def test_the_in_process_board_meets_them_too():
    chances = dict.fromkeys(["overflow", "clipping", "phase_jump", "drop"], 0.1)
    _, bursts = simulate(small_profile(window={"cells": 16}), scene_of(faults=chances), 200)
    for flag in Flag.OVERFLOW, Flag.CLIPPED, Flag.PHASE_JUMP, Flag.GAP:
        assert_binomial(sum(flag in burst.flags for burst in bursts), 200, 0.11)


@pytest.mark.parametrize(
    ("scatter", "turn"), [(1e-3, 0), (0.05, 0), (0.3, 0), (1e-3, 2.0), (1e-3, np.pi)]
)
def test_noise_or_a_steady_turn_is_no_phase_jump(scatter, turn):
    leakage = (1 + scatter * noise(np.random.default_rng(1), 1000, 2, 16)) * np.exp(
        1j * turn * np.arange(16)
    )
    assert sum(map(phase_jumped, leakage)) <= 2


@pytest.mark.parametrize("degrees", [10, 90, 180, 345])
@pytest.mark.parametrize("pulse", [1, 8, 14])
@pytest.mark.parametrize("share_before", [0, 0.45])
def test_a_step_in_one_channel_is(degrees, pulse, share_before):
    leakage = 1 + 3e-3 * noise(np.random.default_rng(2), 2, 16)
    before = share_before * leakage[1, pulse]
    leakage[1, pulse] -= before
    leakage[1, pulse:] *= np.exp(1j * np.radians(degrees))
    leakage[1, pulse] += before
    assert phase_jumped(leakage)
