"""A simulated board with all its doors open: iiod, a Phaser's second context, and the console."""

import os
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from hil.errors import InputError
from hil.sim.board import Board
from hil.sim.console import serving_console
from hil.sim.iiod import IiodServer
from hil.sim.phaser_devices import front_end_context


@dataclass(frozen=True)
class Addresses:
    uri: str
    phaser_uri: str | None
    console: str | None


@contextmanager
def serving(
    board: Board,
    port: int = 0,
    phaser_port: int = 0,
    console: Path | None = None,
    log: Callable[[str], None] = lambda _: None,
    *,
    usb: bool = False,
) -> Iterator[Addresses]:
    """Serve from other threads. `log` hears whenever the transmitter goes live or quiet.

    With `usb`, the radio takes one context at a time, as it does over USB.
    """
    was_quiet = board.quiet
    reporting = threading.Lock()

    def report() -> None:
        nonlocal was_quiet
        with reporting:
            if board.quiet != was_quiet:
                was_quiet = not was_quiet
                log("transmitter quiet" if was_quiet else "transmitter live")

    with ExitStack() as stack:

        def start(server: IiodServer) -> str:
            stack.enter_context(server)
            threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
            stack.callback(server.shutdown)
            return server.uri

        uri = start(IiodServer(board, port, report, usb=usb))
        phaser_uri = None
        if board.front_end:
            phaser_uri = start(IiodServer(board, phaser_port, report, front_end_context))
        if board.spec.pluto and os.name == "posix":
            console = console or Path(stack.enter_context(tempfile.TemporaryDirectory()), "console")
            stack.enter_context(serving_console(board, console))
        elif console:
            raise InputError("only a Pluto's console is simulated, and not on Windows")
        yield Addresses(uri, phaser_uri, str(console) if console else None)
