"""hil board"""

import json as json_text
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hil.cli import options
from hil.cli.command import Command, Commands, command

if TYPE_CHECKING:
    from hil.api.board import Change, Console

app = typer.Typer(
    cls=Commands,
    help="Look after a board: set it up, reboot it, silence it or hand it on.",
    no_args_is_help=True,
)

Port = Annotated[str, typer.Option(help="The serial port, such as /dev/ttyACM0 or COM4.")]
Uri = Annotated[str, typer.Option(help="The radio: ip:HOST or usb:BUS.DEVICE.INTERFACE.")]
AskPassword = Annotated[
    bool,
    typer.Option(
        "--ask-password",
        help="Ask for root's password. By default it is HIL_BOARD_PASSWORD, or the factory's.",
    ),
]
Timeout = Annotated[
    float, typer.Option(min=0.1, max=3600, metavar="S", help="How long to wait for an answer.")
]
_TIMEOUT_S = 10.0  # longer than over IIO, since a console must log in, and write to flash


def _console(port: str, ask_password: bool, timeout_s: float) -> "Console":
    from hil.api import board as api

    password = typer.prompt("root's password", hide_input=True, err=True) if ask_password else None
    return api.console(port, password, timeout_s)


@app.command(cls=Command)
@command
def info(
    port: Port,
    ask_password: AskPassword = False,
    timeout: Timeout = _TIMEOUT_S,
    json: options.Json = False,
) -> None:
    """Show the model, firmware, channel count and bootloader variables."""
    from hil.api import board as api
    from hil.views import tables

    facts = api.info(_console(port, ask_password, timeout))
    if json:
        print(json_text.dumps(facts, indent=1))
    else:
        variables = {name: value or "(not set)" for name, value in facts.pop("variables").items()}
        tables.print_facts(facts | variables)


@app.command(cls=Command)
@command
def setup(
    port: Port,
    profile: options.Profile = "pluto-2r2t",
    undo: Annotated[bool, typer.Option("--undo", help="Restore the old values instead.")] = False,
    backup: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Where the old values are kept; by default, in your state folder."
        ),
    ] = None,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Do not ask first.")] = False,
    ask_password: AskPassword = False,
    timeout: Timeout = _TIMEOUT_S,
) -> None:
    """Set the profile's bootloader variables, reboot, and count the channels."""
    from hil.api import board as api
    from hil.views import tables

    def confirm(change: "Change") -> bool:
        rows = [
            (name, change.old[name] or "(not set)", value or "(not set)")
            for name, value in change.new.items()
        ]
        tables.print_table(("variable", "now", "new"), rows)
        return yes or _confirmed()

    console = _console(port, ask_password, timeout)
    change, channels = api.setup(console, profile, undo=undo, backup=backup, confirm=confirm)
    if channels is None:
        print(f"nothing to change: the board has {change.identity.channels} channel(s)")
        return
    tables.print_facts(
        {
            "channels": channels,
            "old values": None if undo else f"in {change.backup}; --undo restores them",
        }
    )


def _confirmed() -> bool:
    print("Write these to the board and reboot it? [y/N]", file=sys.stderr, flush=True)
    return sys.stdin.readline().strip().lower() in ("y", "yes")


@app.command(cls=Command)
@command
def reboot(port: Port, ask_password: AskPassword = False, timeout: Timeout = _TIMEOUT_S) -> None:
    """Reboot, and wait until the board is back."""
    from hil.api import board as api

    api.reboot(_console(port, ask_password, timeout))
    print("the board is back")


@app.command(cls=Command)
@command
def off(
    uri: Uri,
    phaser_uri: options.PhaserUri = None,
    timeout: options.Timeout = options.TIMEOUT_S,
) -> None:
    """Silence a transmitter that was left on, even by another program."""
    from hil.api import board as api

    api.off(uri, phaser_uri, timeout)
    print("the transmitter is off")


@app.command(cls=Command)
@command
def restore(
    uri: Uri,
    timeout: options.Timeout = options.TIMEOUT_S,
) -> None:
    """Hand the board on: turn its transmit oscillator (LO) and its DC and I/Q tracking back on."""
    from hil.api import board as api

    gain_db = api.restore(uri, timeout)
    print(f"the TX LO is on; the TX gain stays at {gain_db} dB until your program sets it")
