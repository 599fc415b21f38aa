"""However a run ends, and whichever thread holds the radio, the transmitter ends off."""

import signal
import subprocess
import sys
import textwrap
from contextlib import contextmanager
from pathlib import Path

import pytest

from hil.config.scene import scene_for
from hil.errors import RunError
from hil.radio.ad936x.driver import open_radio
from hil.radio.ad936x.rig import Address
from hil.sim import faults
from hil.sim.chip import refusal
from hil.sim.tree import Attribute, Context
from hil.storage.reader import Reader
from tests.support import (
    hil,
    hil_json,
    scene_of,
    small_profile,
    small_profile_of,
    take,
    wait_until,
    write_profile,
    write_small_profile,
)

pytestmark = pytest.mark.libiio


class TestOverUsb:
    def test_the_board_takes_one_context_at_a_time(self, bench, monkeypatch):
        import iio

        _, served = bench(usb=True)
        first = iio.Context(served.uri)
        with monkeypatch.context() as patch:
            patch.setattr("hil.sim.iiod._GOODBYE_S", 0)
            refused = hil("board", "off", "--uri", served.uri, status=1).stderr
        assert "another program has it open" in refused
        del first
        hil("board", "off", "--uri", served.uri)

    @pytest.mark.parametrize("name", ["pluto-2r2t", "phaser"])
    def test_the_doctor_and_the_board_commands_work(self, bench, tmp_path, name):
        profile = small_profile_of(name)
        board, served = bench(profile, scene_for(profile), usb=True, clone="Pluto+")
        radio = ["--uri", served.uri] + ["--phaser-uri", served.phaser_uri] * (name == "phaser")
        path = write_profile(tmp_path, profile)
        assert hil_json("doctor", *radio, "--profile", path, "--transmit", "--bundle", "b.zip")[
            "ok"
        ]
        hil("board", "restore", "--uri", served.uri)
        hil("board", "off", *radio)
        assert board.quiet

    def test_a_refused_start_lets_go_of_the_board(self, bench):
        board, served = bench(small_profile_of("pluto-1r1t"), usb=True)
        kept = []  # as a notebook keeps its last traceback
        for address, profile in (
            (Address(served.uri), small_profile()),
            (Address(served.uri, phaser_uri="ip:"), small_profile_of("phaser")),
        ):
            with (
                pytest.raises((RunError, ValueError)) as error,
                open_radio(address, profile, transmit=True),
            ):
                pass
            kept.append(error)
        take(served, small_profile_of("pluto-1r1t"), 1)
        assert board.quiet


@pytest.mark.parametrize("usb", [False, True], ids=["ip", "usb"])
@pytest.mark.parametrize("fault", faults.OF_THE_LINK)
def test_a_link_fault_that_ends_the_run_leaves_it_quiet(bench, monkeypatch, fault, usb):
    monkeypatch.setattr("hil.radio.ad936x.driver._CHECK_S", 0)
    board, served = bench(usb=usb)
    board.faults.inject(fault, after=1)
    with pytest.raises(RunError) as error:
        take(served, small_profile(), 3, timeout_s=0.3, reconnect_s=0)
    assert board.quiet
    assert "MAY STILL BE ON" not in str(error.value)


def refuse_writes(monkeypatch, name, code):
    look_up = Context.attribute

    def refuse(_):
        raise refusal(code)

    def refusing(context, address):
        found = look_up(context, address)
        hit = address[-1] == name and context.device(address[0]).name != "adf4159"
        return Attribute(found.read, refuse) if hit else found

    monkeypatch.setattr(Context, "attribute", refusing)


@pytest.mark.parametrize("code", [22, 13, 5], ids=["invalid", "denied", "I/O error"])
@pytest.mark.parametrize("refused", ["hardwaregain", "scale", "loopback", "powerdown", "raw"])
def test_a_refused_step_does_not_stop_the_others(bench, monkeypatch, refused, code):
    profile = small_profile_of("phaser")
    board, served = bench(profile)
    monkeypatch.setattr("hil.radio.ad936x.quiet._LEAST_PATIENCE_S", 0)
    address = Address(served.uri, served.phaser_uri, timeout_s=0.3)
    shouted = False
    try:
        with open_radio(address, profile, transmit=True):
            refuse_writes(monkeypatch, refused, code)
    except RunError as error:
        shouted = "MAY STILL BE ON" in str(error)
    done = {
        "hardwaregain": max(board.transmitter.gains_db) == -89.75,
        "powerdown": board.chip.lo_down["tx"],
        "raw": not board.front_end.pins["VCTRL_2"],
        "the buffer": not board.transmitter.owners,
        "the PLL": board.front_end.powerdown,
        "the engine": not board.tdd.enabled,
    }
    assert {step for step, held in done.items() if not held} == {refused} & done.keys()
    assert shouted == (refused in done)


class TestHalfDuplex:
    @pytest.fixture
    def left(self, bench):
        """A board as a push-to-talk program leaves it."""
        import iio

        board, served = bench()
        chip = iio.Context(served.uri).find_device("ad9361-phy")
        chip.debug_attrs["adi,frequency-division-duplex-mode-enable"].value = "0"
        chip.debug_attrs["initialize"].value = "1"
        with pytest.raises(OSError, match="Invalid"):
            chip.attrs["ensm_mode"].value = "fdd"
        return board, served

    @pytest.mark.parametrize("state", ["tx", "sleep"])
    def test_it_can_be_switched_off(self, left, state):
        board, served = left
        board.chip.set_state(state)
        hil("board", "off", "--uri", served.uri)
        assert board.quiet

    def test_it_is_refused_quiet_and_the_remedy_works(self, left, tmp_path):
        board, served = left
        flags = "--uri", served.uri, "--profile", write_small_profile(tmp_path), "--transmit"
        failed = [
            x for x in hil_json("doctor", *flags, status=1)["checks"] if x["status"] == "fail"
        ]
        assert "TDD duplex mode" in failed[0]["detail"]
        said = hil("capture", *flags, "--out", "a.h5", status=1).stderr
        assert board.quiet
        hil(*said.partition("Run 'hil ")[2].partition("'")[0].split())
        assert max(board.transmitter.gains_db) == -89.75
        assert not take(served, small_profile(), 1)[1][0].flags


PRELUDE = """
import multiprocessing, signal, sys, threading, time
import hil

def radio():
    return hil.open_radio("small.toml", sys.argv[1], transmit=True, timeout=600)

def capture(out, cpis):
    hil.capture("small.toml", sys.argv[1], out, cpis=cpis, transmit=True, detect=False)

def read():
    with radio() as open_radio:
        for _ in open_radio.cubes():
            going.set()

def idle():
    with radio():
        going.set()
        time.sleep(600)

def read_again_and_again():
    while True:
        try:
            read()
        except BaseException:
            time.sleep(0.01)

def terminate_a_child():
    fork = multiprocessing.get_context("fork")
    ready = fork.Event()
    child = fork.Process(target=lambda: (ready.set(), time.sleep(600)))
    child.start()
    ready.wait()
    child.terminate()
    child.join()
    assert child.exitcode == -signal.SIGTERM

def start(work, daemon):
    thread = threading.Thread(target=work, daemon=daemon)
    thread.start()
    going.wait()
    return thread

def await_handler():
    # The system may give a signal to any thread. Python's handler then waits for this one to wake.
    print(flush=True)
    while True:
        time.sleep(0.05)

going = threading.Event()
"""


@contextmanager
def script(served, code):
    write_small_profile(Path())
    command = [
        sys.executable,
        "-W",
        "ignore::DeprecationWarning",
        "-c",
        PRELUDE + textwrap.dedent(code),
        served.uri,
    ]
    with subprocess.Popen(
        command, text=True, stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def ending(process):
    """The status, and what was printed apart from libiio's own lines."""
    errors = process.communicate(timeout=120)[1]
    return process.returncode, [line for line in errors.splitlines() if "ERROR:" not in line]


class TestFromAnotherThread:
    @pytest.mark.slow
    @pytest.mark.parametrize("work", ["read", "idle", "read_again_and_again"])
    def test_when_the_script_ends(self, bench, work):
        board, served = bench(usb=True)
        with script(served, f"start({work}, daemon=True)") as process:
            assert ending(process) == (0, [])
        assert board.quiet

    @pytest.mark.slow
    @pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP, signal.SIGINT])
    def test_at_a_signal_during_a_stalled_read(self, bench, number):
        board, served = bench(usb=True)
        board.faults.inject("stall", after=2)
        with script(served, "start(read, daemon=False).join()") as process:
            wait_until(lambda: board.faults.counts["stall"])
            process.send_signal(number)
            assert ending(process)[0] == -number
        assert board.quiet

    def test_after_the_main_thread_has_had_a_radio_of_its_own(self, bench):
        (board, served) = bench()
        (_, other) = bench()
        code = f"""
            with hil.open_radio("small.toml", {other.uri!r}):
                thread = start(idle, daemon=False)
            print(flush=True)
            thread.join()
            """
        with script(served, code) as process:
            process.stdout.readline()
            process.terminate()
            assert ending(process) == (-signal.SIGTERM, [])
        assert board.quiet

    def test_while_the_main_thread_has_a_radio_of_its_own(self, bench):
        (board, served) = bench()
        (second, other) = bench()
        code = f"""
            with hil.open_radio("small.toml", {other.uri!r}, transmit=True):
                start(read, daemon=False)
                await_handler()
            """
        with script(served, code) as process:
            process.stdout.readline()
            process.terminate()
            assert ending(process) == (128 + signal.SIGTERM, [])
        assert (board.quiet, second.quiet) == (True, True)

    def test_the_scripts_own_handler_is_kept(self, bench):
        board, served = bench()
        code = """
            start(read, daemon=True)
            signal.signal(signal.SIGTERM, lambda *_: sys.exit(7))
            await_handler()
            """
        with script(served, code) as process:
            process.stdout.readline()
            process.terminate()
            assert ending(process) == (7, [])
        assert board.quiet

    @pytest.mark.slow
    def test_a_thread_may_outlive_the_main_one(self, bench):
        _, served = bench()
        code = """
            capture("first.h5", 1)
            threading.Thread(target=capture, args=("a.h5", 40)).start()
            """
        with script(served, code) as process:
            assert ending(process) == (0, [])
        with Reader(Path("a.h5")) as reader:
            assert len(reader) == 40


@pytest.mark.slow
@pytest.mark.parametrize(
    "code",
    [
        "def cubes():\n with radio() as r: yield from r.cubes()\nkept = cubes(); next(kept)",
        "with radio(): terminate_a_child()",
        "start(idle, daemon=True); terminate_a_child()",
    ],
    ids=["a generator", "a child", "a child beside a thread"],
)
def test_no_handler_outlives_its_place(bench, code):
    board, served = bench()
    with script(served, code) as process:
        assert ending(process) == (0, [])
    assert board.quiet


def test_sigterm_ends_the_script_and_not_only_its_endless_capture(bench):
    board, served = bench()
    with script(served, 'capture("a.h5", None); capture("b.h5", 1)') as process:
        wait_until(lambda: Path("a.h5").exists() and board.clock_s > 0.1)
        process.terminate()
        assert ending(process) == (128 + signal.SIGTERM, [])
    assert board.quiet
    assert not Path("b.h5").exists()
    with Reader(Path("a.h5")) as reader:
        assert len(reader)


def test_another_boards_transmitter_is_not_ours_to_stop(bench):
    board, served = bench()
    with (  # noqa: PT012
        pytest.raises(RunError, match=r"another board.*MAY STILL BE ON"),
        open_radio(served.uri, small_profile(), transmit=True) as radio,
    ):
        board.show(scene_of(seed=2))
        board.reboot()
        next(iter(radio))
    assert not board.chip.lo_down["tx"]
