"""`hil board`, through pyserial, against the simulated console and against a real shell."""

import os
import subprocess
import time
import tty
from contextlib import contextmanager

import pytest
import serial
from typer.testing import CliRunner

from hil.cli import app
from hil.config.profile import load_profile
from hil.config.undo import load_undo
from hil.errors import InputError, RunError
from hil.radio.ad936x import firmware
from hil.radio.ad936x.console import Console
from hil.radio.ad936x.driver import open_radio
from hil.sim.shell import Shell
from tests.support import ROOT, hil, hil_json, profile_of, small_profile, take, write_profile

FACTORY = load_profile("pluto-1r1t")


def typed(port, keys):
    """As a user would in a terminal program, and then leave."""
    with serial.Serial(port, timeout=0.1) as terminal:
        terminal.write(keys)
        return terminal.read(10_000).decode()


@pytest.mark.slow
@pytest.mark.libiio
def test_from_the_box_to_two_channels_and_back(bench):
    board, served = bench(FACTORY)
    port = "--port", served.console
    assert hil_json("board", "info", *port)["channels"] == 1
    shown = hil("board", "setup", *port, "--yes").stdout
    assert ["mode", "1r1t", "2r2t"] in [line.split() for line in shown.splitlines()]
    assert take(served, small_profile(), 1)[1][0].samples.shape[0] == 2
    assert "nothing to change" in hil("board", "setup", *port).stdout
    hil("board", "setup", *port, "--undo", "--yes")
    assert (board.firmware.variables, board.n_channels, board.boots) == ({"mode": "1r1t"}, 1, 3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("answer", "status", "channels"), [("y\n", 0, 2), ("n\n", 1, 1), ("", 1, 1)]
)
def test_setup_asks_first(bench, answer, status, channels):
    board, served = bench(FACTORY)
    result = CliRunner().invoke(app, ["board", "setup", "--port", served.console], input=answer)
    assert (result.exit_code, board.n_channels) == (status, channels)


@pytest.mark.slow
def test_a_second_setup_keeps_the_first_old_values(bench, tmp_path):
    board, served = bench(FACTORY)
    flags = "board", "setup", "--port", served.console, "--yes", "--backup", tmp_path / "old.toml"
    hil(
        *flags,
        "--profile",
        write_profile(tmp_path, profile_of("pluto-1r1t", radio={"board": "pluto-ad9364"})),
    )
    hil(*flags)
    hil(*flags, "--undo")
    assert board.firmware.variables == {"mode": "1r1t"}


def test_old_values_of_format_1_are_restored_to_their_own_board_only(bench):
    path = ROOT / "tests/data/undo-v1.toml"
    assert load_undo(path).variables == {"attr_name": "", "mode": "1r1t"}
    flags = "--port", bench()[1].console, "--undo", "--backup", path
    assert "is for board sim-1, not sim-0" in hil("board", "setup", *flags, status=2).stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    "left", [b"", b"ro", b"root\r", b"root\ranalog\r", b"root\ranalog\rfw_setenv mode 'x"]
)
def test_whatever_state_the_console_was_left_in(bench, left):
    board, served = bench()
    typed(served.console, left)
    info = hil_json("board", "info", "--port", served.console)
    assert (info["serial"], info["variables"]["mode"], info["channels"]) == ("sim-0", "2r2t", 2)
    assert board.firmware.variables["mode"] == "2r2t"
    assert typed(served.console, b"\r").endswith("# " if b"analog" in left else "login: ")


def test_a_password_is_taken_from_the_environment_and_never_shown(bench, monkeypatch):
    board, served = bench()
    board.firmware.password = "s3cret; $x"
    flags = ["board", "info", "--port", served.console]
    assert "refused root's password" in hil(*flags, status=1).stderr
    asked = CliRunner().invoke(app, [*flags, "--ask-password"], input="s3cret; $x\n")
    monkeypatch.setenv("HIL_BOARD_PASSWORD", "s3cret-not")
    wrong = hil(*flags, status=1)
    monkeypatch.setenv("HIL_BOARD_PASSWORD", "s3cret; $x")
    assert asked.exit_code == 0
    assert "s3cret" not in asked.output + wrong.output + hil(*flags).output


def test_an_old_revision_is_refused_with_nothing_changed(bench):
    board, served = bench(FACTORY, revision="B")
    assert "revision B" in hil("board", "setup", "--port", served.console, "-y", status=1).stderr
    assert (board.firmware.variables, board.boots) == ({"mode": "1r1t"}, 1)


def test_success_is_counted_in_channels_not_variables(bench, monkeypatch):
    board, served = bench(FACTORY, revision="B")
    monkeypatch.setattr(firmware.Identity, "revision", None)
    result = hil("board", "setup", "--port", served.console, "-y", status=1)
    assert "has 1 receive channel(s), not 2" in result.stderr
    assert "--undo" in result.stderr
    assert board.firmware.variables["mode"] == "2r2t"


@pytest.mark.slow
def test_a_port_that_vanishes_midway_leaves_a_way_back(bench, monkeypatch):
    board, served = bench(FACTORY)
    run = Shell.run

    def unplug(shell, line):
        if "fw_setenv compatible" in line:
            board.reboot()
        return run(shell, line)

    with monkeypatch.context() as patch:
        patch.setattr(Shell, "run", unplug)
        result = hil("board", "setup", "--port", served.console, "-y", status=1)
    assert "vanished" in result.stderr
    time.sleep(0.6)
    hil("board", "setup", "--port", served.console, "-y", "--undo")
    assert board.firmware.variables == {"mode": "1r1t"}


def test_reboot_waits_for_the_new_boot_and_not_for_ever(bench, monkeypatch):
    board, served = bench()
    hil("board", "reboot", "--port", served.console)
    assert (board.boots, board.up) == (2, True)
    monkeypatch.setattr("hil.sim.board.BOOT_S", 1000)
    with (
        Console(served.console, "analog", 5) as console,
        pytest.raises(RunError, match="come back"),
    ):
        console.reboot(patience_s=0.4)


@contextmanager
def terminal():
    ours, theirs = os.openpty()
    try:
        yield ours, theirs
    finally:
        os.close(ours)
        os.close(theirs)


def test_a_port_that_is_absent_silent_or_no_port(tmp_path):
    (tmp_path / "file").touch()
    with terminal() as (_, theirs):
        for port, message in (
            (tmp_path / "absent", "no such port"),
            (tmp_path / "file", "not a serial port"),
            (os.ttyname(theirs), "no prompt came"),
        ):
            result = hil("board", "info", "--port", port, "--timeout", 0.2, status=1)
            assert message in result.stderr


def test_values_reach_a_real_shell_as_text(tmp_path):
    """A relay joins two terminals, with /bin/sh on the far one."""
    value = """a'b"; touch hacked $(touch hacked) `touch hacked` \\ * $HOME #"""
    for name, script in (
        ("fw_setenv", 'printf %s "$2" > "$1"'),
        ("fw_printenv", 'echo "[   12.000001] usb: noise"; printf "%s=" "$1"; cat "$1"; echo'),
    ):
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / name).chmod(0o755)
    environment = {"PATH": f"{tmp_path}:{os.defpath}", "PS1": "\x1b[1mpluto\x1b[0m# "}
    with terminal() as (near, port), terminal() as (far, shell):
        tty.setraw(port)
        streams = {"stdin": shell, "stdout": shell, "stderr": shell, "start_new_session": True}
        processes = [
            subprocess.Popen(["/bin/sh", "-i"], cwd=tmp_path, env=environment, **streams),
            subprocess.Popen(["cat"], stdin=near, stdout=far),
            subprocess.Popen(["cat"], stdin=far, stdout=near),
        ]
        try:
            with Console(os.ttyname(port), "", 10) as console:
                firmware.write_variables(console, {"note": value})
        finally:
            for process in processes:
                process.kill()
                process.wait()
    assert (tmp_path / "note").read_text() == value
    assert not (tmp_path / "hacked").exists()


@pytest.mark.parametrize(
    "variables",
    [{"a b": "1"}, {"a": "1\nreboot"}, {"a": "-s /x"}, {"pwd_wlan": "x"}, {"a": "\x03"}],
)
def test_variables_that_are_not_fit_to_type_are_refused(variables):
    with pytest.raises(InputError, match="firmware"):
        profile_of("pluto-2r2t", firmware=variables)


@pytest.mark.libiio
def test_off_silences_another_programs_transmitter(bench):
    board, served = bench()
    with open_radio(served.uri, small_profile(), transmit=True):
        board.chip.loopback = 2
        board.transmitter.tones[0].scale = 0.5
        assert board.transmitter.emission().pieces
        hil("board", "off", "--uri", served.uri)
        assert not board.transmitter.emission().pieces
        assert (board.chip.loopback, board.transmitter.carrier_leak()) == (0, 0)
