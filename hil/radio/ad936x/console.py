"""A root shell on a board's serial port. Nothing that is typed or read here is ever logged."""

import re
import secrets
import shlex
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Self

import serial

from hil.errors import RunError

BAUD = 115200
REBOOT_S = 90.0  # generous, since giving up on a board that is still booting helps no one
_QUIET_S = 0.05  # a prompt is the last thing said for this long
# A board that has not prompted by then has probably missed the key, so it is sent again.
_NUDGE_S = 1.5
_MOST_CHARACTERS = 1 << 16  # more than any answer, and a bound on what a babbling port can fill
_ESCAPES = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]|\r")
_PROMPTS = {
    "user": r"login: ?$",
    "password": r"[Pp]assword: ?$",
    "bootloader": r"[\w-]+> $",
    "shell": r"[#$] $",
}
_BOOT_ID = "/proc/sys/kernel/random/boot_id"


class PortLostError(RunError):
    """The port is not there, or no one answers on it."""


class Console:
    def __init__(self, port: str, password: str, timeout_s: float) -> None:
        self.port = port
        self._password = password
        self._timeout_s = timeout_s
        self._serial = serial.Serial(baudrate=BAUD, timeout=_QUIET_S, write_timeout=timeout_s)
        self._serial.port = port
        self._serial.exclusive = True
        self._ours = False  # whether we logged in, and so should log out

    def __enter__(self) -> Self:
        try:
            self._connect()
        except BaseException:
            self._serial.close()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(RunError):
            if self._ours and self._serial.is_open:
                self._type("exit")
        self._serial.close()

    @contextmanager
    def _talking(self) -> Iterator[None]:
        try:
            yield
        except OSError:  # pyserial's exceptions among them
            self._serial.close()  # at once, or the board comes back under another name
            raise PortLostError(
                f"{self.port} vanished: the board was unplugged or restarted"
            ) from None

    def _type(self, line: str) -> None:
        with self._talking():
            self._serial.write(line.encode() + b"\r")

    def _hear(self, pattern: str, seconds: float) -> str | None:
        """Read until the board pauses with the pattern in its output. Returns None on timeout."""
        heard = ""
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline:
            with self._talking():
                news = self._serial.read(max(1, self._serial.in_waiting))
            heard = (heard + news.decode(errors="replace"))[-_MOST_CHARACTERS:]
            if not news and re.search(pattern, text := _ESCAPES.sub("", heard)):
                return text
        return None

    def _prompt(self, seconds: float) -> str | None:
        text = self._hear("|".join(_PROMPTS.values()), seconds) or ""
        return next((name for name, ending in _PROMPTS.items() if re.search(ending, text)), None)

    def _connect(self) -> None:
        try:
            self._serial.open()
        except (OSError, ValueError) as error:
            raise PortLostError(f"cannot open {self.port}: {_why(error)}") from None
        self._ours = False
        deadline = time.monotonic() + self._timeout_s
        self._type("\x03")  # whatever was left running or half typed
        while time.monotonic() < deadline:
            match self._prompt(min(_NUDGE_S, self._timeout_s)):
                case "shell":
                    return
                case "user":
                    if self._log_in():
                        return
                case "bootloader":
                    raise RunError(f"{self.port} is at the bootloader's prompt; replug the board")
                case _:
                    self._type("")
        raise PortLostError(
            f"no prompt came from {self.port} in {self._timeout_s:g} s. Check that it is the "
            "board's port, and that no terminal program has it open."
        )

    def _log_in(self) -> bool:
        self._type("root")
        prompt = self._prompt(self._timeout_s)
        if prompt == "password":  # only now is it sure not to be echoed
            self._type(self._password)
            prompt = self._prompt(self._timeout_s)
            if prompt in ("user", "password"):
                raise RunError(
                    f"the board on {self.port} refused root's password. Give it in "
                    "HIL_BOARD_PASSWORD, or add --ask-password."
                )
        self._ours = prompt == "shell"
        return self._ours

    def run(self, *words: str, unquoted: str = "") -> tuple[int, list[str]]:
        """Run a command, and return its exit status and lines. The shell expands `unquoted`."""
        mark = secrets.token_hex(4)
        # The empty quotes tell each marker from its own echo.
        self._type(f"echo hil''-{mark}; {shlex.join(words)} {unquoted}; echo hil''-{mark} $?")
        pattern = rf"(?s)hil-{mark}\n(.*)hil-{mark} (\d+)\n"
        found = re.search(pattern, self._hear(pattern, self._timeout_s) or "")
        if not found:
            raise PortLostError(f"{self.port} did not finish {words[0]} in {self._timeout_s:g} s")
        # A real console also carries the kernel's messages.
        lines = [line for line in found[1].splitlines() if not re.match(r"\[ *\d+\.\d+\]", line)]
        return int(found[2]), lines

    def reboot(self, patience_s: float = REBOOT_S) -> None:
        """Reboot the board, and return once logged in again."""
        before = self.run("cat", _BOOT_ID)
        deadline = time.monotonic() + patience_s
        self._type("reboot")
        with suppress(PortLostError):  # listen only: a key would stop the bootloader
            self._hear("login:", patience_s)
        while time.monotonic() < deadline:
            self._serial.close()
            time.sleep(0.1)
            with suppress(PortLostError):
                self._connect()
                if self.run("cat", _BOOT_ID) != before:
                    return
        raise RunError(
            f"the board did not come back on {self.port} in {patience_s:g} s. It may have taken "
            "another name: on Linux, those in /dev/serial/by-id stay the same."
        )


def _why(error: Exception) -> str:
    for sign, reason in (
        ("No such file", "there is no such port. A Pluto's is usually /dev/ttyACM0 or COMn"),
        ("Permission denied", "no permission. On Linux, join the dialout group and log in again"),
        ("lock", "another program has it open"),
        ("busy", "another program has it open"),
        ("configure", "it is not a serial port"),
    ):
        if sign in str(error):
            return reason
    return str(error)
