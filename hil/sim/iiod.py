"""The simulated board on a TCP port, speaking iiod's text protocol as libiio 0.x expects it."""

import errno
import os
import socketserver
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from hil.errors import InputError
from hil.sim.board import Board, Receiver
from hil.sim.chip import refusal
from hil.sim.devices import RX_DEVICE, TX_DEVICE, context_of

HOST = "127.0.0.1"
MAX_LINE = 1024
MAX_VALUE = 1 << 16
MAX_QUEUE_DEPTH = 64


class _OutOfStepError(Exception):
    """The next request cannot be told from the rest of this one, so the connection must end."""


@dataclass(frozen=True)
class _Upload:
    scan_channels: list[int]
    n_bytes: int


def _integer(word: str, base: int = 10) -> int:
    try:
        value = int(word, base)
    except ValueError:
        raise refusal() from None
    if value < 0:
        raise refusal()
    return value


class _Connection(socketserver.StreamRequestHandler):
    """One client socket. libiio opens one for attributes and another for each buffer."""

    server: "IiodServer"
    disable_nagle_algorithm = True

    def handle(self) -> None:
        self._board, self._context = self.server.board, self.server.context
        self._receiver: Receiver | None = None
        self._upload: _Upload | None = None
        try:
            with suppress(ConnectionError):
                self._serve()
        finally:  # as iiod does, whether the client said goodbye or died
            self._close_stream(RX_DEVICE)
            self._close_stream(TX_DEVICE)
            self.server.report()

    def _serve(self) -> None:
        while line := self.rfile.readline(MAX_LINE):
            words = line.decode("ascii", "replace").split()
            try:
                if not line.endswith(b"\n"):
                    raise _OutOfStepError
                if words and words[0].upper() == "EXIT":
                    return
                if words:
                    self._execute(words[0].upper(), words[1:])
                    self.server.report()
            except _OutOfStepError:
                self._reply(-errno.EINVAL)
                return
            except ConnectionError:
                raise
            except OSError as error:
                self._reply(-(error.errno or errno.EIO))

    def _execute(self, command: str, arguments: list[str]) -> None:
        match command, arguments:
            case "PRINT", []:
                self._reply_with(self._context.xml())
            case "VERSION", []:
                self.wfile.write(b"0.24.hil-sim\n")
            case "TIMEOUT", [milliseconds]:
                _integer(milliseconds)
                self._reply(0)
            case "READ", address:
                with self._board.access():
                    value = self._context.attribute(address).read()
                self._reply_with(f"{value}\0".encode())
            case "WRITE", [*address, size]:
                payload = self._payload(_integer(size), MAX_VALUE)
                text = payload.decode("ascii", "replace").rstrip("\0").strip()
                with self._board.access():
                    self._context.attribute(address).write(text)
                self._reply(len(payload))
            case "GETTRIG", [_]:
                raise refusal(errno.ENOENT)
            case "SET", [device, "BUFFERS_COUNT", count]:
                self._set_depth(self._stream(device), _integer(count))
            case "OPEN", [device, samples, mask, *mode] if mode in ([], ["CYCLIC"]):
                self._open(self._stream(device), _integer(samples), _integer(mask, 16), bool(mode))
            case "READBUF", [device, size] if self._stream(device) == RX_DEVICE:
                self._read_buffer(_integer(size))
            case "WRITEBUF", [device, size] if self._stream(device) == TX_DEVICE:
                self._write_buffer(_integer(size))
            case "CLOSE", [device]:
                self._reply(0 if self._close_stream(self._stream(device)) else -errno.EBADF)
            case _:
                raise refusal()

    def _reply(self, code: int) -> None:
        self.wfile.write(b"%d\n" % code)

    def _reply_with(self, data: bytes) -> None:
        self.wfile.write(b"%d\n%s\n" % (len(data), data))

    def _payload(self, size: int, limit: int) -> bytes:
        if size > limit or len(data := self.rfile.read(size)) < size:
            raise _OutOfStepError
        return data

    def _stream(self, key: str) -> str:
        name = self._context.device(key).name
        if name not in (RX_DEVICE, TX_DEVICE):
            raise refusal()
        return name

    def _set_depth(self, stream: str, depth: int) -> None:
        board = self._board
        with board.access():
            if not 1 <= depth <= MAX_QUEUE_DEPTH:
                raise refusal()
            if board.receivers if stream == RX_DEVICE else board.transmitter.owners:
                raise refusal(errno.EBUSY)
            if stream == RX_DEVICE:
                board.queue_depth = depth
        self._reply(0)

    def _open(self, stream: str, n_samples: int, mask: int, cyclic: bool) -> None:
        channels = [bit for bit in range(mask.bit_length()) if mask >> bit & 1]
        if self._receiver if stream == RX_DEVICE else self._upload:
            raise refusal(errno.EBUSY)
        if stream == RX_DEVICE:
            self._receiver = self._board.open_receiver(n_samples, channels)
        else:
            self._board.open_transmitter(n_samples, channels, cyclic=cyclic)
            self._upload = _Upload(channels, 2 * n_samples * len(channels))
        self._reply(0)

    def _close_stream(self, stream: str) -> bool:
        if stream == RX_DEVICE and self._receiver:
            self._board.close_receiver(self._receiver)
            self._receiver = None
            return True
        if stream == TX_DEVICE and self._upload:
            self._board.close_transmitter()
            self._upload = None
            return True
        return False

    def _read_buffer(self, size: int) -> None:
        if self._receiver is None:
            raise refusal(errno.EBADF)
        channels = self._receiver.scan_channels
        if not 0 < size <= 2 * len(channels) * self._receiver.queue.block_samples:
            raise refusal()
        block = self._board.read(self._receiver).astype("<i2", copy=False)
        self.wfile.write(b"%d\n%08x\n" % (size, sum(1 << bit for bit in channels)))
        self.wfile.write(block.data.cast("B")[:size])

    def _write_buffer(self, size: int) -> None:
        if self._upload is None:
            raise refusal(errno.EBADF)
        channels = self._upload.scan_channels
        if not 0 < size <= self._upload.n_bytes or size % (2 * len(channels)):
            raise refusal()
        self._reply(0)
        counts = np.frombuffer(self._payload(size, size), "<i2").reshape(-1, len(channels))
        self._board.write(channels, counts)
        self._reply(size)


class IiodServer(socketserver.ThreadingTCPServer):
    """Serves one board on the loopback address. Port 0 takes any free port."""

    allow_reuse_address = os.name == "posix"  # elsewhere it would let two servers share a port
    daemon_threads = True

    def __init__(
        self, board: Board, port: int, log: Callable[[str], None] = lambda _: None
    ) -> None:
        if board.spec.simulated_only:
            raise InputError(
                "this profile's board is no AD9361, so it cannot be served over iiod; "
                "capture from it with --uri sim:"
            )
        self.board, self.context = board, context_of(board)
        self._log, self._was_quiet = log, board.transmitter.quiet
        try:
            super().__init__((HOST, port), _Connection)
        except OSError as error:
            raise InputError(
                f"cannot listen on {HOST}:{port}: {error.strerror}; choose another --port"
            ) from None

    @property
    def uri(self) -> str:
        return f"ip:{HOST}:{self.server_address[1]}"

    def report(self) -> None:
        """Log the transmitter's state when it changes."""
        quiet = self.board.transmitter.quiet
        if quiet != self._was_quiet:
            self._was_quiet = quiet
            self._log("transmitter quiet" if quiet else "transmitter live")
