"""hil board"""

import json as json_text
import os
import sys
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hil.cli import options
from hil.cli.exits import reporting
from hil.errors import InputError, RunError

if TYPE_CHECKING:
    from hil.radio.console import Console
    from hil.radio.rig import Address

app = typer.Typer(
    help="Look after a board: set it up, reboot it, silence it or hand it on.", no_args_is_help=True
)

Port = Annotated[str, typer.Option(help="The serial port, such as /dev/ttyACM0 or COM4.")]
AskPassword = Annotated[
    bool,
    typer.Option(
        "--ask-password", help="Otherwise root's is HIL_BOARD_PASSWORD, or the factory's."
    ),
]
Timeout = Annotated[
    float, typer.Option(min=0.1, max=3600, metavar="S", help="How long to wait for an answer.")
]
_TIMEOUT_S = 10.0
_SHOWN = ["attr_name", "attr_val", "compatible", "mode"]


def _console(port: str, ask_password: bool, timeout_s: float) -> "Console":
    from hil.config.boards import PLUTO_PASSWORD
    from hil.radio.console import Console

    password = os.environ.get("HIL_BOARD_PASSWORD", PLUTO_PASSWORD)
    if ask_password:
        password = typer.prompt("root's password", hide_input=True, err=True)
    if not password.isprintable():
        raise InputError("the password holds a control character, which cannot be typed")
    return Console(port, password, timeout_s)


@app.command()
@reporting
def info(
    port: Port,
    ask_password: AskPassword = False,
    timeout: Timeout = _TIMEOUT_S,
    json: options.Json = False,
) -> None:
    """Show the model, firmware, channel count and bootloader variables."""
    from hil.radio import firmware
    from hil.views import tables

    with _console(port, ask_password, timeout) as console:
        identity, variables = firmware.identify(console), firmware.read_variables(console, _SHOWN)
    if json:
        print(json_text.dumps(asdict(identity) | {"variables": variables}, indent=1))
    else:
        tables.print_facts(asdict(identity) | {k: v or "(not set)" for k, v in variables.items()})


@app.command()
@reporting
def setup(
    port: Port,
    profile: options.Profile = "pluto-2r2t",
    undo: Annotated[bool, typer.Option("--undo", help="Restore the old values instead.")] = False,
    backup: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Where they are kept; by default, by serial number."),
    ] = None,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Do not ask first.")] = False,
    ask_password: AskPassword = False,
    timeout: Timeout = _TIMEOUT_S,
) -> None:
    """Set the profile's bootloader variables, reboot, and count the channels."""
    from hil.bench.setting_up import Change
    from hil.config.profile import load_profile
    from hil.views import tables, terminal

    chosen = load_profile(profile)
    if not undo and not (chosen.radio.spec.pluto and chosen.variables):
        raise InputError(
            f"{chosen.radio.board} needs no setup. To take a Pluto back to how it was, add --undo."
        )
    with _console(port, ask_password, timeout) as console:
        change = Change(console, None if undo else chosen, backup)
        if change.identity.clone:
            terminal.warn(f"{change.identity.model} is not a Pluto by name, and may ignore these")
        if not change.needed:
            print(f"nothing to change: the board has {change.identity.channels} channel(s)")
            return
        rows = [
            (name, change.old[name] or "(not set)", value or "(not set)")
            for name, value in change.new.items()
        ]
        tables.print_table(("variable", "now", "new"), rows)
        if not yes and not _confirmed():
            raise RunError("nothing was changed; answer y, or add --yes")
        with terminal.waiting("Rebooting"):
            channels = change.apply()
    tables.print_facts(
        {
            "channels": channels,
            "old values": None if undo else f"in {change.backup}; --undo restores them",
        }
    )


def _confirmed() -> bool:
    print("Write these to the board and reboot it? [y/N]", file=sys.stderr, flush=True)
    return sys.stdin.readline().strip().lower() in ("y", "yes")


@app.command()
@reporting
def reboot(port: Port, ask_password: AskPassword = False, timeout: Timeout = _TIMEOUT_S) -> None:
    """Reboot, and wait until the board is back."""
    from hil.views import terminal

    with _console(port, ask_password, timeout) as console, terminal.waiting("Rebooting"):
        console.reboot()
    print("the board is back")


@app.command()
@reporting
def off(
    uri: Annotated[str, typer.Option(help="ip:HOST or usb:BUS.DEV.IF.")],
    phaser_uri: options.PhaserUri = None,
    timeout: options.Timeout = options.TIMEOUT_S,
) -> None:
    """Silence a transmitter that was left on, even by another program. This goes over IIO."""
    from hil.radio.driver import switch_off
    from hil.views import terminal

    if switch_off(_address(uri, phaser_uri, timeout)):
        terminal.warn("another program still has a buffer open, and could turn it on again")
    print("the transmitter is off")


@app.command()
@reporting
def restore(
    uri: Annotated[str, typer.Option(help="ip:HOST or usb:BUS.DEV.IF.")],
    timeout: options.Timeout = options.TIMEOUT_S,
) -> None:
    """Turn the TX LO and the trackers back on for another program. This goes over IIO."""
    from hil.config.boards import TX_GAIN_DB
    from hil.radio import driver

    driver.restore(_address(uri, None, timeout))
    print(f"the TX LO is on; the TX gain stays at {TX_GAIN_DB.low} dB until your program sets it")


def _address(uri: str, phaser_uri: str | None, timeout_s: float) -> "Address":
    from hil.radio.rig import Address
    from hil.sources import SIMULATED

    if uri == SIMULATED:
        raise InputError("sim: lasts only as long as one command; give the URI of 'hil sim'")
    return Address(uri, phaser_uri, timeout_s)
