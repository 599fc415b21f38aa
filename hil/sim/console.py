"""The board's serial console, on a pseudo-terminal that vanishes while the board reboots."""

import os
import select
import threading
from collections.abc import Generator, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from hil.errors import InputError
from hil.sim.board import Board
from hil.sim.shell import Shell

_LONGEST_LINE = 1024
_INTERRUPT = "\x03"
_RUB_OUT = "\x7f\b"
_BANNER = """Welcome to:
 ##### #     #   # ##### #####
 #   # #     #   #   #   #   #
 ##### #     #   #   #   #   #
 #     ##### #####   #   #####

{version} (simulated)
"""

# It yields what to print and whether to echo the answer, and is sent that answer.
_Dialogue = Generator[tuple[str, bool], str, None]


def _dialogue(board: Board) -> _Dialogue:
    """Ends when the user asks for a reboot."""
    said = "\nWelcome to Pluto\n"
    while True:
        user = yield said + "pluto login: ", True
        said = ""
        if not user:
            continue
        if ((yield "Password: ", False), user) != (board.firmware.password, "root"):
            said = "Login incorrect\n"
            continue
        shell = Shell(board)
        said = _BANNER.format(version=board.firmware.version)
        while not shell.ending:
            said = "".join(f"{line}\n" for line in shell.run((yield said + "# ", True)))
        if shell.ending == "reboot":
            return
        said += "\nWelcome to Pluto\n"


class _Terminal:
    """One boot's pseudo-terminal."""

    def __init__(self, board: Board, link: Path) -> None:
        import tty  # POSIX only

        self._board = board
        self._link = link
        self._boot = board.boots
        self._ours, self._theirs = os.openpty()  # theirs stays open, or reads would fail
        tty.setraw(self._theirs)
        os.set_blocking(self._ours, False)
        link.symlink_to(os.ttyname(self._theirs))

    def serve(self, stop: threading.Event) -> None:
        """Until `stop` is set, or the board reboots."""
        dialogue = _dialogue(self._board)
        line = ""
        said, echo = next(dialogue)
        self._print(said)
        while not stop.is_set() and self._board.boots == self._boot:
            if not select.select([self._ours], [], [], 0.02)[0]:
                continue
            for key in os.read(self._ours, 4096).decode("latin-1").replace("\r\n", "\r"):
                if key in ("\r", "\n", _INTERRUPT):
                    self._print("^C\n" if key == _INTERRUPT else "\n")
                    try:
                        with self._board.access():
                            said, echo = dialogue.send("" if key == _INTERRUPT else line)
                    except StopIteration:
                        self._board.reboot()
                        return
                    line = ""
                    self._print(said)
                elif key in _RUB_OUT:
                    self._print("\b \b" if line and echo else "")
                    line = line[:-1]
                elif len(line) < _LONGEST_LINE:
                    line += key
                    self._print(key if echo else "")

    def _print(self, text: str) -> None:
        with suppress(BlockingIOError):  # as on a wire, what no one reads is lost
            os.write(self._ours, text.replace("\n", "\r\n").encode("latin-1", "replace"))

    def close(self) -> None:
        self._link.unlink(missing_ok=True)
        os.close(self._ours)
        os.close(self._theirs)


@contextmanager
def serving_console(board: Board, link: Path) -> Iterator[None]:
    """`link` becomes a symbolic link to the terminal."""
    try:
        if link.is_symlink() and not link.exists():  # left by a simulator that was killed
            link.unlink()
        terminal = _Terminal(board, link)
        stop = threading.Event()
    except OSError as error:
        raise InputError(f"cannot make the console {link}: {error.strerror}") from None

    def run(terminal: _Terminal) -> None:
        while True:
            try:
                terminal.serve(stop)
            finally:
                terminal.close()
            while not board.up and not stop.wait(0.02):
                pass
            if stop.is_set():
                return
            terminal = _Terminal(board, link)

    thread = threading.Thread(target=run, args=(terminal,), daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()
