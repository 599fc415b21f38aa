"""As much of a Pluto's shell as setting one up takes."""

import re
import shlex
from collections.abc import Iterator

from hil.sim.board import Board
from hil.sim.devices import identity

_COMMANDS = re.compile(r"""(?:'[^']*'|"(?:\\.|[^"\\])*"|\\.|[^;'"\\])+""")
_QUOTED = re.compile(r"""'[^']*'|"[^"$`]*"|\\.""")


class _FailedError(Exception):
    def __init__(self, message: str, status: int = 1) -> None:
        super().__init__(message)
        self.status = status


class Shell:
    def __init__(self, board: Board) -> None:
        self._board = board
        self._status = 0
        self.ending: str | None = None  # "exit" or "reboot", once one has been asked for

    def run(self, line: str) -> Iterator[str]:
        """The lines that it prints."""
        try:
            shlex.split(line)
        except ValueError:
            yield "-sh: syntax error: unterminated quoted string"
            return
        for command in _COMMANDS.findall(line):
            try:
                bare = _QUOTED.sub("", command)
                if re.search(r"[|&<>`()$]", bare.replace("$?", "")):
                    raise _FailedError("-sh: pipes, redirection and expansion are not simulated", 2)
                if "$?" in bare:
                    command = command.replace("$?", str(self._status))
                yield from self._execute(shlex.split(command))
                self._status = 0
            except _FailedError as failure:
                self._status = failure.status
                yield str(failure)

    def _execute(self, words: list[str]) -> Iterator[str]:
        variables = self._board.firmware.variables
        match words:
            case []:
                pass
            case ["echo", *text]:
                yield " ".join(text)
            case ["exit" | "reboot" as ending]:
                self.ending = ending
            case ["fw_printenv", *names]:
                for name in names or variables:
                    if name not in variables:
                        raise _FailedError(f'## Error: "{name}" not defined')
                    yield f"{name}={variables[name]}"
            case ["fw_setenv", name, *value]:
                variables.pop(name, None)
                if value:
                    variables[name] = " ".join(value)
            case ["cat", path]:
                yield from self._file(path)
            case ["ls", "/sys/bus/iio/devices/*/scan_elements"]:
                for side in "out", "in":
                    for scan in range(2 * self._board.n_channels):
                        yield "  ".join(
                            f"{side}_voltage{scan}_{x}" for x in ("en", "index", "type")
                        )
            case [name, *_]:
                raise _FailedError(f"-sh: {name}: not found", 127)

    def _file(self, path: str) -> list[str]:
        board = self._board
        files = {
            "/etc/libiio.ini": [
                "[Context Attributes]",
                *(f"{key}={value}" for key, value in identity(board).items()),
            ],
            "/opt/VERSIONS": [f"device-fw {board.firmware.version}"],
            "/proc/sys/kernel/random/boot_id": [f"00000000-0000-4000-8000-{board.boots:012x}"],
        }
        if path not in files:
            raise _FailedError(f"cat: can't open '{path}': No such file or directory")
        return files[path]
